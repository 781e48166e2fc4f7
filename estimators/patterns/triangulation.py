"""A Delaunay triangulation of a periodic pattern, kept up to date while its points move.

Points move little in a step of adjustment, so last step's triangulation is nearly right, and
flipping a few edges mends it (Lawson 1977). The result is checked, not assumed: if every triangle
is anticlockwise and the two angles opposite each edge sum to at most π, it is the Delaunay
triangulation. Where that cannot be had safely, as with coincident points or a triangle that has
turned over, the functions here say so and the caller clips the cells afresh.

Layout. A torus with n points has 3n edges. Edge e consists of the half-edges 2e and 2e + 1, which
run in opposite directions, so `h ^ 1` is the twin of h. Each has a triangle on its left. Points are
not wrapped while they move, so the periodic shift along a half-edge stays as it is.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimators.arrays import FloatArray
from estimators.compiled import inlined, kernel
from estimators.patterns.clipping import Cells
from estimators.patterns.window import Window

# A thinner triangle would cost the centroids more than five of their sixteen digits.
LARGEST_COTANGENT = 1e5
# Four points on a circle may keep either diagonal, and rounding must not flip it back and forth.
_FLIP_BELOW = -1e-13


class Triangulation(NamedTuple):
    """Each array has one entry for each half-edge."""

    #: The point that it leaves.
    origin: NDArray[np.uint32]
    #: The next half-edge around its triangle.
    following: NDArray[np.uint32]
    #: What to add to the point that it reaches, to get the right periodic image.
    shift: FloatArray
    #: From its start to its end.
    vector: FloatArray
    #: Of the angle opposite it in its triangle.
    cotangent: FloatArray


def empty_triangulation(points: int) -> Triangulation:
    origin, following = np.empty((2, 6 * points), np.uint32)
    shift, vector = np.empty((2, 6 * points, 2))
    return Triangulation(origin, following, shift, vector, np.empty(6 * points))


def triangulate(cells: Cells, window: Window) -> Triangulation | None:
    """The dual of periodic Voronoi cells, or None unless exactly three meet at every vertex."""
    if not window.periodic or cells.sides.sum() != 6 * len(cells.first):
        return None
    mesh = empty_triangulation(len(cells.first))
    return mesh if _link(cells, window.width, window.height, mesh) else None


@kernel
def _link(cells: Cells, width: float, height: float, mesh: Triangulation) -> bool:
    """Make a half-edge of each side of each cell, and say whether they form triangles."""
    vertices, following, shift = cells.vertices, mesh.following, mesh.shift
    half_of = np.empty(len(following), np.int64)
    half_of.fill(-1)
    half = 0
    for point in range(len(cells.first)):
        for side in range(cells.first[point], cells.first[point] + cells.sides[point]):
            if half_of[side] >= 0:
                continue
            other, image = divmod(int(vertices[side, 2]), 9)
            shift_x, shift_y = (image % 3 - 1) * width, (image // 3 - 1) * height
            twin = -1
            for k in range(cells.first[other], cells.first[other] + cells.sides[other]):
                twin = k if vertices[k, 2] == 9 * point + 8 - image else twin
            if twin < 0 or half_of[twin] >= 0:
                return False
            half_of[side], half_of[twin] = half, half + 1
            mesh.origin[half], mesh.origin[half + 1] = point, other
            shift[half, 0], shift[half, 1] = shift_x, shift_y
            shift[half + 1, 0], shift[half + 1, 1] = -shift_x, -shift_y
            half += 2
    for point in range(len(cells.first)):
        end = cells.first[point] + cells.sides[point]
        previous = end - 1
        for side in range(cells.first[point], end):
            following[half_of[side] ^ 1] = half_of[previous]
            previous = side
    for first in range(len(following)):
        second = following[first]
        third = following[second]
        if (
            following[third] != first
            or shift[first, 0] + shift[second, 0] + shift[third, 0] != 0
            or shift[first, 1] + shift[second, 1] + shift[third, 1] != 0
        ):
            return False
    return True


@kernel
def follow(
    mesh: Triangulation,
    points: FloatArray,
    smoothing: float,
    steps: int,
    distances: FloatArray,
    order: NDArray[np.uint32],
) -> int:
    """Adjust `points` in place for up to `steps` steps, while `mesh` holds. Gives the steps taken.

    Where `distances` has a row for a step, `distances[step, order[i]]` gets point i's distance to
    its nearest neighbour before that step.
    """
    sums, crosses = np.empty((len(points), 4)), np.empty(len(mesh.origin))
    for step in range(steps):
        if not (measure(mesh, points, crosses) and flip_until_delaunay(mesh, len(points))):
            return step
        _survey(mesh, sums)
        for i in range(len(points)):
            scale = 1 / (3 * smoothing * sums[i, 0])
            points[i, 0] += scale * sums[i, 1]
            points[i, 1] += scale * sums[i, 2]
        if step < len(distances):
            for i in range(len(points)):
                distances[step, order[i]] = math.sqrt(sums[i, 3])
    return steps


@kernel
def measure(mesh: Triangulation, points: FloatArray, crosses: FloatArray) -> bool:
    """Fill in the vectors and cotangents, and say whether every triangle is sound."""
    origin, shift, vector = mesh.origin, mesh.shift, mesh.vector
    for edge in range(len(origin) // 2):
        half = 2 * edge
        start, end = origin[half], origin[half + 1]
        dx = points[end, 0] - points[start, 0] + shift[half, 0]
        dy = points[end, 1] - points[start, 1] + shift[half, 1]
        vector[half, 0], vector[half, 1] = dx, dy
        vector[half + 1, 0], vector[half + 1, 1] = -dx, -dy
    following, cotangent = mesh.following, mesh.cotangent
    for half in range(len(origin)):
        cotangent[half], crosses[half] = products(following, vector, half)
    # Apart from the scattered reads above, so that the processor divides several at once.
    unsound = 0
    for half in range(len(origin)):
        dot, cross = cotangent[half], crosses[half]
        cotangent[half] = -dot / cross
        unsound += not abs(dot) < LARGEST_COTANGENT * cross
    return unsound == 0


@inlined
def products(following: NDArray[np.uint32], vector: FloatArray, half: int) -> tuple[float, float]:
    """The dot and cross products of the two sides that meet opposite `half`."""
    into = following[half]
    out = following[into]
    cross = vector[into, 0] * vector[out, 1] - vector[into, 1] * vector[out, 0]
    return vector[into, 0] * vector[out, 0] + vector[into, 1] * vector[out, 1], cross


@inlined
def measure_triangle(
    following: NDArray[np.uint32],
    vector: FloatArray,
    cotangent: FloatArray,
    half: int,
    largest: float,
) -> bool:
    """Fill in the cotangents of the triangle that `half` belongs to.

    Says whether the triangle is anticlockwise, with every cotangent between ±`largest`.
    """
    sound, side = True, half
    for _ in range(3):
        dot, cross = products(following, vector, side)
        cotangent[side] = -dot / cross
        sound &= abs(dot) < largest * cross
        side = following[side]
    return sound


@kernel
def flip_until_delaunay(mesh: Triangulation, most_flips: int) -> bool:
    """Flip each edge whose opposite angles sum to more than π, and say whether that succeeded."""
    cotangent, edges = mesh.cotangent, len(mesh.origin) // 2
    suspects = np.empty(edges + 3 * most_flips, np.uint32)
    waiting = 0
    for edge in range(edges):
        suspects[waiting] = edge
        waiting += cotangent[2 * edge] + cotangent[2 * edge + 1] < _FLIP_BELOW
    return flip_suspects(mesh, suspects, waiting, most_flips, LARGEST_COTANGENT)


@inlined
def flip_suspects(
    mesh: Triangulation, suspects: NDArray[np.uint32], waiting: int, most_flips: int, largest: float
) -> bool:
    """Flip those of the edges `suspects[:waiting]` that need it, and then their neighbours.

    `suspects` must have room for three more edges for each flip. Gives False after `most_flips`,
    or if a flip makes a cotangent beyond ±`largest`.
    """
    origin, following, shift, vector, cotangent = mesh
    flips, sound = 0, True
    # Rounding could in principle make flips go round in a circle, so they are counted.
    while waiting and sound:
        waiting -= 1
        half = 2 * suspects[waiting]
        twin = half + 1
        if cotangent[half] + cotangent[twin] >= _FLIP_BELOW:
            continue
        flips += 1
        sound = flips <= most_flips
        if sound:
            for side in flip(origin, following, shift, vector, half):
                suspects[waiting] = side // 2
                waiting += 1
            sound &= measure_triangle(following, vector, cotangent, half, largest)
            sound &= measure_triangle(following, vector, cotangent, twin, largest)
    return sound


@inlined
def flip(
    origin: NDArray[np.uint32],
    following: NDArray[np.uint32],
    shift: FloatArray,
    vector: FloatArray,
    half: int,
) -> tuple[int, int, int, int]:
    """Make an edge the other diagonal of its two triangles. Gives the half-edges around them."""
    # The triangles (half, a, b) and (twin, c, d) become (half, b, c) and (twin, d, a).
    twin = half ^ 1
    a, c = following[half], following[twin]
    b, d = following[a], following[c]
    following[half], following[b], following[c] = b, c, half
    following[twin], following[d], following[a] = d, a, twin
    origin[half], origin[twin] = origin[d], origin[b]
    for axis in range(2):
        shift[half, axis] = shift[d, axis] + shift[a, axis]
        vector[half, axis] = vector[d, axis] + vector[a, axis]
        shift[twin, axis], vector[twin, axis] = -shift[half, axis], -vector[half, axis]
    return a, b, c, d


@kernel
def _survey(mesh: Triangulation, sums: FloatArray) -> None:
    """Per point: 8 × its cell's area, 24 × the cell's two moments, its shortest edge squared.

    An edge v, with the cotangents l and r to its left and right, is crossed by the cell side from
    (v − r·v⊥)/2 to (v + l·v⊥)/2. That side and either end of the edge form a triangle of area
    |v|²(l + r)/8, whose centroid lies (±v + (l − r)·v⊥/2)/3 from that end. A point's nearest
    neighbour is always joined to it by an edge.
    """
    origin, vector, cotangent = mesh.origin, mesh.vector, mesh.cotangent
    for i in range(len(sums)):
        sums[i, 0], sums[i, 1], sums[i, 2], sums[i, 3] = 0.0, 0.0, 0.0, np.inf
    for edge in range(len(origin) // 2):
        half = 2 * edge
        start, end = origin[half], origin[half + 1]
        dx, dy = vector[half, 0], vector[half, 1]
        square = dx * dx + dy * dy
        weight = square * (cotangent[half] + cotangent[half + 1])
        lean = (cotangent[half] - cotangent[half + 1]) / 2
        # An edge may join a point to its own image, which is no neighbour.
        square = square if start != end else np.inf
        sums[start, 0] += weight
        sums[start, 1] += weight * (dx - lean * dy)
        sums[start, 2] += weight * (dy + lean * dx)
        sums[start, 3] = min(sums[start, 3], square)
        sums[end, 0] += weight
        sums[end, 1] -= weight * (dx + lean * dy)
        sums[end, 2] -= weight * (dy - lean * dx)
        sums[end, 3] = min(sums[end, 3], square)
