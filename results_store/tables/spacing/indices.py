"""The table `indices`: Clark and Evans's and Eberhardt's indices of the simulated patterns."""

from collections.abc import Sequence

import polars as pl

from results_store.tables.source import Source, SourceCell
from results_store.tables.spacing import tally
from results_store.tables.spacing.global_test import INDEX_COLUMNS, global_tests, mapped_cells
from results_store.tables.spacing.rows import (
    batches_of,
    by_cell,
    cell_groups,
    cell_steps,
    with_failures,
)
from results_store.tables.table import Table, keeping

_INDICES = ("clark_evans", "eberhardt")
MEASURES = tuple(index + limit for index in _INDICES for limit in ("", "_lower", "_upper"))


def build(source: Source) -> pl.DataFrame:
    table = source.by_cell("indices", _build)
    if not mapped_cells(source):
        return table
    tests = global_tests(source).select("cell", "step", *INDEX_COLUMNS)
    return table.join(tests, ["cell", "step"], how="left", maintain_order="left")


def _build(source: Source) -> pl.DataFrame:
    groups = cell_groups(source.cells, bins=lambda cell: min(cell.attempted, 2000))
    return with_failures(pl.concat(_indices(source, cells) for cells in groups), source.cells)


def _indices(source: Source, cells: Sequence[SourceCell]) -> pl.DataFrame:
    first, second = (_index(source, cells, index) for index in _INDICES)
    return first.hstack(second.drop("cell", "step", "replicates"))


def _index(source: Source, cells: Sequence[SourceCell], index: str) -> pl.DataFrame:
    # Among n points either index has a spread of about 0.5/√n or less: up to 256 bins.
    width = by_cell({cell.id: cell.parameters["points"] ** -0.5 / 512 for cell in cells})
    batches = (
        batch.select("cell", "step", value=index, weight=1, width=width)
        for batch in batches_of(source, cells)
    )
    names = {name: f"{index}_{name}".replace("_mean", "") for name in tally.FIGURES}
    return tally.summarise(batches, cell_steps(cells)).rename(names)


TABLE = Table(
    name="indices",
    about="Clark-Evans and Eberhardt indices of the patterns: mean and central 95% range.",
    build=build,
    headline=keeping(*_INDICES),
    measures=MEASURES,
)
