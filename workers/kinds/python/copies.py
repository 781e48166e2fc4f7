"""Gives each method data of its own, so that none can spoil them for another."""

import copy
import sys
import weakref
from typing import Any

import numpy as np


def handed_over(held: list[Any]) -> Any:
    """The one item of `held`, for the last method: no copy is needed if nothing else can reach it.

    numpy reuses its own temporaries on the same evidence. A view counts as a reference.
    """
    alone = [object()]
    if (
        type(held[0]) is np.ndarray
        and sys.getrefcount(held[0]) == sys.getrefcount(alone[0])
        and not weakref.getweakrefcount(held[0])
        and held[0].flags.owndata
        and held[0].flags.writeable
        and not held[0].dtype.hasobject
    ):
        return held[0]
    return copied(held[0])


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
