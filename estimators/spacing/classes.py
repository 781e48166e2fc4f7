"""Classes of distance. Each is known by its value; edges lie midway, and both ends are open."""

import math

import numpy as np

from estimators.arrays import FloatArray, IntArray

MOST_CLASSES = 1000
#: What an end class must hold before pooling stops.
POOLED_COUNT = 5


def class_edges(classes: FloatArray) -> FloatArray:
    return (classes[:-1] + classes[1:]) / 2


def without_strays(distances: FloatArray) -> FloatArray:
    """Leave out any distance that lies farther from the central 96% than those span."""
    ordered, tail = np.sort(distances), math.ceil(0.02 * len(distances))
    low, high = ordered[min(tail, len(ordered) - 1)], ordered[-min(tail + 1, len(ordered))]
    if len(distances) < 2 * POOLED_COUNT or low == high:
        return distances
    return distances[(distances >= 2 * low - high) & (distances <= 2 * high - low)]


def equal_classes(
    distances: FloatArray, spanned: FloatArray | None = None
) -> tuple[FloatArray, IntArray]:
    """The values and counts of about √n equal classes that span n raw distances.

    If they are to span only the `spanned` ones, the others fall into the open end classes.

    Where distances were rounded, a class is a whole number of rounding units wide and its edges
    fall between the values that can be recorded. Otherwise some classes would catch more of
    those values than their width deserves, and every model would seem to fit badly.
    """
    spanned = distances if spanned is None else spanned
    low, span = float(spanned.min()), float(np.ptp(spanned))
    if span == 0:
        return np.array([low]), np.array([len(distances)])
    number = min(round(math.sqrt(len(distances))), MOST_CLASSES)
    width = span / number
    if unit := rounding_unit(spanned):
        values = round(span / unit) + 1
        per_class = max(round(values / number), math.ceil(values / MOST_CLASSES))
        low, width, number = low - unit / 2, per_class * unit, math.ceil(values / per_class)
    # Twelve digits drop the binary noise from values that users will read and pool by.
    classes = np.array([float(f"{low + width * (k + 0.5):.12g}") for k in range(number)])
    return classes, np.bincount(np.searchsorted(class_edges(classes), distances), minlength=number)


def quantile_classes(distances: FloatArray) -> tuple[FloatArray, IntArray] | None:
    """About √n classes that hold about as many distances each, or None if two cannot be filled."""
    number = min(round(math.sqrt(len(distances))), len(distances) // POOLED_COUNT, MOST_CLASSES)
    shares = (np.arange(number) + 0.5) / max(number, 1)
    classes = np.unique([float(f"{value:.12g}") for value in np.quantile(distances, shares)])
    if len(classes) < 2:
        return None
    counts = np.bincount(np.searchsorted(class_edges(classes), distances), minlength=len(classes))
    filled = len(pooled_starts(classes, *default_pool(classes, counts))) > 1
    return (classes, counts) if filled else None


def has_open_class(classes: FloatArray, counts: IntArray) -> bool:
    """Whether over a tenth of the nests are in an end class whose value need not be their mean.

    The first class is closed if it is no wider than the next, since no distance is below 0.
    """
    if len(classes) < 2:
        return False
    below = counts[0] if classes[0] > 0.55 * (classes[1] - classes[0]) else 0
    return bool(10 * max(below, counts[-1]) > counts.sum())


def rounding_unit(distances: FloatArray) -> float:
    """The largest step of up to six decimals that divides all their differences, or else 0."""
    for decimals in range(7):
        scaled = (distances - distances.min()) * 10**decimals
        whole = np.rint(scaled)
        if 0 < whole.max() < 1e9 and np.abs(scaled - whole).max() < 1e-6:
            return int(np.gcd.reduce(whole.astype(np.int64))) / 10**decimals
    return 0.0


def default_pool(classes: FloatArray, counts: IntArray) -> tuple[float, float]:
    """The class values at which each end, pooled, first holds 5 observations."""

    def depth(inwards: IntArray) -> int:
        return min(int(np.searchsorted(np.cumsum(inwards), POOLED_COUNT)), len(counts) - 1)

    return float(classes[depth(counts)]), float(classes[-1 - depth(counts[::-1])])


def pooled_starts(classes: FloatArray, low: float, high: float) -> IntArray:
    """The first class of each pooled class, where "`low` or less" and "`high` or more" are pooled.

    A single pooled class is left where the two ends meet.
    """
    slack = 1e-9 * classes[-1]
    second = max(int(np.searchsorted(classes, low + slack)), 1)
    last = min(int(np.searchsorted(classes, high - slack)), len(classes) - 1)
    return np.concatenate([[0], np.arange(second, last + 1)])


def pooled(counts: FloatArray, starts: IntArray) -> FloatArray:
    """Counts along the last axis, summed into the classes that `pooled_starts` gave."""
    return np.add.reduceat(counts, starts, axis=-1)
