"""The kind `python`: a user's own `generate`, `truth` and methods."""

from pydantic import ConfigDict

from workers.kind import Cell, Kind, Parameters, Setting, Simulator
from workers.kinds.python.cells import block_size, cells, depends_on
from workers.kinds.python.compat import corrected
from workers.kinds.python.data_table import simulated_data
from workers.kinds.python.preparation import prepare
from workers.kinds.python.r_console import console_lines
from workers.kinds.python.simulation import Simulation
from workers.user_code import load
from workers.user_code.recording import recorded


class AnyParameters(Parameters):
    model_config = ConfigDict(extra="allow")


def simulator(cell: Cell, setting: Setting) -> Simulator:
    assert setting.code is not None
    code, simulate = load(setting.code), Simulation(cell, setting)
    return lambda block: recorded(code, setting.run_files, lambda: simulate(block))


KIND = Kind(
    version=1,
    parameters=AnyParameters,
    cells=cells,
    block_size=block_size,
    simulator=simulator,
    tables=lambda cells: ("efficiency",),
    stop_table=lambda cell: "efficiency",
    methods=None,
    runs_user_code=True,
    depends_on=depends_on,
    prepare_by_user=prepare,
    truths=lambda cell, setting: Simulation(cell, setting).truths,
    corrected=corrected,
    console_lines=console_lines,
    simulated_data=simulated_data,
)
