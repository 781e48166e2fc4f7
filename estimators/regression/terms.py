"""A covariate's part of the mean: a straight line, a natural spline or a parametric curve."""

from dataclasses import dataclass

import numpy as np

from estimators.arrays import BoolArray, FloatArray
from estimators.regression.curves import CURVES


def natural_spline(x: FloatArray, knots: FloatArray) -> FloatArray:
    """The K − 1 columns of a natural cubic spline with K knots ξ, without its constant.

    They are x and d_k − d_(K−1) for k = 1…K − 2, where
    d_k = ((x − ξ_k)₊³ − (x − ξ_K)₊³)/(ξ_K − ξ_k) (Miyata et al. 2012, equations 2.3 and 2.4).
    """
    cubes = np.maximum(x[:, None] - knots, 0) ** 3
    d = (cubes[:, :-1] - cubes[:, -1:]) / (knots[-1] - knots[:-1])
    return np.column_stack([x, d[:, :-1] - d[:, -1:]])


@dataclass(frozen=True)
class Term:
    covariate: str
    #: The covariate's largest value over the modelled squares, which places the paper's knots.
    largest: float
    #: 0 for a straight line in the covariate itself.
    knots: int = 0
    #: A name in `CURVES`, which replaces the line or spline.
    curve: str = ""
    #: The knots, in the covariate's own unit. None are given for the paper's.
    positions: tuple[float, ...] = ()
    #: Whether a spline is in log(1 + x), or in x itself.
    logarithmic: bool = True

    @property
    def estimands(self) -> tuple[str, ...]:
        count = len(CURVES[self.curve].axes) + 1 if self.curve else max(self.knots - 1, 1)
        return tuple(f"{self.covariate}_{number}" for number in range(1, count + 1))

    def columns(self, x: FloatArray) -> FloatArray:
        """The columns that a line or spline adds to the design matrix."""
        if not self.knots:
            return x[:, None]
        if not self.logarithmic:
            return natural_spline(x, np.array(self.positions))
        return natural_spline(np.log1p(x), self._logarithmic_knots())

    def knots_in_words(self) -> str:
        """Where the knots are in the covariate's own unit, with digits to tell them apart."""
        values = np.array(self.positions) if self.positions else np.expm1(self._logarithmic_knots())
        digits = max(5, 3 + int(np.log10(np.abs(values).max() / np.diff(values).min())))
        return ", ".join(f"{value:.{digits}g}" for value in values)

    def _logarithmic_knots(self) -> FloatArray:
        if self.positions:
            return np.log1p(self.positions)
        return np.arange(1, self.knots + 1) * np.log1p(self.largest) / (self.knots + 1)

    def at_limits(self, parameters: FloatArray) -> BoolArray:
        """Which of a curve's estimands lie at an end of the range that was searched."""
        curve = CURVES[self.curve]
        return curve.at_limits(parameters, float(curve.argument(np.array(self.largest))))

    def effect(self, parameters: FloatArray, x: FloatArray) -> FloatArray:
        """The term at each of `x`, for each set of its estimands along the leading axes."""
        if self.curve:
            return CURVES[self.curve].effect(parameters, x)
        return parameters @ self.columns(x).T

    def tangents(self, parameters: FloatArray, x: FloatArray) -> FloatArray:
        """The derivative of `effect` in each parameter, as a column."""
        if not self.curve:
            return self.columns(x)
        steps = 1e-5 * np.where(parameters == 0, 1, np.abs(parameters))
        above, below = (self.effect(parameters + sign * np.diag(steps), x) for sign in (1, -1))
        return (above - below).T / (2 * steps)
