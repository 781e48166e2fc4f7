"""The parameters of a density study, checked and turned into cells."""

import logging
from collections.abc import Mapping
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from estimators.arrays import FloatArray
from estimators.density.methods import applicable_methods, unmet_need
from estimators.density.populations import patch_board, patch_counts, patch_shares
from estimators.errors import InputError
from estimators.patterns.window import JAMMING_COVERAGE
from workers.kind import Cell, DataError, Parameters, Request
from workers.kinds.spacing.coordinates import check_plane
from workers.sheet import Sheet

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
    "mapped": {"stand": None, "window": None},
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
    sample_points: Annotated[int, Field(ge=1)] = 50
    sectors: Annotated[int, Field(ge=1, le=360)] = 4
    order: Annotated[int, Field(ge=1, le=1000)] = 3
    layout: Literal["random", "regular", "stratified"] = "random"


def cells(given: DensityParameters, request: Request) -> list[Cell]:
    values = _with_defaults(given)
    data = {}
    if given.population == "mapped":
        data["stand"] = _read_stand(request.read(values["stand"]), values["window"])
    _check_survey(given, len(data["stand"]) if data else values["individuals"])
    if given.population == "patches":
        _check_patches(values)
    if values["coverage"] is not None:
        _check_packing(values)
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
    return [Cell(values, data, request.methods or applicable_methods(given.order, given.sectors))]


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
                    " columns x and y, and window = [xmin, xmax, ymin, ymax]."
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


def _check_patches(values: Mapping[str, Any]) -> None:
    densities, asked = values["patch_densities"], values["patch_side"]
    if not any(densities):
        raise InputError(f"patch_densities = {densities} needs a density above 0, as in [1, 9].")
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


def _check_packing(values: Mapping[str, Any]) -> None:
    if values["coverage"] >= JAMMING_COVERAGE:
        raise InputError(
            f"coverage = {values['coverage']:g} cannot be reached. Random packing jams near"
            f' {JAMMING_COVERAGE:.3f}; use a smaller coverage, or population = "hexagonal".'
        )
    key, fewest = "individuals", values["individuals"]
    if values["population"] == "patches":
        densities = np.array(values["patch_densities"])
        columns, rows, _ = patch_board(fewest, len(densities), values["patch_side"])
        shares = patch_shares(densities, columns, rows)
        key, fewest = "patch_side", patch_counts(fewest, shares)[shares > 0].min()
    if fewest < _FEWEST_PACKED:
        raise InputError(
            f"{key} = {values[key]:g} gives a packing of {fewest} individuals, and one needs"
            f" {_FEWEST_PACKED} or more. Use a larger value."
        )


def _read_stand(sheet: Sheet, window: list[float]) -> FloatArray:
    """The mapped positions (individuals, 2), all inside the window."""
    if len(window) != 4 or window[0] >= window[1] or window[2] >= window[3]:
        raise InputError(
            f"window = {window} must be [xmin, xmax, ymin, ymax], each minimum below its maximum."
        )
    x, y = sheet.find("x", "easting"), sheet.find("y", "northing")
    if x is None or y is None:
        raise DataError(
            f"{sheet.name}: a stand needs the columns x and y, and this file has"
            f" {', '.join(sheet.columns)}. Rename those that hold the coordinates."
        )
    positions = np.column_stack([sheet.numbers(x), sheet.numbers(y)])
    for column, values, (low, high) in zip(
        (x, y), positions.T, (window[:2], window[2:]), strict=True
    ):
        sheet.refuse(np.isnan(values), column, "is missing. Every individual needs a position.")
        sheet.refuse(
            (values < low) | (values > high),
            column,
            f"lies outside the window, which runs from {low:.12g} to {high:.12g}. Widen `window`"
            " ([xmin, xmax, ymin, ymax]), or remove the row.",
        )
    check_plane(sheet, (x, y), positions)
    return positions
