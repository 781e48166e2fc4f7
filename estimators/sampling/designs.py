"""Sampling designs: each draws samples, estimates the mean, and knows its exact variance.

The estimators and their unbiased variance estimators are the textbook ones, with the finite
population correction where it applies.
"""

from dataclasses import dataclass

import numpy as np

from estimators.arrays import FloatArray, IntArray
from estimators.sampling.allocation import allocate
from estimators.sampling.dispersion import ratio
from estimators.sampling.populations import Population
from estimators.sampling.strata import stratum_moments

METHODS = ("simple", "stratified", "optimal", "two_stage")
#: Under the other designs a sample does not mirror the population, so its index is badly biased.
SELF_WEIGHTING = ("simple", "stratified")


@dataclass(frozen=True)
class Samples:
    """A row, or an entry, for each replicate."""

    counts: FloatArray
    mean: FloatArray
    se: FloatArray
    #: The strata that the design's `allocation` refers to. None for a simple sample.
    strata: IntArray | None = None


@dataclass(frozen=True)
class Simple:
    """Units at random from the whole population."""

    population: Population
    units: int

    @property
    def allocation(self) -> IntArray:
        return np.array([self.units])

    @property
    def variance(self) -> float:
        size = self.population.sizes.sum()
        return float(_mean_variance(self.population.variance, self.units, size))

    def sample(self, rng: np.random.Generator, replicates: int) -> Samples:
        counts = self.population.draw(rng, replicates, self.units)
        means, variances = stratum_moments(counts, self.allocation)
        factor = 1 / self.units - 1 / self.population.sizes.sum()
        return Samples(counts, means[:, 0], np.sqrt(factor * variances[:, 0]))


@dataclass(frozen=True)
class Stratified:
    """A fixed number of units from every stratum. The mean is estimated by Σwx̄."""

    population: Population
    allocation: IntArray

    @property
    def variance(self) -> float:
        return float(np.sum(self.population.weights**2 * self.mean_variances))

    def sample(self, rng: np.random.Generator, replicates: int) -> Samples:
        weights, strata = self.population.weights, np.arange(len(self.allocation))
        counts = self.population.draw_strata(rng, replicates, strata, self.allocation)
        means, variances = stratum_moments(counts, self.allocation)
        factors = weights**2 * (1 / self.allocation - 1 / self.population.sizes)
        se = np.sqrt(_row_sums(variances * factors))
        return Samples(counts, _row_sums(means * weights), se, strata)

    @property
    def mean_variances(self) -> FloatArray:
        """The variance of each stratum's x̄."""
        return _mean_variance(self.population.variances, self.allocation, self.population.sizes)


@dataclass(frozen=True)
class TwoStage:
    """l of the L strata with equal chance, then units in each. The estimate is (L/l)Σwx̄."""

    population: Population
    #: The units in the stratum that is drawn first, second, and so on.
    allocation: IntArray

    @property
    def variance(self) -> float:
        population, sampled = self.population, len(self.allocation)
        strata = len(population.means)
        between = np.var(population.weights * population.means, ddof=1)
        within = sum(
            times
            * np.mean(
                population.weights**2
                * _mean_variance(population.variances, units, population.sizes)
            )
            for units, times in zip(*np.unique(self.allocation, return_counts=True), strict=True)
        )
        return float(strata / sampled * ((strata - sampled) * between + strata / sampled * within))

    def sample(self, rng: np.random.Generator, replicates: int) -> Samples:
        population, sampled = self.population, len(self.allocation)
        strata = len(population.means)
        drawn = _choose(rng, replicates, strata, sampled)
        counts = population.draw_strata(rng, replicates, drawn, self.allocation)
        means, variances = stratum_moments(counts, self.allocation)
        weights = population.weights[drawn]
        centre, between = stratum_moments(weights * means, np.array([sampled]))
        factors = weights**2 * (1 / self.allocation - 1 / population.sizes[drawn])
        spread = (strata - sampled) * between[:, 0] + _row_sums(variances * factors)
        return Samples(counts, strata * centre[:, 0], np.sqrt(strata / sampled * spread), drawn)


Design = Simple | Stratified | TwoStage


def design(method: str, population: Population, units: int, strata_sampled: int = 0) -> Design:
    """One of `METHODS`, with its units allocated."""
    if method == "simple":
        return Simple(population, units)
    if method == "two_stage":
        each, extra = divmod(units, strata_sampled)
        return TwoStage(population, each + (np.arange(strata_sampled) < extra))
    shares = population.weights
    if method == "optimal" and population.variances.any():
        # Neyman's allocation, in which a finite stratum's variance has the divisor size − 1.
        shares = shares * np.sqrt(population.variances / (1 - 1 / population.sizes))
    return Stratified(population, allocate(units, shares, population.sizes))


def sample_indices(method: str, population: Population, units: int) -> tuple[float, float, float]:
    """The exact indices between and within the samples of a design in `SELF_WEIGHTING`.

    They are E[N(N − 1)]/E[N]² and qE[Σx(x − 1)]/E[N(N − 1)], and the third is their product: I*
    where the allocation is exactly proportional (34). The second is NaN if N is never above 1.
    """
    plan = design(method, population, units)
    if isinstance(plan, Stratified):
        expected_units = plan.allocation.astype(float)
        variance = float(expected_units**2 @ plan.mean_variances)
    else:
        expected_units = units * population.weights
        variance = units**2 * plan.variance
    total = float(expected_units @ population.means)
    pairs = float(expected_units @ population.pairs)
    possible = total**2 + (variance - total)
    # Where the three terms cancel, what is left is rounding error.
    possible *= possible > 1e-14 * total
    within = ratio(units * pairs, possible)
    return possible / total**2, float(within), units * pairs / total**2


def _mean_variance(
    variance: float | FloatArray, units: int | IntArray, size: float | FloatArray
) -> FloatArray:
    """The variance of the mean of `units` counts out of `size`: σ²/q · (Q − q)/(Q − 1)."""
    return np.asarray(variance / units * (1 - units / size) / (1 - 1 / size))


def _row_sums(values: FloatArray) -> FloatArray:
    # Several times as fast as `sum` on short rows.
    return np.einsum("ij->i", values)


def _choose(rng: np.random.Generator, replicates: int, strata: int, sampled: int) -> IntArray:
    """Different strata in random order: the first steps of a shuffle, in all rows at once."""
    pool = np.tile(np.arange(strata, dtype=np.min_scalar_type(strata)), (replicates, 1))
    drawn, rows = np.empty((replicates, sampled), dtype=np.int64), np.arange(replicates)
    for step in range(sampled):
        picks = rng.integers(step, strata, size=replicates)
        drawn[:, step] = pool[rows, picks]
        pool[rows, picks] = pool[:, step]
    return drawn
