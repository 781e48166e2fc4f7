"""Warnings for the settings in which limits cover too seldom; see docs/evidence/calibration.md."""

import logging

import numpy as np
from scipy.special import chdtrc, fdtrc

from estimators.arrays import BoolArray, FloatArray
from estimators.errors import shell_word
from estimators.regression.bootstrap import Bootstrap, Scheme
from estimators.regression.cholesky import Factor, Precision
from estimators.regression.design import Design
from estimators.regression.fit import Fit, tangents_of

#: With a larger kurtosis, 95% limits for σ² that assume the normal's 3 cover under 0.90.
_LONG_TAILS = 3.84
#: With a standard error that is too small by this factor, 95% limits cover under 0.90.
_UNDERSTATED = 1.19
#: With long tails, the bootstrap's limits for σ² need this many squares.
_ENOUGH_FOR_TAILS = 500
#: A curve is far from its tangents where a standard error is above this share of its estimate.
_VAGUE = 0.25
#: A covariate with at most this many different whole numbers may hold codes for classes.
_MOST_CODES = 20
#: A spline through at most this many different values is little more than a mean for each.
_FEW_FOR_A_SPLINE = 6

_log = logging.getLogger("mcstudy")


def warn_of_weak_limits(design: Design, fit: Fit, scheme: Scheme | None) -> None:
    """`scheme` is None for a fit with no bootstrap."""
    factor = Precision(design.neighbours).factor(fit.rho)
    white = factor.whiten(fit.residuals(design)[:, None])
    _warn_of_codes(design, fit, factor)
    standard = (white[:, 0] - white.mean()) / white.std()
    if scheme != "wild":
        _warn_of_tails(standard, scheme)
    if design.transform == "identity" and not len(fit.rho):
        tangents, kept, _ = tangents_of(design, fit.estimates)
        _warn_of_uneven_spread(tangents[:, kept], standard, scheme)
    if design.has_curves:
        _warn_of_vague_curves(design, fit)
    if design.transform == "power" and scheme:
        _warn_of_bias(design, fit, scheme)


def _warn_of_codes(design: Design, fit: Fit, factor: Factor) -> None:
    """A numeric covariate of very few values may be a factor whose levels were given numbers."""
    for term, x in zip(design.terms, design.covariates.T, strict=True):
        values = np.unique(x)
        if not 2 < len(values) <= min(_MOST_CODES, len(x) / 3) or np.any(values % 1):
            continue
        if term.knots > 2 and len(values) <= _FEW_FOR_A_SPLINE:
            problem = "its coefficients are those of a spline, and not differences between values"
        elif _lack_of_fit(design, fit, factor, x[:, None] == values[1:]) < 0.002:
            problem = "a separate mean for each value fits clearly better"
        else:
            continue
        name = term.covariate
        _log.warning(
            f"{name} has only {len(values)} different values, and is used as a quantity: "
            f"{problem}. If the values are codes for classes, give --factors {shell_word(name)} "
            f'(factors = ["{name}"] in a study).'
        )


def _lack_of_fit(design: Design, fit: Fit, factor: Factor, added: BoolArray) -> float:
    """The p-value of the F test for adding these columns to the mean, at the fitted θ and ρ."""
    tangents, kept, _ = tangents_of(design, fit.estimates)
    columns = factor.whiten(np.column_stack([tangents[:, kept], added]))
    white = factor.whiten(fit.residuals(design)[:, None])[:, 0]
    columns /= np.linalg.norm(columns, axis=0)
    coefficients, _, rank, _ = np.linalg.lstsq(columns, white, rcond=1e-9)
    extra, left = rank - kept.sum(), len(white) - rank
    if min(extra, left) < 1:
        return 1.0
    rest = max(float(np.sum((white - columns @ coefficients) ** 2) / (white @ white)), 1e-12)
    return float(fdtrc(extra, left, max(1 / rest - 1, 0) * left / extra))


def _warn_of_tails(standard: FloatArray, scheme: Scheme | None) -> None:
    size, skewness, kurtosis = len(standard), np.mean(standard**3), np.mean(standard**4)
    # Jarque and Bera's statistic, which normal errors take above 20 in under 1% of samples.
    if kurtosis < _LONG_TAILS or size / 6 * (skewness**2 + (kurtosis - 3) ** 2 / 4) < 20:
        return
    text = f"The residuals have longer tails than normal ones (kurtosis {kurtosis:.1f}, against 3)"
    if scheme in (None, "parametric"):
        _log.warning(
            f"{text}, so the limits for sigma2 are too narrow. A study with bootstrap = "
            '"residual" gives better ones.'
        )
    elif size < _ENOUGH_FOR_TAILS:
        _log.warning(
            f"{text}. With only {size} of them, even the bootstrap's limits for sigma2 are too "
            "narrow."
        )


def _warn_of_uneven_spread(
    columns: FloatArray, standard: FloatArray, scheme: Scheme | None
) -> None:
    size, count = columns.shape
    q, r = np.linalg.qr(columns - np.r_[0, columns[:, 1:].mean(axis=0)])
    if scheme in ("pairs", "wild"):
        if np.sum(q**2, axis=1).max() > 1 - 1e-9:
            _log.warning(
                "One row alone determines a coefficient, as when a level of a factor has one row. "
                f'bootstrap = "{scheme}" cannot see the error of that row, so the limits for such '
                'coefficients are too narrow. Use "residual".'
            )
        return
    # Koenker's form of the Breusch–Pagan test, and White's variances over the usual ones.
    excess, weights = standard**2 - 1, (q @ np.linalg.inv(r).T) ** 2
    statistic = size * np.sum((excess @ q) ** 2) / max(excess @ excess, 1e-9)
    ratios = standard**2 @ weights / weights.sum(axis=0)
    if np.sqrt(ratios.max()) > _UNDERSTATED and chdtrc(count - 1, statistic) < 0.02:
        _log.warning(
            "The spread of the residuals changes with the covariates, so the limits for the "
            'coefficients can be too narrow. A study with bootstrap = "pairs" or "wild" allows '
            "for that."
        )


def _warn_of_vague_curves(design: Design, fit: Fit) -> None:
    for term in design.terms:
        own = design.positions_of(term)
        vague = np.array(term.estimands)[fit.se[own] > _VAGUE * np.abs(fit.estimates[own])]
        # A curve with one parameter is linear in it.
        if vague.size and len(term.estimands) > 1:
            _log.warning(
                f"With the curve {term.curve}, the data determine {', '.join(vague)} only roughly. "
                "The limits for this curve's coefficients, and its band, can then be too narrow. "
                "Those of a spline hold their level."
            )


def _warn_of_bias(design: Design, fit: Fit, scheme: Scheme) -> None:
    """Two things that can centre the refits of θ away from its estimate."""
    if scheme == "residual":
        _log.warning(
            "theta depends on how the spread changes with the mean, which resampled residuals do "
            "not keep. If the table intervals shows a bias near its se or larger, use bootstrap = "
            '"parametric".'
        )
    redrawn = Bootstrap(design, fit, scheme, None).draw(np.random.default_rng(0), 32).redrawn
    if redrawn.mean() >= 0.1:
        _log.warning(
            f"With theta = {fit.theta:.3g}, about {redrawn.mean():.2g} of {len(fit.mean)} squares "
            "in each replicate are drawn beyond the range of the transform, and are drawn again. "
            "That can bias the refits: see bias and redrawn in the table intervals."
        )
