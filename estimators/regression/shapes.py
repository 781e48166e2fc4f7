"""The least squares search for the shapes of parametric curves, with θ and ρ held still.

The linear columns and the curves' amplitudes are solved for at every trial (variable projection),
so that only the shapes are searched for.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np
from scipy.optimize import least_squares, minimize_scalar

from estimators.arrays import FloatArray
from estimators.regression.curves import CURVES
from estimators.regression.design import Design

#: How many of the best starts are followed up.
_FOLLOWED = 4


def shape_column(design: Design, number: int, position: FloatArray) -> FloatArray:
    """The shape of the curve `number` on the modelled squares."""
    curve = CURVES[design.terms[number].curve]
    return curve.shape(
        curve.argument(design.covariates[:, number]), *shape_parameters(design, number, position)
    )


def shape_parameters(design: Design, number: int, position: FloatArray) -> FloatArray:
    term = design.terms[number]
    curve = CURVES[term.curve]
    return curve.shape_parameters(position, float(curve.argument(np.array(term.largest))))


class ShapeSearch:
    """Moves the curves, from `positions` or from nothing, so as to lower e′Ae."""

    def __init__(
        self,
        design: Design,
        response: FloatArray,
        whiten: Callable[[FloatArray], FloatArray],
        positions: Sequence[FloatArray] | None,
    ) -> None:
        self._design, self._whiten = design, whiten
        self._curves = [CURVES[term.curve] for term in design.terms]
        self._fixed = np.linalg.qr(whiten(design.columns))[0]
        self._target = self._beyond_fixed(response)
        self.positions = list(positions or (np.empty(0) for _ in self._curves))
        self._columns = np.zeros((len(self._curves), len(response)))
        for number, position in enumerate(positions or ()):
            self._columns[number] = self._column(number, position)

    def squares(self) -> float:
        return float(np.sum(self._residuals(self._columns) ** 2))

    def explore(self, number: int) -> None:
        """Try one curve from all its starts, and move it if the best of them ends up better."""
        curve, others = self._curves[number], np.delete(self._columns, number, axis=0)
        span = np.linalg.qr(others[others.any(axis=1)].T)[0]
        left = self._target - span @ (self._target @ span)

        def unexplained(position: FloatArray) -> float:
            column = self._column(number, position)
            length = column @ column - np.sum((column @ span) ** 2)
            return float(left @ left - ((column @ left) ** 2 / length if length > 1e-12 else 0))

        argument = curve.argument(self._design.covariates[:, number])
        largest = curve.argument(np.array(self._design.terms[number].largest))
        starts = curve.starts(argument, float(largest))
        scores = np.array([unexplained(start) for start in starts])
        best = np.argsort(scores, kind="stable")[:_FOLLOWED]
        found = [self.positions[number]] if self._columns[number].any() else []
        found.append(starts[best[0]])
        if curve.has_threshold:
            # The sum of squares has a kink at every datum, so no derivative is used.
            ends = np.r_[curve.axes[0].low, starts[:, 0], curve.axes[0].high]
            for at in best:
                lowest = minimize_scalar(
                    lambda x: unexplained(np.array([x])),
                    bounds=(ends[at], ends[at + 2]),
                    options={"xatol": 1e-7},
                )
                found.append(np.array([lowest.x]))
        elif curve.axes:
            found += [self._descend({number: starts[at]}, "trf", 40)[number] for at in best]
        self._move({number: min(found, key=unexplained)})

    def polish(self) -> None:
        """Move the smooth curves together to the nearest minimum."""
        smooth = [
            n for n, curve in enumerate(self._curves) if curve.axes and not curve.has_threshold
        ]
        if smooth:
            # "trf" finds a peak more surely from afar, but crawls along a narrow ridge.
            self._move(self._descend({n: self.positions[n] for n in smooth}, "dogbox", 200))

    def _descend(
        self, starts: dict[int, FloatArray], method: str, trials: int
    ) -> dict[int, FloatArray]:
        axes = [axis for number in starts for axis in self._curves[number].axes]
        cuts = np.cumsum([len(start) for start in starts.values()])[:-1]
        scale = np.linalg.norm(self._target)

        # A step of a numerical derivative moves one curve only.
        @lru_cache(maxsize=16)
        def column(number: int, *position: float) -> FloatArray:
            return self._column(number, np.array(position))

        def residuals(joined: FloatArray) -> FloatArray:
            columns = self._columns.copy()
            for number, position in zip(starts, np.split(joined, cuts), strict=True):
                columns[number] = column(number, *position)
            return self._residuals(columns) / scale

        lowest = least_squares(
            residuals,
            np.concatenate(list(starts.values())),
            bounds=([axis.low for axis in axes], [axis.high for axis in axes]),
            method=method,
            ftol=1e-7 / len(self._target),
            gtol=1e-13,
            max_nfev=trials,
        )
        return dict(zip(starts, np.split(lowest.x, cuts), strict=True))

    def _move(self, positions: dict[int, FloatArray]) -> None:
        for number, position in positions.items():
            self.positions[number] = position
            self._columns[number] = self._column(number, position)

    def _residuals(self, columns: FloatArray) -> FloatArray:
        amplitudes = np.linalg.lstsq(columns @ columns.T, columns @ self._target, rcond=1e-12)[0]
        return self._target - amplitudes @ columns

    def _column(self, number: int, position: FloatArray) -> FloatArray:
        """What a shape adds to the linear columns, with length 1; 0 if it is flat or overflows."""
        with np.errstate(all="ignore"):
            shape = shape_column(self._design, number, position)
            size = np.abs(shape).max()
            added = self._beyond_fixed(shape / size)
        length = np.linalg.norm(added)
        return added / length if 1e-100 < size < 1e100 and length > 1e-6 else np.zeros_like(added)

    def _beyond_fixed(self, vector: FloatArray) -> FloatArray:
        white = self._whiten(vector[:, None])[:, 0]
        return white - self._fixed @ (white @ self._fixed)
