"""Writes the recorded results into the calibration page, below its introduction."""

import ast
import tomllib
from pathlib import Path
from typing import Any

import polars as pl

from calibration.judging import BANDS, SCHEMA, judged

MARK = "<!-- `make calibrate` writes the rest of this page. -->"
_HEADERS = ("Figure", "Setting", "Data sets", "Measure", "Value (MCSE)", "Band", "Warns", "Verdict")


def record(study: Path, rows: pl.DataFrame) -> None:
    rows.write_csv(study.with_suffix(".csv"), float_precision=5)


def recorded(study: Path) -> pl.DataFrame:
    return pl.read_csv(study.with_suffix(".csv"), schema=SCHEMA)


def rewrite(page: Path, studies: list[Path]) -> None:
    """Give the page a section for each of the studies that has results on record."""
    introduction = page.read_text("utf-8").partition(MARK)[0]
    sections = [section(s, recorded(s)) for s in studies if s.with_suffix(".csv").exists()]
    page.write_text("\n\n".join([introduction + MARK, *sections]) + "\n", "utf-8")


def section(study: Path, rows: pl.DataFrame) -> str:
    """The docstring of the study's module, whose first line is the heading, and then the rows."""
    module = study.parent / tomllib.loads(study.read_text("utf-8"))["module"]
    about = ast.get_docstring(ast.parse(module.read_text("utf-8"))) or study.stem
    heading, _, prose = about.partition("\n")
    lines = [_HEADERS, ["---"] * len(_HEADERS), *map(_cells, judged(rows).iter_rows(named=True))]
    table = "\n".join(f"| {' | '.join(line)} |" for line in lines)
    return "\n\n".join(filter(None, [f"## {heading.rstrip('.')}", prose.strip(), table]))


def _cells(row: dict[str, Any]) -> list[str]:
    figure = f"`{row['method']}`"
    if row["estimand"] not in (None, "value"):
        figure += f": {row['estimand']}"
    count = f"{row['data_sets']:,}"
    if row["failures"]:
        count += f" of {row['data_sets'] + row['failures']:,}"
    shown = ["", "", "", ""]
    if row["value"] is not None:
        low, high = BANDS[row["measure"]]
        value = f"{row['value']:.3f} ({row['mcse']:.3f})"
        shown = [row["measure"], value, f"{low:.2f} to {high:.2f}", f"{row['warned']:.0%}"]
    return [figure, row["setting"], count, *shown, row["verdict"]]
