"""Any table as text: exact for programs, rounded for people."""

import shutil

import polars as pl

from orchestrator.rendering.exact import as_csv, as_json
from orchestrator.rendering.markup import as_latex, as_markdown
from orchestrator.rendering.readable import Column, readable
from orchestrator.rendering.selection import selected
from orchestrator.rendering.terminal import as_terminal

__all__ = ["Column", "readable", "render"]


def render(
    frame: pl.DataFrame, format: str, *, columns: list[str] | None = None, width: int | None = None
) -> str:
    """A table in the format table, csv, json, markdown or latex, ending in a newline.

    `columns` picks measures. `width` is the terminal's unless given.
    """
    if format in ("csv", "json"):
        chosen = [frame.get_column(name) for name in selected(frame, columns)]
        return as_csv(chosen) if format == "csv" else as_json(chosen)
    shown = readable(frame, columns)
    if not shown:
        return "\n"
    if format == "table":
        return as_terminal(shown, width or shutil.get_terminal_size().columns)
    return {"markdown": as_markdown, "latex": as_latex}[format](shown)
