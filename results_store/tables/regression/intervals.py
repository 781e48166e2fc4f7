"""The table `intervals`: bootstrap standard errors, bias and confidence limits."""

import polars as pl

from estimators.regression.stored_fit import StoredFit
from results_store.tables.regression.bootstrap_rows import (
    METHOD,
    Statistics,
    percentile_limits,
    refits,
)
from results_store.tables.source import Source
from results_store.tables.table import Table, keeping

MEASURES = ("se", "bias", "lower", "upper", "basic_lower", "basic_upper")

_SCHEMA = pl.Schema(
    dict.fromkeys(["cell", "estimand"], pl.String())
    | dict.fromkeys(["estimate", "lower", "upper", "lower_mcse", "upper_mcse"], pl.Float64())
)


def build(source: Source) -> pl.DataFrame:
    wanted, estimates = [], []
    for cell in source.cells:
        fit = StoredFit.from_arrays(source.prepared(cell.id))
        # The wild bootstrap says nothing about σ².
        shown = (fit.estimands != "sigma2") | (cell.parameters["bootstrap"] != "wild")
        wanted.append(Statistics(cell, fit.estimands[shown].tolist(), int(shown.sum())))
        estimates.append(fit.estimates[shown].tolist())
    rows = [
        (series.cell.id, estimand, estimate, *value, *mcse)
        for series, own, limits in zip(
            wanted, estimates, percentile_limits(source, wanted), strict=True
        )
        for estimand, estimate, value, mcse in zip(
            series.estimands, own, limits.value.tolist(), limits.mcse.tolist(), strict=True
        )
    ]
    spread = source.table("efficiency").filter(pl.col("method") == METHOD)
    spread = spread.select(
        "cell", "estimand", "bias", "bias_mcse", se="empirical_se", se_mcse="empirical_se_mcse"
    )
    table = (
        pl.DataFrame(rows, schema=_SCHEMA, orient="row")
        .fill_nan(None)
        .join(spread, ["cell", "estimand"], how="left", maintain_order="left")
        .join(refits(source), "cell", maintain_order="left")
        .with_columns(
            basic_lower=2 * pl.col("estimate") - pl.col("upper"),
            basic_lower_mcse="upper_mcse",
            basic_upper=2 * pl.col("estimate") - pl.col("lower"),
            basic_upper_mcse="lower_mcse",
        )
    )
    figures = [f"{measure}{ending}" for measure in MEASURES for ending in ("", "_mcse")]
    power = any(cell.parameters["transform"] == "power" for cell in source.cells)
    return table.select(
        "cell", "estimand", "replicates", "failures", "estimate", *figures, *["redrawn"] * power
    )


TABLE = Table(
    name="intervals",
    about="Bootstrap standard error, bias and confidence limits of each estimate",
    build=build,
    headline=keeping("estimate", "se", "lower", "upper"),
    measures=MEASURES,
)
