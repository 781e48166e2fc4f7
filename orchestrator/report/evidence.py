"""What a report is made from: a run at one moment, with names for its cells."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import polars as pl

from orchestrator.report.wording import name
from results_store.manifest import Manifest
from results_store.parameter_columns import as_text
from results_store.tables.source import Source

Row = dict[str, Any]
Values = Mapping[str, Any]


@dataclass(frozen=True)
class Evidence:
    manifest: Manifest
    source: Source
    #: A table as `Run.table` gives it.
    table: Callable[[str], pl.DataFrame]

    @cached_property
    def parameters(self) -> dict[str, Values]:
        return {cell.id: cell.parameters for cell in self.source.cells}

    @cached_property
    def varying(self) -> list[str]:
        """The parameters that name a cell.

        One that the grid varies stays even if it follows from others, as it may be the cause of
        what is seen. A kind's defaults, which follow from the rest, do not.
        """
        cells = list(self.parameters.values())
        written = {key for block in self.manifest.asked.get("grid", ()) for key in block}
        wanted = {*telling_apart(cells), *(key for key in written if distinct(cells, [key]) > 1)}
        return [
            key for key in dict.fromkeys(key for cell in cells for key in cell) if key in wanted
        ]

    @property
    def level(self) -> str:
        return f"{100 * self.manifest.level:.10g}%"

    def cell_name(self, cell: str) -> str:
        """Such as "n = 20, df = 3". Empty in a study of one cell."""
        return described(self.parameters[cell], self.varying)


def distinct(cells: Sequence[Values], keys: Sequence[str]) -> int:
    """How many combinations of these parameters' values the cells have."""
    return len({tuple(identity(cell.get(key)) for key in keys) for cell in cells})


def identity(value: Any) -> str:
    """The same for equal values of a parameter, such as 1 and 1.0."""
    return repr(int(value) if isinstance(value, float) and value.is_integer() else value)


def telling_apart(cells: Sequence[Values]) -> list[str]:
    """The parameters needed to tell cells apart, without those that follow from earlier ones."""
    names = dict.fromkeys(key for cell in cells for key in cell)
    values = {key: [identity(cell.get(key)) for cell in cells] for key in names}
    # A parameter that only some cells have is the first to go.
    spare_first = sorted(names, key=lambda key: "None" in values[key])[::-1]
    needed = [key for key in names if len(set(values[key])) > 1]

    def combinations(keys: Sequence[str]) -> int:
        return len(set(zip(*(values[key] for key in keys), strict=True)))

    wanted = combinations(needed)
    for key in spare_first:
        if key in needed and combinations(rest := [k for k in needed if k != key]) == wanted:
            needed = rest
    return needed


def described(cell: Values, keys: Sequence[str]) -> str:
    return ", ".join(f"{name(key)} = {value_text(cell[key])}" for key in keys if key in cell)


def value_text(value: Any) -> str:
    return f"{value:.12g}" if isinstance(value, float) else name(as_text(value)) or '""'
