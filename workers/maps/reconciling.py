"""Brings points and their window or outline into one coordinate system."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from estimators.arrays import FloatArray
from workers.kind import DataError
from workers.lengths import metres_in, unit_name
from workers.maps import systems
from workers.maps.choices import MapChoices
from workers.maps.coordinates import Coordinates
from workers.maps.gis import WGS84, GisFile
from workers.maps.systems import System

if TYPE_CHECKING:
    from workers.maps.outlines import Boundary
    from workers.maps.polygons import Polygons


def given_system(choices: MapChoices) -> System | None:
    return (
        systems.system_named(choices.crs, choices.spell("crs", choices.crs))
        if choices.crs
        else None
    )


def points_system(mapped: Coordinates, choices: MapChoices) -> System | None:
    """The system that the file states, or else the one that the user gave."""
    sheet, given = mapped.sheet, given_system(choices)
    stated = systems.stated_system(sheet, mapped.columns)
    option = choices.spell("crs", choices.crs or "")
    if given is None:
        return stated
    if stated is None:
        if given.is_geographic and systems.length_unit(sheet, mapped.columns):
            raise DataError(
                f"{sheet.name}: the headers give lengths, and {option} means degrees. Remove it, "
                "or give the system that the lengths are in."
            )
        return given
    if isinstance(sheet, GisFile):
        if given.is_geographic != stated.is_geographic and choices.outline is None:
            raise DataError(
                f"{sheet.name}: the file is in {stated.name}, and {option} says otherwise. "
                "Remove that option."
            )
        return stated
    # Grid references are often filed under the headers longitude and latitude.
    degrees = systems.in_range_of_degrees(mapped.points)
    return stated if degrees and not given.is_geographic else given


def reconciled(
    mapped: Coordinates | None, system: System | None, boundary: "Boundary", choices: MapChoices
) -> tuple["Polygons", System | None]:
    """The outline in the points' system, and that system.

    Whichever of the two states no system is taken to be in the other's, if the numbers allow it.
    """
    import shapely

    ground, own, given = boundary.ground, boundary.system, given_system(choices)
    vertices = shapely.get_coordinates(ground)
    if own is None and not (systems.is_degrees(given or system) and boundary.unit):
        own = given or system
    if systems.is_degrees(own) and not systems.in_range_of_degrees(vertices / [2, 1]):
        own = None if boundary.system is None or given is None else given
    if mapped is None:
        return ground, own
    alike = own == system or own is None or system is None
    if not alike:
        moved = shapely.transform(densified(ground), systems.conversion(own, system))
        ground = moved if np.isfinite(shapely.get_coordinates(moved)).all() else None
    elif system is None and systems.is_degrees(own):
        system = None if systems.length_unit(mapped.sheet, mapped.columns) else own
    elif own is None and systems.is_degrees(system):
        ground = None
    else:
        system = system or own
    if ground is not None and systems.is_degrees(system):
        middle = mapped.points[0, 0]
        ground = shapely.transform(ground, lambda xy: systems.unwrapped(xy, middle))
    # Where both are in one system, points that miss the outline are refused one by one.
    stated = systems.stated_system(mapped.sheet, mapped.columns)
    if ground is None or (boundary.system != stated and _apart(ground, mapped.points)):
        raise DataError(
            f"{mapped.sheet.name} and {boundary.name} are in different coordinate systems that "
            f"cannot be reconciled: the points lie near {_near(mapped.points)}, and the outline "
            f"near {_near(vertices)}. Give the system of the file that states none, as in "
            f"{choices.spell('crs', 'EPSG:32630')}, or {WGS84} for degrees."
        )
    return ground, system


def in_one_unit(
    mapped: Coordinates, boundary: "Boundary", choices: MapChoices
) -> tuple[float, "Boundary"]:
    """A factor for the points, and the outline, such that both are in one unit of length.

    A system of coordinates keeps its unit. Without one, the outline takes that of the points.
    """
    import shapely

    name, unit = mapped.sheet.name, systems.length_unit(mapped.sheet, mapped.columns)
    if unit is None:
        return 1.0, boundary
    own, other = metres_in(unit), metres_in(boundary.unit)
    if boundary.unit and boundary.unit != unit:
        if own is None or other is None:
            raise DataError(
                f"{name} is in {unit}, and {boundary.name} in {boundary.unit}. Convert one of them."
            )
        choices.note(f"{boundary.name} is converted from {boundary.unit} to {unit}, as in {name}.")
        ground = shapely.transform(boundary.ground, lambda xy: xy * (other / own))
        return 1.0, replace(boundary, ground=ground, unit=unit)
    target = systems.unit_of(given_system(choices) or boundary.system)
    # A header says ft for a survey foot too.
    if own is None or target is None or boundary.unit or abs(own / target - 1) < 1e-4:
        return 1.0, boundary
    if not _apart(boundary.ground, mapped.points):
        if boundary.system is not None:
            mapped.sheet.say(
                f"{name}: the headers say {unit}, but the numbers match {boundary.name}, which is "
                f"in {unit_name(target)}. Results are in that unit: correct the headers.",
                warning=True,
            )
        return 1.0, boundary
    choices.note(f"{name} is converted from {unit} to {unit_name(target)}, the unit of its system.")
    return own / target, boundary


def in_one_piece(mapped: Coordinates, window: tuple[float, ...] | None) -> Coordinates:
    """Points in degrees, with longitudes that run on across the antimeridian."""
    mapped.check_degrees()
    middle = mapped.points[0, 0] if window is None else (window[0] + window[1]) / 2
    return replace(mapped, points=systems.unwrapped(mapped.points, middle))


def densified(ground: "Polygons") -> "Polygons":
    """With vertices enough to keep its shape in a system where its long edges curve."""
    import shapely

    return shapely.segmentize(ground, max(ground.envelope.length / 200, ground.length / 10_000))


def _apart(ground: "Polygons", points: FloatArray) -> bool:
    low, high = np.reshape(ground.bounds, (2, 2))
    margin = 3 * (high - low).max()
    return not ((points > low - margin) & (points < high + margin)).all(axis=1).any()


def _near(points: FloatArray) -> str:
    return "({:.6g}, {:.6g})".format(*np.median(points, axis=0))
