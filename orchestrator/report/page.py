"""The report as HTML. It has no script, and every image is inside it."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.markers import MarkerStyle
from matplotlib.transforms import Affine2D

from orchestrator.rendering import Column, readable
from orchestrator.rendering.selection import keys
from orchestrator.report.contents import Contents
from orchestrator.report.drawing import panel_svg
from orchestrator.report.methods_text import methods_text
from orchestrator.report.plot import Panel
from orchestrator.report.study_text import study_text
from orchestrator.report.wording import counted, printable
from results_store.tables import about, tables_of
from results_store.tables.headline import short_table
from results_store.version import VERSION

MOST_ROWS = 100
_MOST_COLUMNS = 60
_LONGEST_CELL, _LONGEST_STUDY = 120, 20_000
_CELL_STATE = "whether the cell is complete, unfinished, capped by [stop] or abandoned"


@dataclass(frozen=True)
class _ShownTable:
    name: str
    about: str
    columns: Sequence[Column]
    #: In the whole table.
    rows: int
    hidden_columns: int


def page(contents: Contents) -> str:
    templates = Environment(
        loader=PackageLoader("orchestrator.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    templates.filters |= {
        "image": _image,
        "outline": _outline,
        "counted": counted,
        "unbroken": _unbroken,
        "shortened": _shortened,
    }
    evidence, manifest = contents.evidence, contents.evidence.manifest
    kind, main = manifest.kind, next(iter(contents.tables))
    glossary = {"cell_state": _CELL_STATE, **tables_of(kind)[main].glossary}
    # A user's parameter may have the name of a column in the glossary.
    users = keys(contents.tables[main])
    given: dict[str, Any] = {
        "contents": contents,
        "findings": contents.findings,
        "evidence": evidence,
        "manifest": manifest,
        "headline": _headline(kind, main, contents.tables[main], evidence.varying),
        "tables": [_table(kind, name, table) for name, table in contents.tables.items()],
        "study": _shortened(study_text(manifest), _LONGEST_STUDY, "\n# The rest is in study.json."),
        "methods_text": methods_text(contents),
        "glossary": {column: text for column, text in glossary.items() if column not in users},
        "most_rows": MOST_ROWS,
        "version": VERSION,
    }
    return templates.get_template("report.html").render(given)


def _headline(kind: str, name: str, table: pl.DataFrame, varying: Sequence[str]) -> _ShownTable:
    """The main measures, without the keys and counts that are the same in every row.

    A parameter that is `varying` stays, as the cells in which it differs may have no rows yet.
    """
    table = short_table(kind, name, table)
    named = {"method", "model", "sample", *varying, *(f"parameter_{key}" for key in varying)}
    optional = {*keys(table), "replicates"} & set(table.columns) - named
    spare = {key for key in optional if table[key].alias("").n_unique() == 1}
    spare |= {"failures"} if "failures" in table and not table["failures"].sum() else set()
    whole = _table(kind, name, table)
    return replace(whole, columns=[each for each in whole.columns if each.header not in spare])


def _table(kind: str, name: str, table: pl.DataFrame) -> _ShownTable:
    columns = readable(table.head(MOST_ROWS))
    hidden = max(len(columns) - _MOST_COLUMNS, 0)
    # The figures come last, and the first keys say most.
    shown = columns[: _MOST_COLUMNS // 2] + columns[_MOST_COLUMNS // 2 + hidden :]
    return _ShownTable(name, about(kind, name).rstrip("."), shown, table.height, hidden)


def _shortened(text: str, longest: int = _LONGEST_CELL, mark: str = "…") -> str:
    return text if len(text) <= longest else text[:longest] + mark


def _unbroken(text: str) -> str:
    return text.replace(" = ", "\xa0=\xa0").replace("(MCSE ", "(MCSE\xa0")


def _image(panel: Panel) -> str:
    # As an image, an SVG keeps its ids and styles to itself and can run nothing.
    return "data:image/svg+xml;base64," + base64.b64encode(panel_svg(panel).encode()).decode()


def _outline(marker: str) -> str:
    """The corners of a marker, for the legend."""
    style = MarkerStyle(marker)
    corners = style.get_path().to_polygons(style.get_transform() + Affine2D().scale(9, -9))
    return " ".join(f"{x:.1f},{y:.1f}" for x, y in np.asarray(corners[0]))
