"""Runs one study, and judges each of its intervals and tests against its band."""

import tempfile
import tomllib
from pathlib import Path

import polars as pl

import mcstudy

#: A test has power if it rejects a false hypothesis more often than it may reject a true one.
BANDS = {"coverage": (0.90, 0.99), "size": (0.0, 0.08), "power": (0.08, 1.0)}
#: A figure within this many MCSE of its band counts as inside it.
ALLOWANCE = 3
#: The command "warns in a setting" if it does so for at least this share of the data sets.
WARNS = 0.5
#: A short run has this many times fewer replicates.
SHORTER = 10

_CASE = ["cell", "method", "estimand"]
#: For each measure: the column of `replicates` that shows it applies, and that of `efficiency`.
_SOURCES = {"coverage": ("lower", "coverage"), "size": ("p_value", "rejection_rate")}
SCHEMA = {
    "method": pl.String(),
    "estimand": pl.String(),
    "setting": pl.String(),
    "measure": pl.String(),
    "data_sets": pl.Int64(),
    "failures": pl.Int64(),
    "value": pl.Float64(),
    "mcse": pl.Float64(),
    "warned": pl.Float64(),
}


def measure(study: Path, *, short: bool = False, serial: bool = False) -> pl.DataFrame:
    """A row of `SCHEMA` for each interval and each p-value, in each of the study's settings."""
    replicates = tomllib.loads(study.read_text("utf-8"))["replicates"]
    with tempfile.TemporaryDirectory() as folder:
        run = mcstudy.run(
            study,
            Path(folder, "run"),
            replicates=replicates // SHORTER if short else None,
            serial=serial,
            progress=False,
        )
        efficiency = run.table("efficiency").with_row_index("order")
        cells = run.table("cells")
        is_false = pl.col("hypothesis") == "false" if "hypothesis" in cells else pl.lit(False)
        settings = cells.select("cell", "setting", is_false=is_false)
        rows = run.replicates().collect()
        if run.table("failures").height:
            for failure in run.table("failures").unique(["method", "error"]).iter_rows(named=True):
                print("{method}: {error}: {message}".format(**failure))
    if "warned" not in rows.columns:
        rows = rows.with_columns(warned=False)
    efficiency = efficiency.drop("setting", strict=False).join(settings, on="cell")
    found = []
    for name, (given, figure) in _SOURCES.items():
        if given in rows.columns:
            cases = (
                rows.filter(pl.col(given).is_not_null() & pl.col(given).is_not_nan())
                .group_by(pl.col(_CASE).cast(pl.String))
                .agg(data_sets=pl.len(), warned=pl.col("warned").fill_null(False).mean())
            )
            # Where the hypothesis is false, the share that a test rejects is its power.
            is_power = pl.col("is_false") & (name == "size")
            named = pl.when(is_power).then(pl.lit("power")).otherwise(pl.lit(name))
            found.append(
                efficiency.join(cases, on=_CASE)
                .with_columns(measure=named, value=figure, mcse=f"{figure}_mcse")
                .with_columns(
                    failures=pl.col("failures") + pl.col("replicates") - pl.col("data_sets")
                )
            )
    # A method that always failed has no rows, and must not drop off the page for that.
    found.append(efficiency.filter(replicates=0).with_columns(data_sets=0))
    return (
        pl.concat([*found, pl.DataFrame(schema=SCHEMA)], how="diagonal_relaxed")
        .sort(pl.col("order").min().over("method", "estimand"), "measure", "order")
        .select(*SCHEMA)
        .cast(pl.Schema(SCHEMA))
    )


def judged(rows: pl.DataFrame) -> pl.DataFrame:
    """The rows with a `verdict`: "inside" the band, outside it but the command "warns", or "FAILS".

    A figure that rests on under half of the data sets is not inside its band, whatever it is.
    """
    low, high = (
        pl.col("measure").replace_strict({m: band[end] for m, band in BANDS.items()}, default=None)
        for end in (0, 1)
    )
    slack = ALLOWANCE * pl.col("mcse")
    inside = pl.col("value").is_between(low - slack, high + slack)
    return rows.with_columns(
        verdict=pl.when(inside & (pl.col("data_sets") >= pl.col("failures")))
        .then(pl.lit("inside"))
        .when(pl.col("warned") >= WARNS)
        .then(pl.lit("warns"))
        .otherwise(pl.lit("FAILS"))
    )
