"""Spacing: power, uneven habitat, and a grid that misses the true density.

The maps are synthetic, on a square of side 100. In the settings that measure power, random spacing
is tested on 200 nests with 399 patterns. The clusters are Thomas's, wrapped round the square's
edges. The tests are named as in the section above.

DCLF

The settings with `habitat` have 300 independent nests and 199 patterns. On the step, the nests are
four times as dense where x > 60. On the slope and on the hill, their density changes tenfold. The
polygons are the two sides of the step.

In the last setting, the p-value is the larger of those at the two densities. It is thus small only
if both are rejected.
"""

import numpy as np
import shapely
import spacing_maps as maps
from spacing import TESTS, compare, p_values

SQUARE = shapely.box(0, 0, 100, 100)
#: The density of the nests, as a share of its greatest value.
GROUNDS = {
    "even": lambda x, y: np.ones_like(x),
    "step": lambda x, y: np.where(x > 60, 1, 0.25),
    "slope": lambda x, y: 0.1 + 0.009 * x,
    "hill": lambda x, y: 0.1 + 0.9 * np.exp(-((x - 50) ** 2 + (y - 50) ** 2) / (2 * 20**2)),
}
STEP = {
    "x": [0, 60, 60, 0, 60, 100, 100, 60],
    "y": [0, 0, 100, 100] * 2,
    "habitat": ["poor"] * 4 + ["rich"] * 4,
}


def generate(rng, setting, hypothesis, pattern, nests, shape, habitat):
    if pattern == "clusters":
        parents = rng.uniform(0, 100, (int(shape[0]), 2))
        points = rng.normal(rng.choice(parents, nests), shape[1]) % 100
    elif pattern == "packing":
        points = maps.packed(rng, SQUARE, nests, 100 * (shape[0] / nests) ** 0.5)
    else:
        points = maps.uniform(rng, SQUARE, 20 * nests)
        points = points[rng.random(len(points)) < GROUNDS[pattern](*points.T)][:nests]
    study = {"model": "poisson", "observed": "nests", "window": [0, 100, 0, 100]}
    study |= {"none": {}, "polygons": {"habitat": "step"}}.get(habitat, {"habitat": habitat})
    files = {"nests": {"x": points[:, 0], "y": points[:, 1]}, "step": STEP}
    return study, files, None, int(rng.integers(2**32))


def truth():
    return dict.fromkeys(TESTS, 0.0)


def spacing(data, hypothesis, pattern, shape, habitat):
    if habitat != "none":
        tests = {"global_test": p_values(*compare(data)[:2])["global_test"]}
    elif hypothesis == "false":
        tests = p_values(*compare(data, 399)[:2])
    else:
        grid = [compare(data, model="packing", density=shape[0] + gap) for gap in (-0.01, 0.01)]
        tests = {"global_test": max(p_values(*each[:2])["global_test"] for each in grid)}
    return {name: {"estimate": 0.0, "p_value": p} for name, p in tests.items()}
