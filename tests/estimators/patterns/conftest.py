import numpy as np
import pytest

from estimators.patterns.window import Window


def lattice(columns, rows, stagger=0.0, inset=0.5):
    x, y = np.meshgrid(np.arange(columns), np.arange(rows))
    x = (x + inset + stagger * (y % 2)) % columns
    return np.column_stack([x.ravel() / columns, (y.ravel() + inset) / rows])


def awkward_patterns():
    """Each has its points in the unit square, and the sides to stretch that to."""
    uniform = np.random.default_rng(7).random
    turn = np.linspace(0, 2 * np.pi, 40, endpoint=False)
    circle = 0.5 + 0.3 * np.column_stack([np.cos(turn), np.sin(turn)])
    along = uniform(25)
    return {
        "one point": (uniform((1, 2)), 3, 2),
        "two points": (uniform((2, 2)), 3, 2),
        "three points": (uniform((3, 2)), 1, 1),
        "seven points": (uniform((7, 2)), 1, 4),
        "uniform": (uniform((300, 2)), 23.7, 11.3),
        "row": (np.column_stack([along, np.full(25, 0.3)]), 5, 5),
        "column": (np.column_stack([np.full(25, 0.9), along]), 5, 7),
        "diagonal": (np.column_stack([along, along]), 5, 5),
        "coincident pairs": (np.tile(uniform((15, 2)), (2, 1)), 4, 3),
        "all coincident": (np.full((9, 2), 0.25), 4, 3),
        "square lattice": (lattice(8, 8), 8, 8),
        "rounded lattice": (lattice(7, 6), 0.7, 0.9),
        "nearly a lattice": (lattice(6, 6) + 1e-14 * uniform((36, 2)), 6, 6),
        "hexagonal lattice": (lattice(6, 8, stagger=0.5, inset=0.25), 6, 4 * 3**0.5),
        "lattice on the edges": (lattice(5, 5, inset=0), 5, 5),
        "circle": (circle, 2, 2),
        "circle round a heap": (np.vstack([circle, np.full((30, 2), 0.5)]), 2, 2),
        "tight cluster": (np.vstack([0.4 + 1e-3 * uniform((40, 2)), uniform((3, 2))]), 9, 9),
        "cluster round the corner": ((1e-2 * (uniform((40, 2)) - 0.5)) % 1, 9, 9),
        "long window": (uniform((60, 2)), 300, 0.5),
        "tall window": (uniform((60, 2)), 0.5, 300),
        "tiny window": (uniform((30, 2)), 1e-9, 2e-9),
        "huge window": (uniform((30, 2)), 3e9, 2e9),
    }


AWKWARD = awkward_patterns()


@pytest.fixture(params=[True, False], ids=["periodic", "hard"])
def periodic(request):
    return request.param


@pytest.fixture(params=AWKWARD)
def awkward(request, periodic):
    """A pattern that is apt to trip up geometry, and its window."""
    points, width, height = AWKWARD[request.param]
    return points * [width, height], Window(width, height, periodic)


@pytest.fixture(scope="session")
def offsets():
    """The shortest vectors from `start` to `end` in a window."""

    def between(start, end, window):
        sides = np.array([window.width, window.height])
        return end - start - window.periodic * sides * np.round((end - start) / sides)

    return between


@pytest.fixture(scope="session")
def all_distances(offsets):
    """The matrix of distances within a pattern, infinite on the diagonal."""

    def within(points, window):
        distances = np.linalg.norm(offsets(points[:, None], points[None], window), axis=-1)
        np.fill_diagonal(distances, np.inf)
        return distances

    return within


@pytest.fixture(scope="session")
def with_images():
    """A pattern, followed by copies that give its points their cells in the window.

    These are periodic images, or mirror images in hard edges.
    """

    def extended(points, window):
        sides = np.array([window.width, window.height])
        laps = [np.array([i, j]) for i in (0, -1, 1) for j in (0, -1, 1)]
        if window.periodic:
            return np.vstack([points + lap * sides for lap in laps])
        return np.vstack([np.where(lap, (lap + 1) * sides - points, points) for lap in laps])

    return extended


@pytest.fixture(scope="session")
def plain_rejection(offsets):
    """The obvious packing of discs with `radii` (replicates, points). It gives up as NaN."""

    def pack(rng, radii, window):
        centres = np.full((*radii.shape, 2), np.nan)
        for disc in range(radii.shape[1]):
            waiting = np.flatnonzero(~np.isnan(centres[:, :disc]).any(axis=(1, 2)))
            for darts_each in 2 ** np.arange(2, 13):
                darts = rng.random((len(waiting), darts_each, 2)) * [window.width, window.height]
                gaps = offsets(darts[:, :, None], centres[waiting, None, :disc], window)
                reach = radii[waiting, disc, None, None] + radii[waiting, None, :disc]
                free = np.all(gaps[..., 0] ** 2 + gaps[..., 1] ** 2 >= reach**2, axis=-1)
                hit = free.any(axis=1)
                centres[waiting[hit], disc] = darts[hit, free[hit].argmax(axis=1)]
                waiting = waiting[~hit]
        centres[np.isnan(centres).any(axis=(1, 2))] = np.nan
        return centres

    return pack
