"""What a table is built from."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from estimators.arrays import Arrays


@dataclass(frozen=True)
class SourceCell:
    id: str
    #: Only those that apply to the cell.
    parameters: Mapping[str, Any]
    methods: tuple[str, ...]
    #: Replicates that were run, failed ones included.
    attempted: int
    #: Whether it gets no more, because its first replicates all failed.
    abandoned: bool = False


@dataclass(frozen=True)
class Source:
    """The replicates of some cells, each seen once, and what was stored beside them."""

    cells: Sequence[SourceCell]
    #: The rows (`cell`, `replicate` and the results), in no order, in batches that fit in memory.
    #: All rows of one replicate are in the same batch. There is no batch while there is no row.
    batches: Callable[[], Iterator[pl.LazyFrame]]
    #: The kind's `Cell.data` and what it prepared, by cell id.
    data: Callable[[str], Arrays]
    prepared: Callable[[str], Arrays]
    #: Another table over the same replicates, as its `build` returns it.
    table: Callable[[str], pl.DataFrame]
    level: float
    #: "general", or "normal" for the textbook formulas.
    mcse: str
    #: The method that others are compared with. None: each cell's first.
    reference: str | None
    #: The study's own tables by name, such as `[tests]`, as it gave them.
    asked: Mapping[str, Any] = field(default_factory=dict)
    #: The study's `replicates`.
    cap: int = 0
    #: A cell, a method and its entry in `Origin.timings`, for each part that has one.
    timings: Callable[[], Iterable[tuple[str, str, Sequence[float]]]] = tuple
    #: What the builders have found that readers must be told.
    notes: list[str] = field(default_factory=list, init=False)
    #: Frames that several tables rest on, by a name of the builders' choice.
    shared: dict[str, pl.DataFrame] = field(default_factory=dict, init=False)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)
