"""Whether a sample is judged at every scale, and at which distances."""

import logging
import math
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from estimators.arrays import Arrays, FloatArray
from estimators.errors import InputError
from estimators.patterns.outline import Outline
from estimators.spacing.classes import rounding_unit
from estimators.spacing.indices import clark_evans_index
from estimators.spacing.survey import DISTANCES, Survey
from workers.kind import Request
from workers.kinds.spacing.observed import Sample
from workers.kinds.spacing.parameters import SpacingParameters
from workers.lengths import metres_in, unit_name
from workers.maps.choices import MapChoices
from workers.maps.site import Site

log = logging.getLogger("mcstudy")

# These are in mean spacings, √(area/points). Within the longest default reach a random point has
# 200 others, however large the map is.
_NEAREST_REACH, _LONGEST_REACH, _LEAST_BANDWIDTH = 1.2, 8.0, 0.75
#: The most pairs that a `reach` beyond the default may count in a random pattern.
MOST_PAIRS = 100_000_000
#: The most squares of one bandwidth that the box around the ground may hold.
_MOST_SQUARES = 5_000_000
#: Clark-Evans indices beyond these are more likely to come from a wrong unit than from nests.
_PLAUSIBLE = 0.15, 3.0


def judged_by_curves(
    given: SpacingParameters, request: Request, choices: MapChoices, sample: Sample
) -> tuple[dict[str, Any], Arrays]:
    """What the test adds to a cell's parameters and data. Nothing, if only classes can judge it."""
    site, nearest = sample.site, sample.distances
    for name in ("reach", "habitat"):
        if getattr(given, name) is None:
            continue
        if site is None or site.points is None:
            raise InputError(f"{name} applies to a map, and {given.observed} has no coordinates.")
        if given.points not in (None, sample.size):
            raise InputError(f"{name} needs patterns of the map's own size. Remove points.")
    if site is None or nearest is None:
        return {}, {}
    if given.points not in (None, sample.size):
        log.info(
            f"points differs from the size of a sample in {given.observed}, so only the classes of "
            "its nearest distances are compared. Remove points to test it at every scale."
        )
        return {}, {}
    spacing = math.sqrt(site.area / sample.size)
    limits = _rounded(_NEAREST_REACH * spacing) * np.arange(1, DISTANCES + 1) / DISTANCES
    unit = {"length_unit": unit_name(site.metres) if site.metres else sample.unit}
    if site.points is None:
        own = metres_in(sample.unit)
        factor = own / site.metres if own and site.metres else 1.0
        if not _fills_ground(given, sample, site.area / factor**2):
            return {}, {}
        if not sample.rounded and (step := rounding_unit(nearest) * factor):
            # Midway between two values that can be recorded, rounding moves no nest across.
            origin = nearest.min() * factor
            limits = np.unique(origin + (np.floor((limits - origin) / step) + 0.5) * step)
        survey = Survey(site.area, np.sort(nearest) * factor, _tidy(limits[limits > 0]))
        return {"curves": "nearest"} | unit, survey.to_arrays()
    ground = site.outline or Outline.of_rectangle(given.window or ())
    survey = Survey(site.area, np.sort(nearest), _tidy(limits), _in_order(site))
    reach, curves = _reach(given.reach, ground, sample.size), "pairs, nearest"
    if isinstance(given.habitat, str):
        from workers.kinds.spacing.habitat import habitat_classes

        source = (request.read_aside or request.read)(given.habitat)
        column = (given.columns or {}).get("habitat")
        outlines, counts = habitat_classes(source, column, site, choices)
        survey = replace(survey, habitat=outlines, habitat_counts=counts)
    elif given.habitat is not None:
        _check_bandwidth(given.habitat, ground, spacing)
        survey = replace(survey, habitat=[ground], bandwidth=given.habitat)
        if given.reach and reach > given.habitat / 2:
            log.info(f"With habitat = {given.habitat:g}, reach is cut to half of that length.")
        reach, curves = min(reach, given.habitat / 2), "pairs"
    added = {"curves": curves, "reach": reach, "habitat": given.habitat}
    return added | unit, survey.to_arrays()


@lru_cache(maxsize=64)
def _in_order(site: Site) -> FloatArray:
    """The order of the rows in the file must change no bit of a cell."""
    assert site.points is not None
    return site.points[np.lexsort(site.points.T)]


def _fills_ground(given: SpacingParameters, sample: Sample, area: float) -> bool:
    """Whether distances with no map can be those of all the nests in this area, in its unit."""
    index = float(clark_evans_index(sample.mean, sample.size, area))
    ground = "window" if given.window else "outline"
    if _PLAUSIBLE[0] < index < _PLAUSIBLE[1]:
        log.info(
            f"{given.observed} is taken to list every nest in the {ground}, and to be in its unit "
            f"unless both state theirs. If the file lists only some nests, leave out the {ground}."
        )
        return True
    log.warning(
        f"{given.observed}: the distances of {sample.title} give a Clark-Evans index of "
        f"{index:.3g} in the {ground}, so the two seem to be in different units. Only the shape of "
        f"the {ground} is used, which makes a weak test. Give both in one unit."
    )
    return False


def _reach(asked: float | None, ground: Outline, points: int) -> float:
    sides, spacing = np.ptp(ground.vertices, axis=0), math.sqrt(ground.area / points)
    default = _rounded(min(max(sides.min() / 4, spacing), _LONGEST_REACH * spacing))
    if asked is None:
        return default
    advice = f"Give a length in the map's unit, such as the default of {default:g}."
    if asked > (diagonal := math.hypot(*sides)):
        raise InputError(
            f"reach = {asked:g} is more than the {diagonal:.3g} across the map. {advice}"
        )
    if asked < spacing / 100:
        raise InputError(f"reach = {asked:g} is too short to hold any pairs. {advice}")
    pairs = points / 2 * min(points, math.pi * (asked / spacing) ** 2)
    if asked > default and pairs > MOST_PAIRS:
        raise InputError(
            f"reach = {asked:g} would count about {float(f'{pairs:.2g}'):,.0f} pairs in each "
            f"pattern, and the limit is {MOST_PAIRS:,}. {advice}"
        )
    return asked


def _check_bandwidth(length: float, ground: Outline, spacing: float) -> None:
    sides = np.ptp(ground.vertices, axis=0)
    if length < _LEAST_BANDWIDTH * spacing:
        raise InputError(
            f"habitat = {length:g} is far below the points' spacing, which is √(area/points) = "
            f"{spacing:.3g}. So fine a habitat cannot be estimated from the points. Give a length "
            f"of about {2 * spacing:.2g} or more, or a file of polygons."
        )
    if length < spacing:
        log.warning(
            f"habitat = {length:g} is below the points' spacing of {spacing:.3g}, so a true model "
            "is rejected somewhat too often. Give a greater length if the ground allows it."
        )
    if length > sides.max():
        raise InputError(
            f"habitat = {length:g} is more than the map's longer side of {sides.max():.3g}. Give a "
            "length in the map's unit, or in metres for a map in degrees."
        )
    if np.prod(sides / length + 1) > _MOST_SQUARES:
        raise InputError(
            f"habitat = {length:g} is too fine for a ground of this extent. Give a greater length, "
            "or make each far piece a sample of its own."
        )


def _rounded(length: float) -> float:
    return float(f"{length:.3g}")


def _tidy(lengths: FloatArray) -> FloatArray:
    """Without the binary noise, since users read these."""
    return np.array([float(f"{length:.12g}") for length in lengths])
