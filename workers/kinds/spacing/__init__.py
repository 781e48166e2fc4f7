"""The kind `spacing`: which model of settling explains the distances between nests?

Tanemura and Hasegawa (1980).
"""

from collections.abc import Sequence

from workers.kind import Cell, Kind
from workers.kinds.spacing import simulation
from workers.kinds.spacing.cells import cells
from workers.kinds.spacing.parameters import SpacingParameters


def _tables(cells: Sequence[Cell]) -> tuple[str, ...]:
    if any("curves" in cell.parameters for cell in cells):
        return "best_fit", "goodness_of_fit", "scales", "envelope", "indices"
    if any("counts" in cell.data for cell in cells):
        return "best_fit", "goodness_of_fit", "envelope", "indices"
    return ("indices",)


KIND = Kind(
    version=1,
    parameters=SpacingParameters,
    cells=cells,
    block_size=simulation.block_size,
    simulator=simulation.simulator,
    tables=_tables,
    stop_table=lambda cell: "goodness_of_fit" if "counts" in cell.data else "indices",
    files=("observed", "outline", "habitat"),
    spellings=("columns", "crs", "length_unit"),
    selectors=("sample", "columns", "window"),
    later_selectors=("outline", "crs", "rounding", "curves", "habitat"),
    compile=simulation.compile_kernels,
    simulated_data=simulation.simulated_data,
)
