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
    #: The covariate's largest value over the modelled squares, which places the knots.
    largest: float
    #: 0 for a straight line in the covariate itself.
    knots: int = 0
    #: A name in `CURVES`, which replaces the line or spline.
    curve: str = ""

    @property
    def estimands(self) -> tuple[str, ...]:
        count = len(CURVES[self.curve].axes) + 1 if self.curve else max(self.knots - 1, 1)
        return tuple(f"{self.covariate}_{number}" for number in range(1, count + 1))

    def columns(self, x: FloatArray) -> FloatArray:
        """The columns that a line or spline adds to the design matrix."""
        if not self.knots:
            return x[:, None]
        knots = np.arange(1, self.knots + 1) * np.log1p(self.largest) / (self.knots + 1)
        return natural_spline(np.log1p(x), knots)

    def at_limits(self, parameters: FloatArray) -> BoolArray:
        """Which of a curve's estimands lie at an end of the range that was searched."""
        curve = CURVES[self.curve]
        return curve.at_limits(parameters, float(curve.argument(np.array(self.largest))))

    def effect(self, parameters: FloatArray, x: FloatArray) -> FloatArray:
        """The term at each of `x`, for each set of its estimands along the leading axes."""
        if self.curve:
            return CURVES[self.curve].effect(parameters, x)
        return parameters @ self.columns(x).T
