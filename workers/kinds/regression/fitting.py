"""The fit to a cell's data: made once, stored as arrays, and read back for the bootstrap."""

import hashlib
import logging
from dataclasses import replace

import numpy as np

from estimators.arrays import Arrays, FloatArray
from estimators.errors import InputError
from estimators.regression.bootstrap import Bootstrap
from estimators.regression.cholesky import Precision
from estimators.regression.design import Design, build_design
from estimators.regression.determinant import tabulate
from estimators.regression.fit import Fit, fit_design
from estimators.regression.model import model_of, squares_of
from estimators.regression.stored_fit import StoredFit, restored
from workers.kind import Cell
from workers.kinds.regression.cautions import warn_of_weak_limits

_log = logging.getLogger("mcstudy")


def prepare(cell: Cell) -> Arrays:
    squares, model = squares_of(cell.parameters, cell.data), model_of(cell.parameters)
    design = build_design(squares, model)
    fit = checked_fit(design)
    if design.transform == "power":
        _check_digits(fit)
    warn_of_weak_limits(design, fit, cell.parameters["bootstrap"])
    modelled = squares.modelled(model.transform)
    column = row = placed = None
    if squares.places is not None:
        column, row = squares.places[modelled].T
        placed = _digest(np.column_stack([squares.places, squares.response])[modelled])
    elif squares.centres is not None:
        placed = _digest(np.column_stack([squares.centres, squares.response])[modelled])
    table = {}
    if model.neighbours:
        table = vars(tabulate(Precision(design.neighbours), fit.rho, fit.rho_covariance))
    return StoredFit(
        **vars(fit),
        estimands=np.array(design.estimands),
        aic=fit.aic,
        knots=np.array([term.knots for term in design.terms], dtype=np.int64),
        smallest=design.covariates.min(axis=0),
        largest=design.covariates.max(axis=0),
        residuals=fit.residuals(design),
        column=column,
        row=row,
        modelled=_digest(np.sort(squares.response[modelled])),
        placed=placed,
        table=table,
    ).to_arrays()


def _digest(values: FloatArray) -> str:
    return hashlib.sha256(values.tobytes()).hexdigest()


def checked_fit(design: Design) -> Fit:
    """The fit to the data, with a warning if it has curves that the data do not pin down."""
    fit = fit_design(design)
    if vague := [name for name, se in zip(design.estimands, fit.se, strict=True) if np.isnan(se)]:
        _log.warning(
            f"With the curves {', '.join(term.curve for term in design.terms)}, the data do not "
            f"determine {', '.join(vague)}: other values fit as well. The fitted effects and the "
            "AIC hold."
        )
    se = fit.se.copy()
    for term in design.terms if design.has_curves else ():
        own = np.isin(design.estimands, term.estimands)
        # Along a ridge, which has had its warning, a wider range would fit no better.
        stopped = term.at_limits(fit.estimates[own]) & ~np.isnan(se[own])
        if stopped.any():
            se[own] = np.nan
            _log.warning(
                f"With the curve {term.curve}, {', '.join(np.array(term.estimands)[stopped])} "
                "stopped at the end of the range that is searched, with the likelihood still "
                "rising. The parameters of this curve are not estimates, and the AIC may be too "
                "high. Choose another curve, or a spline."
            )
    return replace(fit, se=se)


def stored_bootstrap(cell: Cell, prepared: Arrays) -> Bootstrap:
    design, fit, table = restored(cell.parameters, cell.data, prepared)
    return Bootstrap(design, fit, cell.parameters["bootstrap"], table)


def _check_digits(fit: Fit) -> None:
    """Where odds^θ is minute, z is −1/θ to nearly every digit, and draws are lost in rounding."""
    if np.sqrt(fit.sigma2) < 1e-13 * np.abs(fit.mean).max():
        raise InputError(
            f"with theta = {fit.theta:.3g}, the transformed shares differ only in their last "
            'digits, so no replicate can be drawn. Use transform = "logit" or "identity".'
        )
