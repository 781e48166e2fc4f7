"""The ground that a cell's patterns are simulated on, and how its unit relates to the map's."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from estimators.arrays import FloatArray
from estimators.patterns.outline import Outline
from estimators.patterns.window import Window
from workers.kind import Cell
from workers.kinds.spacing.parameters import JAMMING_DENSITY

if TYPE_CHECKING:
    from estimators.spacing.curves import Curves

#: Discs overhang a hard edge, so a side holds as many as a periodic one this much longer.
#: Fitted to simulated counts.
_OVERHANG = 0.68
#: Discs in a unit of length of a window too thin for two abreast: Rényi's parking constant.
_PARKING_DENSITY = 0.7476
_SATURATING = ("saturated", "territory")
#: The discs in each trial of an outline's scale, which give their mean count to about 0.15%.
_TRIAL_DISCS = 20_000


@dataclass(frozen=True)
class Stage:
    window: Window
    #: A place on the map is `corner` + its place in the window / `scale`.
    corner: FloatArray
    scale: float
    #: The grid that points are rounded to, in the window: a node, then the steps along its axes.
    grid: FloatArray | None = None
    #: How patterns are measured for the test at every scale, and the habitat that they lie in.
    curves: "Curves | None" = None

    def rounded(self, points: FloatArray) -> FloatArray:
        if self.grid is None:
            return points
        node, steps = self.grid[0], self.grid[1:]
        return node + np.rint((points - node) @ np.linalg.inv(steps)) @ steps


def cell_stage(cell: Cell) -> Stage:
    own, data = cell.parameters, cell.data
    corner, scale = np.zeros(2), 1.0
    if "outline" in data:
        outline = Outline.from_arrays(data)
        corner, scale = outline.box[0], _outline_scale(own, outline)
        window = Window.around(outline, scale)
    else:
        window = cell_window(own)
        if (bounds := own.get("window")) is not None:
            corner, scale = np.array(bounds[::2]), window.width / (bounds[1] - bounds[0])
    curves = None
    if own.get("curves"):
        from estimators.spacing.curves import Curves

        curves = Curves.of_cell(data, own.get("reach"))
    if "grid" not in data:
        return Stage(window, corner, scale, curves=curves)
    # With more points than the sample has, the same handicap is a finer grid.
    finer = math.sqrt(data["counts"].sum() / own["points"]) if "counts" in data else 1.0
    grid = np.vstack([data["grid"][0] - corner, data["grid"][1:] * finer]) * scale
    return Stage(window, corner, scale, grid, curves)


def cell_window(parameters: Mapping[str, Any]) -> Window:
    """A periodic square, or a rectangle with hard edges in the shape of the parameter `window`.

    Lengths are in the unit of the discs. A model without discs has one point per unit of area.
    """
    points, periodic, aspect = parameters["points"], True, 1.0
    if (bounds := parameters.get("window")) is not None:
        periodic, aspect = False, (bounds[1] - bounds[0]) / (bounds[3] - bounds[2])
    if parameters["model"] not in _SATURATING:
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


def _outline_scale(parameters: Mapping[str, Any], outline: Outline) -> float:
    """How many times to enlarge an outline, so that it has the area that the model needs.

    No formula gives the discs that fill any shape, so that scale is found by trials. They have a
    seed of their own, and every worker finds the same.
    """
    points = parameters["points"]
    if parameters["model"] not in _SATURATING:
        return math.sqrt(points / (parameters.get("density") or 1.0) / outline.area)
    from estimators.patterns.saturation import saturated_points

    rim, room = _OVERHANG * outline.perimeter / 2, points / JAMMING_DENSITY
    scale = 2 * room / (rim + math.sqrt(rim**2 + 4 * outline.area * room))
    rng, trials = np.random.default_rng(0), min(math.ceil(_TRIAL_DISCS / points), 1000)
    for _ in range(12):
        patterns = saturated_points(rng, trials, Window.around(outline, scale))
        shortfall = points * trials / sum(map(len, patterns))
        # The count grows as the scale on a thin outline, and as its square on a broad one.
        broad = outline.area * scale / (outline.area * scale + rim)
        scale *= shortfall ** (0.9 / (1 + broad))
        if abs(shortfall - 1) < 0.005:
            break
    return scale
