"""Notices a figure that was computed from a whole block, where each data set needs its own.

One number may stand for a block if it is known, but not if it is computed. The difference shows
only in a second block, where a computed number changes.
"""

import math
from typing import Any

import numpy as np

from workers.kind import DataError

_QUESTION = "for all data sets of a block: is axis=1 missing?"


class Constants:
    def __init__(self, place: str) -> None:
        self._place = place
        #: By estimand and figure, the one value that it had in an earlier block.
        self.seen: dict[tuple[str, str], float] = {}

    def check(self, estimand: str, columns: dict[str, Any]) -> list[str]:
        """Raises where the result can only be wrong, and otherwise returns any warnings."""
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
