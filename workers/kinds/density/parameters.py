"""The parameters of a density study, checked and turned into cells."""

import logging
import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field
from scipy.special import gammaincinv

from estimators.arrays import Arrays
from estimators.density.methods import applicable_methods, unmet_need
from estimators.density.populations import patch_board, patch_counts, patch_shares
from estimators.errors import InputError
from estimators.patterns.outline import Outline
from estimators.patterns.window import JAMMING_COVERAGE
from workers.kind import Cell, Parameters, Request
from workers.kinds.density.ground import read_ground
from workers.kinds.density.stands import patches_inside, unit_window

Population = Literal["poisson", "hexagonal", "square", "packing", "clustered", "patches", "mapped"]

_SIZE = {"individuals": 10_000}
_COVERAGE = {"coverage": 0.4}
#: The parameters of each population, with their defaults. None: it must be given.
_OWN: dict[str, Mapping[str, Any]] = {
    "poisson": _SIZE,
    "hexagonal": _SIZE,
    "square": _SIZE,
    "packing": _SIZE | _COVERAGE,
    "clustered": _SIZE | {"cluster_size": 20.0, "cluster_spread": 1.5},
    "patches": _SIZE | {"patch_densities": [1.0, 9.0], "patch_side": 25.0, "within": "poisson"},
    "mapped": {"stand": None},
}
#: A handful of discs in a periodic square is no longer a random packing, and often jams early.
_FEWEST_PACKED = 10
_MOST_DISTANCES = 10_000_000


class DensityParameters(Parameters):
    population: Population = "poisson"
    individuals: Annotated[int, Field(ge=1, le=50_000_000)] | None = None
    coverage: Annotated[float, Field(ge=1e-6)] | None = None
    cluster_size: Annotated[float, Field(ge=1)] | None = None
    cluster_spread: Annotated[float, Field(gt=0, le=1e6)] | None = None
    patch_densities: list[Annotated[float, Field(ge=0, le=1e12)]] | None = None
    patch_side: Annotated[float, Field(ge=1, le=1e6)] | None = None
    within: Literal["poisson", "packing"] | None = None
    stand: str | None = None
    window: list[float] | None = None
    outline: str | None = None
    crs: str | None = None
    buffer: Annotated[float, Field(ge=0, le=1e40)] | None = None
    sample_points: Annotated[int, Field(ge=1)] = 50
    sectors: Annotated[int, Field(ge=1, le=360)] = 4
    order: Annotated[int, Field(ge=1, le=1000)] = 3
    layout: Literal["random", "regular", "stratified"] = "random"


def cells(given: DensityParameters, request: Request) -> list[Cell]:
    values = _with_defaults(given)
    data = read_ground(given, request)
    _check_survey(given, len(data["stand"]) if "stand" in data else values["individuals"])
    if "outline" in data:
        values["buffer"] = _buffer(given, data)
        _check_within_outline(values, Outline.from_arrays(data))
    elif given.buffer is not None:
        raise InputError('buffer applies to a survey inside an outline. Give outline = "FILE" too.')
    if given.population == "patches":
        _check_patches(values, "outline" in data)
    if values["coverage"] is not None:
        _check_packing(values, data)
    if given.population in ("hexagonal", "square") and given.layout == "regular":
        logging.getLogger("mcstudy").warning(
            f'layout = "regular" can fall in step with the {given.population} lattice, and the'
            ' spread then hangs on the two spacings. layout = "stratified" avoids that.'
        )
    for method in request.methods or ():
        if need := unmet_need(method, given.order, given.sectors):
            raise InputError(
                f"order = {given.order} with sectors = {given.sectors} cannot be used by {method},"
                f" which needs {need}. Leave out `methods`, and each cell runs those that apply."
            )
    return [Cell(values, data, request.methods or _default_methods(given))]


def _default_methods(given: DensityParameters) -> tuple[str, ...]:
    """Those that apply. The two-tree estimator has no finite variance, and runs only if named."""
    methods = applicable_methods(given.order, given.sectors)
    two_trees = given.order * given.sectors == 2
    return tuple(method for method in methods if not (two_trees and method == "morisita_2"))


def _with_defaults(given: DensityParameters) -> dict[str, Any]:
    """Every parameter, with None for those that the population does not have."""
    values = given.model_dump()
    own = dict(_OWN[given.population])
    if given.population == "patches" and given.within == "packing":
        own |= _COVERAGE
    for name in dict.fromkeys(name for names in _OWN.values() for name in names):
        if name in own and values[name] is None:
            if own[name] is None:
                raise InputError(
                    f'population = "mapped" needs {name}. Give both stand = "FILE", with the'
                    " columns x and y, and its window or its outline."
                )
            values[name] = own[name]
        elif name not in own and values[name] is not None:
            owners = ", ".join(f'"{owner}"' for owner in _OWN if name in _OWN[owner])
            also = ' and to within = "packing"' if name == "coverage" else ""
            raise InputError(
                f'{name} does not apply to population = "{given.population}". It belongs to'
                f" population = {owners}{also}; give it in a [[grid]] block of its own."
            )
    return values


def _buffer(given: DensityParameters, data: Arrays) -> float:
    """By default, how far 99% of a random stand's sectors search to find their individual."""
    if given.buffer is not None:
        return given.buffer
    density = len(data["stand"]) / Outline.from_arrays(data).area if "stand" in data else 1.0
    reach = math.sqrt(gammaincinv(given.order, 0.99) * given.sectors / (math.pi * density))
    return float(f"{reach:.4g}")


def _check_within_outline(values: Mapping[str, Any], outline: Outline) -> None:
    """Grids are laid over the whole box around the outline, so they must not be too fine for it."""
    sparseness = np.prod(np.ptp(outline.box, axis=0)) / outline.area
    if values["layout"] == "regular" and values["sample_points"] * sparseness > _MOST_DISTANCES:
        raise InputError('layout = "regular" is too slow in so thin an outline. Use "stratified".')
    if values["population"] in ("hexagonal", "square") and values["individuals"] * sparseness > 1e9:
        raise InputError("individuals are too many for a lattice in so thin an outline. Use fewer.")
    if values["population"] == "patches" and any(values["patch_densities"]):
        if values["individuals"] * sparseness > 1e6 * values["patch_side"] ** 2:
            raise InputError("patch_side gives over a million patches. Use larger ones.")
        window = unit_window(outline, values["individuals"])
        densities = patches_inside(values, window)[1]
        if len(set(densities)) < len(set(values["patch_densities"]) - {0}):
            raise InputError(
                f"patch_side = {values['patch_side']:g} is too large for every density to have "
                "ground in the outline. Use smaller patches, or more individuals."
            )
        if values["coverage"] and densities.min() * values["patch_side"] ** 2 < _FEWEST_PACKED:
            raise InputError(
                f"patch_side = {values['patch_side']:g} gives a packing of under {_FEWEST_PACKED} "
                "individuals. Use a larger value."
            )


def _check_survey(given: DensityParameters, individuals: int) -> None:
    if given.order * given.sectors > individuals:
        raise InputError(
            f"order = {given.order} in {given.sectors} sectors needs {given.order * given.sectors}"
            f" individuals, and the population has {individuals}. Use a lower order, fewer sectors"
            " or a larger population."
        )
    if given.order * given.sectors * given.sample_points == 1:
        raise InputError(
            "sample_points = 1 with one sector of order 1 gives no estimate. Use more."
        )
    if given.sample_points * given.sectors > _MOST_DISTANCES:
        raise InputError(
            f"sample_points = {given.sample_points} in {given.sectors} sectors is more than the"
            f" limit of {_MOST_DISTANCES:,} distances in a survey. Use fewer."
        )
    size = given.cluster_size or _OWN[given.population].get("cluster_size", 0)
    if size > individuals:
        raise InputError(
            f"cluster_size = {size:g} is more than the {individuals} individuals. Use smaller"
            " clusters or more individuals."
        )


def _check_patches(values: Mapping[str, Any], bounded: bool) -> None:
    densities, asked = values["patch_densities"], values["patch_side"]
    if not any(densities):
        raise InputError(f"patch_densities = {densities} needs a density above 0, as in [1, 9].")
    if bounded:
        return
    columns, rows, side = patch_board(values["individuals"], len(densities), asked)
    if side < 0.75 * asked:
        raise InputError(
            f"patch_side = {asked:g} is too large for {len(densities)} densities among"
            f" {values['individuals']} individuals. Use smaller patches, or individuals ="
            f" {round(len(densities) * asked**2)} or more."
        )
    if abs(side / asked - 1) > 0.005:
        logging.getLogger("mcstudy").info(
            f"patch_side = {asked:g} does not fill the window of {values['individuals']}"
            f" individuals evenly, so its {columns} × {rows} patches have side {side:.4g}."
        )


def _check_packing(values: Mapping[str, Any], data: Arrays) -> None:
    if values["coverage"] >= JAMMING_COVERAGE:
        raise InputError(
            f"coverage = {values['coverage']:g} cannot be reached. Random packing jams near"
            f' {JAMMING_COVERAGE:.3f}; use a smaller coverage, or population = "hexagonal".'
        )
    key, fewest = "individuals", values["individuals"]
    if values["population"] == "patches" and "outline" not in data:
        densities = np.array(values["patch_densities"])
        columns, rows, _ = patch_board(fewest, len(densities), values["patch_side"])
        shares = patch_shares(densities, columns, rows)
        key, fewest = "patch_side", patch_counts(fewest, shares)[shares > 0].min()
    if fewest < _FEWEST_PACKED:
        raise InputError(
            f"{key} = {values[key]:g} gives a packing of {fewest} individuals, and one needs"
            f" {_FEWEST_PACKED} or more. Use a larger value."
        )
