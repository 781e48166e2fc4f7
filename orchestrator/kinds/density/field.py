"""Density from a field sheet of plotless distances, by group, by species or by sample point."""

import logging
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import polars as pl

from estimators.arrays import FloatArray, IntArray
from estimators.density.methods import (
    METHODS,
    VACANT,
    Estimate,
    applicable_methods,
    estimate_density,
    species_density,
    unmet_need,
)
from estimators.errors import InputError, suggestion
from orchestrator.kinds.density.checks import (
    check_codes,
    check_far_diameters,
    check_far_distances,
    check_groups,
    check_stated_design,
)
from orchestrator.kinds.density.columns import Columns, find_columns
from orchestrator.kinds.density.notes import (
    FEWEST_OF_A_SPECIES,
    caution,
    explain,
    note,
    note_design,
    note_pattern,
    pattern_of,
)
from orchestrator.kinds.density.sheet import Survey, read_surveys
from orchestrator.kinds.density.species import mean_stem_area, species_of
from orchestrator.kinds.density.units import SQUARE_METRES, area_unit
from workers.lengths import METRES
from workers.sheet import Sheet

Row = dict[str, Any]

_COORDINATES = (("x", "easting", "longitude", "lon"), ("y", "northing", "latitude", "lat"))


@dataclass(frozen=True)
class _Request:
    order: int
    sectors: int
    methods: tuple[str, ...]
    level: float
    per: str
    area: float | None


def density_table(
    sheet: Sheet,
    named: Columns = Columns(),  # noqa: B008
    *,
    order: int = 1,
    sectors: int | None = None,
    methods: Sequence[str] = (),
    unit: str | None = None,
    per: str = "ha",
    area: float | None = None,
    per_point: bool = False,
    level: float = 0.95,
) -> pl.DataFrame:
    """A row for each group and method, and within those for each species or sample point."""
    count = 4 if sectors is None else sectors
    _check_numbers(order, count, level, area)
    if per_point and (named.species or named.diameter or area):
        raise InputError("--per-point cannot be used with --species, --diameter or --area.")
    request = _Request(order, count, _methods(methods, order, count), level, area_unit(per), area)
    columns = find_columns(sheet, named, count)
    surveys = read_surveys(sheet, columns, count, sectors is not None, unit)
    if not methods:
        note_design(order, count)
    explain(sheet, surveys, request.methods, order)
    check_stated_design(sheet, columns, order, unit)
    check_codes(sheet, columns, surveys)
    scale = SQUARE_METRES[request.per]
    surveys = check_far_distances(sheet, columns, surveys, order, request.methods, scale)
    if columns.diameter:
        check_far_diameters(sheet, columns, surveys)
    if not per_point:
        note_pattern(surveys, columns.by, order, level)
        check_groups(sheet, columns, named.point, surveys)
    if area and len(surveys) > 1:
        logging.getLogger("mcstudy").info(f"Each group's total is for {area:g} {request.per}.")

    rows_of = _point_rows if per_point else _species_rows if columns.species else _method_rows
    rows = [row for survey in surveys for row in rows_of(survey, request)]
    # Users' own columns are taken from the sheet, at a row that stands for the group or point.
    sources = np.array([row.pop("source") for row in rows])
    keys = dict.fromkeys([*columns.by, *(columns.point if per_point else ())])
    own = [pl.Series(name, sheet.labels(name)[sources]) for name in keys]
    if per_point and not columns.point:
        own.append(pl.Series("point", sources + 1))
    table = [pl.Series(name, [row[name] for row in rows]) for name in rows[0]]
    if per_point:
        table[1:1] = _coordinates(sheet, surveys, sources, list(keys))
    return _joined(own, table)


def _check_numbers(order: int, sectors: int, level: float, area: float | None) -> None:
    if not 1 <= order <= 1000:
        raise InputError(f"--order {order} must be from 1, for the nearest individual, to 1000.")
    if not 1 <= sectors <= 360:
        raise InputError(f"--sectors {sectors} must be from 1 to 360; quarters are 4.")
    if not 0 < level < 1:
        raise InputError(f"--level {level:g} must lie between 0 and 1, such as 0.95.")
    if area is not None and not 0 < area < math.inf:
        raise InputError(f"--area {area:g} must be a positive size, in the unit of --per.")


def _methods(named: Sequence[str], order: int, sectors: int) -> tuple[str, ...]:
    for method in named:
        if method not in METHODS:
            raise InputError(f"--method {method} is not known. {suggestion(method, METHODS)}")
        if need := unmet_need(method, order, sectors):
            raise InputError(
                f"--method {method} needs {need}, and this survey has --order {order} and"
                f" --sectors {sectors}. Use {', '.join(applicable_methods(order, sectors))}."
            )
    return tuple(dict.fromkeys(named)) or applicable_methods(order, sectors)


def _method_rows(survey: Survey, request: _Request) -> Iterator[Row]:
    estimates = estimate_density(survey.distances, request.order, request.methods, request.level)
    pattern = pattern_of(survey, request.order, request.level)
    for method, estimate in estimates.items():
        stem_area = None if survey.diameters is None else mean_stem_area(survey.diameters)
        yield {
            "source": survey.rows[0, 0],
            "method": method,
            **_figures(estimate, stem_area, request),
            "mean_area": _mean_area(float(estimate.density), request),
            **_design(survey.distances, request),
            "note": note(method, survey.distances, request.order, estimate.density, estimate.se)
            or caution(method, survey.distances, request.order, pattern),
        }


def _species_rows(survey: Survey, request: _Request) -> Iterator[Row]:
    assert survey.species is not None
    distances, order = survey.distances, request.order
    species, occurrences = species_of(survey.species, np.isfinite(distances), survey.diameters)
    pattern = pattern_of(survey, order, request.level)
    design = _design(distances, request)
    for method in request.methods:
        found = species_density(distances, order, method, request.level, occurrences)
        # What is withheld from one species is withheld from all.
        withheld = note(method, distances, order, found.density.max(), found.se.max())
        cautions = [caution(method, distances, order, pattern, rare) for rare in (False, True)]
        for each in species:
            own = Estimate(*(values[each.number] for values in vars(found).values()))
            stem_area = None if survey.diameters is None else each.stem_area
            yield {
                "source": survey.rows[0, 0],
                "method": method,
                "species": each.name or None,
                **_figures(own, stem_area, request),
                **each.shares,
                "individuals": each.individuals,
                **design,
                "note": withheld or cautions[each.individuals < FEWEST_OF_A_SPECIES],
            }


def _point_rows(survey: Survey, request: _Request) -> Iterator[Row]:
    """Each point as a survey of its own, as the afterword of Morisita (1957) suggests."""
    alone = survey.distances[:, None, :]
    estimates = estimate_density(alone, request.order, request.methods)
    for position, distances in enumerate(alone):
        design = _design(distances, request)
        del design["points"]
        for method, estimate in estimates.items():
            density = estimate.density[position]
            yield {
                "source": survey.rows[position, 0],
                "method": method,
                "density": float(density) * SQUARE_METRES[request.per],
                **design,
                "note": note(method, distances, request.order, density),
            }


def _figures(estimate: Estimate, stem_area: float | None, request: _Request) -> Row:
    scale = SQUARE_METRES[request.per]
    row = {field.name: float(getattr(estimate, field.name)) * scale for field in fields(estimate)}
    row["lower"] = float(np.maximum(row["lower"], 0))
    if request.area:
        names = ("total", "total_se", "total_lower", "total_upper")
        row |= {name: x * request.area for name, x in zip(names, row.values(), strict=True)}
    if stem_area is not None:
        row["basal_area"] = row["density"] * stem_area / _small_area(request)
    return row


def _mean_area(density: float, request: _Request) -> float:
    """The ground that one individual has to itself: Morisita's (25)."""
    return 1 / density / _small_area(request) if density else math.nan


def _small_area(request: _Request) -> float:
    """Foresters give square feet beside acres, and square metres beside hectares."""
    return METRES["ft"] ** 2 if request.per in ("acre", "ft2", "yd2", "mi2") else 1


def _design(distances: FloatArray, request: _Request) -> Row:
    edge = np.isnan(distances)
    return {
        "per": request.per,
        "order": request.order,
        "sectors": request.sectors,
        "points": int((~edge.all(axis=1)).sum()),
        "vacant": int((distances == VACANT).sum()),
        "edge": int(edge.sum()),
    }


def _coordinates(
    sheet: Sheet, surveys: Sequence[Survey], sources: IntArray, keys: Sequence[str]
) -> list[pl.Series]:
    """The sheet's coordinates, if they are the sample points' and not the individuals'."""
    rows = np.concatenate([survey.rows for survey in surveys])
    series = []
    for names in _COORDINATES:
        column = sheet.find(*names)
        if column is None or column in keys or not sheet.is_numeric(column):
            return []
        values = sheet.numbers(column, unit_handled=True)
        if np.any(np.abs(values[rows] - values[rows[:, :1]]) > 0):
            return []
        series.append(pl.Series(column, values[sources]))
    return series


def _joined(own: Sequence[pl.Series], table: Sequence[pl.Series]) -> pl.DataFrame:
    taken = {series.name for series in table}
    own = [each.alias(f"group_{each.name}") if each.name in taken else each for each in own]
    # Text that is missing throughout would otherwise have no type.
    table = [each.cast(pl.String) if each.dtype == pl.Null else each for each in table]
    return pl.DataFrame([*own, *(_without_nan(each) for each in table)])


def _without_nan(series: pl.Series) -> pl.Series:
    if not series.dtype.is_float():
        return series
    return series.alias("").fill_nan(None).alias(series.name)
