"""What the studies of regression share: the limits that a user would get for one data set."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from listening import listening

from estimators.arrays import FloatArray
from estimators.regression.bootstrap import Bootstrap, Scheme
from estimators.regression.bootstrap_limits import POINTS, REML, Effects, ReportedEstimands
from estimators.regression.design import Design, build_design
from estimators.regression.determinant import DeterminantTable
from estimators.regression.fit import Fit
from estimators.regression.model import Model, Squares
from estimators.regression.restricted import restricted_fit
from workers.kinds.regression.cautions import warn_of_weak_limits
from workers.kinds.regression.cells import tell_of_squares_left_out, warn_of_searched_knots
from workers.kinds.regression.fitting import checked_fit

Figures = dict[str, dict[str, Any]]
#: Every figure is measured from its true value, so that a study's `truth` can be 0.
ESTIMANDS = ("theta", "rho1", "rho2", "sigma2", "intercept", "other coefficients", "band")
#: For each estimand, words of the warnings that concern it.
_CONCERNS = {"theta": ("theta",), "rho1": (), "rho2": (), "sigma2": ("sigma2",)}


@dataclass(frozen=True)
class DataSet:
    squares: Squares
    model: Model
    #: The true values that are known, by mcstudy's names.
    truth: dict[str, float]
    #: For each covariate: rising values, and its true effect at each.
    effects: list[tuple[FloatArray, FloatArray]]
    #: log|A| does not depend on the data, so one table serves every data set on a grid.
    table: DeterminantTable | None = None


def of_one_fit(data: DataSet, rng: np.random.Generator) -> Figures:
    """The limits of `estimate regression`."""
    design, fit, heard = _fitted(data, None)
    found = restricted_fit(design, fit, 0.95, data.table)
    rows = zip(design.estimands, np.c_[fit.estimates, found.lower, found.upper], strict=True)
    limits = {name: row for name, row in rows if not np.isnan(row).any()}
    return _figures(_from_truth(data, rng, limits), heard)


def of_a_bootstrap(data: DataSet, rng: np.random.Generator, scheme: Scheme, count: int) -> Figures:
    """The limits that the tables `intervals` and `curves` take from `count` replicates."""
    design, fit, heard = _fitted(data, scheme)
    bootstrap = Bootstrap(design, fit, scheme, data.table)
    refits = bootstrap.refit(bootstrap.draw(rng, count), naive=False)["spatial"]
    estimands = ReportedEstimands(design, fit, scheme, 0.95)
    own = estimands.reported
    fitted = np.isfinite(refits.estimates).all(axis=1)
    estimates, se = np.full((2, fitted.sum(), len(own)), np.nan)
    estimates[:, own], se[:, own] = refits.estimates[fitted], refits.se[fitted]

    values = estimands.implied_values(estimates, se)
    limits = {
        design.estimands[at]: np.r_[fit.estimates[at], _limits(values[at])]
        for at in np.flatnonzero(own & (estimands.methods != REML))
    }
    found = _from_truth(data, rng, limits)
    # The band of a straight line is its slope's interval again.
    if design.terms[0].knots or design.has_curves:
        effects = Effects(design, fit, scheme, 0.95)
        covariate, point = rng.integers(len(design.terms)), rng.integers(1, POINTS)
        row = covariate * POINTS + point
        ends = np.interp(effects.values[covariate, [0, point]], *data.effects[covariate])
        band = _limits(effects.implied_values(estimates)[row])
        found["band"] = np.r_[effects.of(fit.estimates[None])[row], band] - np.diff(ends)
    return _figures(found, heard)


def _fitted(data: DataSet, scheme: Scheme | None) -> tuple[Design, Fit, list[str]]:
    with listening() as heard:
        design = build_design(data.squares, data.model)
        tell_of_squares_left_out("", data.squares, len(design.response))
        if scheme and data.model.knots is None and not data.model.curves:
            warn_of_searched_knots()
        fit = checked_fit(design)
        warn_of_weak_limits(design, fit, scheme)
    return design, fit, heard


def _limits(values: FloatArray) -> FloatArray:
    # These positions give a few hundred replicates the coverage of the thousands that a user runs.
    return np.quantile(values, [0.025, 0.975], method="weibull")


def _from_truth(
    data: DataSet, rng: np.random.Generator, limits: dict[str, FloatArray]
) -> dict[str, FloatArray]:
    """One of the covariates' coefficients, picked at random, stands for them all."""
    errors = {k: v - data.truth[k] for k, v in limits.items() if k in data.truth}
    found = {name: errors.pop(name) for name in ESTIMANDS if name in errors}
    if errors:
        found["other coefficients"] = list(errors.values())[rng.integers(len(errors))]
    return found


def _figures(found: dict[str, FloatArray], heard: list[str]) -> Figures:
    return {
        name: dict(zip(("estimate", "lower", "upper"), values, strict=True))
        | {
            "warned": any(
                w in text for w in _CONCERNS.get(name, ("coefficients",)) for text in heard
            )
        }
        for name, values in found.items()
    }
