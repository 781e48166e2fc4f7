"""From a study's parameters to a cell, and from a cell back to its squares."""

import logging
from typing import Any

from estimators.errors import InputError
from estimators.regression.design import Design, Squares, build_design
from workers.kind import Cell, Request
from workers.kinds.regression.parameters import RegressionParameters, model_of, resolved
from workers.kinds.regression.squares import read_squares
from workers.sheet import Sheet

METHODS = ("spatial", "naive")


def cells(given: RegressionParameters, request: Request) -> list[Cell]:
    methods = request.methods or METHODS
    if "spatial" not in methods:
        raise InputError('methods must include "spatial", which is the bootstrap of the model.')
    parameters = resolved(given)
    squares, _ = checked_design(request.read(given.data), given, parameters)
    data = {"response": squares.response, "covariates": squares.covariates}
    places = {} if squares.places is None else {"places": squares.places}
    return [Cell(parameters, data | places, methods)]


def checked_design(
    sheet: Sheet, given: RegressionParameters, parameters: dict[str, Any]
) -> tuple[Squares, Design]:
    """Read a sheet and lay the model out on it, telling the user what was chosen or dropped."""
    model = model_of(parameters)
    squares = read_squares(sheet, given, model)
    try:
        design = build_design(squares, model)
    except InputError as error:
        raise InputError(f"{sheet.name}: {error}") from None
    for note in design.notes:
        logging.getLogger("mcstudy").info(note)
    return squares, design


def squares_of(cell: Cell) -> Squares:
    names = tuple(cell.parameters["covariates"])
    return Squares(cell.data["response"], cell.data["covariates"], names, cell.data.get("places"))
