"""Parts of revision 0 stored a method that gave no result as a row, and not as a failure."""

import polars as pl

from results_store.parts.part import NOT_FINITE

_FIGURES = ("estimate", "lower", "upper", "p_value")


def failures_in(rows: pl.LazyFrame, schema: pl.Schema, gave_result: pl.Expr) -> pl.LazyFrame:
    """The failures that today's rules would have recorded for these rows."""
    absent = {name: pl.lit(None, pl.Float64) for name in _FIGURES if name not in schema}
    message = pl.format("the estimate of {} is not finite", pl.col("estimand").min())
    failed = rows.with_columns(**absent).filter(~gave_result)
    return (
        failed.group_by("cell", "replicate", "method")
        .agg(error=pl.lit(NOT_FINITE), message=message, traceback=pl.lit(""))
        .collect()
        .lazy()
    )
