"""What mcstudy derives from a standard error: by the normal distribution, or by t."""

from collections.abc import Mapping
from statistics import NormalDist
from typing import Any

import numpy as np

from estimators.arrays import FloatArray

#: A p-value that equals α rejects, also if it was computed as 1 − 0.95 or in single precision.
_SLACK = 1 + 1e-7


def critical_values(level: float, df: FloatArray | None = None) -> Any:
    """Two-sided. Normal where `df` is NaN, and NaN where it is not positive."""
    if df is None:
        return -NormalDist().inv_cdf((1 - level) / 2)
    from scipy.special import stdtrit

    distinct, places = np.unique(df, return_inverse=True)
    values = -stdtrit(distinct, (1 - level) / 2)
    return np.where(np.isnan(distinct), critical_values(level), values)[places]


def p_values(distance: FloatArray, se: FloatArray, df: FloatArray | None) -> FloatArray:
    from scipy.special import ndtr, stdtr

    with np.errstate(all="ignore"):
        score = -np.abs(np.where(distance == 0, 0 * se, distance / se))
    normal = ndtr(score)
    return 2 * (normal if df is None else np.where(np.isnan(df), normal, stdtr(df, score)))


def default_alpha(level: float) -> float:
    return float(f"{1 - level:.12g}")


def largest_rejecting(alpha: float) -> float:
    return alpha * _SLACK


def alphas_of(asked: Mapping[str, Any], level: float) -> list[float]:
    return list(dict.fromkeys(asked.get("tests", {}).get("alpha") or [default_alpha(level)]))


def null_value(asked: Mapping[str, Any]) -> float:
    return float(asked.get("tests", {}).get("against", 0))
