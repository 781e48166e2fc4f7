"""What a table is built from."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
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


Build = Callable[["Source"], pl.DataFrame]


@dataclass(frozen=True)
class Summing:
    """Sums that merge. Their frames all have one schema, with a column `cell`.

    They may depend on a cell's `methods`, and on `level`, `reference` and `[tests] against`.
    """

    name: str
    of: Build
    merged: Callable[[Iterable[pl.DataFrame]], pl.DataFrame]


@dataclass(frozen=True)
class Source:
    """The replicates of some cells, each seen once, and what was stored beside them.

    A table should read rows through `summed` or `by_cell`. A run then keeps what they give, and
    may compute it on other machines, so their functions must stand at the top of a module.
    """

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

    def schema(self) -> pl.Schema:
        """Of every batch. Empty while there is no row."""
        return next((batch.collect_schema() for batch in self.batches()), pl.Schema())

    def summed(self, summing: Summing) -> pl.DataFrame:
        return summing.of(self)

    def by_cell(
        self, name: str, build: Build, family: Callable[[SourceCell], Hashable] | None = None
    ) -> pl.DataFrame:
        """For a `build` whose rows for a cell depend on that cell alone, or on its `family`."""
        return build(self)

    def first(self, counts: Mapping[str, int]) -> "Source":
        """The first replicates of some cells."""
        count = pl.col("cell").cast(pl.String)
        count = count.replace_strict(counts, default=0, return_dtype=pl.Int64)

        def batches() -> Iterator[pl.LazyFrame]:
            for batch in self.batches():
                if (rows := batch.filter(pl.col("replicate") < count).collect()).height:
                    yield rows.lazy()

        cells = [
            replace(cell, attempted=min(cell.attempted, counts[cell.id]))
            for cell in self.cells
            if cell.id in counts
        ]
        return replace(self.with_batches(batches), cells=cells)

    def with_batches(self, batches: Callable[[], Iterator[pl.LazyFrame]]) -> "Source":
        """The same cells with other rows, of which nothing is kept."""
        given = {each.name: getattr(self, each.name) for each in fields(Source) if each.init}
        return replace(Source(**given), batches=batches)
