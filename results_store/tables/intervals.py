"""The table `intervals`: bootstrap standard errors, bias and confidence limits."""

import polars as pl

from results_store.bootstrap_rows import METHOD, Series, percentile_limits, refits
from results_store.source import Source

ABOUT = "Bootstrap standard error, bias and confidence limits of each estimate"
MEASURES = ("se", "bias", "lower", "upper", "basic_lower", "basic_upper")
HEADLINE = ("estimate", "se", "lower", "upper")

_SCHEMA = pl.Schema(
    dict.fromkeys(["cell", "estimand"], pl.String())
    | dict.fromkeys(["estimate", "lower", "upper", "lower_mcse", "upper_mcse"], pl.Float64())
)


def build(source: Source) -> pl.DataFrame:
    wanted, estimates = [], []
    for cell in source.cells:
        fit = source.prepared(cell.id)
        # The wild bootstrap says nothing about σ².
        shown = (fit["estimands"] != "sigma2") | (cell.parameters["bootstrap"] != "wild")
        wanted.append(Series(cell, fit["estimands"][shown].tolist(), int(shown.sum())))
        estimates.append(fit["estimates"][shown].tolist())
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
