"""The window that a cell's patterns are simulated in."""

import math
from collections.abc import Mapping
from typing import Any

from estimators.patterns.window import Window
from workers.kinds.spacing.parameters import JAMMING_DENSITY

#: Discs overhang a hard edge, so a side holds as many as a periodic one this much longer.
#: Fitted to simulated counts.
_OVERHANG = 0.68
#: Discs in a unit of length of a window too thin for two abreast: Rényi's parking constant.
_PARKING_DENSITY = 0.7476


def cell_window(parameters: Mapping[str, Any]) -> Window:
    """A periodic square, or a rectangle with hard edges in the shape of the parameter `window`.

    Lengths are in the unit of the discs. A model without discs has one point per unit of area.
    """
    points, periodic, aspect = parameters["points"], True, 1.0
    if (bounds := parameters.get("window")) is not None:
        periodic, aspect = False, (bounds[1] - bounds[0]) / (bounds[3] - bounds[2])
    if parameters["model"] not in ("saturated", "territory"):
        area = points / (parameters.get("density") or 1.0)
    elif periodic:
        area = points / JAMMING_DENSITY
    else:
        area = _saturated_area(points, max(aspect, 1 / aspect))
    return Window(math.sqrt(area * aspect), math.sqrt(area / aspect), periodic)


def _saturated_area(points: int, aspect: float) -> float:
    """The area of a rectangle with hard edges, `aspect` times as long as wide, that `points` fill.

    It solves points = JAMMING_DENSITY · (length + overhang) · (width + overhang), unless a single
    row of discs would do with a shorter window.
    """
    linear, constant = _OVERHANG * (aspect + 1), _OVERHANG**2 - points / JAMMING_DENSITY
    width = -2 * constant / (linear + math.sqrt(linear**2 - 4 * aspect * constant))
    length = min(width * aspect, (points - 0.5) / _PARKING_DENSITY)
    return length**2 / aspect
