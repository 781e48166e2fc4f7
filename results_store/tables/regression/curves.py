"""The table `curves`: each covariate's fitted effect, with a pointwise bootstrap band."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import polars as pl

from estimators.arrays import FloatArray
from estimators.regression.bootstrap_limits import POINTS, Effects
from results_store.tables.regression.bootstrap_rows import (
    Statistics,
    limit_columns,
    model_in,
    percentile_limits,
)
from results_store.tables.source import Source
from results_store.tables.table import Table

_LIMITS = ("lower", "upper", "percentile_lower", "percentile_upper")
_SCHEMA = pl.Schema(
    {"cell": pl.String(), "covariate": pl.String(), "value": pl.Float64()}
    | dict.fromkeys(["replicates", "failures"], pl.Int64())
    | {"effect": pl.Float64()}
    | {name + ending: pl.Float64() for name in _LIMITS for ending in ("", "_mcse")}
)


def build(source: Source) -> pl.DataFrame:
    return source.by_cell("curves", _build)


def _build(source: Source) -> pl.DataFrame:
    fitted = {}

    def wanted() -> Iterator[Statistics]:
        for cell in source.cells:
            design, fit, _ = model_in(source, cell)
            if not design.terms:
                continue
            effects = Effects(design, fit, cell.parameters["bootstrap"], source.level)
            fitted[cell.id] = {
                "covariate": np.repeat([term.covariate for term in design.terms], POINTS),
                "value": effects.values.ravel(),
                "effect": effects.of(fit.estimates[None])[:, 0],
            }
            derive = partial(_series, effects)
            yield Statistics(
                cell, design.estimands, 2 * effects.values.size, derive, design.columns.size
            )

    frames = [pl.DataFrame(schema=_SCHEMA)]
    for series, band in percentile_limits(source, wanted()):
        cell = series.cell
        counts = {
            "cell": cell.id,
            "replicates": band.count,
            "failures": cell.attempted - band.count,
        }
        columns = counts | fitted.pop(cell.id) | limit_columns(band)
        frames.append(pl.DataFrame({name: columns[name] for name in _SCHEMA}, schema=_SCHEMA))
    return pl.concat(frames).fill_nan(None)


def _series(effects: Effects, estimates: FloatArray, se: FloatArray) -> FloatArray:
    return np.concatenate([effects.implied_values(estimates), effects.of(estimates)])


TABLE = Table(
    name="curves",
    about="Each covariate's fitted effect, with a pointwise bootstrap band",
    build=build,
)
