"""The mapped stand and the outline of a density study, as a cell's data."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from estimators.arrays import Arrays
from estimators.errors import InputError
from workers.kind import DataError, Request
from workers.maps.choices import MapChoices
from workers.maps.coordinates import Coordinates
from workers.maps.site import read_site
from workers.maps.systems import X_NAMES, Y_NAMES, read_points
from workers.sheet import Sheet


def read_ground(given: Any, request: Request) -> Arrays:
    """The positions (individuals, 2) as `stand`, and the outline's arrays, if there are any."""
    window, mapped = given.window, given.population == "mapped"
    if window is not None and not mapped:
        raise InputError(
            f'window does not apply to population = "{given.population}". It belongs to population'
            ' = "mapped"; give it in a [[grid]] block of its own, or give an outline.'
        )
    if window is not None and (
        len(window) != 4 or window[0] >= window[1] or window[2] >= window[3]
    ):
        raise InputError(
            f"window = {window} must be [xmin, xmax, ymin, ymax], each minimum below its maximum."
        )
    choices = MapChoices.of_study(given, request)
    if mapped and not choices.bounded:
        raise InputError(
            'population = "mapped" needs window = [xmin, xmax, ymin, ymax], or outline = "FILE".'
        )
    if given.crs is not None and not choices.bounded:
        raise InputError("crs applies to a map. Give a stand or an outline too.")
    return (
        _arrays(request.read(given.stand) if mapped else None, choices) if choices.bounded else {}
    )


def _read(sheet: Sheet | None, choices: MapChoices) -> Arrays:
    site = read_site(None if sheet is None else _positions(sheet), choices)
    arrays = dict(site.outline.to_arrays()) if site.outline else {}
    return arrays if site.points is None else arrays | {"stand": site.points}


# A grid asks for the same map once for every combination.
_arrays: Callable[..., Arrays] = lru_cache(maxsize=16)(_read)


def _positions(sheet: Sheet) -> Coordinates:
    x, y = sheet.find(*X_NAMES), sheet.find(*Y_NAMES)
    if x is None or y is None:
        raise DataError(
            f"{sheet.name}: a stand needs the columns x and y, and this file has"
            f" {', '.join(sheet.columns)}. Rename those that hold the coordinates."
        )
    positions = read_points(sheet, (x, y))
    for column, values in zip((x, y), positions.T, strict=True):
        sheet.refuse(np.isnan(values), column, "is missing. Every individual needs a position.")
    return Coordinates(sheet, (x, y), np.arange(len(sheet)), positions)
