"""Stratified populations of counts: an endless one from a model, or a finite one from a census."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from estimators.arrays import Arrays, FloatArray, IntArray
from estimators.sampling.distributions import DISTRIBUTIONS
from estimators.sampling.inversion import Inversion


class Population(ABC):
    """Each array has an entry for each stratum."""

    means: FloatArray
    #: σ²: in a finite stratum, the divisor is its size.
    variances: FloatArray
    #: E[x(x − 1)], kept apart because m² + σ² − m leaves rounding error where it should be 0.
    pairs: FloatArray
    #: Shares of the area, which sum to 1.
    weights: FloatArray
    #: Numbers of units; infinite for a model.
    sizes: FloatArray

    @property
    def mean(self) -> float:
        return float(np.sum(self.weights * self.means))

    @property
    def variance(self) -> float:
        return float(np.sum(self.weights * (self.variances + (self.means - self.mean) ** 2)))

    @property
    def index(self) -> float:
        """I* = (m² + σ² − m)/m² (4, 60)."""
        return float(np.sum(self.weights * self.pairs) / self.mean**2)

    @abstractmethod
    def draw(self, rng: np.random.Generator, replicates: int, units: int) -> FloatArray:
        """Simple random samples, one to a row."""

    @abstractmethod
    def draw_strata(
        self, rng: np.random.Generator, replicates: int, strata: IntArray, allocation: IntArray
    ) -> FloatArray:
        """Samples with `allocation[j]` units of stratum `strata[..., j]`, for each j in turn.

        `strata` is one row for all the samples, or a row for each.
        """


class CountModel(Population):
    """Independent counts from one of `DISTRIBUTIONS`, with a mean for each stratum."""

    def __init__(self, means: FloatArray, weights: FloatArray, distribution: str, k: float) -> None:
        self._distribution, self._k = DISTRIBUTIONS[distribution], k
        self.means, self.weights = means, weights
        self.variances = self._distribution.variance(means, k)
        self.pairs = self._distribution.pairs(means, k)
        self.sizes = np.full(len(means), np.inf)

    def draw(self, rng: np.random.Generator, replicates: int, units: int) -> FloatArray:
        shape = (replicates, units)
        if self._inversion:
            return self._inversion.draw(rng, np.array(len(self.means)), shape)
        # The order of a sample's units does not matter, only how many fall in each stratum.
        falls = rng.multinomial(units, self.weights, size=replicates)
        means = np.repeat(np.tile(self.means, replicates), falls.ravel()).reshape(shape)
        return self._distribution.draw(rng, means, self._k).astype(float)

    def draw_strata(
        self, rng: np.random.Generator, replicates: int, strata: IntArray, allocation: IntArray
    ) -> FloatArray:
        rows, shape = np.repeat(strata, allocation, axis=-1), (replicates, int(allocation.sum()))
        if self._inversion:
            return self._inversion.draw(rng, rows, shape)
        means = np.broadcast_to(self.means[rows], shape)
        return self._distribution.draw(rng, means, self._k).astype(float)

    @cached_property
    def _inversion(self) -> Inversion | None:
        """A row for each stratum and a last for their mixture, unless the table would be large."""
        if (survival := self._distribution.survival) is None:
            return None
        values = np.arange(16.0, 2049, 16)
        # Beyond a tail this thin, the cumulative chance is 1 to the last bit.
        enough = values[survival(values - 1, self.means.max(), self._k) < 2**-55]
        if not len(enough) or len(self.means) * max(enough[0], 128) > 2**18:
            return None
        tails = survival(np.arange(enough[0]), self.means[:, None], self._k)
        tails = np.vstack([tails, np.sum(self.weights[:, None] * tails, axis=0)])
        return Inversion(np.maximum.accumulate(np.clip(1 - tails, 0, 1), axis=1))


class Census(Population):
    """Real counts, sampled without replacement. They hold `sizes` units of each stratum in turn."""

    def __init__(self, counts: FloatArray, sizes: IntArray) -> None:
        self._counts, self._edges = counts, np.concatenate([[0], np.cumsum(sizes)])
        strata = np.split(counts, self._edges[1:-1])
        self.means = np.array([stratum.mean() for stratum in strata])
        self.variances = np.array([stratum.var() for stratum in strata])
        self.pairs = np.array([np.mean(stratum * (stratum - 1)) for stratum in strata])
        self.sizes = sizes.astype(float)
        self.weights = self.sizes / len(counts)

    def draw(self, rng: np.random.Generator, replicates: int, units: int) -> FloatArray:
        whole = Census(self._counts, self._edges[-1:]) if len(self.sizes) > 1 else self
        return whole.draw_strata(rng, replicates, np.array([0]), np.array([units]))

    def draw_strata(
        self, rng: np.random.Generator, replicates: int, strata: IntArray, allocation: IntArray
    ) -> FloatArray:
        # Imported late, so that models and tables start without numba.
        from estimators.sampling.shuffling import draw_without_replacement

        strata = np.broadcast_to(strata, (replicates, len(allocation))).copy()
        uniforms = rng.random((replicates, int(allocation.sum())))
        counts = np.require(self._counts, float, ["C", "W"])
        return draw_without_replacement(counts, self._edges, strata, allocation, uniforms)


def population_of(parameters: Mapping[str, Any], data: Arrays) -> Population:
    """The population that a cell of a sampling study describes."""
    if data:
        return Census(data["counts"], data["sizes"])
    means, weights = (np.array(parameters[name], dtype=float) for name in ("means", "weights"))
    k = parameters.get("k") or parameters.get("colony_size") or np.nan
    return CountModel(means, weights, parameters["distribution"], k)
