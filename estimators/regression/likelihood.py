"""Maximum likelihood for a batch of responses that share a design matrix.

Given θ and ρ, β is generalised least squares and σ² = e′Ae/n, which leaves

    log L = −(n/2)·log(2πeσ²) + ½·log|A| + θ·Σ logit F

to be maximised (Miyata et al. 2012, section 3.2). The last term is the part of the Jacobian that
depends on θ. A point is θ, if it is free, followed by the free ρ.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import exprel

from estimators.arrays import BoolArray, FloatArray, IntArray
from estimators.regression.moments import Basis, FixedMoments, PowerMoments
from estimators.regression.newton import maximise

#: log|A| with its gradient and Hessian, for rows of ρ.
Determinant = Callable[[FloatArray], tuple[FloatArray, FloatArray, FloatArray]]


@dataclass(frozen=True)
class Fits:
    """A row for each response, and a column for each estimand: the point, σ², then the mean's."""

    estimates: FloatArray
    #: From the observed information, so each allows for the estimation of all the others.
    se: FloatArray
    #: Of the point.
    covariance: FloatArray
    log_likelihood: FloatArray
    converged: BoolArray


@dataclass(frozen=True)
class LeastSquares:
    """Generalised least squares at given points, with derivatives along the point."""

    gram: FloatArray
    coefficients: FloatArray
    coefficient_slopes: FloatArray
    #: e′Ae.
    squares: FloatArray
    gradient: FloatArray
    hessian: FloatArray


class Likelihood:
    """The likelihoods of the columns of `responses`.

    `mean` is any vector near their transformed mean that the design matrix can express. `theta` is
    the θ to which it belongs, where the responses are logits and θ is free.

    Logits are then measured from their average. That changes z only by a factor and a constant, so
    θ, ρ and the likelihood stay the same, but the scale of z no longer swings with θ.
    """

    def __init__(
        self, basis: Basis, responses: FloatArray, mean: FloatArray, theta: float | None
    ) -> None:
        self._basis, self._thetas = basis, int(theta is not None)
        self._size, self._count = responses.shape
        self._moments: FixedMoments | PowerMoments
        self.origin = 0.0
        if theta is None:
            self._removed, self._jacobian = mean @ basis.q, np.empty((self._count, 0))
            self._moments = FixedMoments(basis, responses, mean)
            return
        sums = responses.sum(axis=0)[:, None]
        self.origin = float(np.mean(sums)) / self._size
        self._jacobian = sums - self._size * self.origin
        factor, constant, _ = _from_origin(np.array(theta), self.origin)
        self._removed = (mean - constant) / factor @ basis.q
        self._moments = PowerMoments(basis, responses, self.origin, basis.q @ self._removed)

    def maximise(self, start: FloatArray, determinant: Determinant, tolerance: float) -> Fits:
        """Fit every response. A `start` that holds no ρ gives the fit with independent errors."""
        objective = partial(self._profile, determinant=determinant)
        with np.errstate(all="ignore"):
            best = maximise(objective, np.tile(start, (self._count, 1)), tolerance)
            estimates, se = self.estimates_at(best.point, best.covariance, self._size)
        return Fits(estimates, se, best.covariance, best.value, best.converged)

    def estimates_at(
        self, point: FloatArray, covariance: FloatArray, divisor: int
    ) -> tuple[FloatArray, FloatArray]:
        """Every estimand and its standard error, with σ² = e′Ae/`divisor`.

        The errors allow for the point's own `covariance`.
        """
        to_columns = self._basis.to_columns
        fit = self.least_squares(point, np.arange(len(point)))
        sigma2 = fit.squares[:, None] / divisor
        values = np.column_stack([sigma2, (fit.coefficients + self._removed) @ to_columns.T])
        inverse = np.linalg.inv(fit.gram if point.shape[1] > self._thetas else fit.gram[0])
        given_point = np.column_stack(
            [2 * sigma2**2 / divisor, sigma2 * np.sum(to_columns @ inverse * to_columns, axis=-1)]
        )
        slopes = np.concatenate(
            [fit.gradient[:, None] / divisor, to_columns @ fit.coefficient_slopes], axis=1
        )
        if self._thetas:
            self._uncentre(point[:, 0], values, given_point, slopes)
        variances = given_point + np.sum(slopes @ covariance * slopes, axis=2)
        se = np.sqrt(np.column_stack([covariance.diagonal(axis1=1, axis2=2), variances]))
        return np.c_[point, values], se

    def _uncentre(
        self, theta: FloatArray, values: FloatArray, variances: FloatArray, slopes: FloatArray
    ) -> None:
        """Take σ² and β, with their variances and slopes, to the scale of z itself, in place."""
        factor, constant, constant_slope = _from_origin(theta, self.origin)
        powers = np.r_[2, np.ones(values.shape[1] - 1)]
        factors = factor[:, None] ** powers
        values *= factors
        variances *= factors**2
        slopes *= factors[:, :, None]
        slopes[:, :, 0] += powers * self.origin * values
        values[:, 1] += constant
        slopes[:, 1, 0] += constant_slope

    def _profile(
        self, point: FloatArray, which: IntArray, determinant: Determinant
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        thetas, half = self._thetas, self._size / 2
        value = np.sum(point[:, :thetas] * self._jacobian[which], axis=1)
        gradient, hessian = np.zeros(point.shape), np.zeros((*point.shape, point.shape[1]))
        gradient[:, :thetas] = self._jacobian[which]
        if point.shape[1] > thetas:
            height, slope, bend = determinant(point[:, thetas:])
            value += height / 2
            gradient[:, thetas:], hessian[:, thetas:, thetas:] = slope / 2, bend / 2
            # Where A is not positive definite the value is NaN already, and X′AX may be singular.
            point = point.copy()
            point[np.isnan(height), thetas:] = 0
        fit = self.least_squares(point, which)
        relative = fit.gradient / fit.squares[:, None]
        value -= half * np.log(np.pi * np.e * fit.squares / half)
        gradient -= half * relative
        hessian -= half * fit.hessian / fit.squares[:, None, None]
        hessian += half * relative[:, :, None] * relative[:, None]
        return value, gradient, hessian

    def least_squares(self, point: FloatArray, which: IntArray) -> LeastSquares:
        """For the responses `which`, each at its own point. Logits are measured from `origin`."""
        thetas, (count, free) = self._thetas, point.shape
        orders = 1 + free - thetas
        weights = np.column_stack([np.ones(count), -point[:, thetas:]])
        forms, cross = (part[:, :orders] for part in self._moments.at(point[:, :thetas], which))
        grams = self._basis.gram[:orders]
        gram = np.tensordot(weights, grams, 1)

        def solve(right: FloatArray) -> FloatArray:
            # With independent errors Q′AQ is the identity.
            return np.linalg.solve(gram, right) if orders > 1 else right

        weighted = np.einsum("rm,rmap->rap", weights, cross)
        beta = solve(weighted[:, 0, :, None])[..., 0]
        # Q′B_m e, and e′B_m v for v = z and its derivatives in θ; then e′B_m e.
        spread = cross[:, :, 0] - (beta @ grams).transpose(1, 0, 2)
        against = forms[:, :, 0] - np.einsum("rmap,rp->rma", cross, beta)
        own = against[:, :, 0] - np.einsum("rmp,rp->rm", spread, beta)

        # The derivatives of Q′Ae along the point, with β held still.
        pulls = np.concatenate([weighted[:, 1:2], -spread[:, 1:]], axis=1)
        slopes = solve(pulls.mT)
        gradient, hessian = np.empty((count, free)), -2 * pulls @ slopes
        gradient[:, thetas:] = -own[:, 1:]
        if thetas:
            gradient[:, 0] = 2 * np.sum(weights * against[:, :, 1], axis=1)
            hessian[:, 0, 0] += 2 * np.sum(weights * (forms[:, :, 1, 1] + against[:, :, 2]), axis=1)
            hessian[:, 0, 1:] -= 2 * against[:, 1:, 1]
            hessian[:, 1:, 0] = hessian[:, 0, 1:]
        squares = np.sum(weights * own, axis=1)
        # Where so many digits have cancelled, no fit is better than a wrong one.
        squares[squares < 1e-10 * forms[:, 0, 0, 0]] = np.nan
        return LeastSquares(gram, beta, slopes, squares, gradient, hessian)


def _from_origin(theta: FloatArray, origin: float) -> tuple[FloatArray, FloatArray, FloatArray]:
    """z = factor·z₀ + constant, where z₀ is that of logit − origin; and d constant/dθ."""
    t = theta * origin
    small = np.abs(t) < 1e-5
    ratio = np.where(small, 1 / 2 + t / 3, (np.exp(t) - exprel(t)) / np.where(small, 1, t))
    return np.exp(t), origin * exprel(t), origin**2 * ratio
