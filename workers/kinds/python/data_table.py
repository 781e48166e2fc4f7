"""A replicate's simulated data as columns, for `replay --data`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from estimators.arrays import Arrays
from estimators.errors import InputError
from workers.block import Block
from workers.kind import Cell, Setting
from workers.kinds.python.r_functions import as_columns
from workers.kinds.python.simulation import Simulation
from workers.r.serialisation import RObject
from workers.user_code import load

_NO_TABLE = "This replicate's data do not form a table. Leave out --data, and use a debugger."


def simulated_data(cell: Cell, setting: Setting, block: Block) -> Arrays:
    data = Simulation(cell, setting).data(block)
    if isinstance(data, RObject) and setting.code and (r := load(setting.code).r):
        data = as_columns(r.ask("unpack", data).value)
    if hasattr(data, "columns") and hasattr(data, "dtypes"):
        data = {name: np.array(data[name].to_list()) for name in data.columns}
    if isinstance(data, tuple):
        data = {f"data_{number}": each for number, each in enumerate(data, start=1)}
    columns: dict[str, Any] = {}
    try:
        for name, values in (data if isinstance(data, Mapping) else {"data": data}).items():
            array = np.asarray(values)
            # Pick this replicate from the block. An array that all data sets share, such as a
            # design matrix, has no axis for the replicates and is kept whole.
            if not cell.divisible and array.shape[:1] == (block.size,):
                array = array[block.first]
            if array.ndim == 2:
                columns |= {f"{name}_{k}": each for k, each in enumerate(array.T, start=1)}
            else:
                columns[str(name)] = np.atleast_1d(array)
        arrays = np.broadcast_arrays(*columns.values())
    except ValueError:
        raise InputError(_NO_TABLE) from None
    if any(array.ndim != 1 or array.dtype.kind not in "biufU" for array in arrays):
        raise InputError(_NO_TABLE)
    return {name: array.copy() for name, array in zip(columns, arrays, strict=True)}
