"""From refits to the values whose quantiles are confidence limits.

The quantiles of the refits themselves carry the estimator's bias twice, and allow for no error in
the standard error. So each refit is first turned into the true value that it implies: the one
from which the estimate would be as far as that refit is from the estimate.

`pairs` and `wild` exist for errors of uneven spread. The model's standard errors are then wrong,
and studentising by them does harm. Their percentile limits are widened instead.
"""

import numpy as np
from scipy.special import ndtri, stdtrit

from estimators.arrays import FloatArray
from estimators.regression.bootstrap import Scheme
from estimators.regression.design import Design
from estimators.regression.fit import Fit, tangents_of
from estimators.regression.moments import Basis

REML, STUDENTISED, LOG_BASIC = "REML", "studentised", "log basic"
EXPANDED, PERCENTILE = "expanded", "percentile"
#: A curve is shown at this many values of its covariate.
POINTS = 41
#: A resample can fit exactly. Its spread is then taken as this share of the fit's.
_LEAST = 1e-9


class ReportedEstimands:
    """The estimands on which a bootstrap reports.

    Refits have a row for each replicate and a column for each of `Design.estimands`.
    """

    def __init__(self, design: Design, fit: Fit, scheme: Scheme, level: float) -> None:
        self._fit, variance = fit, design.estimands.index("sigma2")
        uneven = scheme in ("pairs", "wild")
        of_mean = np.where(np.isnan(fit.se), PERCENTILE, EXPANDED if uneven else STUDENTISED)
        # REML's limits for σ² depend on normal errors, which the other bootstraps do not assume.
        of_variance = REML if scheme == "parametric" else LOG_BASIC
        #: For each estimand, how its limits are found.
        self.methods = np.array([*[REML] * variance, of_variance, *of_mean[variance + 1 :]])
        #: Random signs say nothing about σ².
        self.reported = (np.arange(len(fit.se)) != variance) | (scheme != "wild")
        self._widening = np.ones(len(fit.se))
        if uneven:
            basis, contrasts = _in_basis(design, fit, np.eye(len(fit.se)))
            self._widening = _widening(basis.q, contrasts, fit.residuals(design), scheme, level)

    def implied_values(self, estimates: FloatArray, se: FloatArray) -> FloatArray:
        """Estimand × replicate. Under REML and `PERCENTILE` these are the refits themselves."""
        centre, changes = self._fit.estimates, estimates - self._fit.estimates
        with np.errstate(all="ignore"):
            implied = {
                # A refit on a ridge has an infinite standard error, which is stored as NaN.
                STUDENTISED: centre - np.nan_to_num(changes / (se / self._fit.se).clip(_LEAST)),
                LOG_BASIC: centre / (estimates / centre).clip(_LEAST),
                EXPANDED: centre + changes * self._widening,
            }
        chosen = [np.broadcast_to(self.methods == name, estimates.shape) for name in implied]
        return np.select(chosen, list(implied.values()), estimates).T


class Effects:
    """Each covariate's effect at `POINTS` values, measured from the smallest.

    Results have a row for each of `values`, and a column for each row of `estimates`.
    """

    def __init__(self, design: Design, fit: Fit, scheme: Scheme, level: float) -> None:
        self._design, self._fit = design, fit
        self.values = np.empty((len(design.terms), POINTS))
        slopes = np.zeros((len(design.terms), POINTS, len(design.estimands)))
        for at, (term, x) in enumerate(zip(design.terms, design.covariates.T, strict=True)):
            values, own = self.values[at], design.positions_of(term)
            values[:] = np.linspace(x.min(), x.max(), POINTS)
            if (term.knots and term.logarithmic) or term.curve:
                logarithms = np.linspace(np.log1p(x.min()), np.log1p(x.max()), POINTS)
                values[1:-1] = np.expm1(logarithms[1:-1])
            slopes[at, :, own] = term.tangents(fit.estimates[own], values)
        basis, self._contrasts = _in_basis(design, fit, np.concatenate(slopes - slopes[:, :1]))
        self._gram, self._widening = basis.gram, None
        if scheme in ("pairs", "wild"):
            residuals = fit.residuals(design)
            self._widening = _widening(basis.q, self._contrasts, residuals, scheme, level)

    def of(self, estimates: FloatArray) -> FloatArray:
        effects = [
            term.effect(estimates[:, self._design.positions_of(term)], values).T
            for term, values in zip(self._design.terms, self.values, strict=True)
        ]
        return np.concatenate([effect - effect[0] for effect in effects])

    def implied_values(self, estimates: FloatArray) -> FloatArray:
        """Widened, or studentised by the error of least squares at each refit's own ρ and σ²."""
        fitted = self._fit.estimates[None]
        centre = self.of(fitted)
        changes = self.of(estimates) - centre
        if self._widening is not None:
            return centre + changes * self._widening[:, None]
        with np.errstate(all="ignore"):
            ratios = self._errors(estimates) / self._errors(fitted)
        changes /= np.nan_to_num(ratios, nan=1).clip(_LEAST)
        # A parametric curve's refits are skewed by its shape, and the band must lean the same way.
        return centre + changes if self._design.has_curves else centre - changes

    def _errors(self, estimates: FloatArray) -> FloatArray:
        variance = self._design.estimands.index("sigma2")
        rho = estimates[:, variance - len(self._fit.rho) : variance]
        rho = rho if rho.size else rho[:1]
        spreads = np.empty((len(self._contrasts), len(rho)))
        # In batches, since each refit has a matrix of its own.
        step = 1 + 2**20 // max(self._contrasts.size, self._gram.size)
        for first in range(0, len(rho), step):
            some = slice(first, first + step)
            inverse = np.linalg.inv(self._gram[0] - np.tensordot(rho[some], self._gram[1:], 1))
            spreads[:, some] = np.sum(self._contrasts @ inverse * self._contrasts, axis=2).T
        return np.sqrt(spreads * estimates[:, variance])


def _in_basis(design: Design, fit: Fit, slopes: FloatArray) -> tuple[Basis, FloatArray]:
    """The mean's basis Q, and figures' derivatives in its coefficients from those in estimands."""
    tangents, kept, _ = tangents_of(design, fit.estimates)
    basis = Basis(tangents[:, kept], design.neighbours)
    return basis, slopes[:, -len(kept) :][:, kept] @ basis.to_columns


def _widening(
    q: FloatArray, contrasts: FloatArray, residuals: FloatArray, scheme: Scheme, level: float
) -> FloatArray:
    """For each contrast, the t quantile over the normal one.

    The degrees of freedom are Bell and McCaffrey's, which are few where a few rows have much
    leverage. Random signs have the variance HC0 exactly, so `wild` is also scaled up to HC2.
    """
    leverage, tail = np.sum(q**2, axis=1), (1 + level) / 2
    inflation = np.divide(1, 1 - leverage, out=np.zeros(len(q)), where=leverage < 1 - 1e-9)
    factors = np.ones(len(contrasts))
    for at, contrast in enumerate(contrasts):
        plain = (q @ contrast) ** 2
        weights = plain * inflation
        if weights @ residuals**2 > 0:
            square = weights**2 @ (1 - 2 * leverage) + np.sum((q.T * weights @ q) ** 2)
            freedom = max((weights @ (1 - leverage)) ** 2 / square, 1)
            factors[at] = stdtrit(freedom, tail) / ndtri(tail)
            if scheme == "wild":
                factors[at] *= np.sqrt(weights @ residuals**2 / (plain @ residuals**2))
    return factors
