"""The ground that was searched: read from a table or a GIS file, or estimated from the points."""

import logging
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import shapely

from estimators.arrays import FloatArray, IntArray
from estimators.errors import suggestion
from workers.kind import DataError
from workers.maps import systems
from workers.maps.gis import MOST_VERTICES, GisFile
from workers.maps.polygons import Polygons
from workers.maps.rings import split_by_unused_column
from workers.sheet import Sheet

_RINGS = ("ring", "part", "piece", "polygon")
#: Columns that tell outlines apart. Where the data have no samples, they tell pieces apart.
_LABELS = ("sample", "colony", "site", "plot", "stand")
#: Neighbouring polygons that were drawn by hand overlap by less than this share of their area.
_MOST_OVERLAP = 0.02


@dataclass(frozen=True, eq=False)
class Boundary:
    """An outline in its file's own coordinates."""

    name: str
    ground: Polygons
    system: systems.System | None
    #: The unit of length in its headers.
    unit: str | None = None


def read_outline(source: Sheet, sample: Mapping[str, str], degrees: bool) -> Boundary:
    """The outline of one `sample`, given as its label in each of the data's columns of samples.

    `degrees` says that the data are in degrees, and so a table that says nothing is too.
    """
    if isinstance(source, GisFile):
        return _from_layer(source, sample)
    columns = [source.find(*names) for names in (systems.X_NAMES, systems.Y_NAMES)]
    if columns[0] is None or columns[1] is None:
        raise DataError(
            f"{source.name}: an outline needs the columns x and y, or longitude and latitude, and "
            f"this file has {', '.join(source.columns)}. Rename those that hold the vertices."
        )
    axes = [columns[0], columns[1]]
    _check_size(source.name, len(source))
    vertices = np.column_stack([source.numbers(axis, unit_handled=True) for axis in axes])
    for axis, values in zip(axes, vertices.T, strict=True):
        source.refuse(np.isnan(values), axis, "is missing. Every vertex needs both coordinates.")
        source.refuse(np.abs(values) > 1e40, axis, "is too large. Correct it.")
    rows, naming = _rows_of_sample(source, sample, axes)
    system = systems.stated_system(source, axes)
    lengths = systems.length_unit(source, axes)
    vertices = vertices[rows]
    if (system or (degrees and not lengths)) and systems.in_range_of_degrees(vertices):
        vertices = systems.unwrapped(vertices, vertices[0, 0])
    label = None if naming else source.find(*_LABELS)
    named = [key for key in (label, source.find(*_RINGS)) if key]
    keys = [source.labels(key)[rows] for key in named]
    rings: dict[tuple[str, ...], list[int]] = {}
    for at, key in enumerate(zip(*keys, strict=True) if keys else [()] * len(rows)):
        rings.setdefault(key, []).append(at)
    used = [*axes, *naming, *named]
    ground = _ground(source, used, rows, vertices, [np.array(ring) for ring in rings.values()])
    return Boundary(source.name, ground, system, lengths)


def _rows_of_sample(
    source: Sheet, sample: Mapping[str, str], axes: list[str]
) -> tuple[IntArray, list[str]]:
    """The rows of a table that hold the sample's outline, and the columns that say so."""
    if not sample:
        return np.arange(len(source)), []
    headed = {name: source.find(name) for name in (*sample, "sample")}
    groupings = [source.grouping(column) for column in source.columns if column not in axes]
    holding = [each.column for each in groupings if each and {*each.labels} & {*sample.values()}]
    columns = {name: source.labels(name).tolist() for name in (*headed.values(), *holding) if name}
    rows, naming = _matching(source.name, len(source), columns, headed, sample)
    if holding and not naming and holding[0] != source.find(*_RINGS):
        source.say(
            f"{source.name}: all samples share the whole outline. If {holding[0]} names the "
            f"samples, call that column {next(iter(sample))}.",
            warning=True,
            once_for="samples",
        )
    return rows, naming


def _matching(
    file: str,
    count: int,
    columns: Mapping[str, list[str]],
    headed: Mapping[str, str | None],
    sample: Mapping[str, str],
) -> tuple[IntArray, list[str]]:
    """The rows or features that belong to a sample, and the `columns` that say so.

    `headed` gives the outline's column that is headed like each of the data's, or "sample".
    """
    rows, naming = np.arange(count), []
    whole = ", ".join(sample.values())
    if len(sample) > 1 and whole in columns.get(headed["sample"] or "", ()):
        sample = {"sample": whole}
    for name, label in sample.items():
        holding = [column for column, labels in columns.items() if label in labels]
        column = headed[name] or (headed["sample"] if len(sample) == 1 else None)
        # Any column may hold the names. A number could be anything, such as a row's id.
        column = column or next(iter(holding if not label.isdecimal() else ()), None)
        if column is not None:
            rows = rows[_rows_of(file, [columns[column][row] for row in rows], label)]
            naming.append(column)
    return rows, naming


def _ground(
    source: Sheet, used: list[str], rows: IntArray, vertices: FloatArray, rings: list[IntArray]
) -> Polygons:
    """The ground inside the `rings`, or inside the smaller rings that an unused column marks."""

    def inside(rings: list[IntArray]) -> Polygons:
        shapes = [_ring(source.place(int(rows[own[0]])), vertices[own]) for own in rings]
        return _nested(source.name, shapes)

    whole = None
    with suppress(DataError):
        whole = inside(rings)
    split = split_by_unused_column(source, used, rows, vertices, rings, strict=whole is not None)
    if split is None:
        return inside(rings) if whole is None else whole
    column, pieces = split
    try:
        ground = inside(pieces)
    except DataError:
        if whole is None:
            raise
        return whole
    message = f"{source.name}: {column} is taken to number the rings of the outline."
    doubtful = (
        whole is not None and not shapely.get_num_interior_rings(shapely.get_parts(ground)).any()
    )
    if whole is not None:
        message += (
            f" The area is then {ground.area / whole.area:.0%} of what it is without that column. "
            "If that is right, call the column ring. If not, remove it."
        )
    source.say(message, warning=doubtful, once_for=column)
    return ground


def _check_size(name: str, vertices: int) -> None:
    if vertices > MOST_VERTICES:
        raise DataError(
            f"{name}: the outline has {vertices:,} vertices, and the limit is {MOST_VERTICES:,}. "
            "Simplify it in a GIS."
        )


def _rows_of(name: str, labels: list[str], sample: str) -> IntArray:
    if sample not in labels:
        raise DataError(
            f"{name}: there is no outline for the sample {sample!r}. Add one, or choose another "
            f"sample. {suggestion(sample, list(dict.fromkeys(labels))[:100])}"
        )
    return np.flatnonzero(np.array(labels) == sample)


def _ring(place: str, vertices: FloatArray) -> Polygons:
    shape = shapely.Polygon(vertices if len(vertices) > 2 else None)
    _check_valid(
        place,
        "the ring that starts here",
        shape,
        "List the vertices in order round the edge, and number separate pieces and holes in a "
        "column called ring.",
    )
    return shape


def _check_valid(place: str, what: str, shape: Polygons, fix: str) -> None:
    hull = shape.convex_hull
    if not hull.area > 1e-12 * hull.length**2:
        raise DataError(
            f"{place}: {what} has no area. An outline needs three or more vertices that do not lie "
            "on one line."
        )
    if not shape.is_valid:
        reason = shapely.is_valid_reason(shape)
        where = re.search(r"\[(\S+) (\S+)\]", reason)
        near = f" near ({float(where[1]):.10g}, {float(where[2]):.10g})" if where else ""
        fault = "crosses itself" if "ntersect" in reason else f"is faulty ({reason.split('[')[0]})"
        raise DataError(f"{place}: {what} {fault}{near}. {fix}")


def _nested(name: str, rings: list[Polygons]) -> Polygons:
    """A ring within another is a hole, one within that is an island, and so on."""
    if len(rings) == 1:
        return rings[0]
    shapes, tree = np.array(rings, dtype=object), shapely.STRtree(rings)
    inner, outer = tree.query(shapes, "within")
    depths = np.bincount(inner) - 1
    twice = (inner != outer) & (depths[inner] == depths[outer])
    crossing = [*tree.query(shapes, "overlaps").T, *zip(inner[twice], outer[twice], strict=True)]
    for first, second in crossing:
        x, y = rings[first].intersection(rings[second]).representative_point().coords[0]
        raise DataError(
            f"{name}: the outline crosses itself: two rings overlap near ({x:.10g}, {y:.10g}). "
            "A hole must lie within its piece, and pieces must lie apart."
        )
    ground = shapely.Polygon()
    for depth in range(depths.max() + 1):
        level = shapely.union_all(shapes[depths == depth])
        ground = ground.difference(level) if depth % 2 else ground.union(level)
    if not ground.area:
        raise DataError(f"{name}: the outline has no area, as its holes fill it. Remove them.")
    return ground


def _from_layer(file: GisFile, sample: Mapping[str, str]) -> Boundary:
    layer = file.layer("polygons")
    _check_size(file.name, int(shapely.get_num_coordinates(layer.geometries).sum()))
    if not (np.abs(shapely.get_coordinates(layer.geometries)) < 1e40).all():
        raise DataError(f"{file.name}: a vertex is not a number. Export the layer again.")
    system = systems.system_named(layer.crs, f"the system of {file.name}") if layer.crs else None
    headers = {key.casefold(): key for key in layer.attributes}
    headed = {name: headers.get(name.casefold()) for name in (*sample, "sample")}
    count = len(layer.geometries)
    features, naming = _matching(file.name, count, layer.attributes, headed, sample)
    if sample and not naming and count > 1:
        raise DataError(
            f"{file.name}: there is no outline for the sample {', '.join(sample.values())!r}, as "
            f"no attribute of the {count:,} features names it. Add an attribute called "
            f"{next(iter(sample))!r}, or merge the features into one outline for all samples."
        )
    pieces, middle = [], None
    parts, owners = shapely.get_parts(layer.geometries[features], return_index=True)
    for shape, owner in zip(parts, features[owners], strict=True):
        # A boundary that was walked with a GPS is a closed line.
        if shape.geom_type == "LineString" and shape.is_closed and len(shape.coords) > 3:
            shape = shapely.Polygon(shape.coords)
        if shapely.get_dimensions(shape) == 2 and not shape.is_empty:
            if systems.is_degrees(system):
                middle = shape.bounds[0] if middle is None else middle
                shape = shapely.transform(shape, lambda xy, m=middle: systems.unwrapped(xy, m))
            fix = "Mend it in a GIS, with a tool such as Fix geometries."
            _check_valid(f"{file.name}: feature {owner + 1}", "the outline", shape, fix)
            pieces.append(shapely.force_2d(shape))
    if not pieces:
        raise DataError(f"{file.name}: there is no polygon in it. An outline needs one or more.")
    ground = shapely.union_all(pieces)
    if shapely.area(pieces).sum() > (1 + _MOST_OVERLAP) * ground.area:
        logging.getLogger("mcstudy").warning(
            f"{file.name}: its polygons overlap, and are joined into one outline. If they are the "
            "outlines of different surveys, or one is a hole in another, export only the ground "
            "that was searched."
        )
    return Boundary(file.name, ground, system)


def enlarged_hull(points: FloatArray, place: str) -> Polygons:
    """The convex hull, enlarged about its centroid by 1/√(1 − m/n) for m vertices among n points.

    That is the estimate of Ripley and Rasson (1977).
    """
    hull = shapely.multipoints(points).convex_hull
    corners = shapely.get_num_coordinates(hull) - 1
    if not hull.area > 1e-12 * hull.length**2 or corners >= len(points):
        raise DataError(
            f"{place}: the hull cannot be estimated, as the points lie on one line or none lies "
            "within the others. Give the outline as a file."
        )
    centre, factor = np.array(hull.centroid.coords[0]), (1 - corners / len(points)) ** -0.5
    return shapely.transform(hull, lambda xy: centre + (xy - centre) * factor)
