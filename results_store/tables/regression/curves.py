"""The table `curves`: each covariate's fitted effect, with a pointwise percentile band."""

from functools import partial

import numpy as np
import polars as pl

from estimators.arrays import FloatArray
from estimators.regression.stored_fit import StoredFit
from estimators.regression.terms import Term
from results_store.tables.regression.bootstrap_rows import Statistics, percentile_limits
from results_store.tables.source import Source, SourceCell
from results_store.tables.table import Table

_POINTS = 41
_SCHEMA = pl.Schema(
    {"cell": pl.String(), "covariate": pl.String(), "value": pl.Float64()}
    | dict.fromkeys(["replicates", "failures"], pl.Int64())
    | dict.fromkeys(["effect", "lower", "lower_mcse", "upper", "upper_mcse"], pl.Float64())
)

#: A cell's terms, each with the values of its covariate at which it is shown.
Shown = list[tuple[Term, FloatArray]]


def build(source: Source) -> pl.DataFrame:
    wanted, fitted = [], []
    for cell in source.cells:
        fit = StoredFit.from_arrays(source.prepared(cell.id))
        if shown := _shown(cell, fit):
            names = [name for term, _ in shown for name in term.estimands]
            wanted.append(Statistics(cell, names, len(shown) * _POINTS, partial(_effects, shown)))
            fitted.append((shown, _effects(shown, fit.estimates[None, -len(names) :])[:, 0]))
    frames = [pl.DataFrame(schema=_SCHEMA)]
    bands = percentile_limits(source, wanted)
    for series, (shown, effect), band in zip(wanted, fitted, bands, strict=True):
        columns = {
            "cell": series.cell.id,
            "covariate": np.repeat([term.covariate for term, _ in shown], _POINTS),
            "value": np.concatenate([values for _, values in shown]),
            "replicates": band.count,
            "failures": series.cell.attempted - band.count,
            "effect": effect,
            "lower": band.value[:, 0],
            "lower_mcse": band.mcse[:, 0],
            "upper": band.value[:, 1],
            "upper_mcse": band.mcse[:, 1],
        }
        frames.append(pl.DataFrame(columns, schema=_SCHEMA))
    return pl.concat(frames).fill_nan(None)


def _shown(cell: SourceCell, fit: StoredFit) -> Shown:
    shown = []
    for at, name in enumerate(cell.parameters["covariates"]):
        smallest, largest = fit.smallest[at], fit.largest[at]
        curves = cell.parameters.get("curves")
        term = Term(name, largest, int(fit.knots[at]), curves[at] if curves else "")
        values = np.linspace(smallest, largest, _POINTS)
        if term.knots or term.curve:
            values[1:-1] = np.expm1(np.linspace(np.log1p(smallest), np.log1p(largest), _POINTS))[
                1:-1
            ]
        shown.append((term, values))
    return shown


def _effects(shown: Shown, estimates: FloatArray) -> FloatArray:
    """Point × replicate, measured from each covariate's smallest value."""
    cuts = np.cumsum([len(term.estimands) for term, _ in shown])[:-1]
    parts = zip(shown, np.split(estimates, cuts, axis=1), strict=True)
    effects = [term.effect(own, values).T for (term, values), own in parts]
    return np.concatenate([effect - effect[0] for effect in effects])


TABLE = Table(
    name="curves",
    about="Each covariate's fitted effect, with a pointwise percentile band",
    build=build,
)
