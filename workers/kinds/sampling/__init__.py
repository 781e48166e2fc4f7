"""The kind `sampling`: how precisely each design estimates the mean of clumped counts."""

from estimators.sampling.designs import METHODS
from workers.kind import Kind
from workers.kinds.sampling import simulation
from workers.kinds.sampling.cells import SamplingParameters, make_cells

KIND = Kind(
    version=1,
    parameters=SamplingParameters,
    cells=make_cells,
    block_size=simulation.block_size,
    simulator=simulation.simulator,
    tables=simulation.tables,
    stop_table=lambda cell: "efficiency",
    methods=METHODS,
    files=("counts",),
    spellings=("count", "frequency", "total_units", "stratum"),
    selectors=("count", "frequency", "total_units", "stratum"),
    compile=simulation.compile_kernels,
    simulated_data=simulation.simulated_data,
)
