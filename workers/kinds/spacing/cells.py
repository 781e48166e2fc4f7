"""One combination of parameters becomes a cell for each observed sample."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from estimators.arrays import Arrays
from estimators.errors import InputError, suggestion
from estimators.spacing.classes import POOLED_COUNT, default_pool, pooled_starts
from estimators.spacing.histogram import Histogram
from workers.kind import Cell, DataError, Request
from workers.kinds.spacing.grouping import Choices
from workers.kinds.spacing.observed import Sample, read_samples
from workers.kinds.spacing.parameters import MOST_POINTS, SpacingParameters
from workers.kinds.spacing.scales import judged_by_curves
from workers.maps.choices import MapChoices
from workers.maps.site import Site, read_site
from workers.sheet import Sheet

DEFAULT_POINTS = 500
#: The distances of a whole trajectory are held at once.
MOST_DISTANCES = 100_000_000


def cells(given: SpacingParameters, request: Request) -> list[Cell]:
    ground = MapChoices.of_study(given, request)
    if given.observed is None:
        site = _site(None, ground) if ground.bounded else None
        parameters = _parameters(given, given.points or DEFAULT_POINTS)
        rounding = {"rounding": given.rounding or None}
        return [Cell(parameters | rounding, _map_arrays(site, bool(given.rounding)))]
    sheet = request.read(given.observed)
    choices = Choices(
        columns=tuple(each for each in (given.columns or {}).items() if each[0] != "habitat"),
        sample=given.sample,
        map=ground,
        pooled=given.pool is not None,
    )
    samples = _samples(sheet, choices)
    if not ground.bounded:
        if given.rounding or given.crs:
            raise InputError(
                f"{'rounding' if given.rounding else 'crs'} applies to a map, and {sheet.name} has "
                "distances. Give the window or the outline that they were measured in."
            )
        logging.getLogger("mcstudy").info(
            "Patterns have no edges, as if each nest's neighbour was found wherever it lay. If the "
            "search stopped at a plot's edge, give window = [XMIN, XMAX, YMIN, YMAX] or outline."
        )
    if isinstance(given.pool, dict) and given.sample is None:
        names = [sample.name for sample in samples if sample.name is not None]
        for name in given.pool:
            if name not in names:
                raise InputError(
                    f"pool names {name!r}, which is not a sample in {sheet.name}. "
                    + (suggestion(name, names) or "Write pool = [LOW, HIGH].")
                )
    return [
        _observed_cell(given, sheet, sample, *judged_by_curves(given, request, ground, sample))
        for sample in samples
    ]


# A grid asks for the same samples once for every combination. They are read, and notes given, once.
_samples: Callable[..., list[Sample]] = lru_cache(maxsize=64)(read_samples)
_site: Callable[..., Site] = lru_cache(maxsize=64)(read_site)


def _observed_cell(
    given: SpacingParameters, sheet: Sheet, sample: Sample, curves: dict[str, Any], survey: Arrays
) -> Cell:
    parameters = _parameters(given, given.points or sample.size)
    if curves and len(sample.classes) == 1:
        # The curves can judge a perfect lattice, so it gets an empty class on either side.
        classes, counts = sample.classes * [0.5, 1, 1.5], np.pad(sample.counts, 1)
        sample = replace(sample, classes=classes, counts=counts)
    parameters |= {"sample": sample.name, "pool": _pool(given, sheet, sample, bool(curves))}
    if sample.rounded and sample.site:
        parameters["rounding"] = sample.site.unit
    if sample.open_class:
        parameters["open_class"] = True
        logging.getLogger("mcstudy").info(
            f"{sheet.name}: an open class holds over a tenth of {sample.title}, so patterns are "
            "scaled by the mean of their class values, as the data's mean is found."
        )
    histogram = Histogram(sample.classes, sample.counts, sample.mean).to_arrays()
    data = {**histogram, **_map_arrays(sample.site, sample.rounded), **survey}
    return Cell(parameters | curves, data)


def _map_arrays(site: Site | None, rounded: bool) -> Arrays:
    """Nothing for a plain rectangle, whose cells keep the ids that they have in released runs."""
    if site is None:
        return {}
    arrays = dict(site.outline.to_arrays()) if site.outline else {}
    if rounded and site.grid is not None:
        arrays["grid"] = site.grid
    if arrays and site.points is not None:
        arrays["nests"] = site.points[np.lexsort(site.points.T)]
    return arrays


def _parameters(given: SpacingParameters, points: int) -> dict[str, Any]:
    if points > MOST_POINTS:
        raise InputError(
            f"points defaults to the sample's {points:,} nests, and the limit is "
            f"{MOST_POINTS:,}. Give a smaller number of points."
        )
    if given.steps and points * (given.steps + 1) > MOST_DISTANCES:
        raise InputError(
            f"steps = {given.steps} with {points:,} points passes the limit of "
            f"{MOST_DISTANCES:,} distances in a replicate. Use fewer steps or points."
        )
    if (size := given.of_model().get("cluster_size", 0)) > points:
        raise InputError(
            f"cluster_size = {size:g} is more than the {points:,} points. Use smaller clusters."
        )
    # Kept in the cell, since in a wide file nothing else tells the samples apart.
    columns = ", ".join(f"{role}: {name}" for role, name in sorted((given.columns or {}).items()))
    return {
        "observed": given.observed,
        "columns": columns or None,
        "sample": None,
        "model": given.model,
        **given.of_model(),
        "points": points,
        "pool": None,
        "window": given.window,
        "outline": given.outline,
        "crs": given.crs,
        "rounding": None,
        "open_class": None,
        # This tells the cell from those of earlier releases, whose last digits differ.
        "triangulated": True if given.steps and (given.window or given.outline) else None,
    }


def _pool(given: SpacingParameters, sheet: Sheet, sample: Sample, by_curves: bool) -> list[float]:
    asked = given.pool.get(sample.name or "") if isinstance(given.pool, dict) else given.pool
    pool: Sequence[float] = asked or default_pool(sample.classes, sample.counts)
    if len(pooled_starts(sample.classes, *pool)) > 1 and sample.size > 1:
        return list(pool)
    if asked and sample.size > 1:
        raise InputError(
            f"pool = [{pool[0]:g}, {pool[1]:g}] leaves {sample.title} of {sheet.name} a single "
            f"class: its classes run from {sample.classes[0]:g} to {sample.classes[-1]:g}. "
            "Samples can have a pool each: pool = {NAME = [4, 17], OTHER = [0.4, 2.6]}."
        )
    if by_curves:
        # The verdict does not rest on the classes, so they are simply left unpooled.
        return sample.classes[[0, -1]].tolist()
    raise DataError(
        f"{sheet.name}: {sample.title} is too small or too even to compare with a model: its "
        f"{sample.size} distances do not fill two classes with {POOLED_COUNT} each. Choose other "
        "samples with `sample`, or set `pool`."
    )
