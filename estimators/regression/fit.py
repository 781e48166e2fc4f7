"""One maximum likelihood fit, of a linear mean or of one with parametric curves."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from estimators.arrays import BoolArray, FloatArray
from estimators.errors import InputError
from estimators.regression.cholesky import Precision
from estimators.regression.curves import CURVES
from estimators.regression.design import Design
from estimators.regression.determinant import DeterminantTable, log_determinant
from estimators.regression.knots import triangle
from estimators.regression.likelihood import Fits, Likelihood
from estimators.regression.moments import Basis, power_transform
from estimators.regression.shapes import ShapeSearch, shape_column, shape_parameters

#: How near a fit comes to the maximum, in standard errors.
_TOLERANCE = 1e-5
#: Curves have settled when a round raises the log-likelihood by less than this.
_SETTLED = 1e-6
_MOST_ROUNDS = 50


@dataclass(frozen=True)
class Fit:
    #: In the order of `Design.estimands`.
    estimates: FloatArray
    #: From the observed information. NaN for parameters that the data cannot tell apart.
    se: FloatArray
    #: Of the response as it was observed, so with the whole Jacobian.
    log_likelihood: float
    theta: float
    rho: FloatArray
    sigma2: float
    #: The covariance of the estimates of ρ.
    rho_covariance: FloatArray
    #: The mean of each modelled square, on the transformed scale.
    mean: FloatArray

    @property
    def aic(self) -> float:
        return 2 * len(self.estimates) - 2 * self.log_likelihood

    def residuals(self, design: Design) -> FloatArray:
        return power_transform(design.response, self.theta) - self.mean


def fit_design(design: Design) -> Fit:
    """The exact fit, with no interpolation of log|A|."""
    fit = refit(design, Precision(design.neighbours))
    if fit is None:
        raise InputError(
            "the fit did not converge: the likelihood has no clear maximum for these squares. "
            "Use more squares, or a model with fewer parameters."
        )
    return fit


def refit(
    design: Design,
    precision: Precision,
    table: DeterminantTable | None = None,
    start: FloatArray | None = None,
    tolerance: float = _TOLERANCE,
) -> Fit | None:
    """Fit from the θ and ρ in `start`, or from independence. None if that does not converge.

    With curves, the search alternates between their shapes and θ and ρ. The two are nearly
    uncorrelated, so a few rounds do. Shapes are always searched for afresh: their likelihood often
    has several peaks, and a bootstrap that kept to one would understate the spread.
    """
    power, orders = design.transform == "power", design.neighbours.shape[1]
    determinant = partial(log_determinant, precision, table)

    def linear(columns: FloatArray, point: FloatArray, tolerance: float = tolerance) -> Fits:
        basis = Basis(columns, design.neighbours)
        response = power_transform(design.response, point[0] if power else 0)
        mean = basis.q @ (response @ basis.q)
        likelihood = Likelihood(basis, design.response[:, None], mean, point[0] if power else None)
        return likelihood.maximise(point, determinant, tolerance)

    point = np.zeros(power + orders) if start is None else start[: power + orders]
    if not design.has_curves:
        fits = linear(design.columns, point)
        if power and fits.converged[0]:
            # Starting again at the maximum leaves no error from interpolating in θ.
            fits = linear(design.columns, fits.estimates[0, : len(point)])
        return _fit(design, fits, design.columns) if fits.converged[0] else None

    positions = None
    for round_ in range(_MOST_ROUNDS):
        response = power_transform(design.response, point[0] if power else 0)
        search = ShapeSearch(design, response, precision.factor(point[power:]).whiten, positions)
        before = search.squares()
        for number, term in enumerate(design.terms):
            if CURVES[term.curve].has_threshold or round_ < 2:
                search.explore(number)
        search.polish()
        positions = search.positions
        shapes = [shape_column(design, *numbered) for numbered in enumerate(positions)]
        columns = np.column_stack([design.columns, *shapes])
        if _dependence(columns)[1].any() or not (fits := linear(columns, point)).converged[0]:
            return None
        point = fits.estimates[0, : len(point)]
        if round_ and len(response) / 2 * np.log(before / search.squares()) < _SETTLED:
            break
    else:
        return None

    fit, first = _fit(design, fits, columns), len(point) + 1
    parameters = _mean_parameters(design, fit.estimates[first:], positions)
    estimates = np.r_[fit.estimates[:first], parameters]
    tangents, kept, confounded = tangents_of(design, estimates)
    se = np.full(len(estimates), np.nan)
    se[np.r_[np.ones(first, dtype=bool), kept]] = linear(tangents[:, kept], point, np.inf).se[0]
    se[first:][confounded] = np.nan
    return replace(fit, estimates=estimates, se=se)


def _fit(design: Design, fits: Fits, columns: FloatArray) -> Fit:
    power = int(design.transform == "power")
    estimates, free = fits.estimates[0], power + design.neighbours.shape[1]
    log_likelihood = fits.log_likelihood[0]
    if design.transform != "identity":
        # −Σ log(F(1 − F)), from the logits.
        log_likelihood += np.sum(2 * np.logaddexp(0, design.response) - design.response)
    return Fit(
        estimates=estimates,
        se=fits.se[0],
        log_likelihood=float(log_likelihood),
        theta=float(estimates[0]) if power else 0.0,
        rho=estimates[power:free],
        sigma2=float(estimates[free]),
        rho_covariance=fits.covariance[0, power:, power:],
        mean=columns @ estimates[free + 1 :],
    )


def _mean_parameters(
    design: Design, coefficients: FloatArray, positions: list[FloatArray]
) -> FloatArray:
    """The linear coefficients, and each curve's shape with its amplitude put in."""
    fixed = design.columns.shape[1]
    parameters = [coefficients[:fixed]]
    for number, term in enumerate(design.terms):
        shape = shape_parameters(design, number, positions[number])
        amplitude = coefficients[fixed + number]
        parameters.append(np.insert(shape, CURVES[term.curve].amplitude, amplitude))
    return np.concatenate(parameters)


def tangents_of(design: Design, estimates: FloatArray) -> tuple[FloatArray, BoolArray, BoolArray]:
    """The mean's derivative in each of its parameters: the design matrix, if there is no curve.

    The first mask picks columns that span them all. The second marks those that are collinear.
    """
    if not design.has_curves:
        every = np.ones(design.columns.shape[1], dtype=bool)
        return design.columns, every, ~every
    curves = [
        term.tangents(estimates[design.positions_of(term)], x)
        for term, x in zip(design.terms, design.covariates.T, strict=True)
    ]
    tangents = np.column_stack([design.columns, *curves])
    return tangents, *_dependence(tangents)


def _dependence(columns: FloatArray) -> tuple[BoolArray, BoolArray]:
    """Which columns add something to those before them, and which are collinear with others."""
    with np.errstate(all="ignore"):
        scaled = np.nan_to_num(columns / np.linalg.norm(columns, axis=0), posinf=0, neginf=0)
    kept = np.abs(np.diag(triangle(scaled))) > 1e-7
    confounded = ~kept
    if confounded.any():
        weights = np.linalg.lstsq(scaled[:, kept], scaled[:, ~kept])[0]
        confounded[kept] = np.any(np.abs(weights) > 1e-3, axis=1)
    return kept, confounded
