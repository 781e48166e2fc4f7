"""The table `models`: each cell's fit to the data."""

from typing import Any

import polars as pl

from estimators.regression.stored_fit import StoredFit
from results_store.tables.regression.bootstrap_rows import model_in, refits
from results_store.tables.source import Source, SourceCell
from results_store.tables.table import Table, keeping

_ESTIMANDS = ("theta", "rho1", "rho2", "sigma2")
_RESPONSE = ("data", "modelled", "placed")
_SCHEMA = pl.Schema(
    dict.fromkeys(["cell", *_RESPONSE], pl.String())
    | {"n": pl.Int64(), "chosen_knots": pl.String(), "knots_at": pl.String()}
    | dict.fromkeys([*_ESTIMANDS, "log_likelihood", "aic"], pl.Float64())
)


def build(source: Source) -> pl.DataFrame:
    fits = pl.DataFrame([_row(source, cell) for cell in source.cells], schema=_SCHEMA)
    # Only a grid can show that the rows of two files are the same squares.
    fits = fits.with_columns(placed=pl.col("placed").min().over("data", "modelled"))
    least = pl.col("aic").min().over("modelled", pl.coalesce("placed", "data"))
    fits = fits.with_columns(delta_aic=pl.col("aic") - least).drop(_RESPONSE)
    table = refits(source).join(fits, "cell", maintain_order="left").drop("redrawn")
    return table.drop(name for name in ("chosen_knots", "knots_at") if not table[name].count())


def _row(source: Source, cell: SourceCell) -> dict[str, Any]:
    fit = StoredFit.from_arrays(source.prepared(cell.id))
    estimates = dict(zip(fit.estimands.tolist(), fit.estimates.tolist(), strict=True))
    searched = cell.parameters.get("knots") == "auto"
    return {
        "cell": cell.id,
        "n": len(fit.residuals),
        "chosen_knots": str(fit.knots.tolist()) if searched else None,
        "knots_at": _knots_at(source, cell) if "knot_positions" in cell.parameters else None,
        **{name: estimates.get(name) for name in _ESTIMANDS},
        "log_likelihood": fit.log_likelihood,
        "aic": fit.aic,
        # The digest ignores order, so it cannot tell two columns of ranks or normal scores apart.
        "modelled": f"{fit.modelled} {cell.parameters['response'].casefold()}",
        "placed": fit.placed,
        "data": cell.parameters["data"],
    }


def _knots_at(source: Source, cell: SourceCell) -> str:
    terms = model_in(source, cell)[0].terms
    return "; ".join(f"{term.covariate}: {term.knots_in_words()}" for term in terms if term.knots)


TABLE = Table(
    name="models",
    about="Each model's fit to the data, and its AIC",
    build=build,
    glossary={
        "delta_aic": "the AIC above the smallest",
        "sigma2": "the variance of a square's error, given its neighbours'",
    },
    headline=keeping("theta", "rho1", "rho2", "sigma2", "delta_aic"),
)
