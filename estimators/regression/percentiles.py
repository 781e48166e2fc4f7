"""Exact percentile limits of long streams, with their Monte Carlo errors.

Values arrive in batches, in any order, and the stream is read up to three times. The first reading
counts it and keeps as many values as there is room for, which is all of a short stream. Of a longer
one, the first few thousand values are pivots. The second reading counts the values up to each
pivot. The third keeps only those between the two pivots that enclose each rank that is needed.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from estimators.arrays import FloatArray, IntArray

PIVOTS = 4096
#: The values that the first reading may keep, over all streams: 64 MB.
ROOM = 8_000_000
#: The density at a quantile is measured over this many standard errors on each side.
_WINDOW = 1.5


@dataclass(frozen=True)
class Percentiles:
    count: int
    #: Series × probability. NaN with no values, and for the MCSE with none beyond the quantile.
    value: FloatArray
    mcse: FloatArray


def stream_percentiles(
    batches: Callable[[], Iterable[tuple[int, FloatArray]]],
    widths: Sequence[int],
    probabilities: Sequence[float],
) -> list[Percentiles]:
    """Quantiles as `numpy.quantile` defines them, of several streams read together.

    A batch is the number of its stream, and its values: a row for each of that stream's series, of
    which `widths` gives the number. The MCSE is √(p(1 − p)/n) over the density at the quantile,
    which is estimated from the spacing of the order statistics around it. They are spaced
    against their normal scores, since against rank the thinning tail would overstate the error.
    """
    most = max(PIVOTS, ROOM // max(sum(widths), 1))
    counts, pivots = [0] * len(widths), [np.empty((width, 0)) for width in widths]
    for stream, values in batches():
        counts[stream] += values.shape[1]
        if counts[stream] <= most:
            pivots[stream] = np.hstack([pivots[stream], values])
        else:
            pivots[stream] = np.hstack([pivots[stream][:, :PIVOTS], values[:, :PIVOTS]])[:, :PIVOTS]
    for kept in pivots:
        kept.sort(axis=1)

    wanted = np.array(probabilities)
    places = [_places(count, wanted) for count in counts]
    long = {
        stream: _Selection(pivots[stream], _ranks(places[stream]).ravel())
        for stream, count in enumerate(counts)
        if count > most
    }
    for reading in (_Selection.count, _Selection.gather) if long else ():
        for stream, values in batches():
            if stream in long:
                reading(long[stream], np.sort(values, axis=1))

    results = []
    for stream, (count, at) in enumerate(zip(counts, places, strict=True)):
        if not count:
            results.append(Percentiles(0, *np.full((2, widths[stream], len(wanted)), np.nan)))
            continue
        ranks = _ranks(at)
        found = long[stream].values() if stream in long else pivots[stream][:, ranks]
        floor, ceiling = found.reshape(-1, *ranks.shape).swapaxes(0, 1)
        low, value, high = (floor + (ceiling - floor) * (at - ranks[0])).swapaxes(0, 1)
        scores = ndtri((at + 5 / 8) / (count + 1 / 4))
        span = np.where(count * np.minimum(wanted, 1 - wanted) >= 1, scores[2] - scores[0], np.nan)
        density = np.exp(-(ndtri(wanted) ** 2) / 2) / np.sqrt(2 * np.pi)
        mcse = (high - low) / span * np.sqrt(wanted * (1 - wanted) / count) / density
        results.append(Percentiles(count, value, mcse))
    return results


def _places(count: int, probabilities: FloatArray) -> FloatArray:
    """Fractional ranks from 0: below each quantile, at it, and above it."""
    reach = _WINDOW * np.sqrt(count * probabilities * (1 - probabilities))
    places = (count - 1) * probabilities + np.outer([-1, 0, 1], reach)
    return np.clip(places, 0, max(count - 1, 0))


def _ranks(places: FloatArray) -> IntArray:
    return np.array([np.floor(places), np.ceil(places)], dtype=np.int64)


class _Selection:
    """The values at given ranks in each series of one long stream. Batches come sorted."""

    def __init__(self, pivots: FloatArray, ranks: IntArray) -> None:
        self._pivots = np.pad(pivots, ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf))
        self._ranks = ranks
        self._up_to = np.zeros(self._pivots.shape, dtype=np.int64)
        self._kept: dict[tuple[int, int], FloatArray] = {}

    def count(self, batch: FloatArray) -> None:
        for series, (values, pivots) in enumerate(zip(batch, self._pivots, strict=True)):
            self._up_to[series] += np.searchsorted(values, pivots, "right")

    def gather(self, batch: FloatArray) -> None:
        for series, (values, pivots) in enumerate(zip(batch, self._pivots, strict=True)):
            for pivot in np.unique(self._pivots_above(series)):
                # Values equal to a pivot are only counted, so that ties take no room.
                first = np.searchsorted(values, pivots[pivot - 1], "right")
                between = values[first : np.searchsorted(values, pivots[pivot], "left")]
                self._kept[series, pivot] = np.append(self._kept.get((series, pivot), []), between)

    def values(self) -> FloatArray:
        found = np.empty((len(self._pivots), len(self._ranks)))
        for series, row in enumerate(found):
            for at, pivot in enumerate(self._pivots_above(series)):
                between = np.r_[np.sort(self._kept[series, pivot]), self._pivots[series, pivot]]
                beyond = self._ranks[at] - self._up_to[series, pivot - 1]
                row[at] = between[min(beyond, len(between) - 1)]
        return found

    def _pivots_above(self, series: int) -> IntArray:
        """For each rank, the first pivot that is at least its value."""
        return np.searchsorted(self._up_to[series], self._ranks, "right")
