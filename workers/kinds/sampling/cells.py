"""The parameters of a sampling study, checked against each other and against a file of counts."""

import logging
import math
from collections.abc import Callable
from functools import lru_cache
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from estimators.arrays import Arrays
from estimators.errors import InputError
from estimators.sampling.allocation import FEWEST
from workers.kind import Cell, DataError, Parameters, Request
from workers.kinds.sampling.checks import check_counts
from workers.kinds.sampling.counts import group_rows
from workers.kinds.sampling.frequencies import CountOptions, CountTable
from workers.sheet import Sheet

log = logging.getLogger("mcstudy")

#: Real counts are held, and shuffled, unit by unit.
_MOST_UNITS = 100_000_000
_MODEL_KEYS = ("means", "weights", "distribution", "k", "colony_size")


class SamplingParameters(Parameters):
    # The bounds on means and k keep every count within what numpy can draw.
    means: list[Annotated[float, Field(ge=0, le=1e12)]] | None = None
    weights: list[Annotated[float, Field(gt=0)]] | None = None
    distribution: Literal["poisson", "negative_binomial", "binomial", "colonies"] | None = None
    k: Annotated[float, Field(ge=1e-4, le=1e15)] | None = None
    colony_size: Annotated[float, Field(ge=1e-4, le=1e12)] | None = None
    counts: str | None = None
    count: str | None = None
    frequency: str | None = None
    total_units: Annotated[int, Field(ge=FEWEST, le=_MOST_UNITS)] | None = None
    stratum: str | None = None
    units: Annotated[int, Field(ge=FEWEST, le=10_000_000)]
    strata_sampled: Annotated[int, Field(ge=2)] | None = None


def make_cells(given: SamplingParameters, request: Request) -> list[Cell]:
    parameters = given.model_dump()
    data: Arrays = {}
    if given.counts is None:
        parameters |= _model(given)
        strata = len(parameters["means"])
    else:
        _refuse_keys(given, _MODEL_KEYS, "does not go with counts")
        data = _census(request.read(given.counts), given)
        strata = len(data["sizes"])
    methods = request.methods or (
        "simple",
        *(("stratified", "optimal") if strata > 1 else ()),
        *(("two_stage",) if given.strata_sampled else ()),
    )
    if data and not request.methods and len(methods) > 1 and data["sizes"].min() < FEWEST:
        log.warning(f"{_lone_unit(given, data)} Until then, only simple runs.")
        methods = ("simple",)
    _check_units(given, methods, strata)
    if data:
        _check_sizes(given, methods, data)
    return [Cell(parameters, data, methods)]


def _refuse_keys(given: SamplingParameters, keys: tuple[str, ...], problem: str) -> None:
    for key in keys:
        if getattr(given, key) is not None:
            raise InputError(
                f"{key} {problem}. A population is either a model (means, weights, distribution, "
                "k) or a file of real counts (counts, count, stratum): give only one."
            )


def _model(given: SamplingParameters) -> dict[str, Any]:
    means, k, distribution = given.means, given.k, given.distribution or "poisson"
    if not means:
        raise InputError(
            "means is missing. Give each stratum's mean count, such as means = [2, 8], "
            'or a file of real counts, such as counts = "field.csv".'
        )
    _refuse_keys(given, ("count", "frequency", "stratum"), "names a column of the file counts")
    _refuse_keys(given, ("total_units",), "describes the file counts")
    if not any(means):
        raise InputError("means are all 0, so there is nothing to count. Give one above 0.")
    weights = [1.0] * len(means) if given.weights is None else given.weights
    if len(weights) != len(means):
        raise InputError(
            f"weights has {len(weights)} values and means has {len(means)}. "
            "Give one of each for every stratum."
        )
    if given.distribution is None and k is not None:
        raise InputError(
            f'k = {k:g} needs a distribution. Add distribution = "negative_binomial" or "binomial".'
        )
    if given.distribution is None and given.colony_size is not None:
        raise InputError(
            f'colony_size = {given.colony_size:g} needs distribution = "colonies". Add that.'
        )
    if distribution == "colonies" and given.colony_size is None:
        raise InputError(
            'colony_size is missing. distribution = "colonies" needs it (the mean number of '
            "individuals in a colony)."
        )
    if distribution in ("poisson", "colonies"):
        k = None
    elif k is None:
        meaning = "most that a unit holds" if distribution == "binomial" else "smaller when clumped"
        raise InputError(f'k is missing. distribution = "{distribution}" needs it ({meaning}).')
    elif distribution == "binomial" and k % 1:
        raise InputError(f"k = {k} is not whole. For a binomial it is the most that a unit holds.")
    elif distribution == "binomial" and max(means) > k:
        raise InputError(
            f"means holds {max(means):.15g}, above k = {k:.15g}. A binomial count is at most k: "
            "raise k, or lower the mean."
        )
    area = math.fsum(weights)
    return {
        "weights": [each / area for each in weights],
        "distribution": distribution,
        "k": k,
        "colony_size": given.colony_size if distribution == "colonies" else None,
    }


def _census(sheet: Sheet, given: SamplingParameters) -> Arrays:
    """The counts sorted by stratum and value, so that the order of the rows changes no result."""
    if given.stratum is None:
        stratum = sheet.find("stratum")
    else:
        stratum = sheet.require(given.stratum, option="stratum")
    if stratum and given.total_units is not None:
        raise InputError(
            f"total_units does not say how many empty units each {stratum!r} has. "
            "Give them rows with a count of 0."
        )
    options = CountOptions(given.count, given.frequency, given.total_units, in_study=True)
    labels = [stratum] if stratum else []
    table = _checked_table(sheet, options, tuple(labels))
    groups = sorted(group_rows(sheet, labels, table.used).items())
    strata = [table.frequencies(rows) for _, rows in groups]
    if not any(each.total for each in strata):
        raise DataError(
            f"{sheet.name}: every {table.columns[0]} is 0, so there is nothing to sample."
        )
    sizes = np.array([each.units for each in strata])
    if sizes.sum() > _MOST_UNITS:
        raise DataError(
            f"{sheet.name}: a study samples from at most {_MOST_UNITS:,} real units, and this has "
            f"{sizes.sum():,}. Use a model, with means and k from `mcstudy estimate dispersion`."
        )
    counts = [np.repeat(each.counts, each.frequencies.astype(np.int64)) for each in strata]
    return {
        "counts": np.concatenate(counts),
        "sizes": sizes,
        "strata": np.array(["".join(name) for name, _ in groups]),
    }


def _read_table(sheet: Sheet, options: CountOptions, strata: tuple[str, ...]) -> CountTable:
    table = CountTable(sheet, options, strata)
    check_counts(sheet, table, (), strata)
    return table


# A grid asks for the same table once for every combination.
_checked_table: Callable[..., CountTable] = lru_cache(maxsize=16)(_read_table)


def _lone_unit(given: SamplingParameters, data: Arrays) -> str:
    name = str(data["strata"][data["sizes"].argmin()])
    return (
        f"{given.counts}: the stratum {name!r} has one unit, and a stratum needs at least two. "
        "Merge it with another."
    )


def _check_units(given: SamplingParameters, methods: tuple[str, ...], strata: int) -> None:
    units, sampled = given.units, given.strata_sampled
    if sampled is not None and sampled > strata:
        fix = f"Use at most {strata}" if strata > 1 else "Divide the population into strata"
        raise InputError(f"strata_sampled = {sampled} is more than the strata: {strata}. {fix}.")
    for method in methods:
        visited = {"simple": 1, "two_stage": sampled}.get(method, strata)
        if visited is None:
            raise InputError(
                "strata_sampled is missing. Give the number of strata that two_stage draws, "
                "or leave it out of methods."
            )
        if units < FEWEST * visited:
            raise InputError(
                f"units = {units} leaves fewer than two units to each of the {visited} strata that "
                f"{method} visits. Use at least {FEWEST * visited}, or leave it out of methods."
            )


def _check_sizes(given: SamplingParameters, methods: tuple[str, ...], data: Arrays) -> None:
    units, sizes = given.units, data["sizes"]
    if units > sizes.sum():
        raise InputError(
            f"units = {units} is more than the {sizes.sum()} units in {given.counts}, which are "
            f"sampled without replacement. Use at most {sizes.sum()}."
        )
    smallest, name = int(sizes.min()), str(data["strata"][sizes.argmin()])
    if smallest < FEWEST and methods != ("simple",):
        raise DataError(_lone_unit(given, data))
    if "two_stage" in methods and given.strata_sampled and units > smallest * given.strata_sampled:
        raise InputError(
            f"units = {units} asks two_stage for {math.ceil(units / given.strata_sampled)} units "
            f"from a stratum, and {name!r} in {given.counts} has {smallest}. "
            f"Use at most {smallest * given.strata_sampled}, or sample more strata."
        )
