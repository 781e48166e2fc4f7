"""Iwao's line (52): mean crowding = α + β · mean, across groups of counts.

The errors of least squares are far too small here, because the crowding of a group with a large
mean varies most and also has most leverage. They come from a parametric bootstrap instead.
Arrays of groups have them on the last axis, and a line has α and β on the first.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from estimators.arrays import FloatArray, IntArray
from estimators.sampling.dispersion import ratio

REPLICATES = 1999
#: A line that is fitted to noisy groups can promise a variance of 0 or less. It gets this s²/x̄.
_LEAST_RATIO = 0.2
#: A larger group is simulated as frequencies of at most so many classes, not unit by unit.
_CLASSES = 500


@dataclass(frozen=True)
class IwaoLine:
    """The least-squares line. Each array holds the figure for α, then that for β."""

    estimate: FloatArray
    #: The textbook standard errors, which take every group to scatter alike.
    ols_se: FloatArray
    r_squared: float


@dataclass(frozen=True)
class IwaoErrors:
    """What the bootstrap gives. Each array holds the figure for α, then that for β."""

    #: Whether the groups stray from a line by more than their sampling explains, as a p-value.
    straightness: float
    se: FloatArray
    se_mcse: FloatArray
    lower: FloatArray
    lower_mcse: FloatArray
    upper: FloatArray
    upper_mcse: FloatArray


def iwao_line(means: FloatArray, variances: FloatArray) -> IwaoLine:
    """The line through groups whose means are positive and not all the same.

    By convention it takes Lloyd's mean crowding, x̄ + s²/x̄ − 1, and not (28).
    """
    crowding = _crowding(means, variances)
    levers = _levers(means, np.ones(len(means)))
    # Centred, so that a crowding that does not vary gives a slope of exactly 0.
    centred = crowding - crowding.mean()
    line = levers @ centred
    residual = np.sum((centred - _height(line, means)) ** 2)
    return IwaoLine(
        estimate=line + np.array([crowding.mean(), 0]),
        ols_se=np.sqrt(ratio(residual, len(means) - 2) * np.sum(levers**2, axis=-1)),
        r_squared=float(1 - ratio(residual, centred @ centred)),
    )


def iwao_errors(
    rng: np.random.Generator,
    means: FloatArray,
    variances: FloatArray,
    units: IntArray,
    level: float,
    replicates: int = REPLICATES,
) -> IwaoErrors:
    """Standard errors and studentised limits for `iwao_line`, from three groups or more.

    Each group is simulated at its own mean and size, with the variance that the line gives it.
    A limit is never nearer to the estimate than the normal one.
    """
    found = _Fit(means, variances, units)
    simulated = [
        _simulate(rng, *group, replicates)
        for group in zip(means, _variance_to_mean(found.weighted, means), units, strict=True)
    ]
    used, again, spread = (np.array(each).T for each in zip(*simulated, strict=True))
    # Where a variance had to be raised, the groups that were simulated lie off the fitted line.
    truth = iwao_line(means, used * means).estimate
    with np.errstate(divide="ignore", invalid="ignore"):
        refits = _Fit(again, spread, units)
        pivots = (refits.line - truth[:, None]) / refits.se
    fitted = np.isfinite(pivots).all(axis=0)
    if (count := fitted.sum()) < replicates / 2:
        return IwaoErrors(np.nan, *np.full((6, 2), np.nan))

    squares = (refits.line[:, fitted] - refits.line[:, fitted].mean(axis=1, keepdims=True)) ** 2
    se = np.sqrt(squares.mean(axis=1) * max(found.scatter, 1))
    se_mcse = se * ratio(squares.std(axis=1), 2 * squares.mean(axis=1) * np.sqrt(count))
    limits, z = [], special.ndtri((1 + level) / 2)
    for side in (-1, 1):
        tail = (1 - side * level) / 2
        # A quantile's error is half the distance between those one binomial error to each side.
        places = np.clip(tail + np.array([0, -1, 1]) * np.sqrt(tail * (1 - tail) / count), 0, 1)
        middle, below, above = np.quantile(pivots[:, fitted], places, axis=1, method="weibull")
        # Alone, the studentised limits for α cover only 0.85 where counts are sparse.
        reach = np.maximum(-side * middle * found.se, z * se)
        error = np.where(reach > z * se, (above - below) / 2 * found.se, z * se_mcse)
        limits += [found.line + side * reach, error]
    straightness = (1 + np.sum(refits.scatter[fitted] >= found.scatter)) / (1 + count)
    return IwaoErrors(float(straightness), se, se_mcse, *limits)


class _Fit:
    """The line, and a rough standard error that makes a pivot of it. Empty groups are left out."""

    def __init__(self, means: FloatArray, variances: FloatArray, units: IntArray) -> None:
        used = means > 0
        means = np.where(used, means, 1)
        crowding = _crowding(means, variances)
        levers = _levers(means, used.astype(float))
        self.line = np.sum(levers * crowding, axis=-1)
        # Weighted least squares fixes the groups' variances far better than the plain line does.
        noise = (1 + means) ** 2 / units
        for _ in range(3):
            self.weighted = np.sum(_levers(means, used / noise) * crowding, axis=-1)
            noise = _residual_variance(self.weighted, means, units)
        misses = used * (crowding - _height(self.weighted, means)) ** 2 / noise
        #: About 1 where the groups lie on a line.
        self.scatter = ratio(misses.sum(axis=-1), used.sum(axis=-1) - 2)
        self.se = np.sqrt(np.sum(levers**2 * noise, axis=-1) * np.maximum(self.scatter, 1))


def _crowding(means: FloatArray, variances: FloatArray) -> FloatArray:
    return means + variances / means - 1


def _height(line: FloatArray, means: FloatArray) -> FloatArray:
    return line[0, ..., None] + line[1, ..., None] * means


def _levers(means: FloatArray, weights: FloatArray) -> FloatArray:
    """What each group's crowding is multiplied by in the weighted least-squares α and β."""
    shares = weights / weights.sum(axis=-1, keepdims=True)
    centre = np.sum(shares * means, axis=-1, keepdims=True)
    slope = shares * (means - centre)
    slope /= np.sum(slope * (means - centre), axis=-1, keepdims=True)
    return np.array([shares - centre * slope, slope])


def _variance_to_mean(line: FloatArray, means: FloatArray) -> FloatArray:
    return np.maximum(_height(line, means) - means + 1, _LEAST_RATIO)


def _residual_variance(line: FloatArray, means: FloatArray, units: IntArray) -> FloatArray:
    """How a group's distance from the line varies, by the delta method.

    With r = σ²/m, a negative binomial has the cumulants m, mr, mr(2r − 1) and mr(6r² − 6r + 1).
    """
    r = np.maximum(_variance_to_mean(line, means), 1)
    slope = 1 - r / means - line[1, ..., None]
    first_order = slope**2 * means + 2 * slope * (2 * r - 1) + (6 * r * r - 6 * r + 1) / means
    return r * first_order / units + 2 * r * r / (units - 1)


def _simulate(
    rng: np.random.Generator, mean: float, wanted: float, units: int, replicates: int
) -> tuple[float, FloatArray, FloatArray]:
    """The σ²/m nearest to `wanted` that counts can have, and the x̄ and s² of samples of them.

    The counts are negative binomial, or binomial where they vary less than Poisson ones.
    """
    shape = (replicates, min(units, _CLASSES))
    if wanted < 1 - 1e-6:
        trials = int(min(max(np.ceil(1.1 * mean), round(mean / (1 - wanted))), 2**62))
        used = 1 - mean / trials
        if units <= _CLASSES:
            return used, *_moments(rng.binomial(trials, mean / trials, shape))
        edges = _edges(mean, used)
        edges = edges[edges < trials]
        above = special.betainc(edges + 1, trials - edges, mean / trials)
    else:
        used = max(wanted, 1 + 1e-6)
        k = mean / (used - 1)
        if units <= _CLASSES:
            return used, *_moments(rng.poisson(rng.standard_gamma(k, shape) * (used - 1)))
        edges = _edges(mean, used)
        above = special.betainc(edges + 1, k, 1 - 1 / used)
    chances = np.maximum(-np.diff(above, prepend=1, append=0), 0)
    values = np.concatenate([edges[:1], (edges[:-1] + 1 + edges[1:]) / 2, edges[-1:] + 1]) - mean
    shares = rng.multinomial(units, chances / chances.sum(), replicates) / units
    shift = shares @ values
    means = np.where(shares[:, 0] * (edges[0] == 0) == 1, 0, mean + shift)
    return used, means, (shares @ values**2 - shift**2) * units / (units - 1)


def _edges(mean: float, variance_to_mean: float) -> FloatArray:
    """The last count of each class. They are single counts, unless that would take too many."""
    reach = 8 * np.sqrt(mean * variance_to_mean)
    ends = max(mean - reach, 0) + 1, mean + reach + 25 * variance_to_mean + 1
    return np.unique(np.floor(np.geomspace(*ends, _CLASSES))) - 1


def _moments(counts: IntArray) -> tuple[FloatArray, FloatArray]:
    return counts.mean(axis=-1), counts.var(axis=-1, ddof=1)
