"""A sample's points and the ground that was searched for them, checked and in one plane."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from estimators.arrays import BoolArray, FloatArray
from estimators.errors import InputError
from estimators.patterns.outline import Outline
from workers.data_checks.far_values import Suspects, check_far_values
from workers.data_checks.shared_ground import check_shared_ground
from workers.kind import DataError
from workers.lengths import metres_in, unit_name
from workers.maps import reconciling, rounding, systems
from workers.maps.choices import HULL, MapChoices
from workers.maps.coordinates import Coordinates, nearest_distinct
from workers.maps.emptiness import empty_share

if TYPE_CHECKING:
    from workers.maps.polygons import Polygons

log = logging.getLogger("mcstudy")

#: The least share of its bounding box that an outline may fill. Darts would miss a thinner one.
_LEAST_FILL = 1e-7
_ENOUGH = 5000


@dataclass(frozen=True, eq=False)
class Site:
    """Lengths are in the file's unit, or in metres where the map was projected."""

    #: None where only distances were recorded.
    points: FloatArray | None
    #: None where the ground is the rectangle of the option `window`, as it was given.
    outline: Outline | None
    area: float
    perimeter: float
    rectangular: bool
    #: The unit that the coordinates were rounded to, in their own system, or else 0.
    unit: float = 0.0
    #: The grid of that unit: a node, then the steps along its two axes.
    grid: FloatArray | None = None
    #: The unit of the lengths, in metres. None where nothing states it.
    metres: float | None = None
    #: What brought the map into its plane, the system that it was in, and its points there.
    project: systems.Projection | None = None
    system: systems.System | None = None
    mapped: Coordinates | None = None

    @property
    def step(self) -> float:
        """The longer of the grid's steps, or 0."""
        return 0.0 if self.grid is None else float(np.hypot(*self.grid[1:].T).max())


def read_site(
    mapped: Coordinates | None,
    choices: MapChoices,
    sample: Mapping[str, str] | None = None,
) -> Site:
    """The site of one `sample`, given as its label in each of the columns that name samples."""
    window, source, ground = choices.window, choices.outline, None
    header_unit = systems.length_unit(mapped.sheet, mapped.columns) if mapped else None
    factor = 1.0
    system = reconciling.points_system(mapped, choices) if mapped else None
    if mapped and systems.is_degrees(system):
        mapped = reconciling.in_one_piece(mapped, window)
    name = mapped.sheet.name if mapped else "window"
    if source is not None and source != HULL:
        from workers.maps.outlines import read_outline

        degrees = systems.is_degrees(system or reconciling.given_system(choices))
        boundary = read_outline(source, sample or {}, degrees)
        if mapped:
            factor, boundary = reconciling.in_one_unit(mapped, boundary, choices)
            mapped = replace(mapped, points=mapped.points * factor)
        header_unit = boundary.unit or (None if factor != 1 or boundary.system else header_unit)
        ground, system = reconciling.reconciled(mapped, system, boundary, choices)
        if mapped and systems.is_degrees(system):
            mapped = reconciling.in_one_piece(mapped, None)
        name = name if mapped else boundary.name
    elif not mapped:
        if source == HULL:
            option = choices.spell("outline", HULL)
            raise InputError(
                f"{option} needs coordinates to estimate it from. Name a file instead."
            )
        system = reconciling.given_system(choices)
    unit = (choices.rounding or 0.0) * factor
    if mapped:
        if system is None:
            systems.check_unstated(mapped.sheet, mapped.columns, mapped.points, choices)
        if choices.rounding is None:
            unit = _found_unit(mapped.points, systems.is_degrees(system))
        _check_inside(mapped, choices, ground, unit)
    # An absurd rounding overflows here, and is refused below.
    with np.errstate(over="ignore", invalid="ignore"):
        site = _in_plane(mapped.points if mapped else None, ground, system, choices, unit, name)
    if choices.rounding and not 1e-9 < site.step / site.area**0.5 < 0.5:
        raise DataError(
            f"{name}: {choices.spell('rounding', choices.rounding)} is out of all proportion to "
            "the map. Give it in the coordinates' own unit, such as 0.00001 for degrees."
        )
    if mapped:
        _check_points(mapped, site, choices, sample or {})
    stated = metres_in(header_unit) or systems.unit_of(system)
    return replace(site, metres=site.metres or stated, mapped=mapped, system=system)


def _check_points(
    mapped: Coordinates, site: Site, choices: MapChoices, sample: Mapping[str, str]
) -> None:
    assert site.points is not None
    sheet = mapped.sheet
    used = [*mapped.columns, *sample]
    check_shared_ground(
        sheet, used, mapped.rows, site.points, lambda column: choices.split([*sample, column])
    )
    if choices.outline == HULL:
        samples = max(len(sheet) // len(mapped.rows), 1)
        check_far_values(sheet, [_hull_suspects(mapped, site.points)], samples)
    place = f"{sheet.name}: sample {', '.join(sample.values())!r}" if sample else sheet.name
    _warn_if_empty(site, choices, place)


def _hull_suspects(mapped: Coordinates, points: FloatArray) -> Suspects:
    """A window or an outline refuses a mistyped coordinate, but a hull grows to take it in."""
    from workers.maps.outlines import enlarged_hull

    def cell(at: int) -> tuple[int, str]:
        axis = np.abs(points[at] - np.median(points, axis=0)).argmax()
        return int(mapped.rows[at]), mapped.columns[axis]

    def figures(kept: BoolArray) -> dict[str, float]:
        try:
            return {"the area": enlarged_hull(points[kept], mapped.sheet.name).area}
        except DataError:
            return {"the area": np.nan}

    distances, first, _ = nearest_distinct(points)
    sizes = np.zeros(len(points))
    sizes[first] = distances
    return Suspects(sizes, cell, figures)


def _found_unit(points: FloatArray, degrees: bool) -> float:
    if len(points) > _ENOUGH:
        # A patch of a large map shows its grid as well as the whole does.
        gaps = np.abs(points - np.median(points, axis=0)).max(axis=1)
        points = points[gaps <= np.partition(gaps, _ENOUGH)[_ENOUGH]]
    distances, _, copies = nearest_distinct(points)
    unit = rounding.recorded_unit(points, float(np.median(distances)), degrees)
    # Points that fill a grid and never share a node were planted on it. Rounding made no such map.
    return 0.0 if copies.max() == 1 and unit > 0.9 * distances.mean() else unit


def _check_inside(
    mapped: Coordinates, choices: MapChoices, ground: "Polygons | None", unit: float
) -> None:
    slack = max(unit * (1 - 1e-6), np.abs(mapped.points).max() * 1e-14)
    if choices.window is not None:
        mapped.check_window(choices.window, slack)
    elif choices.outline is None:
        x, y = (f"{values.min():.12g} to {values.max():.12g}" for values in mapped.points.T)
        raise DataError(
            f"{mapped.sheet.name}: coordinates need the ground that was searched. Give "
            f"{choices.spell('window', 'XMIN,XMAX,YMIN,YMAX')} for a rectangle, "
            f"{choices.spell('outline', 'FILE')}, or {choices.spell('outline', HULL)} to estimate "
            f"it. The points run from {x} in {mapped.columns[0]}, and from {y} in "
            f"{mapped.columns[1]}."
        )
    elif choices.outline != HULL:
        mapped.check_outline(ground, choices.outline.name, slack)


def _in_plane(
    points: FloatArray | None,
    ground: "Polygons | None",
    system: systems.System | None,
    choices: MapChoices,
    unit: float,
    name: str,
) -> Site:
    window = choices.window
    if window is not None:
        places = np.array([[x, y] for x in window[:2] for y in window[2:]], dtype=np.float64)
        if systems.is_degrees(system) and not systems.in_range_of_degrees(places):
            raise InputError("window is not in degrees, and the map is. Give it in degrees too.")
    elif ground is not None:
        places = np.array(ground.convex_hull.exterior.coords)
    else:
        assert points is not None
        places = points
    project = systems.projection_about(system, places, name)
    if project is not None and system is not None:
        what = (
            "degrees are" if system.is_geographic else f"{system.name} distorts lengths, so it is"
        )
        lengths = "Its lengths" if points is None else "Results"
        choices.note(f"{name}: {what} projected about the map's centre. {lengths} are in metres.")
    elif (metres := systems.unit_of(system) or 1) != 1:
        choices.note(f"{name}: lengths are in {unit_name(metres)}, the unit of its system.")
    grid = _grid(points, places.mean(axis=0), unit, project) if unit else None
    if window is not None and project is None:
        width, height = window[1] - window[0], window[3] - window[2]
        return Site(points, None, width * height, 2 * (width + height), True, unit, grid)

    import shapely

    from workers.maps.outlines import enlarged_hull
    from workers.maps.polygons import as_outline, is_rectangle

    if window is not None:
        ground = shapely.box(*window[::2], *window[1::2])
    if project is not None:
        # To a micrometre, so that the last bits of a library's sine change no cell's id.
        points = None if points is None else project(points).round(6)
        if ground is not None:
            ground = shapely.transform(
                reconciling.densified(ground), lambda xy: project(xy).round(6)
            )
    if ground is None:
        assert points is not None
        ground = enlarged_hull(points, name)
        choices.note(
            f"{name}: the outline is estimated from the points, so results are approximate."
        )
    if ground.area < _LEAST_FILL * ground.envelope.area:
        raise DataError(
            f"{name}: the outline fills under {_LEAST_FILL:g} of the box around it. Look for a "
            "mistyped vertex, or make each far piece a sample of its own."
        )
    outline = as_outline(ground)
    shape = outline.area, outline.perimeter, is_rectangle(ground)
    return Site(points, outline, *shape, unit, grid, None if project is None else 1.0, project)


def _grid(
    points: FloatArray | None, middle: FloatArray, unit: float, project: systems.Projection | None
) -> FloatArray:
    """Over the extent of a colony, a grid of degrees is as good as straight."""
    origin = np.zeros(2) if points is None else rounding.grid_origin(points, unit)
    node = origin + np.rint((middle - origin) / unit) * unit
    if project is None:
        return np.vstack([node, unit * np.eye(2)])
    centre, *ends = project(node + unit * np.array([[0, 0], [1, 0], [0, 1], [-1, 0], [0, -1]]))
    return np.array([centre, (ends[0] - ends[2]) / 2, (ends[1] - ends[3]) / 2]).round(7)


def _warn_if_empty(site: Site, choices: MapChoices, place: str) -> None:
    assert site.points is not None
    if site.outline is None:
        share = empty_share(site.points, np.reshape(choices.window or (), (2, 2)).T)
    else:
        import shapely

        from workers.maps.polygons import as_polygons

        shapely.prepare(ground := as_polygons(site.outline))
        share = empty_share(
            site.points, site.outline.box, lambda xy: shapely.contains_xy(ground, xy)
        )
    if share:
        log.warning(
            f"{place}: about {round(share * 20) * 5}% of the "
            f"{'outline' if choices.window is None else 'window'} is empty. Either the points are "
            "clumped, or that ground was not searched or could hold none. In that case the results "
            f"are wrong: give the true boundary with {choices.spell('outline', 'FILE')}."
        )
