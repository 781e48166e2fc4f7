"""The table `intervals`: bootstrap standard errors, bias and confidence limits."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import polars as pl
from threadpoolctl import threadpool_limits

from estimators.arrays import FloatArray
from estimators.regression.bootstrap_limits import REML, ReportedEstimands
from estimators.regression.restricted import restricted_fit
from results_store.tables.regression.bootstrap_rows import (
    METHOD,
    Statistics,
    limit_columns,
    model_in,
    percentile_limits,
    refits,
)
from results_store.tables.source import Source
from results_store.tables.table import Table, keeping

_ENDS = ("lower", "upper")
MEASURES = ("se", "bias", *(kind + end for kind in ("", "percentile_", "basic_") for end in _ENDS))

_IS_REML = pl.col("limits") == REML


def build(source: Source) -> pl.DataFrame:
    spread = source.table("efficiency").filter(pl.col("method") == METHOD)
    spread = spread.select(
        "cell", "estimand", "bias", "bias_mcse", se="empirical_se", se_mcse="empirical_se_mcse"
    )
    table = (
        source.by_cell("limits", _limits)
        .fill_nan(None)
        .join(spread, ["cell", "estimand"], how="left", maintain_order="left")
        .join(refits(source), "cell", maintain_order="left")
        .with_columns(
            *(pl.when(_IS_REML).then(f"reml_{end}").otherwise(end).alias(end) for end in _ENDS),
            *(pl.when(~_IS_REML).then(f"{end}_mcse") for end in _ENDS),
            basic_lower=2 * pl.col("estimate") - pl.col("percentile_upper"),
            basic_lower_mcse="percentile_upper_mcse",
            basic_upper=2 * pl.col("estimate") - pl.col("percentile_lower"),
            basic_upper_mcse="percentile_lower_mcse",
        )
    )
    figures = [f"{measure}{ending}" for measure in MEASURES for ending in ("", "_mcse")]
    figures.insert(figures.index("percentile_lower"), "limits")
    power = any(cell.parameters["transform"] == "power" for cell in source.cells)
    return table.select(
        "cell", "estimand", "replicates", "failures", "estimate", *figures, *["redrawn"] * power
    )


def _limits(source: Source) -> pl.DataFrame:
    """For every estimand, the limits of the bootstrap and those of the restricted likelihood."""
    fitted: dict[str, dict[str, Any]] = {}

    def wanted() -> Iterator[Statistics]:
        for cell in source.cells:
            design, fit, table = model_in(source, cell)
            estimands = ReportedEstimands(design, fit, cell.parameters["bootstrap"], source.level)
            own, restricted = estimands.reported, restricted_fit(design, fit, source.level, table)
            fitted[cell.id] = {
                "cell": cell.id,
                "estimand": np.array(design.estimands)[own],
                "limits": estimands.methods[own],
                "estimate": fit.estimates[own],
                "reml_lower": restricted.lower[own],
                "reml_upper": restricted.upper[own],
            }
            derive = partial(_series, estimands)
            yield Statistics(cell, design.estimands, 2 * int(own.sum()), derive, fit.mean.size)

    # Sums in another order would change the last digits from one machine to the next.
    with threadpool_limits(1, "blas"):
        return pl.concat(
            pl.DataFrame(fitted.pop(series.cell.id) | limit_columns(found))
            for series, found in percentile_limits(source, wanted())
        )


def _series(estimands: ReportedEstimands, estimates: FloatArray, se: FloatArray) -> FloatArray:
    own = estimands.reported
    return np.concatenate([estimands.implied_values(estimates, se)[own], estimates.T[own]])


TABLE = Table(
    name="intervals",
    about="Bootstrap standard error, bias and confidence limits of each estimate",
    build=build,
    glossary={"limits": "how lower and upper were found; those of REML need no replicates"},
    headline=keeping("estimate", "se", "lower", "upper", "limits"),
    measures=MEASURES,
    judged=lambda table: table.with_columns(pl.when(~_IS_REML).then(end) for end in _ENDS),
)
