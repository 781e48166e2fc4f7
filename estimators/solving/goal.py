"""What a search looks for, what it sees, and the scales on which a curve is nearly straight."""

import math
from dataclasses import dataclass
from statistics import NormalDist
from typing import Literal

import numpy as np

_NORMAL = NormalDist()
#: A point lies on one side of the target if it is this many MCSE from it.
EVIDENCE = 3.0


@dataclass(frozen=True)
class Point:
    """The measure over the first `replicates` at one value. NaN where it is undefined."""

    value: float
    replicates: int
    measure: float
    mcse: float
    failures: int = 0

    @property
    def is_defined(self) -> bool:
        return math.isfinite(self.measure) and math.isfinite(self.mcse)


@dataclass(frozen=True, kw_only=True)
class Goal:
    low: float
    high: float
    whole: bool
    target: float
    #: A "rate" lies from 0 to 1, and a "size" above 0.
    scale: Literal["rate", "size", "any"]
    #: Whether the target is met from above (1) or below (−1). 0: by larger parameter values.
    better: int
    #: The MCSE that is wanted for the answer, as a share of it.
    precision: float
    #: The most replicates that the search may use.
    budget: int
    level: float = 0.95

    @property
    def one_sided(self) -> float:
        """How many MCSE give one-sided confidence at the `level`."""
        return _NORMAL.inv_cdf(self.level)

    def side(self, point: Point) -> int:
        """1 if the point is clearly above the target, −1 if clearly below, and otherwise 0."""
        gap = point.measure - self.target
        if not abs(gap) > EVIDENCE * point.mcse + 1e-12 * abs(self.target):
            return 0
        return 1 if gap > 0 else -1

    def rounded(self, value: float) -> float:
        """The nearest value that may be tried.

        A cell's random stream follows its exact value, and sums agree only to rounding. With four
        digits, a search tries the same values on any number of workers.
        """
        value = round(value) if self.whole else float(f"{value:.4g}") + 0.0
        return min(max(value, self.low), self.high)

    def spread(self, low: float, high: float, count: int) -> list[float]:
        """Up to `count` values from `low` to `high`, in equal ratios if they are far apart."""
        shift = 1 if self.whole and low == 0 else 0
        if 0 < 3 * (low + shift) < high:
            values = np.geomspace(low + shift, high + shift, count) - shift
        else:
            values = np.linspace(low, high, count)
        # Halves are nudged, so that the last bit of a logarithm cannot decide how they round.
        inner = [self.rounded(value * (1 + 1e-12)) for value in values[1:-1].tolist()]
        return sorted({low, high, *inner})

    @property
    def _power(self) -> float:
        """Power rises as a probit in √n, and an error falls as a power of n."""
        if self.low > 0 and (self.scale != "rate" or self.high > 1000 * self.low):
            return 0.0
        return 0.5 if self.whole and self.low >= 0 else 1.0

    def to_axis(self, value: float) -> float:
        return value**self._power if self._power else math.log(value)

    def from_axis(self, place: float) -> float:
        if self._power == 0.5:
            return max(place, 0.0) ** 2
        return place if self._power else math.exp(min(place, 700))

    def straightened(self, point: Point) -> tuple[float, float]:
        """A point's height above the target on the straight scale, and the MCSE of that."""
        if self.scale == "rate":
            # Half a hit and half a miss keep rates of 0 and 1 finite.
            rate = (point.measure * point.replicates + 0.5) / (point.replicates + 1)
            probit = _NORMAL.inv_cdf(rate)
            return probit - _NORMAL.inv_cdf(self.target), point.mcse / _NORMAL.pdf(probit)
        if self.scale == "size":
            size = max(point.measure, 1e-9 * self.target)
            return math.log(size / self.target), point.mcse / size
        return point.measure - self.target, point.mcse

    def measure_at(self, height: float) -> float:
        if self.scale == "rate":
            return _NORMAL.cdf(height + _NORMAL.inv_cdf(self.target))
        return self.target * math.exp(height) if self.scale == "size" else self.target + height
