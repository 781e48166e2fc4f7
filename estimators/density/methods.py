"""Six estimators of density from distances to the n-th nearest individual in each of k sectors.

Distances have the axes (..., sample points, sectors). Equation numbers are those of Morisita
(1957), whose n is `order`, whose k is `sectors` and whose m is π times the density.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields

import numpy as np
from scipy.special import gammainc, gammaincinv, stdtrit

from estimators.arrays import FloatArray, IntArray

#: The distance of a sector that faces outside the survey, and so was not searched.
EDGE = np.nan
#: The distance of a sector that was searched in vain.
VACANT = np.inf


@dataclass(frozen=True)
class Estimate:
    """A density per squared unit of distance. What the data cannot give is NaN."""

    density: FloatArray
    se: FloatArray
    lower: FloatArray
    upper: FloatArray


@dataclass(frozen=True)
class Occurrences:
    """An entry for each species at each sample point where it was found."""

    species: IntArray
    point: IntArray
    individuals: FloatArray
    #: Of species, which are numbered from 0.
    number: int


@dataclass(frozen=True)
class _Sums:
    """All that the estimators need. Each adds up over points, which makes the jackknife linear."""

    searched: FloatArray
    vacant: FloatArray
    distances: FloatArray
    squares: FloatArray
    inverse_squares: FloatArray
    #: A point's own estimate (36) times its weight in (37), and that weight.
    weighted_local: FloatArray
    weights: FloatArray

    def map(self, function: Callable[[FloatArray], FloatArray]) -> "_Sums":
        return _Sums(*(function(getattr(self, field.name)) for field in fields(self)))


def _point_sums(distances: FloatArray, order: int) -> _Sums:
    def over_sectors(values: FloatArray) -> FloatArray:
        # Far quicker than `sum` along so short an axis.
        return np.einsum("...k->...", values)

    occupied = np.isfinite(distances)
    found = np.where(occupied, distances, 0.0)
    searched = over_sectors(1.0 - np.isnan(distances))
    squares = over_sectors(found**2)
    # (36) is 0 whatever the distance where a point has one sector of order 1.
    weights = np.where(searched * order > 1, searched, 0.0)
    local = distances.shape[-1] * (searched * order - 1) / (np.pi * squares)
    return _Sums(
        searched=searched,
        vacant=searched - over_sectors(1.0 * occupied),
        distances=over_sectors(found),
        squares=squares,
        inverse_squares=over_sectors(np.where(occupied, 1 / found**2, 0.0)),
        weighted_local=np.where(weights > 0, weights * local, 0.0),
        weights=weights,
    )


def _pollard(sums: _Sums, order: int, sectors: int) -> FloatArray:
    """k(nK − 1)/(πΣr²) over K sectors (15). Unbiased in a random population."""
    counted = order * sums.searched
    return np.where(counted > 1, sectors * (counted - 1) / (np.pi * sums.squares), np.nan)


def _cottam_curtis(sums: _Sums, order: int, sectors: int) -> FloatArray:
    """1/mean(r)² (Cottam and Curtis 1956)."""
    return ((sums.searched - sums.vacant) / sums.distances) ** 2


def _warde_petranka(sums: _Sums, order: int, sectors: int) -> FloatArray:
    """Cottam-Curtis times [P(3/2, −ln p)/(1 − p)]² for a vacant share p (Warde and Petranka 1981).

    P is the regularised lower incomplete gamma function. The factor undoes the shortening of
    the mean by a search that stops at one radius in a random population.
    """
    vacant = sums.vacant / sums.searched
    correction = (gammainc(1.5, -np.log(vacant)) / (1 - vacant)) ** 2
    return _cottam_curtis(sums, order, sectors) * correction


def _morisita_1(sums: _Sums, order: int, sectors: int) -> FloatArray:
    """k(n − 1)/(πK) · Σ1/r², the mean of the sectors' own densities (26, 35)."""
    return sectors * (order - 1) / np.pi * sums.inverse_squares / sums.searched


def _morisita_2(sums: _Sums, order: int, sectors: int) -> FloatArray:
    """The mean of the points' own densities, weighted by their sectors (31, 36, 37).

    With two sectors at order 1 this is Morisita's two-tree estimator, 2/(πN) · Σ1/(r₁² + r₂²).
    """
    return sums.weighted_local / sums.weights


def _morisita(sums: _Sums, order: int, sectors: int) -> FloatArray:
    """The mean of Morisita's two if the first is the smaller, else the first (34)."""
    first, second = _morisita_1(sums, order, sectors), _morisita_2(sums, order, sectors)
    return np.maximum(first, (first + second) / 2)


_FORMULAS = {
    "pollard": _pollard,
    "cottam_curtis": _cottam_curtis,
    "warde_petranka": _warde_petranka,
    "morisita_1": _morisita_1,
    "morisita_2": _morisita_2,
    "morisita": _morisita,
}
METHODS = tuple(_FORMULAS)


def unmet_need(method: str, order: int, sectors: int) -> str | None:
    """What a method needs and this design lacks, or None where the method applies."""
    match method:
        case "cottam_curtis" | "warde_petranka" if (order, sectors) != (1, 4):
            return "order 1 and 4 sectors"
        case "morisita_1" if order < 2:
            return "order 2 or more"
        case "morisita_2" if order * sectors < 2:
            return "order × sectors of 2 or more"
        case "morisita" if order < 3:
            return "order 3 or more"
    return None


def has_infinite_variance(method: str, order: int, sectors: int) -> bool:
    """Whether each term of the estimator's mean rests on only two individuals."""
    return {"morisita_1": order, "morisita_2": order * sectors}.get(method) == 2


def applicable_methods(order: int, sectors: int) -> tuple[str, ...]:
    return tuple(method for method in METHODS if not unmet_need(method, order, sectors))


@np.errstate(divide="ignore", invalid="ignore", over="ignore")
def estimate_density(
    distances: FloatArray,
    order: int,
    methods: Iterable[str] | None = None,
    level: float = 0.95,
) -> dict[str, Estimate]:
    """Density by each method (by default all that apply), with its standard error and interval.

    `distances` (..., points, sectors) may hold `EDGE` and `VACANT`. Only `warde_petranka`
    allows for vacant sectors; the others then give NaN, as does a method that cannot use the
    order. Pollard's interval is exact in a random population. The others are t intervals with
    the jackknife's standard error over sample points.
    """
    sectors = distances.shape[-1]
    each = _point_sums(distances, order)
    whole = each.map(lambda values: values.sum(axis=-1))
    but_one = each.map(_without_each)
    estimates = {}
    for method in applicable_methods(order, sectors) if methods is None else methods:
        density = _density(method, whole, order, sectors)
        if method == "pollard":
            estimates[method] = _gamma_interval(density, order * whole.searched, level)
            continue
        left_out = _FORMULAS[method](but_one, order, sectors)
        estimates[method] = _jackknife(density, left_out, each.searched, level)
    return estimates


@np.errstate(divide="ignore", invalid="ignore", over="ignore")
def species_density(
    distances: FloatArray, order: int, method: str, level: float, counts: Occurrences
) -> Estimate:
    """Each species' share of one survey's density, with the jackknife for every method.

    Without point i, a species that has A individuals, a of them at i, gets (A − a)·g, where g is
    the density per individual without i. As a is mostly 0, the jackknife's sum of squares needs
    only the sum of squares of g, and the points at which the species occurs.
    """
    sectors, each = distances.shape[-1], _point_sums(distances, order)
    whole, but_one = each.map(np.sum), each.map(_without_each)
    used = each.searched > 0
    points = used.sum(dtype=np.float64)

    def by_species(values: FloatArray) -> FloatArray:
        return np.bincount(counts.species, values, counts.number).astype(np.float64)

    totals = by_species(counts.individuals)
    density = _density(method, whole, order, sectors) * totals / (whole.searched - whole.vacant)
    g = _FORMULAS[method](but_one, order, sectors) / (but_one.searched - but_one.vacant)
    centred = g - g[used].sum() / points
    lost = counts.individuals * g[counts.point]
    mean_lost = by_species(lost) / points
    # A left-out estimate less their mean, if the species were absent from that point.
    as_absent = totals[counts.species] * centred[counts.point] + mean_lost[counts.species]
    everywhere = totals**2 * np.sum(centred[used] ** 2) + points * mean_lost**2
    absent = np.maximum(everywhere - by_species(as_absent**2), 0)
    # Where there is no such point, the difference must be 0 and not rounding error.
    absent *= by_species(np.ones_like(lost)) < points
    return _t_interval(density, absent + by_species((as_absent - lost) ** 2), points, level)


def _density(method: str, whole: _Sums, order: int, sectors: int) -> FloatArray:
    density = _FORMULAS[method](whole, order, sectors)
    usable = np.isfinite(density) & (not unmet_need(method, order, sectors))
    if method != "warde_petranka":
        usable &= whole.vacant == 0
    return np.where(usable, density, np.nan)


def _without_each(values: FloatArray) -> FloatArray:
    return values.sum(axis=-1, keepdims=True) - values


def _gamma_interval(density: FloatArray, counted: FloatArray, level: float) -> Estimate:
    """π·density·Σr²/k is a gamma variate whose shape is the number of individuals counted."""
    se = np.where(counted > 2, density / np.sqrt(counted - 2), np.nan)
    lower, upper = (
        density / (counted - 1) * _quantiles(gammaincinv, counted, (1 + side * level) / 2)
        for side in (-1, 1)
    )
    return Estimate(density, se, lower, upper)


def _jackknife(
    density: FloatArray, left_out: FloatArray, searched: FloatArray, level: float
) -> Estimate:
    # A point with nothing but edge sectors is no part of the sample.
    used = searched > 0
    points = used.sum(axis=-1).astype(np.float64)
    centre = (left_out * used).sum(axis=-1) / points
    spread = ((left_out - centre[..., None]) ** 2 * used).sum(axis=-1)
    return _t_interval(density, spread, points, level)


def _t_interval(
    density: FloatArray, spread: FloatArray, points: FloatArray | np.float64, level: float
) -> Estimate:
    """`spread` is the sum of squares of the left-out estimates about their mean."""
    se = np.sqrt(spread * (points - 1) / points)
    se = np.where(np.isfinite(density + se) & (points > 1), se, np.nan)
    margin = se * _quantiles(stdtrit, np.asarray(points - 1), (1 + level) / 2)
    return Estimate(density, se, density - margin, density + margin)


def _quantiles(
    inverse: Callable[[FloatArray, float], FloatArray], shapes: FloatArray, probability: float
) -> FloatArray:
    # A quantile costs as much as a survey's estimates, and surveys mostly share one.
    distinct, positions = np.unique(shapes, return_inverse=True)
    return inverse(distinct, probability)[positions]
