"""The table `best_fit`: each model where it fits best, ranked within each sample."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import polars as pl

from estimators.spacing.rank_envelope import is_rejected
from results_store.tables.source import Source
from results_store.tables.spacing.cautions import cautions
from results_store.tables.spacing.global_test import global_tests
from results_store.tables.table import Table

#: The parameter that is fitted in each model that has one.
_FITTED = {
    "packing": "density",
    "mixed_packing": "density",
    "adjustment": "step",
    "clustered": "cluster_spread",
}
#: Models can be compared only where all of these agree.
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
    "habitat",
    "reach",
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
    "accepted_values": pl.List(pl.Float64),
    "untried_between": pl.List(pl.Float64),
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
        grid.append(row | {"model": own["model"], "fitted": fitted, "best_value": value})
    rankings = [
        _ranked([_best(grid, source) for grid in models.values()], source.level)
        for models in comparisons.values()
    ]
    for caution in cautions(source, rankings):
        source.note(caution)
    rows = [row for models in rankings for row in models]
    return pl.DataFrame(rows, schema={**fits.schema, **_ADDED})


def headline(table: pl.DataFrame) -> pl.DataFrame:
    """The finished table, cut down to what answers the question within 80 columns."""
    value = pl.col("best_value").cast(pl.String).str.strip_suffix(".0")
    model = pl.concat_str(
        "model", pl.col("fitted") + " " + value, separator=", ", ignore_nulls=True
    )
    keys = ["sample"] if "sample" in table.columns else []
    has_habitat = "habitat" in table.columns and table["habitat"].count()
    for name in (*_COMPARISON, *_VARIANTS):
        # A verdict within a habitat must not be read as one on even ground.
        if _differs(table, name, keys) or (name == "habitat" and has_habitat):
            keys.append(name)
    failures = ["failures"] if table["failures"].sum() else []
    by_curves = table["curve_distance"].is_not_null()
    by_classes = (table["likelihood_ratio"].is_not_null() & ~by_curves).any() or not by_curves.any()
    measures = ["curve_distance"] * by_curves.any() + ["likelihood_ratio"] * by_classes
    figures = [name + end for name in (*measures, "p_value") for end in ("", "_mcse")]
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


def _measure(row: Row) -> str:
    """The column by which models are ranked."""
    return "likelihood_ratio" if row["curve_distance"] is None else "curve_distance"


def _standing(row: Row, size: float) -> str | None:
    """What the row's own p-value says: "fits", "unclear" or "rejected"."""
    if row["p_value"] is None:
        return None
    # With too few replicates no p-value can be small enough to reject.
    untestable = 1 / (1 + row["replicates"]) > size
    if untestable or abs(row["p_value"] - size) < 2 * (row["p_value_mcse"] or 0):
        return "unclear"
    return "rejected" if is_rejected(row["p_value"], size) else "fits"


def _preference(row: Row, size: float) -> tuple[float, ...]:
    """The order among a model's values. On a map, the model is rejected only if the first is."""
    if row["curve_distance"] is None or row["p_value"] is None:
        return 3, 0, row[_measure(row)]
    standing = ("fits", "unclear", "rejected").index(_standing(row, size))
    return standing, -row["p_value"] * bool(standing), row["curve_distance"]


def _best(grid: Sequence[Row], source: Source) -> Row:
    """The row that fits best, and what the rest of the grid says of it."""
    done, size = [row for row in grid if row["replicates"]], 1 - source.level
    if not done:
        return grid[0] | {"best_value": None, "failures": sum(row["failures"] for row in grid)}
    best = min(done, key=lambda row: _preference(row, size))
    if best["fitted"] is None:
        return best
    values, measure = [row["best_value"] for row in done], _measure(best)
    close = best[measure] + 2 * (best[f"{measure}_mcse"] or math.inf)
    found = {
        "close_values": sorted({row["best_value"] for row in done if row[measure] <= close}),
        "on_edge": best["best_value"] in (min(values), max(values)),
        "is_grid": len(values) > 1,
        "ks_value": min(done, key=lambda row: row["ks_distance"])["best_value"],
    }
    tested = [row for row in done if row["p_value"] is not None]
    if measure == "curve_distance" and tested:
        accepted = {row["best_value"] for row in tested if not is_rejected(row["p_value"], size)}
        found["accepted_values"] = sorted(accepted)
        # No value lies between two steps.
        if not accepted and best["fitted"] != "step":
            found["untried_between"] = _untried_between(tested, source)
    return best | found


def _untried_between(grid: Sequence[Row], source: Source) -> list[float] | None:
    """Two neighbouring values that are rejected from opposite sides, so that one between may fit.

    No value between them can fit where the data leave both envelopes on the same side.
    """
    tests = global_tests(source).filter(pl.col("cell").is_in([row["cell"] for row in grid]))
    sides = {
        cell: np.greater(observed, upper).astype(int) - np.less(observed, lower)
        for cell, observed, lower, upper in tests["cell", "observed", "lower", "upper"].iter_rows()
    }
    for low, high in pairwise(sorted(grid, key=lambda row: row["best_value"])):
        first, second = sides[low["cell"]], sides[high["cell"]]
        opposite = (np.outer(first, second) < 0).any()
        if opposite and not (first * second > 0).any():
            return [low["best_value"], high["best_value"]]
    return None


def _beats(one: Row, other: Row) -> bool:
    """Whether `one` fits better by more than two MCSE of the difference.

    On a map, a model that is not rejected also beats any that is.
    """
    measure = _measure(one)
    rejected = [row["verdict"] == "rejected" for row in (one, other)]
    if measure == "curve_distance" and rejected[0] != rejected[1]:
        return rejected[1]
    errors = one[f"{measure}_mcse"], other[f"{measure}_mcse"]
    return None not in errors and other[measure] - one[measure] > 2 * math.hypot(*errors)


def _ranked(models: Sequence[Row], level: float) -> list[Row]:
    """Best first. Models that the Monte Carlo error cannot tell apart share a rank."""
    done = [
        row | {"verdict": "unclear" if row.get("untried_between") else _standing(row, 1 - level)}
        for row in models
        if row["replicates"]
    ]
    ranked: list[Row] = []
    for row in done:
        rank, verdict = 1 + sum(_beats(other, row) for other in done), row["verdict"]
        if rank == 1:
            verdict = {"fits": "best fit", None: "closest"}.get(verdict, verdict)
        ranked.append(row | {"rank": rank, "verdict": verdict})
    on_map = bool(done) and _measure(done[0]) == "curve_distance"
    ranked.sort(key=lambda row: (row["rank"] * on_map, row[_measure(row)]))
    return ranked + [row for row in models if not row["replicates"]]


TABLE = Table(
    name="best_fit",
    about="Each model at the density, step or spread that fits best, ranked within each sample.",
    build=build,
    ordered=True,
    glossary={
        "verdict": "“unclear” where more replicates, or a finer grid, are needed to say whether "
        "the model is rejected"
    },
    headline=headline,
)
