"""What `truth` returned: one value, or one for each estimand, by name or by position."""

import math
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from workers.kind import DataError
from workers.kinds.python.result_objects import Estimands, described, is_mapping, plain, positions


@dataclass(frozen=True)
class Truth:
    #: The true values. With `names`, the first axis runs over the estimands. If the truth differs
    #: between the data sets of a block, the last axis runs over those.
    values: Any = math.nan
    names: tuple[str, ...] | None = None
    by_position: bool = False
    given: bool = True

    @cached_property
    def places(self) -> dict[str, int]:
        return {name: place for place, name in enumerate(self.names or ())}

    def of(self, estimand: str) -> Any:
        if self.names is None:
            return self.values
        return self.values[self.places[estimand]] if estimand in self.places else math.nan

    def over(self, estimands: tuple[str, ...]) -> Any:
        """The values with the estimands along the last axis."""
        if self.names is None:
            return np.asarray(self.values)[..., None]
        if estimands == self.names:
            return self.values.T
        padded = np.concatenate([self.values, np.full_like(self.values[:1], math.nan)])
        return padded[[self.places.get(name, -1) for name in estimands]].T


NO_TRUTH = Truth(given=False)


def read_truth(value: Any, place: str, size: int | None = None) -> Truth:
    """Read what `truth` returned. `size` is given if it was called with a whole block of data."""
    if value is None:
        return NO_TRUTH
    found: Any = value if isinstance(value, Real) else plain(value, 0.95, size is not None)
    names = None
    if isinstance(found, Estimands) and found.columns.keys() == {"estimate"}:
        names, found = found.names, found.columns["estimate"]
    elif is_mapping(found) and found:
        each = [_numbers(one, f" for {name}", place, size) for name, one in found.items()]
        for name, one in zip(found, each, strict=True):
            if one.shape not in ((), (size,)):
                raise DataError(f"{place} returned {described(one)} for {name}. Return a number.")
        return Truth(np.array(np.broadcast_arrays(*each)), tuple(map(str, found)))
    elif is_mapping(found):
        return NO_TRUTH
    array = _numbers(found, "", place, size, single=names is None)
    if names is not None:
        return Truth(array, names)
    if array.shape in ((), (size,)):
        return Truth(array if array.ndim else float(array))
    if array.ndim == 1 or (array.ndim == 2 and len(array) == size):
        return Truth(array.T, positions(array.shape[-1]), by_position=True)
    raise DataError(f"{place} returned {described(array)}. Return a number, a dict or a vector.")


def _numbers(value: Any, what: str, place: str, size: int | None, single: bool = True) -> Any:
    if value is None or isinstance(value, Real):
        return np.asarray(math.nan if value is None else float(value))
    try:
        array: Any = np.ma.asarray(value)
    except ValueError:
        array = np.ma.asarray("")
    if array.dtype.kind not in "biuf" or not array.size:
        raise DataError(
            f"{place} returned {described(value)}{what}. Return a number, a dict of numbers by "
            "estimand, or an array of them."
        )
    array = array.astype(float).filled(math.nan)
    return array.reshape(()) if single and array.size == 1 else array
