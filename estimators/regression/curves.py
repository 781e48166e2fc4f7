"""The parametric curves of Miyata et al. (2012), Table 1.

Each is an amplitude times a shape. The amplitude is found by least squares, so only the shape's
parameters are searched for, on a scale that does not depend on the covariate's unit.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit

from estimators.arrays import BoolArray, FloatArray


@dataclass(frozen=True)
class Axis:
    """A parameter of a shape, as the search sees it."""

    #: Turns a position on the axis into the parameter.
    parameter: Callable[[Any], Any]
    low: float
    high: float
    starts: tuple[float, ...]
    #: The power of the covariate's largest value that multiplies the parameter.
    unit: int = 0


_EXPONENT = Axis(np.exp, -5, 3, (-1.0, 0.0, 1.0))
_OFFSET = Axis(np.sinh, -5, 5, (-1.5, 0.0, 1.2, 2.2, 3.0))
_POSITIVE_RATE = Axis(np.exp, -7, 25, (0.0, 1.0, 2.0, 3.0, 4.0, 5.5), unit=-1)
_RATE = Axis(np.sinh, -12, 12, (-5.0, -4.0, -3.0, -2.0, -0.7, 0.7, 2.0, 3.0, 4.0, 5.0), unit=-1)
_DELAY = Axis(np.sinh, -6, 30, (-2.0, -0.7, 0.7, 2.0, 3.5, 5.0, 8.0))
_THRESHOLD = Axis(np.exp, -20, 0, (), unit=1)
_SHIFTED_THRESHOLD = Axis(np.positive, -10, 1, (), unit=1)


def _power(x: FloatArray, exponent: Any = 1.0) -> FloatArray:
    return -(x**exponent)


def _logistic(x: FloatArray, offset: Any, rate: Any, exponent: Any = 1.0) -> FloatArray:
    # 1/(1 + exp(offset − rise)) − 1/(1 + exp(offset)), written so that nothing cancels.
    rise = rate * x**exponent
    return -expit(rise - offset) * expit(offset) * np.expm1(-rise)


def _falling_logistic(x: FloatArray, *shape: Any) -> FloatArray:
    return -_logistic(x, *shape)


def _exponential(x: FloatArray, rate: Any, exponent: Any = 1.0) -> FloatArray:
    return -np.expm1(rate * x**exponent)


def _gompertz(x: FloatArray, delay: Any, rate: Any) -> FloatArray:
    # exp(−delay·exp(−rate·x)) − exp(−delay), written so that nothing cancels or overflows.
    rise = -delay * np.expm1(-rate * x)
    larger = np.maximum(-delay * np.exp(-rate * x), -delay)
    return -np.sign(rise) * np.exp(larger) * np.expm1(-np.abs(rise))


def _shifted_log(x: FloatArray, threshold: Any) -> FloatArray:
    return np.log1p(np.maximum(x - threshold, 0))


def _log_ratio(x: FloatArray, threshold: Any) -> FloatArray:
    return np.log(np.maximum(x / threshold, 1))


@dataclass(frozen=True)
class Curve:
    """One form. Its parameters are those of `shape`, with the amplitude put in at `amplitude`."""

    shape: Callable[..., FloatArray]
    axes: tuple[Axis, ...]
    #: Whether the argument is log(1 + x), as for population, or x, as for relief.
    logarithmic: bool
    amplitude: int = 0

    @property
    def has_threshold(self) -> bool:
        return any(axis.unit == 1 for axis in self.axes)

    def argument(self, x: FloatArray) -> FloatArray:
        return np.log1p(x) if self.logarithmic else x

    def shape_parameters(self, position: FloatArray, largest: float) -> FloatArray:
        """The shape's parameters at a position of the search, for arguments up to `largest`."""
        values = np.array([a.parameter(at) for a, at in zip(self.axes, position, strict=True)])
        return values * self._units(values, largest)

    def at_limits(self, parameters: FloatArray, largest: float) -> BoolArray:
        """Which parameters lie at an end of the range searched, for arguments up to `largest`."""
        shape = np.delete(parameters, self.amplitude)
        ends = [axis.parameter(np.array([axis.low, axis.high])) for axis in self.axes]
        values = (shape / self._units(shape, largest))[:, None]
        near = np.isclose(values, np.reshape(ends, (-1, 2)), rtol=1e-3, atol=0).any(axis=1)
        return np.insert(near, self.amplitude, False)

    def _units(self, shape: FloatArray, largest: float) -> FloatArray:
        exponent = shape[-1] if self.axes[-1:] == (_EXPONENT,) else 1.0
        return largest ** (exponent * np.array([axis.unit for axis in self.axes]))

    def starts(self, argument: FloatArray, largest: float) -> FloatArray:
        """Positions from which to search. A threshold is tried all along the data."""
        if not self.has_threshold:
            return np.array(list(itertools.product(*(axis.starts for axis in self.axes))))
        shares = (
            np.quantile(np.r_[argument[argument > 0], largest], np.linspace(0, 0.99, 100)) / largest
        )
        return np.unique(np.log(shares) if self.axes == (_THRESHOLD,) else shares)[:, None]

    def effect(self, parameters: FloatArray, x: FloatArray) -> FloatArray:
        """The curve at each of `x`, for each set of parameters along the leading axes."""
        shape = list(np.moveaxis(parameters, -1, 0)[..., None])
        return shape.pop(self.amplitude) * self.shape(self.argument(x), *shape)


CURVES = {
    "g1a": Curve(_power, (), True),
    "g1b": Curve(_power, (_EXPONENT,), True),
    "g2a": Curve(_falling_logistic, (_OFFSET, _POSITIVE_RATE), True),
    "g2b": Curve(_falling_logistic, (_OFFSET, _POSITIVE_RATE, _EXPONENT), True),
    "g3a": Curve(_exponential, (_RATE,), True),
    "g3b": Curve(_exponential, (_RATE, _EXPONENT), True),
    "hs1": Curve(_shifted_log, (_SHIFTED_THRESHOLD,), False),
    "hs2": Curve(_log_ratio, (_THRESHOLD,), False),
    "h1": Curve(_gompertz, (_DELAY, _RATE), False, amplitude=2),
    "h2": Curve(_logistic, (_OFFSET, _POSITIVE_RATE), False),
    "h3": Curve(_logistic, (_OFFSET, _POSITIVE_RATE, _EXPONENT), False),
}
