"""Values drawn on polygons or at points, in the map's own coordinates."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import Collection, PathCollection
from matplotlib.path import Path

from estimators.arrays import BoolArray, FloatArray
from estimators.regression.model import Rings, Squares

#: With more vertices or points the shapes are drawn as an image, or they would swell the page.
_MOST_VERTICES = 3000


def draw_shapes(
    squares: Squares, modelled: BoolArray, values: FloatArray, axes: Axes
) -> Collection:
    """`values` has one for each modelled unit. Polygons that are not modelled stay grey."""
    assert squares.centres is not None
    shapes: Collection
    if squares.rings is None:
        x, y = squares.centres[modelled].T
        size = float(np.clip(4000 / len(x), 1, 30))
        shapes = axes.scatter(x, y, size, values, linewidths=0)
        shapes.set_rasterized(len(x) > _MOST_VERTICES)
        return shapes
    paths = [path for path, kept in zip(_paths(squares.rings), modelled, strict=True) if kept]
    shapes = PathCollection(paths, array=values, edgecolors="face", linewidths=0.2)
    shapes.set_rasterized(len(squares.rings.vertices) > _MOST_VERTICES)
    axes.add_collection(shapes, autolim=False)
    axes.update_datalim(squares.rings.vertices)
    axes.autoscale_view()
    return shapes


def aspect(squares: Squares) -> float:
    """How much longer a unit of y is than one of x. A degree of longitude shrinks with latitude."""
    if not squares.in_degrees or squares.centres is None:
        return 1.0
    latitudes = squares.centres[:, 1]
    return float(1 / max(np.cos(np.radians(latitudes.min() + latitudes.max()) / 2), 0.1))


def _paths(rings: Rings) -> list[Path]:
    """One path for each unit, with all its parts and holes."""
    codes = np.full(len(rings.vertices), Path.LINETO)
    codes[rings.starts[:-1]], codes[rings.starts[1:] - 1] = Path.MOVETO, Path.CLOSEPOLY
    cuts = rings.starts[1 + np.flatnonzero(np.diff(rings.units))]
    return list(map(Path, np.split(rings.vertices, cuts), np.split(codes, cuts)))
