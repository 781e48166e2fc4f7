"""The ground that a pattern lives in, and the checks that keep kernels inside their arrays."""

import math
import numbers
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from estimators.arrays import FloatArray
from estimators.errors import InputError
from estimators.patterns.outline import Outline

#: The share of the plane that equal discs cover when random packing jams (Zhang and Torquato 2013).
JAMMING_COVERAGE = 0.5470735

# Centroids take the fourth power of a length, which must neither overflow nor vanish.
_SHORTEST_SIDE, _LONGEST_SIDE = 1e-50, 1e50
_MOST_SPARSENESS = 16.0


@dataclass(frozen=True)
class Window:
    """The rectangle from (0, 0) to (width, height).

    Parameters
    ----------
    width, height : float
        The lengths of the sides.
    periodic : bool
        Join each side to the opposite one, so that distances wrap around. If false, the edges are
        hard: centres lie inside, discs may overhang, and Voronoi cells are cut off.
    outline : Outline, optional
        A hard edge of any shape. The rectangle is then only the box that holds it.

    Examples
    --------
    >>> from estimators import Window
    >>> Window(20, 5, periodic=False).area
    100.0
    """

    width: float
    height: float
    periodic: bool = True
    outline: Outline | None = None

    @classmethod
    def around(cls, outline: Outline, scale: float = 1.0) -> "Window":
        """The window of an outline that is enlarged `scale` times. See `Outline.placed`."""
        placed = outline.placed(scale)
        width, height = placed.box[1]
        return cls(width, height, periodic=False, outline=placed)

    def __post_init__(self) -> None:
        for name in ("width", "height"):
            side = getattr(self, name)
            if not (
                isinstance(side, numbers.Real) and _SHORTEST_SIDE < float(side) < _LONGEST_SIDE
            ):
                raise InputError(
                    f"A window's {name} must be a positive number, between {_SHORTEST_SIDE:g} "
                    f"and {_LONGEST_SIDE:g}, not {side!r}."
                )
            # One type for each field, or a kernel would be compiled again for each.
            object.__setattr__(self, name, float(side))
        object.__setattr__(self, "periodic", bool(self.periodic))

    @property
    def area(self) -> float:
        return self.outline.area if self.outline else self.width * self.height

    @property
    def sparseness(self) -> float:
        """How many times as many cells a grid needs, since some lie outside the outline."""
        return min(self.width * self.height / self.area, _MOST_SPARSENESS)

    def bring_inside(self, points: FloatArray) -> FloatArray:
        """`points` wrapped into a periodic window, or held against its hard edges."""
        sides = np.array([self.width, self.height])
        if self.periodic:
            points = points - np.floor(points / sides) * sides
        # Rounding can leave a point on the far edge, or just beyond either.
        return np.clip(points, 0, np.nextafter(sides, 0))

    def grid(self, most_cells: int, shortest_side: float = 0.0) -> tuple[int, int]:
        """The columns and rows of a fine grid within these limits, with cells near to square."""
        most_cells = int(most_cells * self.sparseness)
        side = max(shortest_side, math.sqrt(self.width * self.height / most_cells))
        return (
            max(1, min(int(self.width / side), most_cells)),
            max(1, min(int(self.height / side), most_cells)),
        )


def checked_count(name: str, count: int) -> int:
    """`count` as an int, if it is a whole number and not negative."""
    if not isinstance(count, numbers.Integral) or count < 0:
        raise InputError(f"{name} must be a whole number, 0 or more, not {count!r}.")
    return int(count)


def checked_patterns(points: ArrayLike, window: Window) -> FloatArray:
    """`points` as an array (patterns, points, 2) that a kernel can trust.

    Each pattern lies in the window, edges included, or else is NaN throughout.
    """
    given = np.asarray(points, dtype=np.float64)
    if given.ndim < 2 or given.shape[-1] != 2:
        raise InputError(f"Points must have the shape (..., points, 2), not {given.shape}.")
    patterns = np.require(given, requirements=["C", "W", "A"]).reshape(
        math.prod(given.shape[:-2]), *given.shape[-2:]
    )
    # One pass over everything settles the usual case: a square window and no NaN.
    if not patterns.size or (
        patterns.min() >= 0 and patterns.max() <= min(window.width, window.height)
    ):
        return patterns
    x, y = patterns[..., 0], patterns[..., 1]
    inside = (x >= 0) & (x <= window.width) & (y >= 0) & (y <= window.height)
    inside[np.isnan(patterns).all(axis=(1, 2))] = True
    if not inside.all():
        place = np.unravel_index(inside.argmin(), given.shape[:-1])
        raise InputError(
            f"points[{', '.join(map(str, place))}] = {given[place].tolist()} lies outside the "
            f"window, which runs from [0, 0] to [{window.width}, {window.height}]."
        )
    return patterns
