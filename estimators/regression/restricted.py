"""Confidence limits from the restricted likelihood (REML), which allows for fitting the mean.

With p coefficients, m = n − p and S = e′Ae at the generalised least squares fit, it is

    ½·log|A| − ½·log|X′AX| − (m/2)·log σ² − S/(2σ²) + (m/n)·θ·Σ logit F.

The Jacobian has the factor m/n because only m contrasts of the response are modelled. With logits
measured from their average it is 0, and σ² takes a factor exp(2θ·average). For parametric curves
X holds their tangents at the maximum likelihood fit.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import ndtri, stdtrit

from estimators.arrays import FloatArray, IntArray
from estimators.regression.cholesky import Precision
from estimators.regression.design import Design
from estimators.regression.determinant import DeterminantTable, log_determinant
from estimators.regression.fit import Fit, tangents_of
from estimators.regression.likelihood import Determinant, Likelihood
from estimators.regression.moments import Basis
from estimators.regression.newton import maximise
from estimators.regression.profiles import profile_limits


@dataclass(frozen=True)
class RestrictedFit:
    """In the order of `Design.estimands`. NaN for parameters that the data do not determine."""

    estimates: FloatArray
    lower: FloatArray
    upper: FloatArray


def restricted_fit(
    design: Design, fit: Fit, level: float, table: DeterminantTable | None = None
) -> RestrictedFit:
    """Profile limits for θ, ρ and σ², and t limits on n − p degrees of freedom for the rest.

    The errors of the t limits include the uncertainty of θ.
    """
    power = design.transform == "power"
    free = power + len(fit.rho)
    tangents, kept, _ = tangents_of(design, fit.estimates)
    basis = Basis(tangents[:, kept], design.neighbours)
    size, freedom = len(fit.mean), len(fit.mean) - int(kept.sum())
    # Each limit has a copy of the response, so that z is interpolated around that limit's θ.
    copies = np.repeat(design.response[:, None], 2 * (free + 1), axis=1)
    likelihood = Likelihood(basis, copies, fit.mean, fit.theta if power else None)
    determinant = partial(log_determinant, Precision(design.neighbours), table)
    objective = partial(_restricted, likelihood, basis, determinant, freedom)

    with np.errstate(all="ignore"):
        start = np.r_[fit.estimates[:free], np.log(fit.sigma2 * size / freedom)]
        peak = maximise(objective, start[None], 1e-5)
        limits = profile_limits(objective, peak, ndtri((1 + level) / 2))
        of_theta = np.zeros((1, free, free))
        of_theta[:, :power, :power] = peak.covariance[:, :power, :power]
        (found,), (errors,) = likelihood.estimates_at(peak.point[:, :free], of_theta, freedom)
        limits[-1] = np.exp(limits[-1])

    estimates, reach = np.full((2, len(fit.estimates)), np.nan)
    own = np.r_[np.ones(free + 1, dtype=bool), kept]
    estimates[own], reach[own] = found, stdtrit(freedom, (1 + level) / 2) * errors
    if design.has_curves:
        # A tangent's coefficient is not the parameter, but the two change by the same amount.
        fitted = basis.to_columns @ (fit.mean @ basis.q)
        estimates[free + 1 :][kept] += fit.estimates[free + 1 :][kept] - fitted
    estimates[np.isnan(fit.se)] = np.nan
    lower, upper = estimates - reach, estimates + reach
    lower[: free + 1], upper[: free + 1] = limits.T
    return RestrictedFit(estimates, lower, upper)


def _restricted(
    likelihood: Likelihood,
    basis: Basis,
    determinant: Determinant,
    freedom: int,
    point: FloatArray,
    which: IntArray,
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The value, gradient and Hessian at points that hold the free θ and ρ, and then log σ²."""
    count, size = point.shape
    thetas = size - len(basis.gram)
    rhos, point = slice(thetas, -1), point.copy()
    value, gradient, hessian = np.zeros(count), np.zeros(point.shape), np.zeros((count, size, size))
    if len(basis.gram) > 1:
        height, slope, bend = determinant(point[:, rhos])
        # Where A is not positive definite the value is NaN already, and X′AX may be singular.
        point[np.isnan(height), rhos] = 0
    fit = likelihood.least_squares(point[:, :-1], which)
    if len(basis.gram) > 1:
        # The derivative of X′AX in each ρ is −X′BX.
        ratios = np.linalg.inv(fit.gram)[:, None] @ basis.gram[1:]
        value += (height - np.linalg.slogdet(fit.gram)[1]) / 2
        gradient[:, rhos] = (slope + np.einsum("rmaa->rm", ratios)) / 2
        hessian[:, rhos, rhos] = (bend + np.einsum("rmab,rkba->rmk", ratios, ratios)) / 2

    # Takes a point to log σ² on the scale of the centred logits, which is that of `fit.squares`.
    centring = np.r_[[-2 * likelihood.origin] * thetas, np.zeros(size - thetas - 1), 1]
    log_variance = point @ centring
    weight = np.exp(-log_variance) / 2
    slopes = weight[:, None] * np.c_[fit.gradient, np.zeros(count)]
    misfit = weight * fit.squares
    value -= freedom / 2 * log_variance + misfit
    gradient += (misfit - freedom / 2)[:, None] * centring - slopes
    hessian[:, :-1, :-1] -= weight[:, None, None] * fit.hessian
    crossed = slopes[:, :, None] * centring
    hessian += crossed + crossed.mT - misfit[:, None, None] * np.outer(centring, centring)
    return value, gradient, hessian
