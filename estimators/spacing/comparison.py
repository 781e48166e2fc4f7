"""The figures that compare a map with the patterns of one model."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from estimators.arrays import FloatArray
from estimators.spacing.curves import Curves
from estimators.spacing.indices import clark_evans_index, eberhardt_index
from estimators.spacing.rank_envelope import rank_envelope

INDICES = ("clark_evans", "eberhardt")


def compare_curves(curves: Curves, rows: Mapping[str, Any], size: float) -> dict[str, Any]:
    """The global test at `size`, with its envelope, and a test of each index.

    `rows` has each pattern's `nests`, its `INDICES` and its curves.
    """
    observed, nearest, count = curves.observed, curves.survey.nearest, len(rows["nests"])
    simulated = [_at_size(name, rows[name], rows["nests"], len(nearest)) for name in observed]
    distance, distance_mcse = curve_distance([*observed.values()], simulated)
    seen, joined = np.concatenate([*observed.values()]), np.hstack(simulated)
    envelope = rank_envelope(seen, joined, size)
    errors = (joined.std(axis=0, ddof=1) / count**0.5).tolist() if count > 1 else [None] * len(seen)
    found = {
        "p_value": envelope.p_value,
        "p_value_mcse": envelope.p_value_mcse,
        "curve_distance": distance,
        "curve_distance_mcse": distance_mcse,
        "curve": [name for name, values in observed.items() for _ in values],
        "distance": np.concatenate([curves.distances[name] for name in observed]).tolist(),
        "observed": seen.tolist(),
        "mean": joined.mean(axis=0).tolist(),
        "mean_mcse": errors,
        "lower": envelope.lower.tolist(),
        "upper": envelope.upper.tolist(),
    }
    for name, value in observed_indices(curves).items():
        p_value, error = two_sided(value, rows[name])
        found |= {f"{name}_observed": value, f"{name}_p_value": p_value}
        found[f"{name}_p_value_mcse"] = error
    return found


def observed_indices(curves: Curves) -> dict[str, float]:
    nearest = curves.survey.nearest
    return {
        "clark_evans": float(clark_evans_index(nearest.mean(), len(nearest), curves.survey.area)),
        "eberhardt": float(eberhardt_index(nearest)),
    }


def two_sided(observed: float, simulated: FloatArray) -> tuple[float, float]:
    """Twice the share in the nearer tail, the data included, and its Monte Carlo error."""
    slack = 1e-9 * observed
    tail = min(np.sum(simulated <= observed + slack), np.sum(simulated >= observed - slack)) + 1
    share = tail / (len(simulated) + 2)
    error = 2 * math.sqrt(share * (1 - share) / len(simulated))
    return min(2 * float(tail) / (len(simulated) + 1), 1.0), error


def _at_size(curve: str, counts: FloatArray, points: FloatArray, size: int) -> FloatArray:
    """The curves (patterns, distances) of patterns with `points` points, as if each had `size`."""
    if (points == size).all():
        return counts
    factor = size / points * ((size - 1) / (points - 1) if curve == "pairs" else 1)
    # Whole numbers can tie with the data's, as they do between patterns of one size.
    return np.rint(counts * factor[:, None])


def curve_distance(observed: list[FloatArray], simulated: list[FloatArray]) -> tuple[float, float]:
    """How far the data's curves lie from the mean simulated ones, and its Monte Carlo error.

    It is the root mean square difference between the counts that each step of distance adds, in
    standard deviations of a Poisson count (Anscombe 1948). Every model is measured by that same
    standard, so that none comes closer merely by varying more. The error is by the delta method.
    """
    seen = np.concatenate([np.diff(curve, prepend=0) for curve in observed])
    added = np.hstack([np.diff(curves, prepend=0) for curves in simulated])
    root = np.sqrt(added.mean(axis=0) + 3 / 8)
    gaps = 2 * (root - np.sqrt(seen + 3 / 8))
    distance = float(np.sqrt(np.mean(gaps**2)))
    if len(added) < 2:
        return distance, np.nan
    influences = added @ (gaps / root) / (len(gaps) * (distance or 1))
    return distance, float(influences.std(ddof=1) / np.sqrt(len(added)))
