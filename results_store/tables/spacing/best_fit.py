"""The table `best_fit`: each model where it fits best, ranked within each sample."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import polars as pl

from results_store.tables.source import Source
from results_store.tables.table import Table

#: The parameter that is fitted in each model that has one.
_FITTED = {
    "packing": "density",
    "mixed_packing": "density",
    "adjustment": "step",
    "clustered": "cluster_spread",
}
#: Likelihood ratios can be compared only where all of these agree.
_COMPARISON = (
    "observed",
    "columns",
    "sample",
    "window",
    "outline",
    "crs",
    "rounding",
    "points",
    "pool",
)
#: Cells that differ in one of these are rival models, never values on one grid.
_VARIANTS = ("smoothing", "radii", "weights", "cluster_size")
_ADDED: dict[str, Any] = {
    "rank": pl.Int64,
    "verdict": pl.String,
    "fitted": pl.String,
    "best_value": pl.Float64,
    "close_values": pl.List(pl.Float64),
    "on_edge": pl.Boolean,
    "ks_value": pl.Float64,
}

Row = dict[str, Any]


def build(source: Source) -> pl.DataFrame:
    fits = source.table("goodness_of_fit")
    parameters = {cell.id: cell.parameters for cell in source.cells}
    comparisons: dict[str, dict[str, list[Row]]] = defaultdict(lambda: defaultdict(list))
    for row in fits.iter_rows(named=True):
        own = parameters[row["cell"]]
        fitted = _FITTED.get(own["model"])
        value = row["step"] if fitted == "step" else own.get(fitted or "density")
        grid = comparisons[_values(own, _COMPARISON)][_values(own, ("model", *_VARIANTS))]
        grid.append(row | {"fitted": fitted, "best_value": value})
    rows = [
        row
        for models in comparisons.values()
        for row in _ranked([_best(grid) for grid in models.values()], source.level)
    ]
    return pl.DataFrame(rows, schema={**fits.schema, **_ADDED})


def headline(table: pl.DataFrame) -> pl.DataFrame:
    """The finished table, cut down to what answers the question within 80 columns."""
    value = pl.col("best_value").cast(pl.String).str.strip_suffix(".0")
    model = pl.concat_str(
        "model", pl.col("fitted") + " " + value, separator=", ", ignore_nulls=True
    )
    keys = ["sample"] if "sample" in table.columns else []
    for name in (*_COMPARISON, *_VARIANTS):
        if _differs(table, name, keys):
            keys.append(name)
    failures = ["failures"] if table["failures"].sum() else []
    figures = ("likelihood_ratio", "likelihood_ratio_mcse", "p_value", "p_value_mcse")
    return table.select(*keys, model, *failures, *figures, "verdict", "cell_state")


def _differs(table: pl.DataFrame, name: str, keys: Sequence[str]) -> bool:
    """Whether a parameter tells apart any rows that `keys` do not."""
    if name not in table.columns or name in keys:
        return False
    # A variant is null in the models that it does not apply to.
    rows = table.drop_nulls(name) if name in _VARIANTS else table
    return rows.n_unique([*keys, name]) > (rows.n_unique(keys) if keys else 1)


def _values(parameters: Mapping[str, Any], names: Sequence[str]) -> str:
    return repr([parameters.get(name) for name in names])


def _best(grid: Sequence[Row]) -> Row:
    """The row with the smallest likelihood ratio, and what the rest of the grid says of it."""
    done = [row for row in grid if row["replicates"]]
    if not done:
        return grid[0] | {"best_value": None, "failures": sum(row["failures"] for row in grid)}
    best = min(done, key=lambda row: row["likelihood_ratio"])
    if best["fitted"] is None:
        return best
    values = [row["best_value"] for row in done]
    close = best["likelihood_ratio"] + 2 * (best["likelihood_ratio_mcse"] or math.inf)
    return best | {
        "close_values": sorted(
            {row["best_value"] for row in done if row["likelihood_ratio"] <= close}
        ),
        "on_edge": best["best_value"] in (min(values), max(values)),
        "ks_value": min(done, key=lambda row: row["ks_distance"])["best_value"],
    }


def _beats(one: Row, other: Row) -> bool:
    """Whether `one` fits better by more than two MCSE of the difference."""
    errors = one["likelihood_ratio_mcse"], other["likelihood_ratio_mcse"]
    lead = other["likelihood_ratio"] - one["likelihood_ratio"]
    return None not in errors and lead > 2 * math.hypot(*errors)


def _ranked(models: Sequence[Row], level: float) -> list[Row]:
    """Best first. Models that the Monte Carlo error cannot tell apart share a rank."""
    done = sorted((row for row in models if row["replicates"]), key=lambda r: r["likelihood_ratio"])
    ranked = []
    for row in done:
        rank = 1 + sum(_beats(other, row) for other in done)
        ranked.append(row | {"rank": rank, "verdict": _verdict(row, rank, 1 - level)})
    return ranked + [row for row in models if not row["replicates"]]


def _verdict(row: Row, rank: int, size: float) -> str | None:
    if row["p_value"] is None:
        return "closest" if rank == 1 else None
    # With too few replicates no p-value can be small enough to reject.
    untestable = 1 / (1 + row["replicates"]) > size
    if untestable or abs(row["p_value"] - size) < 2 * (row["p_value_mcse"] or 0):
        return "unclear"
    if row["p_value"] <= size:
        return "rejected"
    return "best fit" if rank == 1 else "fits"


TABLE = Table(
    name="best_fit",
    about="Each model at the density, step or spread that fits best, ranked within each sample.",
    build=build,
    ordered=True,
    glossary={
        "verdict": "“unclear” where more replicates are needed to say whether the model is rejected"
    },
    headline=headline,
)
