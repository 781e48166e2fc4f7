"""The table `goodness_of_fit`: how far each cell's patterns lie from the data."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from estimators.arrays import FloatArray
from estimators.spacing.classes import pooled_starts
from estimators.spacing.goodness_of_fit import FIGURES, GoodnessOfFit
from estimators.spacing.histogram import Histogram
from results_store.tables.source import Source, SourceCell
from results_store.tables.spacing.global_test import TEST_COLUMNS, global_tests
from results_store.tables.spacing.rows import (
    batches_of,
    cell_steps,
    observed_cells,
    step_count,
    with_failures,
)
from results_store.tables.table import Table

#: Counts worked on at once: few enough to stay in the processor's cache.
_AT_ONCE = 2**15


def build(source: Source) -> pl.DataFrame:
    """A cell that has curves takes its p-value from them. Others take it from their classes."""
    classes = source.by_cell("goodness_of_fit", _build)
    tests = global_tests(source).select("cell", "step", *TEST_COLUMNS)
    table = classes.join(tests, ["cell", "step"], how="left", maintain_order="left")
    # There is no p-value of either kind where the patterns are not of the sample's size.
    by_curves = pl.col("curve_distance").is_not_null() & pl.col("p_value").is_not_null()
    return table.with_columns(
        pl.when(by_curves).then(f"{name}_right").otherwise(name).alias(name)
        for name in ("p_value", "p_value_mcse")
    ).select(
        *classes.columns,
        "curve_distance",
        "curve_distance_mcse",
        classes_p_value=classes["p_value"],
        classes_p_value_mcse=classes["p_value_mcse"],
    )


def _build(source: Source) -> pl.DataFrame:
    cells = observed_cells(source)
    # Each replicate is judged by its distance from the mean, so the mean takes a pass of its own.
    replicates: Counter[str] = Counter()
    totals: dict[str, FloatArray] = {}
    for name, counts in _class_counts(source, cells):
        replicates[name] += counts.shape[1]
        totals[name] = totals.get(name, 0) + counts.sum(axis=1)
    fits = {}
    for cell in (cell for cell in cells if replicates[cell.id]):
        data, count = Histogram.from_arrays(source.data(cell.id)), replicates[cell.id]
        starts = pooled_starts(data.classes, *cell.parameters["pool"])
        fits[cell.id] = GoodnessOfFit(
            data.counts.astype(float), totals[cell.id] / count, starts, count
        )
    for name, counts in _class_counts(source, cells):
        fits[name].add(counts)
    return with_failures(_table(cells, fits), source.cells)


def _class_counts(source: Source, cells: Sequence[SourceCell]) -> Iterator[tuple[str, FloatArray]]:
    """Batches of each cell's counts, with the axes step, replicate and class."""
    steps = {cell.id: step_count(cell) for cell in cells}
    for batch in batches_of(source, cells):
        rows = batch.select("cell", "step", "counts").collect()
        for (name,), own in rows.partition_by("cell", as_dict=True).items():
            counts = own["counts"].explode().to_numpy().reshape(own.height, -1)
            by_step = np.argsort(own["step"].to_numpy(), kind="stable").reshape(steps[name], -1)
            width = max(_AT_ONCE // (steps[name] * counts.shape[1]), 8)
            for start in range(0, by_step.shape[1], width):
                yield name, counts[by_step[:, start : start + width]].astype(float)


def _table(cells: Sequence[SourceCell], fits: dict[str, GoodnessOfFit]) -> pl.DataFrame:
    table = cell_steps(cells)
    replicates = np.zeros(table.height, dtype=np.int64)
    columns = {
        name + suffix: np.full(table.height, np.nan) for name in FIGURES for suffix in ("", "_mcse")
    }
    end = 0
    for cell in cells:
        start, end = end, end + step_count(cell)
        if fit := fits.get(cell.id):
            replicates[start:end] = fit.replicates
            for name, values in fit.figures().items():
                columns[name][start:end] = values
    return table.hstack(pl.DataFrame({"replicates": replicates, **columns}, nan_to_null=True))


TABLE = Table(
    name="goodness_of_fit",
    about="How far each model lies from the observed distances, with a Monte Carlo p-value.",
    build=build,
    measures=(*FIGURES, "curve_distance", "classes_p_value"),
)
