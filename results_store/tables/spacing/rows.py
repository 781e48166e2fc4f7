"""What the tables of the kind `spacing` share: a row for each cell and step."""

from collections.abc import Callable, Iterator, Sequence

import polars as pl

from results_store.tables.source import Source, SourceCell

#: Bins that a table tallies at once. A larger grid is read in several passes.
_MOST_BINS = 2_000_000


def step_count(cell: SourceCell) -> int:
    """Rows in each replicate. A model without steps has the one step 0."""
    return cell.parameters.get("steps", 0) + 1


def observed_cells(source: Source) -> list[SourceCell]:
    return [cell for cell in source.cells if "observed" in cell.parameters]


def cell_steps(cells: Sequence[SourceCell]) -> pl.DataFrame:
    """The columns `cell` and `step`, whether or not a cell has replicates yet."""
    counts = pl.DataFrame(
        [(cell.id, step_count(cell)) for cell in cells],
        schema={"cell": pl.String, "steps": pl.Int64},
        orient="row",
    )
    return counts.select("cell", step=pl.int_ranges("steps")).explode("step")


def by_cell(values: dict[str, float]) -> pl.Expr:
    """A column that holds each row's entry in `values`."""
    return pl.col("cell").replace_strict(values, return_dtype=pl.Float64)


def batches_of(source: Source, cells: Sequence[SourceCell]) -> Iterator[pl.LazyFrame]:
    if cells:
        ids = [cell.id for cell in cells]
        for batch in source.batches():
            rows = batch.with_columns(pl.col("cell").cast(pl.String))
            yield rows if len(ids) == len(source.cells) else rows.filter(pl.col("cell").is_in(ids))


def cell_groups(
    cells: Sequence[SourceCell], bins: Callable[[SourceCell], int]
) -> Iterator[list[SourceCell]]:
    """`cells` in one or more lists whose tallies fit in memory, given the `bins` of one step."""
    group: list[SourceCell] = []
    total = 0
    for cell in cells:
        if total > _MOST_BINS:
            yield group
            group, total = [], 0
        group.append(cell)
        total += step_count(cell) * bins(cell)
    yield group


def with_failures(table: pl.DataFrame, cells: Sequence[SourceCell]) -> pl.DataFrame:
    """Adds `failures` after `replicates`."""
    attempted = by_cell({cell.id: cell.attempted for cell in cells}).cast(pl.Int64)
    failures = (attempted - pl.col("replicates")).alias("failures")
    place = table.columns.index("replicates") + 1
    return table.select(*table.columns[:place], failures, *table.columns[place:])
