"""Plotless surveys of simulated or mapped populations. Every method sees the same survey."""

from estimators.density.methods import METHODS
from workers.kind import Kind
from workers.kinds.density import parameters, simulation

KIND = Kind(
    version=1,
    parameters=parameters.DensityParameters,
    cells=parameters.cells,
    block_size=simulation.block_size,
    simulator=simulation.simulator,
    tables=lambda cells: ("efficiency",),
    stop_table=lambda cell: "efficiency",
    methods=METHODS,
    files=("stand", "outline"),
    spellings=("crs",),
    later_selectors=("outline", "crs"),
    compile=simulation.compile_kernels,
    simulated_data=simulation.simulated_data,
)
