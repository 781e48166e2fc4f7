"""The test of a map at every scale. Several tables take their columns from its rows."""

import math
import sys
from collections.abc import Iterator, Sequence

import polars as pl

from estimators.spacing.survey import DISTANCES
from results_store.tables.source import Source, SourceCell
from results_store.tables.spacing.rows import batches_of, cell_groups, step_count

_INDICES = ("clark_evans", "eberhardt")
TEST_COLUMNS = ("p_value", "p_value_mcse", "curve_distance", "curve_distance_mcse")
INDEX_COLUMNS = tuple(
    f"{index}_{figure}" for index in _INDICES for figure in ("observed", "p_value", "p_value_mcse")
)
#: Each holds a list, with an entry for each curve and distance.
SCALE_COLUMNS = ("curve", "distance", "observed", "mean", "mean_mcse", "lower", "upper")
_SCHEMA = pl.Schema(
    {"cell": pl.String, "step": pl.Int64, "replicates": pl.Int64}
    | dict.fromkeys((*TEST_COLUMNS, *INDEX_COLUMNS), pl.Float64)
    | {name: pl.List(pl.String if name == "curve" else pl.Float64) for name in SCALE_COLUMNS}
)
#: Counts that are held at once, unless one step of one cell has more.
_MOST_COUNTS = 10_000_000


def mapped_cells(source: Source) -> list[SourceCell]:
    return [cell for cell in source.cells if "curves" in cell.parameters]


def global_tests(source: Source) -> pl.DataFrame:
    """A row for each step of each cell that is judged by its curves, once it has replicates."""
    if not mapped_cells(source):
        return pl.DataFrame(schema=_SCHEMA)
    if "global_test" not in source.shared:
        source.shared["global_test"] = source.by_cell("global_test", _build)
    return source.shared["global_test"]


def _build(source: Source) -> pl.DataFrame:
    # Imported here, so that a run without a map needs no compiler.
    from estimators.spacing.comparison import compare_curves
    from estimators.spacing.curves import Curves

    rows = []
    for cells in cell_groups(mapped_cells(source), lambda cell: 2 * DISTANCES * cell.attempted):
        curves = {c.id: Curves.of_cell(source.data(c.id), c.parameters.get("reach")) for c in cells}
        for cell, step, replicates in _replicates(source, cells):
            columns = {name: replicates[name].to_numpy() for name in ("nests", *_INDICES)}
            for name in curves[cell].distances:
                columns[name] = replicates[name].explode().to_numpy().reshape(len(replicates), -1)
            found = compare_curves(curves[cell], columns, 1 - source.level)
            rows.append({"cell": cell, "step": step, "replicates": replicates.height} | found)
    return pl.DataFrame(rows, _SCHEMA).with_columns(pl.col(pl.Float64).fill_nan(None))


def _replicates(
    source: Source, cells: Sequence[SourceCell]
) -> Iterator[tuple[str, int, pl.DataFrame]]:
    """All the replicates of each cell and step, in order. Ranks cannot be found batch by batch."""
    # Only these cells' files are read. An unfinished cell may have gaps, so no count is set.
    own = source.first({cell.id: sys.maxsize for cell in cells})
    counts = sum(2 * DISTANCES * cell.attempted * step_count(cell) for cell in cells)
    passes = min(math.ceil(counts / _MOST_COUNTS), max(map(step_count, cells), default=0))
    for turn in range(passes):
        batches = [
            batch.filter(pl.col("step") % passes == turn)
            .select("cell", "step", "replicate", "nests", *_INDICES, "^(pairs|nearest)$")
            .collect()
            for batch in batches_of(own, cells)
        ]
        if batches:
            for (cell, step), rows in pl.concat(batches).group_by("cell", "step"):
                yield cell, step, rows.sort("replicate")
