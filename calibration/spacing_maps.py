"""Synthetic maps, made in the obvious way with nothing from mcstudy's own kernels."""

import numpy as np
import pyproj
import shapely
import shapely.affinity

GROUNDS = {
    "rectangle": shapely.box(0, 0, 125, 80),
    "strip": shapely.affinity.rotate(shapely.box(0, 0, 500, 20), 37),
    "L": shapely.box(0, 0, 130, 130) - shapely.box(55, 55, 130, 130) - shapely.box(12, 9, 42, 51.5),
}


def uniform(rng, ground, count):
    low, high = np.reshape(ground.bounds, (2, 2))
    shapely.prepare(ground)
    points = np.empty((0, 2))
    while len(points) < count:
        darts = rng.uniform(low, high, (4 * count, 2))
        points = np.concatenate([points, darts[shapely.contains_xy(ground, darts)]])
    return points[:count]


def packed(rng, ground, count, diameter):
    places, landed = np.empty(count, complex), 0
    while True:
        for dart in uniform(rng, ground, 2 * count) @ [1, 1j]:
            if not landed or np.abs(places[:landed] - dart).min() >= diameter:
                places[landed], landed = dart, landed + 1
                if landed == count:
                    return np.column_stack([places.real, places.imag])


def thomas(rng, ground, count, size, spread):
    """A Thomas process with `count` points on average."""
    low, high = np.reshape(ground.bounds, (2, 2)) + np.array([[-5], [5]]) * spread
    parents = rng.poisson(count / size / ground.area * np.prod(high - low))
    points = np.repeat(rng.uniform(low, high, (parents, 2)), rng.poisson(size, parents), axis=0)
    points = rng.normal(points, spread)
    return points[shapely.contains_xy(ground, points)]


def vertices(ground):
    """The columns of an outline's table."""
    points, ring = shapely.get_coordinates(shapely.get_rings(ground), return_index=True)
    return {"x": points[:, 0], "y": points[:, 1], "ring": ring}


def in_degrees(columns):
    x, y = columns["x"], columns["y"]
    start = np.full(len(x), -3.1), np.full(len(x), 56.2)
    bearings = np.degrees(np.arctan2(x, y))
    longitude, latitude, _ = pyproj.Geod(ellps="WGS84").fwd(*start, bearings, np.hypot(x, y))
    rest = {name: values for name, values in columns.items() if name == "ring"}
    return {"longitude": longitude, "latitude": latitude, **rest}
