"""What a table is built from."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

import polars as pl

from estimators.arrays import Arrays


@dataclass(frozen=True)
class SourceCell:
    id: str
    #: The parameters that apply to this cell.
    parameters: Mapping[str, Any]
    methods: tuple[str, ...]
    #: Replicates that were run, failed ones included.
    attempted: int
    #: Whether the cell was stopped because its first replicates all failed.
    abandoned: bool = False


Build = Callable[["Source"], pl.DataFrame]


@dataclass(frozen=True)
class Summing:
    """A computation whose partial results can be merged, such as sums and counts.

    `of` computes a frame from some rows, and `merged` combines such frames. All the frames have the
    same schema, with a column `cell`.

    Besides the rows, the result may depend only on a cell's `methods`, `level`, `reference` and
    `[tests] against`, because only these are in the cache key.
    """

    name: str
    of: Build
    merged: Callable[[Iterable[pl.DataFrame]], pl.DataFrame]


@dataclass(frozen=True)
class Source:
    """The input of a table: the replicates of some cells, and the data stored with them.

    Each replicate appears once. A table should read rows through `summed` or `by_cell`, because a
    run caches their results. The functions passed to them may be sent to other machines, so define
    those functions at the top level of a module.
    """

    cells: Sequence[SourceCell]
    #: The rows (`cell`, `replicate` and the results), in no order, in batches that fit in memory.
    #: All rows of one replicate are in the same batch. There is no batch while there is no row.
    batches: Callable[[], Iterator[pl.LazyFrame]]
    #: Given a cell id, these return its `Cell.data` and the arrays that the kind prepared.
    data: Callable[[str], Arrays]
    prepared: Callable[[str], Arrays]
    #: Another table over the same replicates, as its `build` returns it.
    table: Callable[[str], pl.DataFrame]
    level: float
    #: "general", or "normal" for the textbook formulas.
    mcse: str
    #: The method that others are compared with. None: each cell's first.
    reference: str | None
    #: The sections of the study file, such as `[tests]`, by name and as the user wrote them.
    asked: Mapping[str, Any] = field(default_factory=dict)
    #: The study's `replicates`.
    cap: int = 0
    #: A cell, a method and its entry in `Origin.timings`, for each part that has one.
    timings: Callable[[], Iterable[tuple[str, str, Sequence[float]]]] = tuple
    #: Whether the user gave the estimands their order. A built-in kind's are sorted by name.
    keeps_order: bool = True
    #: The warnings of a user's functions, in batches; see `results_store.parts.warning_rows`.
    warnings: Callable[[], Iterable[pl.LazyFrame]] = tuple
    #: Warnings that came up while tables were built, to be shown with the tables.
    notes: list[str] = field(default_factory=list, init=False)
    #: Intermediate frames that several tables use. The code that builds one chooses its key.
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
        """Call `build`. A stored run caches the result for each cell, under `name`.

        The rows that `build` gives for a cell must depend on that cell alone or, with `family`,
        only on the cells for which `family` returns the same value.
        """
        return build(self)

    def first(self, counts: Mapping[str, int]) -> "Source":
        """A source with only the cells in `counts`, and only that many replicates of each."""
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
        """A source with the same cells but different rows. Its results are never cached."""
        given = {each.name: getattr(self, each.name) for each in fields(Source) if each.init}
        return replace(Source(**given), batches=batches)
