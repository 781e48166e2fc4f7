"""One combination of parameters becomes a cell for each observed sample."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

from estimators.errors import InputError, suggestion
from estimators.spacing.classes import POOLED_COUNT, default_pool, pooled_starts
from estimators.spacing.histogram import Histogram
from workers.kind import Cell, DataError, Request
from workers.kinds.spacing.observed import Choices, Sample, read_samples
from workers.kinds.spacing.parameters import MOST_POINTS, SpacingParameters
from workers.sheet import Sheet

DEFAULT_POINTS = 500
#: The distances of a whole trajectory are held at once.
MOST_DISTANCES = 100_000_000


def cells(given: SpacingParameters, request: Request) -> list[Cell]:
    if given.observed is None:
        return [Cell(_parameters(given, given.points or DEFAULT_POINTS))]
    sheet = request.read(given.observed)
    choices = Choices(
        columns=tuple((given.columns or {}).items()),
        sample=given.sample,
        window=tuple(given.window) if given.window else None,
        in_study=True,
    )
    samples = _samples(sheet, choices)
    if isinstance(given.pool, dict) and given.sample is None:
        names = [sample.name for sample in samples if sample.name is not None]
        for name in given.pool:
            if name not in names:
                raise InputError(
                    f"pool names {name!r}, which is not a sample in {sheet.name}. "
                    + (suggestion(name, names) or "Write pool = [LOW, HIGH].")
                )
    return [_observed_cell(given, sheet, sample) for sample in samples]


# A grid asks for the same samples once for every combination. They are read, and notes given, once.
_samples: Callable[..., list[Sample]] = lru_cache(maxsize=64)(read_samples)


def _observed_cell(given: SpacingParameters, sheet: Sheet, sample: Sample) -> Cell:
    parameters = _parameters(given, given.points or sample.size)
    parameters |= {"sample": sample.name, "pool": _pool(given, sheet, sample)}
    return Cell(parameters, Histogram(sample.classes, sample.counts, sample.mean).to_arrays())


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
    }


def _pool(given: SpacingParameters, sheet: Sheet, sample: Sample) -> list[float]:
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
    raise DataError(
        f"{sheet.name}: {sample.title} is too small or too even to compare with a model: its "
        f"{sample.size} distances do not fill two classes with {POOLED_COUNT} each. Choose other "
        "samples with `sample`, or set `pool`."
    )
