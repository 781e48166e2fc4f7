"""Bootstrap replicates, as rows."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import expit

from estimators.arrays import Arrays
from estimators.regression.bootstrap import Bootstrap
from estimators.regression.design import build_design
from estimators.regression.fit import fit_design
from estimators.regression.model import Model, Squares, squares_of
from estimators.regression.stored_fit import StoredFit
from workers.block import Block, Failure, Results, estimate_rows
from workers.kind import Cell, Setting, Simulator
from workers.kinds.regression.fitting import stored_bootstrap

_NO_FIT = ("NotConverged", "The refit found no maximum of the likelihood.")
_SINGULAR = ("Singular", "The resampled rows do not determine every coefficient.")


def simulator(cell: Cell, setting: Setting) -> Simulator:
    bootstrap = stored_bootstrap(cell, setting.prepared)
    stored = StoredFit.from_arrays(setting.prepared)
    truth = dict(zip(stored.estimands, stored.estimates, strict=True))
    singular = cell.parameters["bootstrap"] == "pairs" and not cell.parameters.get("curves")

    def simulate(block: Block) -> Results:
        draws = bootstrap.draw(block.rng(), block.size)
        refits = bootstrap.refit(draws, naive="naive" in cell.methods)
        columns: dict[tuple[str, str], dict[str, Any]] = {}
        failures, kept = [], []
        for method in cell.methods:
            fits = refits[method]
            fitted = np.isfinite(fits.estimates).all(axis=1)
            reason = _SINGULAR if singular else _NO_FIT
            failures += [Failure(int(at), method, *reason) for at in np.flatnonzero(~fitted)]
            for name, estimate, se in zip(fits.estimands, fits.estimates.T, fits.se.T, strict=True):
                columns[method, name] = {"estimate": estimate, "truth": truth[name], "se": se}
                kept.append(fitted)
        rows = dict(estimate_rows(np.arange(block.size), columns).columns)
        rows["redrawn"] = np.tile(draws.redrawn, len(columns))
        if failures:
            rows = {name: _taken(column, np.concatenate(kept)) for name, column in rows.items()}
        return Results(rows, failures)

    return simulate


def simulated_data(cell: Cell, setting: Setting, block: Block) -> Arrays:
    """One drawn data set, with the squares at 0 and 1 as they were, so that it can be fitted."""
    draws = stored_bootstrap(cell, setting.prepared).draw(block.rng(), block.size)
    squares, transform = squares_of(cell.parameters, cell.data), cell.parameters["transform"]
    drawn, response = draws.responses[:, block.first], squares.response.copy()
    response[squares.modelled(transform)] = drawn if transform == "identity" else expit(drawn)
    picked = slice(None) if draws.squares is None else draws.squares[:, block.first]
    columns: dict[str, Any] = {}
    if squares.ids is not None:
        columns[cell.parameters.get("id") or "id"] = squares.ids[picked]
    if squares.centres is not None:
        x, y = cell.parameters.get("x") or "x", cell.parameters.get("y") or "y"
        columns[x], columns[y] = squares.centres[picked].T
    elif squares.places is not None:
        x, y = cell.parameters.get("x") or "column", cell.parameters.get("y") or "row"
        columns[x], columns[y] = squares.places[picked].T
    columns[cell.parameters["response"]] = response
    columns |= {name: labels[picked] for name, labels in squares.factors.items()}
    return columns | dict(zip(squares.names, squares.covariates[picked].T, strict=True))


def compile_kernels(cells: Sequence[Cell]) -> None:
    rng = np.random.default_rng(0)
    places = np.indices((8, 8)).reshape(2, -1).T
    squares = Squares(expit(rng.standard_normal(64)), np.empty((64, 0)), (), places)
    design = build_design(squares, Model("power"))
    bootstrap = Bootstrap(design, fit_design(design), "parametric", None)
    bootstrap.refit(bootstrap.draw(rng, 2))


def _taken(column: Any, rows: np.ndarray[Any, Any]) -> Any:
    if isinstance(column, np.ndarray):
        return column[rows]
    return replace(column, codes=column.codes[rows])
