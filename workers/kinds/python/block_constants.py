"""Detects a vectorised method that computes a figure from the whole block, not per data set.

The usual cause is a missing `axis=1`. One value for a whole block is fine if it is a known
constant, such as a known standard error. To tell the two cases apart, compare two blocks: a
constant stays the same, and a value computed from the data changes.
"""

import math
from typing import Any

import numpy as np

from workers.kind import DataError

_QUESTION = "for all data sets of a block: is axis=1 missing?"


class Constants:
    def __init__(self, place: str) -> None:
        self._place = place
        #: For each estimand and figure that was constant in an earlier block, its value there.
        self.seen: dict[tuple[str, str], float] = {}

    def check(self, estimand: str, columns: dict[str, Any]) -> list[str]:
        """Raise an error if the result is certainly wrong. Otherwise return any warnings."""
        single = {k for k, v in columns.items() if not v.ndim and v.dtype.kind == "f"}
        single = {name for name in single if np.isfinite(columns[name])}
        if "p_value" in single or {"lower", "upper"} <= single:
            name = "p_value" if "p_value" in single else "upper"
            raise DataError(f"{self._place} returned one {name} {_QUESTION}")
        watched: dict[str, Any] = {
            name: columns[name] for name in ("se", "truth") if name in columns
        }
        if "lower" in columns and "se" not in columns:
            with np.errstate(invalid="ignore"):
                watched["interval width"] = columns["upper"] - columns["lower"]
        warnings = []
        for name, values in watched.items():
            first, last = float(values.flat[0]), float(values.flat[-1])
            if not (math.isfinite(first) and math.isclose(first, last)):
                continue
            if not np.allclose(values, first, rtol=1e-9, atol=0):
                continue
            if not math.isclose(self.seen.setdefault((estimand, name), first), first, rel_tol=1e-7):
                problem = f"{self._place} returned one {name} {_QUESTION}"
                if name == "se" and name in single:
                    raise DataError(problem)
                warnings.append(problem)
        return warnings
