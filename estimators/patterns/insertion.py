"""A Delaunay triangulation on a torus, built by adding one point at a time (Lawson 1977).

The first point and its own images make two triangles. Each further point splits the triangle that
it lies in, and flips then mend the edges around it. Empty ground costs nothing here, while it
makes the cells in `clipping` slow.

Layout. See `triangulation`. Point i brings the half-edges from 6i up to 6i + 6.
"""

import numpy as np

from estimators.arrays import FloatArray
from estimators.compiled import inlined, kernel
from estimators.patterns.triangulation import (
    Triangulation,
    empty_triangulation,
    flip_suspects,
    measure_triangle,
)


def triangulate_by_insertion(
    points: FloatArray, width: float, height: float
) -> Triangulation | None:
    """The triangulation on a torus of this size. None if a point falls exactly on an edge.

    It is fastest if each point lies near the one before it. Small multiples of `width` and `height`
    must be exact, since shifts are added up.
    """
    mesh = empty_triangulation(len(points))
    mesh.origin[:6], mesh.following[:6] = 0, (2, 3, 5, 4, 1, 0)
    mesh.shift[0:6:2] = (width, 0), (0, height), (width, height)
    mesh.shift[1:6:2] = -mesh.shift[0:6:2]
    mesh.vector[:6] = mesh.shift[:6]
    return mesh if _insert_all(mesh, points) else None


@kernel
def _insert_all(mesh: Triangulation, points: FloatArray) -> bool:
    origin, following, shift, vector, cotangent = mesh
    most_flips = 3 * len(points) + 20
    suspects = np.empty(3 + 3 * most_flips, np.uint32)
    sound = measure_triangle(following, vector, cotangent, 0, np.inf)
    sound &= measure_triangle(following, vector, cotangent, 1, np.inf)
    for point in range(1, len(points)):
        half, lap_x, lap_y = _locate(mesh, points, point)
        for k in range(3):
            # The half-edge `inward` runs from the start of `half` to the new point.
            inward, after = 6 * point + 2 * k, following[half]
            origin[inward], origin[inward + 1] = origin[half], point
            for axis, lap in enumerate((lap_x, lap_y)):
                along = points[point, axis] - points[origin[half], axis] + lap
                shift[inward, axis], shift[inward + 1, axis] = lap, -lap
                vector[inward, axis], vector[inward + 1, axis] = along, -along
            next_inward = 6 * point + 2 * ((k + 1) % 3)
            following[half], following[next_inward] = next_inward, inward + 1
            following[inward + 1], suspects[k] = half, half // 2
            half, lap_x, lap_y = after, lap_x - shift[half, 0], lap_y - shift[half, 1]
        # A thin triangle does no harm yet, since later points may split it.
        for k in range(3):
            sound &= measure_triangle(following, vector, cotangent, 6 * point + 2 * k, np.inf)
        if not (sound and flip_suspects(mesh, suspects, 3, most_flips, np.inf)):
            return False
    return True


@inlined
def _locate(mesh: Triangulation, points: FloatArray, point: int) -> tuple[int, float, float]:
    """Walk from the previous point to the triangle that holds `point`.

    Gives a half-edge of that triangle, and the shift from that half-edge's start to the point.
    """
    origin, following, shift, vector, _ = mesh
    # No flip changes an edge of the newest point, so this half-edge still leaves that point.
    half, lap_x, lap_y, passed = 6 * point - 5, 0.0, 0.0, 0
    # If rounding led the walk round in a circle, the caller finds a triangle that has turned over.
    for _ in range(12 * point + 20):
        dx = points[point, 0] - points[origin[half], 0] + lap_x
        dy = points[point, 1] - points[origin[half], 1] + lap_y
        is_beyond = vector[half, 0] * dy < vector[half, 1] * dx
        lap_x, lap_y = lap_x - shift[half, 0], lap_y - shift[half, 1]
        if is_beyond:
            # The twin has the point on its left, so go on to the half-edge after the twin.
            half, passed = half ^ 1, 0
            lap_x, lap_y = lap_x - shift[half, 0], lap_y - shift[half, 1]
        half, passed = following[half], passed + 1
        if passed == 3:
            break
    return half, lap_x, lap_y
