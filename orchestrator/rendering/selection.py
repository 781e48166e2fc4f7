"""Which of a table's columns are keys, and which are shown."""

from collections.abc import Sequence
from itertools import takewhile

import polars as pl

from estimators.errors import InputError, suggestion
from orchestrator.rendering.assumptions import BASES, has_bases
from results_store.tables import RATES

COUNTS = ("replicates", "failures", "cells")
#: Columns that qualify a row's figures, with the value at which they have nothing to say.
CAVEATS = {"cell_state": "complete", "heavy_tailed": False, "partial_replicates": 0, "warnings": 0}


def keys(frame: pl.DataFrame) -> list[str]:
    """The columns left of `replicates`, or else those left of the first that holds reals."""
    schema = frame.schema
    if "replicates" in schema:
        leading = takewhile(lambda name: name != "replicates", schema)
    else:
        leading = takewhile(lambda name: not schema[name].is_float(), schema)
    # A query may put a figure anywhere.
    return [n for n in leading if f"{n}_mcse" not in schema and not n.endswith("_mcse")]


def selected(frame: pl.DataFrame, columns: Sequence[str] | None) -> list[str]:
    """The keys, the counts of replicates, `columns` with their MCSEs, and the cell's state."""
    if not columns:
        return frame.columns
    present = dict.fromkeys(frame.columns)
    for name in columns:
        if name not in present:
            known = [n for n in present if name.endswith("_mcse") or not n.endswith("_mcse")]
            raise InputError(f"--columns: the table has no {name!r}. {suggestion(name, known)}")
    figures = [each for name in columns for each in (name, f"{name}_mcse")]
    wanted = dict.fromkeys([*keys(frame), *COUNTS, *figures, "cell_state"])
    return [name for name in wanted if name in present]


def selected_for_people(frame: pl.DataFrame, columns: Sequence[str] | None) -> list[str]:
    """As `selected`, with each caveat only if some row raises it, and no needless cell id."""
    shown = selected(frame, columns)
    asked = columns or ()
    own_table = "replicates" in frame.columns
    for name, quiet in CAVEATS.items():
        if name not in frame.columns or name in asked or len(shown) == 1:
            continue
        if not own_table and name != "cell_state":
            continue
        if name == "heavy_tailed" and asked and {*asked} <= {*RATES, *keys(frame)}:
            continue
        raised = any(value not in (quiet, None) for value in frame.get_column(name).unique())
        if raised and name not in shown:
            shown.append(name)
        elif not raised and name in shown:
            shown.remove(name)
    # The estimators of field data give their warnings in words.
    if "note" in frame.columns and "note" not in shown and frame["note"].count():
        shown.append("note")
    if has_bases(frame):
        shown = [name for name in shown if name not in BASES or name in asked]
    others = keys(frame)
    if asked and "cell" in others and "cell" not in asked:
        others.remove("cell")
        if tell_apart([frame.get_column(name) for name in others], frame.height):
            shown.remove("cell")
    return shown


def tell_apart(columns: Sequence[pl.Series], rows: int) -> bool:
    """Whether no two of the rows agree in all of `columns`."""
    if not columns or rows < 2:
        return rows < 2
    return pl.DataFrame({str(i): column for i, column in enumerate(columns)}).n_unique() == rows
