"""From a study's parameters to a cell."""

import logging
from typing import Any

import numpy as np

from estimators.arrays import Arrays
from estimators.errors import InputError
from estimators.regression.design import Design, build_design
from estimators.regression.model import Squares, model_of, squares_of
from workers.kind import Cell, Request
from workers.kinds.regression.columns import factors_among, in_per_cent, with_factors_as_covariates
from workers.kinds.regression.layout import read_layout
from workers.kinds.regression.parameters import RegressionParameters, resolved
from workers.kinds.regression.squares import read_squares
from workers.maps.map_table import with_polygons
from workers.sheet import Sheet

METHODS = ("spatial", "naive")
#: A warning is given when more than this share of the squares is not modelled.
_MANY = 0.25

_log = logging.getLogger("mcstudy")


def cells(given: RegressionParameters, request: Request) -> list[Cell]:
    methods = request.methods or METHODS
    if "spatial" not in methods:
        raise InputError('methods must include "spatial", which is the bootstrap of the model.')
    sheet, pairs = request.read(given.data), None
    if given.neighbour_list:
        pairs = (request.read_aside or request.read)(given.neighbour_list)
    parameters, data, _ = checked_design(sheet, given, pairs)
    if parameters["knots"] == "auto":
        warn_of_searched_knots()
    return [Cell(parameters, data, methods)]


def checked_design(
    sheet: Sheet, given: RegressionParameters, pairs: Sheet | None = None
) -> tuple[dict[str, Any], Arrays, Design]:
    """A cell's parameters, data and design. The user is told what was chosen or left out.

    `pairs` is the table that `neighbour_list` names.
    """
    sheet = with_polygons(sheet)
    given = with_factors_as_covariates(sheet, given)
    factors = factors_among(sheet, given)
    parameters = resolved(given, factors)
    parameters["per_cent"] = in_per_cent(sheet, given) or None
    data = read_squares(sheet, parameters, factors, read_layout(sheet, given, pairs)).to_arrays()
    squares = squares_of(parameters, data)
    try:
        design = build_design(squares, model_of(parameters))
    except InputError as error:
        raise InputError(f"{sheet.name}: {error}") from None
    tell_of_squares_left_out(sheet.name, squares, len(design.response))
    for note in design.notes:
        _log.info(note)
    # A cell's id follows from where the knots are, and not from the word that put them there.
    moved = [bool(term.positions) for term in design.terms if term.knots]
    if not any(moved):
        parameters["knot_positions"] = None
    elif all(moved) and parameters["knot_positions"] == "auto":
        parameters["knot_positions"] = "quantiles"
    return parameters, data, design


def warn_of_searched_knots() -> None:
    _log.warning(
        "The bootstrap keeps the knots that the search chose, so the bands of the curves and the "
        "limits for their coefficients can be too narrow. For bands to quote, give knots, with "
        "a few more than the search chose."
    )


def tell_of_squares_left_out(file: str, squares: Squares, modelled: int) -> None:
    total = len(squares.response)
    if modelled == total:
        return
    zeros, ones = (np.sum(squares.response == share) for share in (0, 1))
    text = (
        f"{file}: {total - modelled:,} of {total:,} {squares.noun}s are not modelled: {zeros:,} "
        f"with a share of 0, and {ones:,} with a share of 1."
    )
    if total - modelled <= _MANY * total:
        _log.info(text)
    else:
        _log.warning(
            f"{text} The coefficients describe only the other {modelled:,}, and can understate the "
            'effects over the whole map. transform = "identity" models them all.'
        )
