"""The grid that coordinates were rounded to, and whether it is coarse enough to matter."""

import numpy as np

from estimators.arrays import FloatArray

#: Points that may lie off the grid, such as a few that were measured again.
_STRAYS = 0.1
#: In units of the grid. It allows for 32-bit numbers, and for seconds of arc written as decimals.
_SLACK = 0.03
_FEWEST_POINTS = 5
#: Seconds and minutes of arc, and their decimals, in degrees.
_ARCS = [arc / 10**decimals for arc in (1 / 3600, 1 / 60) for decimals in range(5)]


def recorded_unit(points: FloatArray, nearest: float, degrees: bool) -> float:
    """The side of the coarsest square grid that the points lie on, or else 0.

    `nearest` is the median distance between distinct neighbours, which no such side can exceed.
    """
    if len(points) < _FEWEST_POINTS or not 0 < nearest < np.inf:
        return 0.0
    points = np.unique(points[:: max(1, len(points) // 2000)], axis=0)
    top = int(np.floor(np.log10(nearest * 1.001)))
    units = [float(f"{digit}e{top - k}") for k in range(6) for digit in (5, 2.5, 2, 1)]
    for values in points.T:
        if len(gaps := np.diff(np.unique(values))):
            units.append(float(f"{gaps.min():.6g}"))
    smallest = max(nearest * 1e-6, np.abs(points).max() * 1e-13)
    for unit in sorted(units + _ARCS * degrees, reverse=True):
        if smallest < unit <= nearest * 1.01 and len(points) >= _FEWEST_POINTS:
            steps = (points - grid_origin(points, unit)) / unit
            if np.mean((np.abs(steps - np.rint(steps)) > _SLACK).any(axis=1)) <= _STRAYS:
                # A gap between written decimals only comes near the round unit that it stands for.
                return next((arc for arc in _ARCS * degrees if abs(unit / arc - 1) < 0.01), unit)
    return 0.0


def grid_origin(points: FloatArray, unit: float) -> FloatArray:
    """A node of the grid: (0, 0), unless the points lie between the multiples of the unit."""
    turn = np.exp(2j * np.pi * (points / unit % 1)).mean(axis=0)
    return np.where(np.abs(turn) > 0.7, np.round(np.angle(turn) / (2 * np.pi), 2) % 1 * unit, 0.0)


def matters(step: float, distances: FloatArray) -> bool:
    """Whether rounding to this step could move a test of these nearest distances.

    Rounding gathers the distances on a few values, and so favours some classes. The harm grows
    with the step's cube and with the square of the points, which also make the classes narrower.
    """
    return bool(step > distances.std() * min(0.12 * (200 / len(distances)) ** 0.6, 0.2))


def matters_at_every_scale(step: float, distances: FloatArray) -> bool:
    """Whether rounding could carry a pair below a minimum distance, and across a tested distance.

    No simulated pattern has such a pair, so even one can reject the true model. The chance of
    that grows with the points and with the step's square.
    """
    return bool(len(distances) * step**2 > 0.003 * distances.mean() ** 2)
