"""The fit to a cell's data: made once, stored as arrays, and read back for the bootstrap."""

import hashlib
import logging
from dataclasses import fields, replace
from typing import Any

import numpy as np

from estimators.arrays import Arrays, FloatArray
from estimators.errors import InputError
from estimators.regression.bootstrap import Bootstrap, Scheme
from estimators.regression.cholesky import Precision
from estimators.regression.design import Design, build_design
from estimators.regression.determinant import DeterminantTable, tabulate
from estimators.regression.fit import Fit, fit_design
from estimators.regression.stored_fit import StoredFit
from workers.kind import Cell
from workers.kinds.regression.cells import squares_of
from workers.kinds.regression.parameters import model_of

_log = logging.getLogger("mcstudy")


def prepare(cell: Cell) -> Arrays:
    squares, model = squares_of(cell), model_of(cell.parameters)
    design = build_design(squares, model)
    fit = checked_fit(design)
    if design.transform == "power":
        _check_digits(fit)
        _warn_of_bias(design, fit, cell.parameters["bootstrap"])
    modelled = squares.modelled(model.transform)
    column = row = placed = None
    if squares.places is not None:
        column, row = squares.places[modelled].T
        placed = _digest(np.column_stack([squares.places, squares.response])[modelled])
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
    stored = StoredFit.from_arrays(prepared)
    model = replace(model_of(cell.parameters), knots=tuple(stored.knots.tolist()))
    fit = Fit(**{field.name: getattr(stored, field.name) for field in fields(Fit)})
    parts: dict[str, Any] = dict(stored.table)
    table = DeterminantTable(**parts) if parts else None
    design = build_design(squares_of(cell), model)
    return Bootstrap(design, fit, cell.parameters["bootstrap"], table)


def _check_digits(fit: Fit) -> None:
    """Where odds^θ is minute, z is −1/θ to nearly every digit, and draws are lost in rounding."""
    if np.sqrt(fit.sigma2) < 1e-13 * np.abs(fit.mean).max():
        raise InputError(
            f"with theta = {fit.theta:.3g}, the transformed shares differ only in their last "
            'digits, so no replicate can be drawn. Use transform = "logit" or "identity".'
        )


def _warn_of_bias(design: Design, fit: Fit, scheme: Scheme) -> None:
    """Two things that can centre the refits of θ away from its estimate."""
    if scheme == "residual":
        _log.warning(
            "theta depends on how the spread changes with the mean, which resampled residuals do "
            "not keep. If the table intervals shows a bias near its se or larger, use bootstrap = "
            '"parametric".'
        )
    redrawn = Bootstrap(design, fit, scheme, None).draw(np.random.default_rng(0), 32).redrawn
    if redrawn.mean() >= 0.1:
        _log.warning(
            f"With theta = {fit.theta:.3g}, about {redrawn.mean():.2g} of {len(fit.mean)} squares "
            "in each replicate are drawn beyond the range of the transform, and are drawn again. "
            "That can bias the refits: see bias and redrawn in the table intervals."
        )
