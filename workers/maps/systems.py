"""What coordinates mean: lengths in a plane, or degrees that must be projected to one.

pyproj is imported where it is used, since most maps need none of it.
"""

import logging
import math
import re
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from estimators.arrays import FloatArray
from estimators.errors import InputError
from workers.kind import DataError
from workers.lengths import metres_in, symbol
from workers.maps.choices import MapChoices
from workers.maps.gis import WGS84, GisFile
from workers.sheet import Sheet

log = logging.getLogger("mcstudy")

#: A `pyproj.CRS`.
System = Any
Projection = Callable[[FloatArray], FloatArray]

_LONGITUDES = ("longitude", "lon", "long", "lng", "decimal longitude")
_LATITUDES = ("latitude", "lat", "decimal latitude")
X_NAMES = ("x", "easting", *_LONGITUDES, "point x")
Y_NAMES = ("y", "northing", *_LATITUDES, "point y")
#: Lengths that cannot be converted.
_PIXELS = ("px", "pixels")
#: By how much distances may be off.
_DISTORTION = 0.01
#: At an arc c from the centre of the projection, distances across the radius are c/sin c too long.
_FURTHEST = 0.244 * 6_371_000
_STEPS = np.array([[0, 0], [1, 0], [0, 1]])


@lru_cache(maxsize=16)
def system_named(text: str, place: str) -> System | None:
    """None for a local grid, which is tied to no place on Earth."""
    import pyproj

    try:
        system = pyproj.CRS(text.strip()).to_2d()
    except pyproj.exceptions.CRSError:
        raise InputError(
            f"{place} is not a known coordinate system. Give its code, such as {WGS84} for "
            "longitude and latitude from a GPS."
        ) from None
    return system if system.is_geographic or system.is_projected else None


def is_degrees(system: System | None) -> bool:
    return system is not None and system.is_geographic


def stated_system(sheet: Sheet, columns: Sequence[str]) -> System | None:
    """The system that a file of points, or a table of vertices, says it is in."""
    if isinstance(sheet, GisFile):
        crs = sheet.layer("points").crs
        return system_named(crs, f"the system of {sheet.name}") if crs else None
    units = _units(sheet, columns)
    named = [sheet.find(*names) for names in (_LONGITUDES, _LATITUDES)]
    marked = [bool(re.search("deg|°|^dd", unit)) for unit in units]
    lengths = length_unit(sheet, columns)
    if lengths and all(units) and units[0] != units[1]:
        raise DataError(
            f"{sheet.name}: {columns[0]} and {columns[1]} are in different units. Convert one."
        )
    if lengths or not (any(marked) or set(named) & set(columns)):
        return None
    if named[0] == columns[1] or named[1] == columns[0]:
        raise DataError(
            f"{sheet.name}: x is {columns[0]} and y is {columns[1]}, but x must be the longitude "
            "and y the latitude. Swap them."
        )
    return system_named(WGS84, WGS84)


def read_points(sheet: Sheet, columns: Sequence[str]) -> FloatArray:
    """The coordinates (rows, 2). A unit of length is noted, and degrees are when projected."""
    lengths = length_unit(sheet, columns)
    return np.column_stack([sheet.numbers(column, unit_handled=not lengths) for column in columns])


def length_unit(sheet: Sheet, columns: Sequence[str]) -> str | None:
    return next((u for u in _units(sheet, columns) if metres_in(u) or u in _PIXELS), None)


def unit_of(system: System | None) -> float | None:
    """The length of a projected system's unit, in metres."""
    if system is None or system.is_geographic:
        return None
    return float(system.axis_info[0].unit_conversion_factor)


def _units(sheet: Sheet, columns: Sequence[str]) -> list[str]:
    # "mE" and "mN" are both metres.
    return [symbol(re.sub("(?i)(?<=m) ?[en]$", "", sheet.unit(c) or "")) for c in columns]


def in_range_of_degrees(points: FloatArray) -> bool:
    return bool((np.abs(points) <= [360, 90]).all())


def check_unstated(
    sheet: Sheet, columns: Sequence[str], points: FloatArray, choices: MapChoices
) -> None:
    """Refuse plain x and y that must be degrees, and warn of those that may be."""
    reach, extent = np.abs(points).max(axis=0), np.ptp(points, axis=0)
    if length_unit(sheet, columns) or reach.min() > 90 or reach.max() > 360:
        return
    crs = choices.spell("crs", WGS84) + " (--crs on the command line)" * choices.in_study
    message = (
        f"{sheet.name}: {columns[0]} and {columns[1]} look like degrees of longitude and latitude, "
        f"which differ in length. Project them with {crs}. If they are lengths, say so in the "
        "headers: x (m), y (m)."
    )
    if 0 < extent.max() < min(reach.max() / 10, 4):
        raise DataError(message)
    fine = np.mean(np.abs(points * 1000 - np.rint(points * 1000)) > 1e-6, axis=0) > 0.5
    if fine.all() and (np.abs(points).min(axis=0) > extent).all():
        log.warning(message)


def conversion(source: System, target: System) -> Projection:
    import pyproj

    transformer = pyproj.Transformer.from_crs(source, target, always_xy=True)
    return lambda points: np.column_stack(transformer.transform(*points.T.tolist()))


def unwrapped(points: FloatArray, middle: float) -> FloatArray:
    """With each longitude within half a turn of `middle`, so that none jumps at 180°."""
    laps = np.rint((points[:, 0] - middle) / 360)
    return np.column_stack([points[:, 0] - 360 * laps, points[:, 1]])


def projection_about(system: System | None, places: FloatArray, name: str) -> Projection | None:
    """An equidistant projection to metres about the middle of `places`, if they need one.

    A projected system is kept unless it distorts distances there in any direction, as that of
    web maps does.
    """
    if system is None:
        return None
    import pyproj

    earth, middle = system.get_geod(), (places.min(axis=0) + places.max(axis=0)) / 2
    to_earth = conversion(system, system.geodetic_crs)
    per_unit = math.degrees(system.geodetic_crs.axis_info[0].unit_conversion_factor)

    def degrees(points: FloatArray) -> FloatArray:
        return (points if system.is_geographic else to_earth(points)) * round(per_unit, 12)

    near = degrees(middle + _STEPS)
    if system.is_projected:
        if not np.isfinite(near).all():
            raise DataError(f"{name}: the coordinates lie outside {system.name}. Check the system.")
        # The centre and the corners, since the scale changes across a large map.
        low, high = places.min(axis=0), places.max(axis=0)
        spots = [middle, low, high, np.array([low[0], high[1]]), np.array([high[0], low[1]])]
        scales = np.array([_scales(earth, degrees(spot + _STEPS)) for spot in spots])
        errors = np.abs(scales / system.axis_info[0].unit_conversion_factor - 1).max(axis=1)
        if np.nanmax(errors) < _DISTORTION:
            return None
    longitude = (near[0, 0] + 180) % 360 - 180
    plane = pyproj.Proj(proj="aeqd", lon_0=longitude, lat_0=near[0, 1], a=earth.a, b=earth.b)

    def project(points: FloatArray) -> FloatArray:
        return np.column_stack(plane(*degrees(points).T.tolist()))

    furthest = np.hypot(*project(places[:: max(1, len(places) // 5000)]).T).max()
    if not furthest <= _FURTHEST:
        if system.is_projected and errors[0] < _DISTORTION:
            log.warning(
                f"{name}: {system.name} distorts distances by up to {np.nanmax(errors):.0%} at the "
                "edge of so large a map. Split it into smaller samples."
            )
            return None
        raise DataError(
            f"{name}: the map reaches {furthest / 1000:,.0f} km from its centre, and beyond "
            f"{_FURTHEST / 1000:,.0f} km distances in a plane are off by over 1%. Split it into "
            "smaller samples, or look for a mistyped coordinate."
        )
    return project


def _scales(earth: Any, near: FloatArray) -> FloatArray:
    """The longest and the shortest that a step of one unit is on the ground, over all directions.

    `near` holds a place, and the places one unit along each axis, in degrees. These lengths are the
    axes of Tissot's ellipse.
    """
    if not np.isfinite(near).all():
        return np.full(2, np.nan)
    bearings, _, lengths = np.array([earth.inv(*near[0], *other) for other in near[1:]]).T
    angles = np.radians(bearings)
    return np.linalg.svd(lengths * [np.sin(angles), np.cos(angles)], compute_uv=False)
