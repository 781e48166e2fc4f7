"""The kind `regression`: the bootstrap of a regression with spatially dependent errors."""

from collections.abc import Sequence
from importlib import import_module
from typing import Any

from workers.kind import Cell, Kind
from workers.kinds.regression.cells import METHODS, cells
from workers.kinds.regression.parameters import RegressionParameters

_COLUMNS = ("response", "x", "y", "mesh_code")


def _later(module: str, name: str) -> Any:
    # These modules import numba, which a study that is refused should not wait for.
    return lambda *given: getattr(import_module(f"{__name__}.{module}"), name)(*given)


def _block_size(cell: Cell) -> int:
    if cell.parameters["curves"]:
        return 1
    # About a million draws, which stay in the processor's cache.
    return min(max(2**20 >> len(cell.data["response"]).bit_length(), 32), 1024)


def _tables(cells: Sequence[Cell]) -> tuple[str, ...]:
    models = {str({**cell.parameters, "bootstrap": None}) for cell in cells}
    first = ("models", "intervals") if len(models) > 1 else ("intervals", "models")
    return (*first, "curves", "efficiency")


KIND = Kind(
    version=1,
    parameters=RegressionParameters,
    cells=cells,
    block_size=_block_size,
    simulator=_later("simulation", "simulator"),
    tables=_tables,
    stop_table=lambda cell: "intervals",
    methods=METHODS,
    files=("data", "neighbour_list"),
    spellings=(*_COLUMNS, "factors", "id", "crs"),
    selectors=(*_COLUMNS, "covariates"),
    later_selectors=("factors", "within", "crs", "neighbour_list", "id"),
    prepare=_later("fitting", "prepare"),
    compile=_later("simulation", "compile_kernels"),
    simulated_data=_later("simulation", "simulated_data"),
)
