"""Where each row of a table lies and which rows are neighbours, whatever kind of map it is."""

import logging
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from estimators.arrays import FloatArray, IntArray, TextArray
from estimators.errors import InputError
from estimators.regression.grid import neighbour_table
from estimators.regression.model import Squares
from estimators.regression.neighbours import links_among
from workers.kind import DataError
from workers.kinds.regression.columns import finite_numbers
from workers.kinds.regression.distances import advice_on_within, within_distance
from workers.kinds.regression.grids import check_listed_once, from_codes, from_coordinates
from workers.kinds.regression.neighbour_lists import ids_for, listed_links, unit_ids
from workers.kinds.regression.parameters import RegressionParameters
from workers.maps.choices import MapChoices
from workers.maps.coordinates import Coordinates
from workers.maps.gis import WGS84, GisFile
from workers.maps.map_table import MapTable
from workers.maps.systems import (
    X_NAMES,
    Y_NAMES,
    System,
    check_unstated,
    in_range_of_degrees,
    is_degrees,
    stated_system,
    system_named,
)
from workers.sheet import Sheet

_log = logging.getLogger("mcstudy")


@dataclass(frozen=True)
class Layout:
    """What `Squares` says of a map, for every row of a table. A missing place is NaN."""

    size: int
    places: FloatArray | None = None
    links: IntArray | None = None
    centres: FloatArray | None = None
    system: System = None
    #: Shapely's geometries.
    polygons: Any = None
    ids: TextArray | None = None

    def sort_keys(self) -> FloatArray:
        """Columns that put the rows in order, the last column first. NaN if a row has no place."""
        keys = [np.empty((self.size, 0))]
        if self.ids is not None:
            keys.append(
                np.where(self.ids == "", np.nan, np.unique(self.ids, return_inverse=True)[1])
            )
        return np.column_stack(keys + [e for e in (self.centres, self.places) if e is not None])

    def placed(self, squares: Squares, rows: IntArray) -> Squares:
        """The `squares` that were read from these rows, with their map."""
        if not len(rows):
            return squares
        places = rings = None
        if self.places is not None:
            places = (self.places[rows] - self.places[rows].min(axis=0)).astype(np.int64)
        if self.polygons is not None:
            from workers.kinds.regression.contiguity import rings_of

            rings = rings_of(self.polygons[rows])
        return replace(
            squares,
            places=places,
            links=None if self.links is None else links_among(self.links, rows, self.size),
            centres=None if self.centres is None else self.centres[rows],
            in_degrees=is_degrees(self.system),
            rings=rings,
            ids=None if self.ids is None else self.ids[rows],
        )


def read_layout(sheet: Sheet, given: RegressionParameters, pairs: Sheet | None) -> Layout:
    """`pairs` is the table that `neighbour_list` names."""
    ids = unit_ids(sheet, sheet.require(given.id, option="id")) if given.id else None
    if pairs is not None:
        ids = ids_for(sheet, pairs) if ids is None else ids
        return replace(_located(sheet, given), links=listed_links(sheet.name, ids, pairs), ids=ids)
    if given.within is not None:
        layout = _by_distance(sheet, given, given.within)
    elif given.x or given.mesh_code:
        layout = _on_a_grid(sheet, given)
    elif isinstance(sheet, MapTable):
        layout = _located(sheet, given)
        if sheet.to_grid is None:
            layout = replace(layout, links=_touching(sheet))
        else:
            assert layout.centres is not None
            places = np.rint(layout.centres @ sheet.to_grid[:2] + sheet.to_grid[2])
            layout = replace(layout, places=places)
    elif given.neighbours or given.corner_counts:
        key = f"neighbours = {given.neighbours}" if given.neighbours else "corner_counts"
        raise InputError(
            f"{key} needs a grid or another map. Name a grid's columns with x and y, or with "
            "mesh_code. For scattered points give within, and for a list of neighbours give "
            "neighbour_list"
            + ("; for independent errors use neighbours = 0." * bool(given.neighbours) or ".")
        )
    else:
        layout = Layout(len(sheet))
    return replace(layout, ids=ids)


@lru_cache(maxsize=1)
def _touching(sheet: Any) -> IntArray:
    """The cells of a study share their map, and its neighbours take a while to find."""
    from workers.kinds.regression.contiguity import touching

    return touching(sheet, sheet.polygons)


def _on_a_grid(sheet: Sheet, given: RegressionParameters) -> Layout:
    if given.mesh_code:
        places = from_codes(sheet, sheet.require(given.mesh_code, option="mesh_code"))
        check_listed_once(sheet, places)
        return Layout(len(sheet), places)
    columns = _coordinate_columns(sheet, given)
    points = np.column_stack([finite_numbers(sheet, column) for column in columns])

    def advice() -> str:
        system = _system(sheet, given, columns)
        possible = not is_degrees(system) or np.nanmax(np.abs(points[:, 1])) <= 90
        return advice_on_within(points, system if possible else None)

    try:
        places = from_coordinates(sheet, columns[0], columns[1], points)
    except DataError as error:
        raise DataError(f"{error} {advice()}") from None
    # Scattered points in whole metres pass for a fine grid that is nearly empty.
    known = np.unique(places[~np.isnan(places).any(axis=1)].astype(np.int64), axis=0)
    if given.neighbours and len(known) > 1:
        alone = np.mean(neighbour_table(*known.T)[:, :4].max(axis=1) < 0)
        if alone > 0.5:
            _log.warning(
                f"{sheet.name}: {alone:.0%} of the rows have no edge neighbour, so these "
                f"coordinates may form no grid. {advice()}"
            )
    check_listed_once(sheet, places)
    return Layout(len(sheet), places)


def _by_distance(sheet: Sheet, given: RegressionParameters, within: float) -> Layout:
    layout = _located(sheet, given, needed=True)
    points, columns = layout.centres, ["x", "y"]
    assert points is not None
    if layout.polygons is None:
        columns = _coordinate_columns(sheet, given)
    else:
        import shapely

        centroids = shapely.centroid(layout.polygons)
        points = shapely.bounds(centroids)[:, :2]
        _log.info(f"{sheet.name}: distances are measured between the centroids of the polygons.")
    rows = np.flatnonzero(~np.isnan(points).any(axis=1))
    if len(rows) < 2:
        raise DataError(f"{sheet.name}: fewer than two rows have a place. Check the coordinates.")
    if is_degrees(layout.system) and layout.polygons is None:
        Coordinates(sheet, columns, rows, points[rows]).check_degrees()
    elif is_degrees(layout.system) and np.abs(points[rows, 1]).max() > 90:
        raise DataError(
            f"{sheet.name}: the coordinates are not degrees. Name their system with crs."
        )
    elif layout.system is None and layout.polygons is None:
        check_unstated(sheet, columns, points[rows], MapChoices(in_study=True))
    elif layout.system is None and in_range_of_degrees(points[rows]):
        _log.warning(
            f"{sheet.name} names no coordinate system, so within is in the unit of its "
            f"coordinates. If they are degrees, give --crs {WGS84} (crs in a study) and a distance "
            "in metres."
        )
    if shared := len(rows) - len(np.unique(points[rows], axis=0)):
        _log.info(
            f"{sheet.name}: {shared:,} of {len(rows):,} rows lie at the place of an earlier row. "
            "Rows at one place are neighbours."
        )
    return replace(layout, links=within_distance(sheet.name, points, layout.system, within))


def _located(sheet: Sheet, given: RegressionParameters, needed: bool = False) -> Layout:
    """The rows' coordinates or polygons, with no neighbours yet."""
    if isinstance(sheet, MapTable) and sheet.polygons is not None and not given.x:
        import shapely

        # The middle of a box has the same bits on every machine, which a centroid may not have.
        bounds = shapely.bounds(sheet.polygons)
        centres, system = (bounds[:, :2] + bounds[:, 2:]) / 2, _system(sheet, given, None)
        return Layout(len(sheet), centres=centres, system=system, polygons=sheet.polygons)
    if not (needed or given.x or isinstance(sheet, MapTable | GisFile)):
        return Layout(len(sheet))
    columns = _coordinate_columns(sheet, given)
    centres = np.column_stack([finite_numbers(sheet, column) for column in columns])
    return Layout(len(sheet), centres=centres, system=_system(sheet, given, columns))


def _coordinate_columns(sheet: Sheet, given: RegressionParameters) -> list[str]:
    x = sheet.require(*([given.x] if given.x else X_NAMES), option="x")
    y = sheet.require(*([given.y] if given.y else Y_NAMES), option="y")
    if x == y:
        raise DataError(f"{sheet.name}: x and y both name the column {x}. Name two columns.")
    return [x, y]


def _system(sheet: Sheet, given: RegressionParameters, columns: list[str] | None) -> System:
    """The system of these columns, or of the polygons. Attributes need not be in the file's."""
    if given.crs:
        return system_named(given.crs, f"crs = {given.crs!r}")
    if isinstance(sheet, MapTable) and (sheet.polygons is None or columns is None):
        return system_named(sheet.crs, f"the system of {sheet.name}") if sheet.crs else None
    assert columns is not None
    if isinstance(sheet, GisFile) and columns != ["x", "y"]:
        # As a plain table, so that the headers decide and not the file.
        return stated_system(MapTable(sheet, None), columns)
    return stated_system(sheet, columns)
