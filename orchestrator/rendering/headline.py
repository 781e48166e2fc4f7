"""What `run` ends by printing: one screen of its main table, or the answer to a large study."""

import shutil
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from itertools import takewhile
from typing import TYPE_CHECKING

import polars as pl

from orchestrator.rendering import render
from orchestrator.rendering.assumptions import assumptions
from orchestrator.rendering.readable import printable
from orchestrator.rendering.selection import CAVEATS, COUNTS, keys, selected_for_people
from orchestrator.rendering.terminal import as_terminal
from orchestrator.rendering.text_width import folded_note
from results_store.manifest import Manifest
from results_store.run import Run, manifest_of
from results_store.tables import main_of, table_names
from results_store.tables.headline import short_table

if TYPE_CHECKING:
    from orchestrator.rendering.digest import Section

#: A table of up to this many lines is printed whole.
_SCREEN_LINES = 40
#: A longer one is cut to the first of these numbers of rows that fits.
_FIRST_ROWS = (24, 12, 6, 3)
#: Rows that differ only from these keys onwards are read together, so they are not separated.
_COMPARED = ("method", "model", "estimand")


def headline(run: Run) -> str:
    return screenful(manifest_of(run), cache(run.table))


def screenful(manifest: Manifest, table_named: Callable[[str], pl.DataFrame]) -> str:
    whole = table_named(name := main_of(manifest, table_named))
    table = short_table(manifest.kind, name, whole)
    # In a user's own study, state the assumptions behind every figure, even those not shown.
    notes = assumptions(whole, (whole if manifest.code else table).columns)
    if table.height < _SCREEN_LINES and _fits(text := render(table, "table", notes=notes)):
        return text
    if name in ("efficiency", "tests") and "overview" in table_names(manifest):
        # Imported late: a short table needs no numpy.
        from orchestrator.rendering.digest import digest, is_large

        is_long = is_large(table_named("efficiency"))
        if is_long and (sections := digest(manifest, table_named, brief=True)):
            return _as_text(sections, [*notes, *_flagged(table, f"In the table {name}")])
    for rows, dropped in _cuts(table):
        errors = [f"{name}_mcse" for name in dropped]
        shown = table.head(rows).drop(*dropped, *errors, strict=False)
        # A caption gives what is the same in every row shown, which may not hold for the others.
        title = f"In the first {rows:,} rows:\n" * (rows < table.height)
        if _fits(text := title + render(shown, "table", notes=notes)):
            break
    return text + _left_out(table.slice(rows), dropped)


def _as_text(sections: Sequence["Section"], notes: Sequence[str]) -> str:
    width = shutil.get_terminal_size().columns

    def folded(*texts: str) -> str:
        return "".join(
            f"{line}\n" for line in folded_note(printable(" ".join(texts).strip()), width)
        )

    parts = [
        folded(f"{each.title}.", each.text)
        + (as_terminal(each.columns, width) if each.columns else "")
        for each in sections
    ]
    return "\n".join(parts + [folded(*notes)] * bool(notes))


def _fits(text: str) -> bool:
    return text.count("\n") <= _SCREEN_LINES


def _cuts(table: pl.DataFrame) -> Iterator[tuple[int, list[str]]]:
    """How many rows to keep and which figures to drop, from the smallest cut to the largest.

    Dropping a figure saves lines when the table is so wide that it is printed in several panels.
    """
    figures = _figures(table.head(_FIRST_ROWS[0]))
    for most in _FIRST_ROWS:
        for kept in range(max(len(figures), 1), 0, -1):
            yield _whole_cells(table, most), figures[kept:]


def _whole_cells(table: pl.DataFrame, most: int) -> int:
    """The number of rows in the cells that fit into `most` rows, or `most` if no cell does."""
    if table.height <= most:
        return table.height
    names = takewhile(lambda name: name not in _COMPARED, keys(table))
    columns = [table.get_column(name).head(most + 1).to_list() for name in names]
    ends = (end for end in range(most, 0, -1) if any(c[end] != c[end - 1] for c in columns))
    return next(ends, most)


def _figures(table: pl.DataFrame) -> list[str]:
    others = {*keys(table), *COUNTS, *CAVEATS}
    return [
        name
        for name in selected_for_people(table, None)
        if name not in others and not name.endswith("_mcse") and table[name].dtype.is_float()
    ]


def _left_out(rows: pl.DataFrame, columns: list[str]) -> str:
    """Says what is not shown, and whether any of the hidden rows needs a second look."""
    parts = [f"{rows.height:,} more row{'s' * (rows.height > 1)}"] if rows.height else []
    if columns:
        parts.append(f"the column{'s' * (len(columns) > 1)} {', '.join(columns)}")
    lines = [f"Not shown: {', and '.join(parts)}."] if parts else []
    lines += _flagged(rows, "In those rows")
    return "\n" * bool(lines) + "".join(f"{line}\n" for line in lines)


def _flagged(rows: pl.DataFrame, where: str) -> list[str]:
    flagged = [
        f"{name} ({count:,} row{'s' * (count > 1)})"
        for name, quiet in {"failures": 0, **CAVEATS}.items()
        if name in rows.columns and (count := int((rows[name] != quiet).sum()))
    ]
    return [f"{where}, look at {' and '.join(flagged)}."] if flagged else []
