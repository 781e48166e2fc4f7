"""A user's file of distances, class counts or coordinates, as samples in classes."""

import logging
import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from estimators.arrays import FloatArray, IntArray
from estimators.spacing.classes import (
    MOST_CLASSES,
    default_pool,
    equal_classes,
    has_open_class,
    pooled_starts,
    quantile_classes,
    rounding_unit,
    without_strays,
)
from workers.kind import DataError
from workers.kinds.spacing.distance_checks import check_distances
from workers.kinds.spacing.grouping import (
    Choices,
    count_missing,
    sample_labels,
    sample_rows,
    sample_title,
)
from workers.kinds.spacing.mapped import mapped_distances
from workers.kinds.spacing.ranks import further_neighbours
from workers.maps.coordinates import Coordinates
from workers.maps.site import Site, read_site
from workers.maps.systems import X_NAMES, Y_NAMES, read_points
from workers.sheet import Sheet, named_columns

_TALLIES = ("n", "nests", "pairs", "freq", "frequency", "tally")
log = logging.getLogger("mcstudy")

_NAMES = {
    "distance": (
        "distance",
        "distances",
        "dist",
        "nnd",
        "nndist",
        "nn distance",
        "nearest neighbour distance",
        "nearest neighbor distance",
        "near dist",
    ),
    "count": ("count", "counts", "frequency", "freq"),
    "sample": ("sample",),
    "x": X_NAMES,
    "y": Y_NAMES,
}


@dataclass(frozen=True)
class Sample:
    #: None in a file without samples.
    name: str | None
    classes: FloatArray
    counts: IntArray
    mean: float
    #: The distances one by one, unless classes are all that is known of them.
    distances: FloatArray | None = None
    #: Whether so many nests are in an open class that `mean` is not their mean distance.
    open_class: bool = False
    #: Its ground, if a window or an outline was given.
    site: Site | None = None
    #: Whether its coordinates were rounded so coarsely that patterns must be rounded too.
    rounded: bool = False
    #: Its label in each of the columns that name samples.
    labels: Mapping[str, str] = field(default_factory=dict)
    #: The unit in the header of its distances, unless they come from coordinates.
    unit: str | None = None

    @property
    def size(self) -> int:
        return int(self.counts.sum())

    @property
    def title(self) -> str:
        return sample_title(self.name)


def read_samples(sheet: Sheet, choices: Choices) -> list[Sample]:
    """The chosen sample, or all of them in the order of their first rows."""
    found = {role: _column(sheet, choices, role) for role in _NAMES}
    named = dict(choices.columns)
    mapped = "x" in named or "y" in named
    if not mapped and "distance" not in named and found["x"] and found["y"]:
        mapped = found["distance"] is None or (choices.map.bounded and not found["count"])
    roles = ("x", "y") if mapped else ("distance",)
    columns = [
        found[role] or sheet.require(*_NAMES[role], option=choices.option(role)) for role in roles
    ]
    option = choices.option("sample")
    by = named_columns(sheet, named.get("sample", found["sample"]), option)
    labels = sample_labels(sheet, by)
    if mapped:
        samples = _from_coordinates(sheet, choices, columns, by, labels)
        return [replace(each, labels=labels[each.name]) for each in samples]
    if found["count"]:
        samples = _from_classes(sheet, choices, columns[0], found["count"], by)
    else:
        samples = _from_distances(sheet, choices, columns[0], by)
    unit = sheet.unit(columns[0])
    read = [replace(each, labels=labels[each.name], unit=unit) for each in samples]
    if not choices.map.bounded:
        return read
    rounded = bool(choices.map.rounding)
    return [
        replace(each, site=read_site(None, choices.map, each.labels), rounded=rounded)
        for each in read
    ]


def _column(sheet: Sheet, choices: Choices, role: str) -> str | None:
    if (name := dict(choices.columns).get(role)) is not None:
        # Several columns may name the samples.
        return name if role == "sample" else sheet.require(name, option=choices.option(role))
    column = sheet.find(*_NAMES[role])
    taken = [part for _, names in choices.columns for part in (names, *names.split(","))]
    return None if column in taken else column


def _distances(sheet: Sheet, column: str) -> FloatArray:
    values = sheet.numbers(column, open_classes=True)
    sheet.refuse(values < 0, column, "is negative. Correct it, or leave it empty if it is missing.")
    sheet.refuse(values > 1e50, column, "is too large. Correct it, or leave it empty.")
    return values + 0.0  # A written -0 becomes 0.


def _from_classes(
    sheet: Sheet, choices: Choices, distance: str, count: str, by: tuple[str, ...]
) -> Iterator[Sample]:
    values, counts = _distances(sheet, distance), sheet.numbers(count)
    if sheet.unit(count) == "%":
        raise DataError(f"{sheet.name}: {count} holds shares. Give the number of nests instead.")
    sheet.refuse(counts < 0, count, "is negative. A count is a number of nests, 0 or more.")
    sheet.refuse(counts > 1e12, count, "is too large. A count is a number of nests.")
    sheet.refuse(counts % 1 > 0, count, "is not a whole number. Give nests, not shares.")
    for name, rows in sample_rows(sheet, choices, by, values, "a distance"):
        # Leaving the class out would hand its range to its neighbours.
        count_missing(sheet, rows[np.isnan(counts[rows])], "a count", "taken to hold no nests")
        rows = rows[np.argsort(values[rows], kind="stable")]
        classes, tallies = values[rows], np.nan_to_num(counts[rows]).astype(np.int64)
        if len(repeats := rows[1:][np.diff(classes) == 0]):
            raise DataError(
                f"{sheet.place(int(repeats[0]))}: the class {values[repeats[0]]:g} comes twice in "
                f"{sample_title(name)}. Add its counts together, or name the column that tells the "
                f"samples apart with {choices.option('sample')}."
            )
        if len(classes) > MOST_CLASSES:
            raise DataError(
                f"{sheet.name}: {sample_title(name)} has {len(classes):,} classes. The limit is "
                f"{MOST_CLASSES:,}. Use wider classes, or a row for each nest and no counts."
            )
        _mention_gaps(sheet, name, classes)
        mean = _mean(sheet, name, classes * tallies, tallies.sum())
        yield Sample(name, classes, tallies, mean, open_class=has_open_class(classes, tallies))


def _mention_gaps(sheet: Sheet, name: str | None, classes: FloatArray) -> None:
    gaps = np.diff(classes)
    if len(gaps) and (wide := gaps > 1.5 * gaps.min()).any():
        k = wide.argmax()
        log.warning(
            f"{sheet.name}: the classes of {sample_title(name)} are uneven: none lies between "
            f"{classes[k]:g} and {classes[k + 1]:g}. Edges are put midway, so list any empty "
            "classes with a count of 0."
        )


def _from_distances(
    sheet: Sheet, choices: Choices, distance: str, by: tuple[str, ...]
) -> Iterator[Sample]:
    values = _distances(sheet, distance)
    groups = list(
        sample_rows(sheet, choices, by, values, "a distance", further_neighbours(sheet, values))
    )
    others = [column for column in sheet.columns if column not in (distance, *by)]
    for _, rows in groups:
        suspects = others if _are_listed_classes(values[rows]) else []
        if len(rows) > 2 and (np.diff(values[rows]) > 0).all():
            suspects = suspects or [each for each in others if each.casefold() in _TALLIES]
        if counts := [column for column in suspects if _may_count(sheet, column, rows)]:
            raise DataError(
                f"{sheet.name}: the distances rise row by row, as classes do, but no column is "
                f"called 'count'. If {' or '.join(map(repr, counts[:10]))} holds the counts, name "
                f"it with {choices.option('count')}; otherwise remove it."
            )
    # A nest recorded as "26+" has no known distance, so open classes are refused after all.
    sheet.numbers(distance, unit_handled=True)
    check_distances(sheet, choices, distance, by, values, [rows for _, rows in groups])
    for name, rows in groups:
        yield _raw_sample(sheet, choices, name, values[rows])


def _are_listed_classes(values: FloatArray) -> bool:
    """Measured distances do not climb row after row in equal steps."""
    gaps = np.diff(np.unique(values))
    return len(gaps) > 3 and np.isclose(np.abs(np.diff(values)), gaps.min()).mean() > 0.7


def _may_count(sheet: Sheet, column: str, rows: IntArray) -> bool:
    """Whether a column holds whole numbers that do more than number the rows."""
    try:
        values = np.nan_to_num(sheet.numbers(column, unit_handled=True)[rows])
    except DataError:
        return False
    return bool(values.any() and not (values % 1).any() and (np.diff(values) != 1).any())


def _from_coordinates(
    sheet: Sheet,
    choices: Choices,
    columns: list[str],
    by: tuple[str, ...],
    labels: Mapping[str | None, Mapping[str, str]],
) -> Iterator[Sample]:
    points = read_points(sheet, columns)
    ranked = sheet.find(*_NAMES["distance"])
    further = None
    if ranked and sheet.is_numeric(ranked):
        with suppress(DataError):
            further = further_neighbours(sheet, sheet.numbers(ranked, unit_handled=True))
    sums = points.sum(axis=1)
    for name, rows in sample_rows(sheet, choices, by, sums, "both coordinates", further):
        if len(rows) < 2:
            raise DataError(
                f"{sheet.place(int(rows[0]))}: this is the only point of {sample_title(name)}, "
                "so it has no neighbour. Remove it, or choose another sample."
            )
        site = read_site(Coordinates(sheet, columns, rows, points[rows]), choices.map, labels[name])
        distances, rounded = mapped_distances(sheet, rows, site, choices.map)
        yield replace(
            _raw_sample(sheet, choices, name, distances, True), site=site, rounded=rounded
        )


def _raw_sample(
    sheet: Sheet, choices: Choices, name: str | None, distances: FloatArray, mapped: bool = False
) -> Sample:
    mean = _mean(sheet, name, distances, len(distances))
    # Distances with no ground keep the classes, and so the cells, that released runs have.
    spanned = without_strays(distances) if choices.map.bounded else distances
    classes, counts = equal_classes(distances, spanned)
    # Distances rounded so coarsely that each value is a class are no more than class counts.
    coarse = len(classes) > 1 and classes[1] - classes[0] < 1.5 * rounding_unit(distances)
    # Among tight clumps, one stray nest can put all the others into the first of equal classes.
    if not choices.pooled and len(pooled_starts(classes, *default_pool(classes, counts))) < 2:
        classes, counts = quantile_classes(distances) or (classes, counts)
    return Sample(name, classes, counts, mean, None if coarse and not mapped else distances)


def _mean(sheet: Sheet, name: str | None, terms: FloatArray, count: int) -> float:
    # An exact sum, so that the order of the rows changes no bit of the cell's data.
    if (total := math.fsum(terms.tolist())) <= 1e-50:
        raise DataError(
            f"{sheet.name}: {sample_title(name)} has no nest at a distance above 0. "
            "Check its rows, or choose another sample."
        )
    return total / int(count)
