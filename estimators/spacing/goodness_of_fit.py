"""The fit of a model's mean class counts to the observed ones, with Monte Carlo errors."""

from functools import cache

import numpy as np

from estimators.arrays import FloatArray, IntArray
from estimators.spacing import discrepancy
from estimators.spacing.classes import pooled

FIGURES = ("chi_square", "likelihood_ratio", "ks_distance", "p_value")
#: A replicate can stand in for the data only if it has as many points, to within this share.
SIZE_TOLERANCE = 0.02
#: How many of the widest cumulative gaps are taken to compete for the KS distance.
_RIVALS = 4
# What is summed for each replicate: whether it is as far from the mean as the data are, and its
# influence on χ², on the likelihood ratio and on each rival gap.
_EXTREME, _CHI, _RATIO, _GAPS = 0, 1, 2, slice(3, None)


class GoodnessOfFit:
    """Takes the replicates a second time, batch by batch, once their mean `simulated` is known.

    `simulated` has a row for each step and a column for each class. Errors come from the delta
    method: a replicate's influence on a figure is its departure from the mean times the figure's
    gradient. Only sums of those are kept, so memory does not grow with the replicates.
    """

    def __init__(
        self, observed: FloatArray, simulated: FloatArray, starts: IntArray, replicates: int
    ) -> None:
        self.observed, self.simulated = observed, simulated
        self.starts, self.replicates = starts, replicates
        self.pooled = pooled(observed, starts), pooled(simulated, starts)
        self.ratio = discrepancy.likelihood_ratio(*self.pooled)
        gaps = discrepancy.cumulative_gaps(observed, simulated)[:, :-1]
        self.rivals = np.argsort(-np.abs(gaps), axis=1, kind="stable")[:, :_RIVALS]
        self.gaps = np.take_along_axis(gaps, self.rivals, axis=1)
        sums = 3 + self.gaps.shape[1]
        self.products = np.zeros((len(simulated), sums, sums))
        self.ratio_density = np.zeros(len(simulated))

    def add(self, counts: FloatArray) -> None:
        """Take in class counts with the axes step, replicate and class."""
        ratios = discrepancy.likelihood_ratio(pooled(counts, self.starts), self.pooled[1][:, None])
        # The slack lets a replicate with the data's very counts tie, whatever the rounding.
        extreme = ratios >= self.ratio[:, None] - 1e-9
        influences = (counts - self.simulated[:, None]) @ self._gradients()
        values = np.concatenate([extreme[..., None], influences], axis=-1, dtype=np.float64)
        self.products += values.transpose(0, 2, 1) @ values
        self.ratio_density += self._near(ratios).sum(axis=1) / self.replicates

    def figures(self) -> dict[str, FloatArray]:
        """Each of `FIGURES` and its `_mcse`, by step. NaN where undefined."""
        n = self.replicates
        # Influences sum to zero, so their products over n − 1 are covariances.
        errors = self.products / (n * (n - 1)) if n > 1 else np.full_like(self.products, np.nan)
        extremes = self.products[:, _EXTREME, _EXTREME]
        size = self.observed.sum()
        comparable = np.abs(self.simulated.sum(axis=1) - size) <= SIZE_TOLERANCE * size + 1e-9
        return {
            "chi_square": discrepancy.chi_square(*self.pooled),
            "chi_square_mcse": np.sqrt(errors[:, _CHI, _CHI]),
            "likelihood_ratio": self.ratio,
            "likelihood_ratio_mcse": np.sqrt(errors[:, _RATIO, _RATIO]),
            "ks_distance": np.abs(self.gaps[:, 0]),
            "ks_distance_mcse": _spread_of_widest(self.gaps, errors[:, _GAPS, _GAPS]),
            "p_value": np.where(comparable, (1 + extremes) / (1 + n), np.nan),
            "p_value_mcse": np.where(comparable, self._p_value_mcse(extremes, errors), np.nan),
        }

    def _gradients(self) -> FloatArray:
        """With the axes step, class, and figure: χ², the likelihood ratio, then the rival gaps."""
        classes = np.arange(len(self.observed))
        pool_of = np.searchsorted(self.starts, classes, side="right") - 1
        chi = discrepancy.chi_square_gradient(*self.pooled)[:, pool_of]
        ratio = discrepancy.likelihood_ratio_gradient(*self.pooled)[:, pool_of]
        total = self.simulated.sum(axis=1, keepdims=True)
        shares = np.take_along_axis(np.cumsum(self.simulated, axis=1) / total, self.rivals, axis=1)
        gaps = (shares[:, None] - (classes[:, None] <= self.rivals[:, None])) / total[..., None]
        return np.concatenate([chi[..., None], ratio[..., None], gaps], axis=-1)

    def _near(self, ratios: FloatArray) -> FloatArray:
        """A kernel whose mean is the density of the replicates' likelihood ratios at the data's.

        It works on square roots, which are close to normal with a spread near 0.6 however many
        classes there are.
        """
        root = np.sqrt(self.ratio)[:, None]
        width = 0.5 * self.replicates**-0.2
        weights = np.exp(-0.5 * ((np.sqrt(ratios) - root) / width) ** 2)
        return weights / (width * np.sqrt(2 * np.pi) * 2 * np.maximum(root, width))

    def _p_value_mcse(self, extremes: FloatArray, errors: FloatArray) -> FloatArray:
        """The binomial error, joined with that of the bar which a replicate has to reach.

        Noise in the mean moves the data's likelihood ratio, and the p-value by that much times
        the density. It moves replicates across the bar too, but about as many each way.
        """
        # One more replicate on each side keeps a share of 0 or 1 from looking exact.
        share = (extremes + 1) / (self.replicates + 2)
        variance = (
            share * (1 - share) / self.replicates
            - 2 * self.ratio_density * errors[:, _EXTREME, _RATIO]
            + self.ratio_density**2 * errors[:, _RATIO, _RATIO]
        )
        return np.sqrt(np.maximum(variance, 0))


def _spread_of_widest(gaps: FloatArray, covariance: FloatArray) -> FloatArray:
    """The standard deviation of the largest absolute gap, where the gaps have normal errors.

    This is the delta method while one gap is clearly widest. Near the best fit two gaps of
    opposite sign are about as wide, and their maximum varies less than either.
    """
    if np.isnan(covariance).any():
        return np.full(len(gaps), np.nan)
    variances, axes = np.linalg.eigh(covariance)
    # Variances that are zero but for rounding would otherwise show through their square roots.
    variances = np.where(variances > 1e-12 * variances[:, -1:], variances, 0)
    root = (axes * np.sqrt(variances)[:, None]) @ axes.transpose(0, 2, 1)
    disturbed = gaps[..., None] + root @ _normal_nodes(gaps.shape[1])
    return np.abs(disturbed).max(axis=1).std(axis=1)


@cache
def _normal_nodes(dimensions: int) -> FloatArray:
    """Fixed columns that stand for a standard normal, with its exact mean and covariance."""
    nodes = np.random.default_rng(0).standard_normal((dimensions, 256))
    nodes = np.concatenate([nodes, -nodes], axis=1)
    return np.linalg.solve(np.linalg.cholesky(nodes @ nodes.T / nodes.shape[1]), nodes).astype(
        float
    )
