"""A user's polygons of habitat, as the ground and the number of nests of each class."""

import logging
from dataclasses import replace

import numpy as np
import shapely

from estimators.arrays import IntArray
from estimators.errors import suggestion
from estimators.patterns.outline import Outline
from workers.kind import DataError
from workers.lengths import metres_in
from workers.maps import reconciling, systems
from workers.maps.choices import MapChoices
from workers.maps.gis import GisFile
from workers.maps.outlines import read_outline
from workers.maps.polygons import Polygons, as_outline, as_polygons
from workers.maps.site import Site
from workers.sheet import Sheet

MOST_CLASSES = 100
_CLASS_COLUMNS = ("habitat", "class")
#: The share of the ground that classes may share or leave bare, as slivers from digitising do.
_SLIVER = 1e-3
_CORNERS = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) / 2
_EM_STEPS = 50


def habitat_classes(
    source: Sheet, column: str | None, site: Site, choices: MapChoices
) -> tuple[list[Outline], IntArray]:
    """The classes that hold nests, cut to the site's ground, and the nests in each."""
    assert site.points is not None and site.mapped is not None
    ground = as_polygons(site.outline or Outline.of_rectangle(choices.window or ()))
    column, names = _class_names(source, column)
    shapes = np.array([_on_site(source, name, column, site, choices) for name in names])
    pieces = np.array([_areas_of(shape & ground) for shape in shapes])
    _check_apart(source.name, names, pieces, _SLIVER * site.area)
    # Rounding can carry a nest over a border, and a border is drawn only so exactly.
    slack = max(site.step, 1e-4 * (site.area / len(site.points)) ** 0.5)
    found = shapely.STRtree(pieces).query_nearest(shapely.points(site.points), slack)
    classes = np.full(len(site.points), len(names))
    np.minimum.at(classes, *found)
    if (bare := classes == len(names)).any():
        place = site.mapped.sheet.place(int(site.mapped.rows[bare.argmax()]))
        more = f", nor do {bare.sum() - 1:,} more" if bare.sum() > 1 else ""
        raise DataError(
            f"{place}: this point lies in no polygon of the habitat {source.name}{more}. Extend "
            "the polygons over the whole ground."
        )
    if (share := 1 - shapely.area(pieces).sum() / site.area) > 10 * _SLIVER:
        logging.getLogger("mcstudy").info(
            f"{source.name}: {share:.0%} of the ground is in no class, and gets no simulated nests."
        )
    steps = slack * np.eye(2) if site.grid is None else site.grid[1:]
    squares = shapely.polygons(site.points[:, None] + _CORNERS @ steps)
    counts = _class_counts(pieces, classes, squares)
    return [as_outline(piece) for piece in pieces[counts > 0]], counts[counts > 0]


def _class_counts(pieces: Polygons, classes: IntArray, squares: Polygons) -> IntArray:
    """The nests in each class, if each nest lay somewhere in its square before it was rounded.

    A nest whose square crosses a border is shared among the classes, in proportion to their areas
    in the square and their densities. The densities are found by the EM algorithm.
    """
    nests, touched = shapely.STRtree(pieces).query(squares, "intersects")
    crosses = np.bincount(nests)[nests] > 1
    nests, touched = nests[crosses], touched[crosses]
    areas = shapely.area(shapely.intersection(squares[nests], pieces[touched]))
    nests, touched, areas = nests[areas > 0], touched[areas > 0], areas[areas > 0]
    certain = np.bincount(np.delete(classes, nests), minlength=len(pieces))
    shares, expected = areas / shapely.area(pieces)[touched], certain + 1.0
    for _ in range(_EM_STEPS):
        weights = shares * expected[touched]
        weights /= np.bincount(nests, weights)[nests]
        expected[:] = certain + np.bincount(touched, weights, len(pieces))
    # Rounding the running total keeps the number of nests.
    return np.diff(np.rint(expected.cumsum()), prepend=0).astype(np.int64)


def _class_names(source: Sheet, asked: str | None) -> tuple[str, list[str]]:
    """The column of classes, and its values in order."""
    if isinstance(source, GisFile):
        columns = source.layer("polygons").attributes
    else:
        axes = [source.find(*names) for names in (systems.X_NAMES, systems.Y_NAMES, ["ring"])]
        columns = {c: source.labels(c).tolist() for c in source.columns if c not in axes}
    wanted = [asked.casefold()] if asked else _CLASS_COLUMNS
    found = [column for name in wanted for column in columns if column.casefold() == name]
    if not found and (asked or len(columns) != 1):
        advice = suggestion(asked or "habitat", list(columns)) or "It has only the polygons."
        raise DataError(
            f"{source.name}: there is no column {asked or 'habitat'!r} with each polygon's class. "
            f'Name the column with columns = {{habitat = "NAME"}}. {advice}'
        )
    column = (found or list(columns))[0]
    if "" in columns[column]:
        at = columns[column].index("")
        place = (
            f"{source.name}: feature {at + 1}" if isinstance(source, GisFile) else source.place(at)
        )
        raise DataError(f"{place}: {column} is missing. Give each polygon its class of habitat.")
    if len(names := sorted(set(columns[column]))) > MOST_CLASSES:
        raise DataError(
            f"{source.name}: {column} has {len(names):,} classes of habitat, and the limit is "
            f"{MOST_CLASSES}. Merge classes, or name another column with "
            'columns = {habitat = "NAME"}.'
        )
    return column, names


def _on_site(source: Sheet, name: str, column: str, site: Site, choices: MapChoices) -> Polygons:
    """The polygons of one class, in the plane of the site's points."""
    boundary = read_outline(source, {column: name}, systems.is_degrees(site.system))
    if (unit := metres_in(boundary.unit)) and site.metres and site.project is None:
        factor = unit / site.metres
        boundary = replace(
            boundary, ground=shapely.transform(boundary.ground, lambda xy: xy * factor)
        )
    shape, _ = reconciling.reconciled(site.mapped, site.system, boundary, choices)
    if (project := site.project) is None:
        return shape
    moved = shapely.transform(reconciling.densified(shape), lambda xy: project(xy).round(6))
    return shapely.make_valid(moved, method="structure")


def _areas_of(shape: Polygons) -> Polygons:
    """Without the lines and points that are left where two shapes only touch."""
    parts = shapely.get_parts(shapely.get_parts(shape))
    return shapely.MultiPolygon([part for part in parts if part.area > 0])


def _check_apart(file: str, names: list[str], pieces: Polygons, most: float) -> None:
    for first, second in shapely.STRtree(pieces).query(pieces, "intersects").T:
        if first < second and (shared := pieces[first] & pieces[second]).area > most:
            raise DataError(
                f"{file}: the polygons of the habitat classes {names[first]!r} and "
                f"{names[second]!r} overlap, on an area of {shared.area:.3g}. Give each place one "
                "class: in a GIS, cut the one from the other."
            )
