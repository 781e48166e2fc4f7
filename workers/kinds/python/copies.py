"""Gives each method its own copy of the data, so that its changes do not affect other methods."""

import copy
from typing import Any

import numpy as np


def copied(data: Any) -> Any:
    if type(data) is np.ndarray and not data.dtype.hasobject:
        return data.copy("K")
    if type(data) is tuple:
        return tuple(map(copied, data))
    if type(data) is dict:
        return {key: copied(value) for key, value in data.items()}
    if type(data) is list and all(type(value) in (float, int) for value in data):
        return data.copy()
    return copy.deepcopy(data)
