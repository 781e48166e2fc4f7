"""The checks for unused columns, far values and codes, for a plotless survey's sheet."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import pdtrc

from estimators.arrays import BoolArray, FloatArray, IntArray
from estimators.density.methods import EDGE, estimate_density
from orchestrator.kinds.density.columns import Columns
from orchestrator.kinds.density.sheet import Survey
from orchestrator.kinds.density.species import mean_stem_area
from orchestrator.kinds.density.units import split_header
from workers.data_checks.far_values import Suspects, check_far_values
from workers.data_checks.unlike_groups import Pooled, check_unlike_groups
from workers.data_checks.unused_columns import by_option, groupings
from workers.lengths import metres_in, symbol
from workers.sheet import Sheet

#: A count of equal distances is reported if chance gives so many less often than this.
_UNLIKELY = 1e-4
#: How densely the longest distances lie is judged from this many of them.
_NEIGHBOURS = 10
_DESIGN = re.compile("unit|order", re.IGNORECASE)
_ORDINALS = ("second", "third", "fourth", "fifth")
_NTH_NEAREST = re.compile(rf"(?:(\d+)(?:st|nd|rd|th)|({'|'.join(_ORDINALS)}))[\W_]*(?:near|clos)")


def check_groups(
    sheet: Sheet, columns: Columns, named_points: Sequence[str], surveys: Sequence[Survey]
) -> None:
    """Compare the groups of sample points that unused columns form, and note a column of species.

    A transect that the user named with --point is pooled on purpose.
    """
    used = {*columns.distance, *columns.by, *columns.species, *columns.diameter, *named_points}
    rows = np.concatenate([survey.rows for survey in surveys])
    of_trees = [each for each in groupings(sheet, used) if np.diff(each.codes[rows], axis=1).any()]
    # The names of sectors differ within a point too, but never come twice there.
    kinds = [
        each.column
        for each in of_trees
        if not each.numeric
        and each.column != columns.sector
        and not np.diff(np.sort(each.codes[rows]), axis=1).all()
    ]
    if kinds and not columns.species:
        sheet.say(
            f"{sheet.name}: the individuals are counted together, whatever their "
            f"{' or '.join(kinds[:3])}. For the density of each kind, name its column with "
            "--species."
        )

    def advice(column: str, values: FloatArray, groups: IntArray) -> str:
        return (
            "Methods that assume one density are then too low, and all limits may be too narrow. "
            f"To keep the groups apart, give {by_option([*columns.by, column])}."
        )

    distances = np.concatenate([survey.distances for survey in surveys])
    found = np.isfinite(distances)
    samples = np.repeat(np.arange(len(surveys)), [len(survey.rows) for survey in surveys])
    if (kept := found.any(axis=1)).any():
        means = np.mean(distances[kept] ** 2, axis=1, where=found[kept])
        pooled = Pooled("distances", means, rows[kept, 0], samples[kept])
        check_unlike_groups(sheet, {*used, *(each.column for each in of_trees)}, pooled, advice)


def check_far_distances(
    sheet: Sheet,
    columns: Columns,
    surveys: Sequence[Survey],
    order: int,
    methods: Sequence[str],
    square_metres: float,
) -> list[Survey]:
    """The surveys, marked where they have a far value. Densities are per `square_metres`."""

    def suspects(survey: Survey) -> Iterator[Suspects]:
        def cell(at: int) -> tuple[int, str]:
            return int(survey.rows.flat[at]), columns.distance[at % len(columns.distance)]

        def figures(kept: BoolArray) -> dict[str, float]:
            distances = np.where(kept.reshape(survey.rows.shape), survey.distances, EDGE)
            estimates = estimate_density(distances, order, methods)
            return {name: float(each.density) * square_metres for name, each in estimates.items()}

        yield Suspects(survey.distances.ravel(), cell, figures)
        # At order 1 a very short distance is ordinary. From order 2 it is not, and 1/r² is used.
        if order > 1:
            with np.errstate(divide="ignore"):
                inverses = 1 / survey.distances.ravel()
            yield Suspects(inverses, cell, figures)

    every = (each for survey in surveys for each in suspects(survey))
    far = check_far_values(sheet, every, len(surveys), "If the distance is lost, write edge there.")
    return [replace(each, has_far_value=bool(np.isin(far, each.rows).any())) for each in surveys]


def check_stated_design(sheet: Sheet, columns: Columns, order: int, unit: str | None) -> None:
    """Warn if a header or a constant column states an order or a unit that is not the one used."""
    used = {split_header(sheet, column)[1] or unit or "m" for column in columns.distance}
    orders = {column: _order_in(column) for column in columns.distance}
    for column in sheet.columns:
        if _DESIGN.search(column) and column not in (*columns.distance, *columns.diameter):
            label, *others = set(sheet.labels(column, fill=False).tolist()) - {""} or {""}
            if not others and label.isdecimal() and "unit" not in column.lower():
                orders[column] = int(label)
            elif not others and metres_in(label) and symbol(label) not in map(symbol, used):
                sheet.say(
                    f"{sheet.name}: {column} says {label}, and is not used. If that is the unit of "
                    f"the distances, give --unit {symbol(label)}.",
                    warning=True,
                )
    for column, stated in orders.items():
        if stated and stated != order:
            sheet.say(
                f"{sheet.name}: {column} suggests the order {stated}, but the estimates assume "
                f"{order}. If each distance is to individual number {stated} in its sector, give "
                f"--order {stated}.",
                warning=True,
            )
            break


def _order_in(header: str) -> int | None:
    """From a header such as "Distance to 3rd nearest tree"."""
    found = _NTH_NEAREST.search(header.lower())
    return int(found[1] or 2 + _ORDINALS.index(found[2])) if found else None


def check_codes(sheet: Sheet, columns: Columns, surveys: Sequence[Survey]) -> None:
    """Warn if too many distances are 0, or equal the longest. People write both for "no tree"."""
    distances = np.concatenate([survey.distances.ravel() for survey in surveys])
    rows = np.concatenate([survey.rows.ravel() for survey in surveys])
    measured = np.sort(distances[np.isfinite(distances)])
    longest = measured.max(initial=0)
    others = measured[(measured > 0) & (measured < longest)]
    if len(others) < _NEIGHBOURS or not (gaps := np.diff(np.unique(others))).size:
        return
    # The rounding of the distances is at most the smallest gap between two of them.
    step = gaps.min()
    # In a random stand r² is exponential, so this many distances are rounded to 0.
    at_zero = len(measured) * np.log(2) * (step / 2 / np.median(measured[measured > 0])) ** 2
    at_longest = _NEIGHBOURS * step / (longest - others[-_NEIGHBOURS])
    for value, expected, what in ((0, at_zero, "0"), (longest, at_longest, "the longest")):
        found = np.flatnonzero(distances == value)
        # Some distance must be the longest, so the first of those does not count.
        if len(found) > 1 and pdtrc(len(found) - 1 - (value > 0), expected) < _UNLIKELY:
            column = columns.distance[found[0] % len(columns.distance)]
            sheet.say(
                f"{sheet.cell(int(rows[found[0]]), column)} is one of {len(found):,} distances "
                f"that are {what}, which is more than chance explains. Each counts as an "
                "individual at that distance. If nothing was found there, leave the cell empty.",
                warning=True,
            )


def check_far_diameters(sheet: Sheet, columns: Columns, surveys: Sequence[Survey]) -> None:
    def suspects(survey: Survey) -> Suspects:
        diameters = np.ravel(np.asarray(survey.diameters))

        def cell(at: int) -> tuple[int, str]:
            return int(survey.rows.flat[at]), columns.diameter[at % len(columns.distance)]

        def figures(kept: BoolArray) -> dict[str, float]:
            return {"the mean cross-section of a stem, in m²,": mean_stem_area(diameters[kept])}

        return Suspects(diameters, cell, figures)

    check_far_values(sheet, map(suspects, surveys), len(surveys))
