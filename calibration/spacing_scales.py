"""Spacing: the test of a map at every scale, its level and its power.

The maps are synthetic, and are made with nothing from mcstudy's kernels. They have 200 nests on one
hectare, unless the setting says otherwise. The L has a hole, rounding is to 1.25 m, and packing is
at density 0.3. Each map is compared with 199 patterns, drawn from a stock of 4,000 that a study
simulated for its setting. Where the grid misses the true density, the p-value is the larger of the
two, so it is small only if both are rejected.

To measure power, random spacing is tested with 399 patterns, on a square of side 100. Clusters are
Thomas's, wrapped round its edges. `classes` is the test of the section above, and `clark_evans` and
`eberhardt` are the two-sided tests in the table `indices`.

The usual test of the field is spatstat's `dclf.test` of `Lest`, with 399 patterns. With spatstat
3.0-3, over 400 maps each, its power was 1.000 for the 20 clusters, 0.973 (0.008) for the 100
clusters and 0.050 (0.011) for the packing. `calibration/spacing_dclf.R` measures those figures.

The settings with `habitat` have 300 nests on that square, and 99 patterns of their own for each
map. On the step, nests are four times as dense where x > 60, and the polygons are its two sides.
On the slope and on the hill, their density changes tenfold.
"""

from dataclasses import replace
from functools import cache

import numpy as np
import shapely
import spacing_maps as maps
from listening import listening, sheet_of
from spacing import distances, fit

from estimators.spacing.classes import class_edges, default_pool, equal_classes, without_strays
from estimators.spacing.comparison import INDICES, observed_indices, two_sided
from estimators.spacing.counting import scaled_counts
from estimators.spacing.curves import Curves
from estimators.spacing.rank_envelope import rank_p_value
from workers.block import Block
from workers.kind import Cell, Request, Setting
from workers.kinds import load_kind

STOCK, ROUNDING = 4000, 1.25
GROUNDS = maps.GROUNDS | {"square": shapely.box(0, 0, 100, 100)}
WINDOWS = {"rectangle": [0, 125, 0, 80], "square": [0, 100, 0, 100]}
#: The density of independent nests, as a share of its greatest value.
INTENSITIES = {
    "poisson": lambda x, y: np.ones_like(x),
    "step": lambda x, y: np.where(x > 60, 1, 0.25),
    "slope": lambda x, y: 0.1 + 0.009 * x,
    "hill": lambda x, y: 0.1 + 0.9 * np.exp(-((x - 50) ** 2 + (y - 50) ** 2) / (2 * 20**2)),
}
STEP = {
    "x": [0, 60, 60, 0, 60, 100, 100, 60],
    "y": [0, 0, 100, 100] * 2,
    "habitat": ["poor"] * 4 + ["rich"] * 4,
}


def generate(
    rng, setting, pattern, ground, nests=200, density=0.3, clusters=0, spread=0, rounded=False
):
    shape = GROUNDS[ground]
    if pattern == "clusters":
        points = rng.normal(rng.choice(rng.uniform(0, 100, (clusters, 2)), nests), spread) % 100
    elif pattern == "packing":
        points = maps.packed(rng, shape, nests, (density * shape.area / nests) ** 0.5)
    else:
        points = maps.uniform(rng, shape, nests * (1 if pattern == "poisson" else 6))
        points = points[rng.random(len(points)) < INTENSITIES[pattern](*points.T)][:nests]
    return np.rint(points / ROUNDING) * ROUNDING if rounded else points


def truth():
    return dict.fromkeys(["global_test", "classes", *INDICES], 0.0)


def read(points, ground, **study):
    """The cell that a study makes of a map."""
    files = {"nests": {"x": points[:, 0], "y": points[:, 1]}, "step": STEP}
    files["outline"] = maps.vertices(GROUNDS[ground])
    study |= {"window": WINDOWS[ground]} if ground in WINDOWS else {"outline": "outline"}
    kind, request = load_kind("spacing"), Request(lambda name: sheet_of(**files[name]), None)
    with listening():
        (cell,) = kind.cells(kind.parameters(observed="nests", **study), request)
    return cell


def simulate(cell, patterns, seed):
    block = Block(seed=seed, key=0, index=0, size=patterns, first=0, last=patterns)
    return load_kind("spacing").simulator(cell, Setting({}, 0.95))(block).columns


@cache
def example_cell(ground, nests, rounded=False, density=None, habitat=None):
    """A cell for some map of the setting. Another map differs only in its points."""
    points = generate(np.random.default_rng(0), "", "poisson", ground, nests, rounded=rounded)
    model = {"model": "packing", "density": density} if density else {"model": "poisson"}
    return read(points, ground, habitat=habitat, **model)


@cache
def stock(*setting):
    return simulate(example_cell(*setting), STOCK, 1)


def with_map(cell, points):
    data = {"nests": points, "nearest": np.sort(distances(points))}
    if "habitat_counts" in cell.data:
        data["habitat_counts"] = np.bincount(points[:, 0] > 60)
    return replace(cell, data=cell.data | data)


def curves_of(cell):
    return Curves.of_cell(cell.data, cell.parameters["reach"])


def global_test(curves, rows):
    observed = curves.observed
    return rank_p_value(np.hstack([*observed.values()]), np.hstack([rows[k] for k in observed]))


@cache
def random_distances():
    rng = np.random.default_rng(1)
    return np.array([distances(rng.uniform(0, 100, (200, 2))) for _ in range(STOCK // 4)])


def classes_test(rng, points):
    """As a study would find it, whose patterns are scaled to each map's own mean distance."""
    nearest = distances(points)
    classes, counts = equal_classes(nearest, without_strays(nearest))
    cell = Cell({"pool": default_pool(classes, counts)}, {"classes": classes, "counts": counts})
    simulated = rng.choice(random_distances(), 399, replace=False)
    rows = {"counts": scaled_counts(simulated, nearest.mean(), class_edges(classes))}
    return fit(cell, rows)["p_value"]


def in_habitat(rng, points, habitat):
    curves = curves_of(cell := with_map(example_cell("square", 300, habitat=habitat), points))
    if habitat == "step":
        return global_test(curves, simulate(cell, 99, int(rng.integers(2**32))))
    return global_test(curves, curves.measure(curves.habitat.draw(rng, 99), None))


def spacing(
    data, rng, pattern, ground, hypothesis="true", rounded=False, grid=(0.3,), habitat=None
):
    if habitat:
        return {"global_test": {"estimate": 0.0, "p_value": in_habitat(rng, data, habitat)}}
    is_false, p_values = hypothesis == "false", {"global_test": 0.0}
    for density in grid if pattern == "packing" and not is_false else [None]:
        setting = ground, len(data), rounded, density
        chosen = rng.choice(STOCK, 399 if is_false else 199, replace=False)
        rows = {name: values[chosen] for name, values in stock(*setting).items()}
        curves = curves_of(with_map(example_cell(*setting), data))
        p_values["global_test"] = max(global_test(curves, rows), p_values["global_test"])
    if is_false:
        p_values["classes"] = classes_test(rng, data)
    if is_false or rounded:
        for name, value in observed_indices(curves).items():
            p_values[name] = two_sided(value, rows[name])[0]
    return {name: {"estimate": 0.0, "p_value": p} for name, p in p_values.items()}
