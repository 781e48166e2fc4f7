"""Any table as text: exact for programs, rounded for people."""

import shutil
from collections.abc import Sequence

import polars as pl

from orchestrator.rendering.assumptions import assumptions
from orchestrator.rendering.exact import as_csv, as_json
from orchestrator.rendering.glyphs import folded_note
from orchestrator.rendering.markup import as_latex, as_markdown
from orchestrator.rendering.readable import Column, printable, readable
from orchestrator.rendering.selection import selected
from orchestrator.rendering.terminal import as_terminal
from orchestrator.rendering.widening import wide_columns, wide_series

__all__ = ["Column", "readable", "render"]


def render(
    frame: pl.DataFrame,
    format: str,
    *,
    columns: list[str] | None = None,
    width: int | None = None,
    wide: Sequence[str] = (),
    notes: Sequence[str] | None = None,
) -> str:
    """A table in the format table, csv, json, markdown or latex, ending in a newline.

    `columns` picks measures, and the values of the keys `wide` become columns. `width` is the
    terminal's unless given. `notes` go under the table, in place of those on its assumptions.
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
    under = [printable(line) for line in (", ".join(constants), assumed) if line]
    if format == "table":
        width = width or shutil.get_terminal_size().columns
        lines = "".join(f"{line}\n" for note in under for line in folded_note(note, width))
        return as_terminal(shown, width) + "\n" * bool(under) + lines
    return {"markdown": as_markdown, "latex": as_latex}[format](shown, under)
