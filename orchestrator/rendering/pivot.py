"""`--wide`: makes the values of some keys into columns."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import polars as pl

from estimators.errors import InputError, suggestion
from orchestrator.rendering.readable import Column, readable
from orchestrator.rendering.selection import CAVEATS, COUNTS, keys, tell_apart

_MOST_COLUMNS = 2000


@dataclass(frozen=True)
class _Layout:
    #: The keys that stay down the side, and for each new row, the first old row that has them.
    side: list[str]
    firsts: list[int]
    #: For each combination of the widened keys: its first old row, and its old row in each new row.
    across: list[tuple[int, list[int | None]]]


def wide_series(frame: pl.DataFrame, shown: Sequence[str], wide: Sequence[str]) -> list[pl.Series]:
    """For programs: a column `bias_mean` for the figure `bias` of the method `mean`."""
    layout = _layout(frame, wide)
    columns = [frame.get_column(name).gather(layout.firsts) for name in layout.side]
    every, present = {*_keys(frame, wide), *wide}, {*shown}
    labels = [
        "_".join(_plain(frame.get_column(key)[first]) for key in wide) for first, _ in layout.across
    ]
    order = pl.Series([at for _, rows in layout.across for at in rows], dtype=pl.UInt32)
    height = len(layout.firsts)
    for name in (name for name in shown if name not in every):
        figure = name.removesuffix("_mcse") if name.removesuffix("_mcse") in present else name
        values = frame.get_column(name).gather(order)
        for at, label in enumerate(labels):
            part = values.slice(at * height, height)
            columns.append(part.alias(f"{figure}_{label}{name[len(figure) :]}"))
    if len({column.name for column in columns}) < len(columns):
        raise InputError("--wide would give two columns one name. Pick fewer with --columns.")
    return columns


def wide_columns(
    frame: pl.DataFrame, columns: Sequence[str] | None, wide: Sequence[str]
) -> tuple[list[Column], list[str]]:
    """For people: the columns, and "name = value" for those that say the same in every row."""
    layout, every = _layout(frame, wide), {*_keys(frame, wide), *wide}
    named = {each.name: each for each in readable(frame, [*columns, *wide] if columns else None)}
    settings = {*every, *COUNTS, *CAVEATS, "truth"}
    side, figures, constants = [], [], []
    for name, column in named.items():
        if name in wide or (name in every and name not in layout.side):
            continue
        if not any(cell is not None for cell in column.cells):
            continue
        # A figure that happens to be constant stays, or there might be nothing left to show.
        if len({*column.cells}) == 1 and name in settings:
            constants.append(f"{column.header} = {column.cells[0]}")
        elif name in layout.side:
            side.append(replace(column, cells=[column.cells[at] for at in layout.firsts]))
        else:
            figures.append(column)
    spread = []
    for column in figures:
        for first, rows in layout.across:
            *spans, header = (_heading(named[key], first) for key in wide)
            cells = [None if at is None else column.cells[at] for at in rows]
            if any(cell is not None for cell in cells):
                spread.append(
                    replace(column, header=header, cells=cells, spans=(column.header, *spans))
                )
    return side + spread, constants


def _heading(key: Column, row: int) -> str:
    value = key.cells[row] or "-"
    return f"{key.header} = {value}" if key.numeric else value


def _plain(value: Any) -> str:
    return "null" if value is None else str(value)


def _keys(frame: pl.DataFrame, wide: Sequence[str]) -> list[str]:
    """In the answer to a query, real numbers left of a widened column are keys too."""
    names = frame.columns
    if "replicates" in names:
        return keys(frame)
    left = names[: max((names.index(name) + 1 for name in wide if name in names), default=0)]
    left = [name for name in left if f"{name}_mcse" not in names and not name.endswith("_mcse")]
    return list(dict.fromkeys([*left, *keys(frame)]))


def _layout(frame: pl.DataFrame, wide: Sequence[str]) -> _Layout:
    every = _keys(frame, wide)
    for name in wide:
        if name not in (every if "replicates" in frame.columns else frame.columns):
            raise InputError(
                f"--wide: {name!r} is not a key of the table. {suggestion(name, every)}"
            )
    side = [name for name in every if name not in wide]
    if "method" in wide and {"method", "estimand"} <= {*every}:
        # Tuning values stand between these two, and the variants' names already hold them.
        tuned = every[every.index("method") + 1 : every.index("estimand")]
        side = [name for name in side if name not in tuned]

    def distinct(names: Sequence[str]) -> bool:
        return tell_apart([frame.get_column(name) for name in [*names, *wide]], frame.height)

    # A cell's id would keep apart the rows that a widened parameter should join.
    if "cell" in side and distinct(rest := [name for name in side if name != "cell"]):
        side = rest
    if not distinct(side):
        raise InputError(
            f"--wide: several rows have the same {', '.join([*side, *wide])}. Name another key too."
        )
    rows, firsts = _numbered(frame, side)
    groups, group_firsts = _numbered(frame, wide)
    if len(group_firsts) > _MOST_COLUMNS:
        raise InputError(
            f"--wide would make {len(group_firsts):,} columns of each figure. Keep fewer rows with "
            "--where, or name another key."
        )
    places: list[list[int | None]] = [[None] * len(firsts) for _ in group_firsts]
    for at, (row, group) in enumerate(zip(rows, groups, strict=True)):
        places[group][row] = at
    # Under a spanning header, the columns of one value of an earlier key stand together.
    outer = [_numbered(frame, wide[:depth])[0] for depth in range(1, len(wide))]
    across = sorted(zip(group_firsts, places, strict=True), key=lambda e: [o[e[0]] for o in outer])
    return _Layout(side, firsts, across)


def _numbered(frame: pl.DataFrame, names: Sequence[str]) -> tuple[list[int], list[int]]:
    """A number for each row that its like share, and the first row with each number."""
    values = [map(repr, frame.get_column(name).to_list()) for name in names]
    known: dict[tuple[Any, ...], int] = {}
    numbers: list[int] = []
    firsts: list[int] = []
    for at, *key in zip(range(frame.height), *values, strict=True):
        numbers.append(known.setdefault(tuple(key), len(known)))
        if len(known) > len(firsts):
            firsts.append(at)
    return numbers, firsts
