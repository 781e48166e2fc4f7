"""The checks for unused columns and far values, for a plotless survey's sheet."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from estimators.arrays import BoolArray, FloatArray, IntArray
from estimators.density.methods import EDGE, estimate_density
from orchestrator.kinds.density.columns import Columns
from orchestrator.kinds.density.sheet import Survey
from orchestrator.kinds.density.species import mean_stem_area
from workers.data_checks.far_values import Suspects, check_far_values
from workers.data_checks.unlike_groups import Pooled, check_unlike_groups
from workers.data_checks.unused_columns import by_option, groupings
from workers.sheet import Sheet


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


def check_far_diameters(sheet: Sheet, columns: Columns, surveys: Sequence[Survey]) -> None:
    def suspects(survey: Survey) -> Suspects:
        diameters = np.ravel(np.asarray(survey.diameters))

        def cell(at: int) -> tuple[int, str]:
            return int(survey.rows.flat[at]), columns.diameter[at % len(columns.distance)]

        def figures(kept: BoolArray) -> dict[str, float]:
            return {"the mean cross-section of a stem, in m²,": mean_stem_area(diameters[kept])}

        return Suspects(diameters, cell, figures)

    check_far_values(sheet, map(suspects, surveys), len(surveys))
