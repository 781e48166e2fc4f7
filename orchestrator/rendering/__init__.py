"""Any table as text: exact for programs, rounded for people."""

import shutil
from collections.abc import Callable, Sequence
from dataclasses import replace

import polars as pl

from orchestrator.rendering.assumptions import assumptions
from orchestrator.rendering.exact import as_csv, as_json
from orchestrator.rendering.markup import as_latex, as_markdown
from orchestrator.rendering.pivot import wide_columns, wide_series
from orchestrator.rendering.readable import Column, printable, readable
from orchestrator.rendering.selection import selected
from orchestrator.rendering.terminal import as_terminal
from orchestrator.rendering.text_width import folded_note

__all__ = ["Column", "readable", "render"]


def render(
    frame: pl.DataFrame,
    format: str,
    *,
    columns: list[str] | None = None,
    width: int | None = None,
    wide: Sequence[str] = (),
    notes: Sequence[str] | None = None,
    rename: Callable[[str], str] | None = None,
    over: Sequence[str] = (),
) -> str:
    """A table in the format table, csv, json, markdown or latex, ending in a newline.

    `columns` picks measures, and the values of the keys `wide` become columns. `width` is the
    terminal's unless given. `notes` go under the table, in place of those on its assumptions.
    `rename` is applied to all text but numbers, in the rounded formats. `over` names the parameters
    that the figures have been averaged over.
    """
    names = selected(frame, columns)
    wide = list(dict.fromkeys(wide)) if frame.height else []
    if format in ("csv", "json"):
        chosen = wide_series(frame, names, wide) if wide else [*map(frame.get_column, names)]
        return as_csv(chosen) if format == "csv" else as_json(chosen)
    shown, constants = (
        wide_columns(frame, columns, wide) if wide else (readable(frame, columns), [])
    )
    if not shown:
        return "\n"
    assumed = " ".join(assumptions(frame, names) if notes is None else notes)
    means = f"Each figure is a mean over {', '.join(over)}." * bool(over)
    under = [printable(line) for line in (", ".join(constants), means, assumed) if line]
    if rename:
        shown, under = [_renamed(column, rename) for column in shown], [*map(rename, under)]
    if format == "table":
        width = width or shutil.get_terminal_size().columns
        lines = "".join(f"{line}\n" for note in under for line in folded_note(note, width))
        return as_terminal(shown, width) + "\n" * bool(under) + lines
    # These formats are read by people who have not seen the manual.
    if any(column.numeric and "(" in (cell or "") for column in shown for cell in column.cells):
        under.append("Monte Carlo standard errors are in brackets.")
    return {"markdown": as_markdown, "latex": as_latex}[format](shown, under)


def _renamed(column: Column, rename: Callable[[str], str]) -> Column:
    cells = column.cells if column.numeric else [cell and rename(cell) for cell in column.cells]
    spans = tuple(map(rename, column.spans))
    return replace(column, header=rename(column.header), cells=cells, spans=spans)
