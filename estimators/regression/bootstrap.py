"""Draws from a fitted model, and the refits of those draws."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from estimators.arrays import FloatArray, IntArray
from estimators.compiled import kernel
from estimators.regression.cholesky import Precision
from estimators.regression.design import Design
from estimators.regression.determinant import DeterminantTable, log_determinant
from estimators.regression.fit import Fit, refit
from estimators.regression.likelihood import Likelihood
from estimators.regression.moments import Basis

Scheme = Literal["parametric", "residual", "pairs", "wild"]
#: How near a refit comes to its maximum, in standard errors.
_TOLERANCE = 5e-4


@dataclass(frozen=True)
class Draws:
    """Simulated data sets, one to a column."""

    #: On the scale of `Design.response`.
    responses: FloatArray
    #: For each data set, how many squares had no share at first and were drawn again.
    redrawn: IntArray
    #: Under `pairs`, the squares that were picked.
    squares: IntArray | None = None


@dataclass(frozen=True)
class Refits:
    """A row for each data set and a column for each of `estimands`; NaN where a refit failed."""

    estimands: tuple[str, ...]
    estimates: FloatArray
    se: FloatArray


class Bootstrap:
    def __init__(
        self, design: Design, fit: Fit, scheme: Scheme, table: DeterminantTable | None
    ) -> None:
        self._design, self._fit, self._scheme, self._table = design, fit, scheme, table
        self._precision = Precision(design.neighbours)
        self._factor = self._precision.factor(fit.rho)
        self._basis = Basis(design.columns, design.neighbours)
        self._residuals = fit.residuals(design)
        white = self._factor.whiten(self._residuals[:, None])[:, 0]
        self._pool = (white - white.mean()) / white.std()

    def draw(self, rng: np.random.Generator, count: int) -> Draws:
        """`count` data sets. The residual scheme resamples whitened residuals, scaled to σ²."""
        fit, size = self._fit, len(self._pool)
        none = np.zeros(count, dtype=np.int64)
        if self._scheme == "pairs":
            squares = rng.integers(size, size=(size, count))
            return Draws(self._design.response[squares], none, squares)
        if self._scheme == "wild":
            errors = self._residuals[:, None] * rng.choice([-1.0, 1.0], (size, count))
        else:
            if self._scheme == "parametric":
                errors = _standard_normal(rng, size * count).reshape(size, count)
            else:
                errors = self._pool[rng.integers(size, size=(size, count), dtype=np.uint32)]
            self._factor.colour(errors, np.sqrt(fit.sigma2))
        errors += fit.mean[:, None]
        return self._as_logits(rng, errors) if fit.theta else Draws(errors, none)

    def refit(self, draws: Draws, naive: bool = True) -> dict[str, Refits]:
        """The model's own fits, `spatial`, and those that ignore the dependence, `naive`."""
        design, fit = self._design, self._fit
        thetas, orders = int(design.transform == "power"), len(fit.rho)
        fitted = self._fitter(draws)
        own = fitted(orders)
        # Random signs leave every squared residual as it was, so they say nothing about σ².
        hidden = [thetas + orders] if self._scheme == "wild" else []
        names = tuple(name for at, name in enumerate(design.estimands) if at not in hidden)
        refits = {"spatial": Refits(names, *np.delete(own, hidden, axis=2))}
        if naive:
            # Its σ² is of another quantity, so is left out. Least squares divides that by n − p.
            estimates, se = np.delete(fitted(0) if orders else own, thetas, axis=2)
            names = design.estimands[thetas + orders + 1 :]
            se[:, thetas:] *= np.sqrt(len(fit.mean) / (len(fit.mean) - len(names)))
            refits["naive"] = Refits(design.estimands[:thetas] + names, estimates, se)
        return refits

    def _fitter(self, draws: Draws) -> Callable[[int], FloatArray]:
        """Takes an order of neighbours to estimates and standard errors, along the first axis."""
        design, fit, squares = self._design, self._fit, draws.squares
        if design.has_curves:
            return partial(self._with_curves, draws)
        if squares is not None:
            return lambda orders: self._pairs(squares)
        power = design.transform == "power"
        likelihood = Likelihood(
            self._basis, draws.responses, fit.mean, fit.theta if power else None
        )
        determinant = partial(log_determinant, self._precision, self._table)

        def fitted(orders: int) -> FloatArray:
            fits = likelihood.maximise(fit.estimates[: power + orders], determinant, _TOLERANCE)
            return np.where(fits.converged[:, None], [fits.estimates, fits.se], np.nan)

        return fitted

    def _as_logits(self, rng: np.random.Generator, transformed: FloatArray) -> Draws:
        """Undo the power transform, in place.

        No share has 1 + θz ≤ 0. Such a square is drawn again from the model's distribution given
        its neighbours (Miyata et al. 2012, equation 3.1), cut off at that limit.
        """
        fit, count = self._fit, transformed.shape[1]
        logits = np.multiply(transformed, fit.theta, out=transformed)
        replicates = np.empty(0, dtype=np.int64)
        if logits.min() <= -1:
            squares, replicates = np.nonzero(logits <= -1)
            around = self._design.neighbours[squares]
            errors = logits[around, replicates[:, None, None]] / fit.theta - fit.mean[around]
            centre = fit.mean[squares] + np.sum(errors, axis=2, where=around >= 0) @ fit.rho
            spread = abs(fit.theta) * np.sqrt(fit.sigma2)
            room = (1 + fit.theta * centre) / spread
            used = ndtri_exp(log_ndtr(room) - rng.standard_exponential(len(room)))
            logits[squares, replicates] = spread * (room - used) - 1
        np.log1p(logits, out=logits)
        logits /= fit.theta
        return Draws(logits, np.bincount(replicates, minlength=count))

    def _with_curves(self, draws: Draws, orders: int) -> FloatArray:
        """One search for each draw."""
        start = self._fit
        design = replace(self._design, neighbours=self._design.neighbours[:, :orders].copy())
        precision = self._precision if orders == len(start.rho) else Precision(design.neighbours)
        estimands = len(start.estimates) - len(start.rho) + orders
        results = np.full((2, len(draws.redrawn), estimands), np.nan)
        for number, response in enumerate(draws.responses.T):
            drawn = replace(design, response=response.copy())
            if draws.squares is not None:
                picked = draws.squares[:, number]
                drawn = replace(
                    drawn, columns=design.columns[picked], covariates=design.covariates[picked]
                )
            if fit := refit(drawn, precision, self._table, start.estimates, _TOLERANCE):
                results[:, number] = fit.estimates, fit.se
        return results

    def _pairs(self, squares: IntArray) -> FloatArray:
        """Least squares, with each row weighted by how often it was picked."""
        (size, count), q, to_columns = squares.shape, self._basis.q, self._basis.to_columns
        picked = np.bincount((squares + size * np.arange(count)).ravel(), minlength=size * count)
        both = np.column_stack([q, self._residuals])
        sums = np.array([both.T * weights @ both for weights in picked.reshape(count, size)])
        # A resample can miss every row that sets a column apart from the others.
        regular = np.linalg.eigvalsh(sums[:, :-1, :-1])[:, 0] > 1e-10
        sums = sums[regular]
        inverse = np.linalg.inv(sums[:, :-1, :-1])
        change = (inverse @ sums[:, :-1, -1:])[..., 0]
        sigma2 = np.maximum(sums[:, -1, -1] - np.sum(change * sums[:, -1, :-1], axis=1), 0) / size
        variances = sigma2[:, None] * np.sum(to_columns @ inverse * to_columns, axis=2)
        results = np.full((2, count, len(self._fit.estimates)), np.nan)
        results[0, regular] = np.c_[sigma2, self._fit.estimates[1:] + change @ to_columns.T]
        results[1, regular] = np.sqrt(np.c_[2 * sigma2**2 / size, variances])
        return results


@kernel
def _standard_normal(rng: np.random.Generator, count: int) -> FloatArray:
    """What `rng.standard_normal(count)` gives, in a third of the time."""
    values = np.empty(count)
    for at in range(count):
        values[at] = rng.standard_normal()
    return values
