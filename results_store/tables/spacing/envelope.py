"""The table `envelope`: each class's observed count beside the range that a model gives it."""

from collections.abc import Sequence

import polars as pl

from estimators.spacing.histogram import Histogram
from results_store.tables.source import Source, SourceCell
from results_store.tables.spacing import tally
from results_store.tables.spacing.rows import (
    batches_of,
    by_cell,
    cell_groups,
    cell_steps,
    observed_cells,
    with_failures,
)
from results_store.tables.table import Table

_CLASSES = pl.Schema(
    {"cell": pl.String, "class": pl.Int64, "distance": pl.Float64, "observed_count": pl.Int64}
)


def build(source: Source) -> pl.DataFrame:
    return source.by_cell("envelope", _build)


def _build(source: Source) -> pl.DataFrame:
    groups = cell_groups(
        observed_cells(source),
        bins=lambda cell: (
            len(Histogram.from_arrays(source.data(cell.id)).counts) * min(cell.attempted, 50)
        ),
    )
    return with_failures(pl.concat(_envelope(source, cells) for cells in groups), source.cells)


def _envelope(source: Source, cells: Sequence[SourceCell]) -> pl.DataFrame:
    data = {cell.id: Histogram.from_arrays(source.data(cell.id)) for cell in cells}
    classes = pl.DataFrame(
        [
            (cell, k, distance, count)
            for cell, observed in data.items()
            for k, (distance, count) in enumerate(
                zip(observed.classes.tolist(), observed.counts.tolist(), strict=True)
            )
        ],
        schema=_CLASSES,
        orient="row",
    )
    rows = cell_steps(cells).join(classes, "cell", maintain_order="left_right")
    size = by_cell({cell: float(observed.counts.sum()) for cell, observed in data.items()})
    # Bins narrower than one simulated nest make the range exact where patterns are of one size.
    width = size / by_cell({cell.id: cell.parameters["points"] for cell in cells}) / 4
    batches = (_scaled(batch, size, width) for batch in batches_of(source, cells))
    summary = tally.summarise(batches, rows.select("cell", "step", "class"))
    return summary.select(
        "cell", "step", rows["distance"], "replicates", rows["observed_count"], *tally.FIGURES
    )


def _scaled(batch: pl.LazyFrame, size: pl.Expr, width: pl.Expr) -> pl.LazyFrame:
    """How often each count occurs in each class, with every pattern scaled to `size` nests."""
    return (
        batch.select("cell", "step", "nests", "counts")
        .with_columns(pl.int_ranges(pl.col("counts").list.len(), dtype=pl.Int32).alias("class"))
        .explode("counts", "class")
        .group_by("cell", "step", "class", "counts", "nests")
        .len("weight")
        .with_columns(value=pl.col("counts") * size / pl.col("nests"), width=width)
    )


TABLE = Table(
    name="envelope",
    about="Observed counts by class of distance, with the simulated mean and central 95% range.",
    build=build,
)
