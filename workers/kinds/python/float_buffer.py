"""A fast path for the most common return values: a float, or a dict of floats.

A buffer holds consecutive replicates of one method, as long as they have the same keys and a finite
estimate. Once a value does not fit, it and all later values in the block go through the method's
`Reader`, which is slower and handles every case.
"""

from math import isfinite
from typing import Any

import numpy as np

from workers.kinds.python.result_objects import FIGURES, FLOATS

_FLOAT_TYPES = frozenset(FLOATS)
_ESTIMATE_ALONE = ("estimate",)


class FloatBuffer:
    def __init__(self, first: int) -> None:
        self._first = self._next = first
        self._keys: tuple[str, ...] | None = None
        #: A flat list: the first replicate's value for each key, then the second's, and so on.
        self._numbers: list[float] = []

    def __len__(self) -> int:
        return self._next - self._first

    def take(self, position: int, value: Any) -> bool:
        """Store the value if it fits the buffer. Returns whether it was stored."""
        if position != self._next:
            return False
        if type(value) is dict:
            keys, numbers = (*value,), value.values()
            for each in numbers:
                if type(each) not in _FLOAT_TYPES:
                    return False
            if not (keys == self._keys or self._begin(keys)) or not isfinite(value["estimate"]):
                return False
            self._numbers += numbers
        elif type(value) in _FLOAT_TYPES:
            fits = self._keys == _ESTIMATE_ALONE or self._begin(_ESTIMATE_ALONE)
            if not (fits and isfinite(value)):
                return False
            self._numbers.append(value)
        else:
            return False
        self._next += 1
        return True

    def columns(self) -> dict[str, Any]:
        figures = np.array(self._numbers).reshape(len(self), -1).T
        replicates = {"replicate": np.arange(self._first, self._next)}
        return dict(zip(self._keys or (), figures, strict=True)) | replicates

    def _begin(self, keys: tuple[str, ...]) -> bool:
        """Fix the buffer's keys. Unusual keys are rejected, so that `Reader` can check them."""
        usual = "estimate" in keys and {*keys} <= {*FIGURES}
        if self._keys or not usual or ("lower" in keys) != ("upper" in keys):
            return False
        self._keys = keys
        return True
