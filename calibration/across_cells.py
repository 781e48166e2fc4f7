"""Summaries across cells.

A data set here is a whole study of 36 cells, with 200 replicates of two methods that see the same
data. The tables are made from it as `summarise` makes them. Skewed errors are exponential.

The rows for a mean (`--over`) and for a share give the coverage of the figure ± 1.96 MCSE. These
MCSEs were 0.96 to 1.07 times the spread between the studies. The limits of `worst` promise a
coverage of at least 0.95, so their size here is how often they miss. Any other size is how often a
table finds anything, in any of its rows, where all cells are alike and both methods are equally
good.
"""

from functools import cache
from itertools import product

import numpy as np
import polars as pl
from scipy import stats

from orchestrator.rendering.averaging import averaged
from results_store.tables.across_cells import conditions, factors, overview, rules
from results_store.tables.efficiency import efficiency
from results_store.tables.source import Source, SourceCell

REPLICATES = 200
GRID = np.array(list(product(range(4), range(3), range(3))))
#: For each setting: every cell's bias, and whether the errors are skewed.
SETTINGS = {
    "cells alike, skewed": (np.zeros(len(GRID)), True),
    "cells differ": (0.1 * GRID[:, 0] + 0.1 * GRID[:, 1], False),
}


def errors(skewed):
    """Their mean is 0 and their variance is 1."""
    return stats.expon(-1) if skewed else stats.norm()


@cache
def limits(skewed):
    return errors(skewed).ppf([0.025, 0.975])


def generate(rng, setting):
    bias, skewed = SETTINGS[setting]
    first, fresh = errors(skewed).rvs((2, len(GRID), REPLICATES), random_state=rng)
    second = np.where(rng.random(first.shape) < 0.7, first, fresh)
    estimate = (np.stack([first, second], 1) + bias[:, None, None]).ravel()
    low, high = limits(skewed)
    rows = pl.DataFrame(
        {
            "cell": pl.Series(np.arange(len(GRID)).repeat(2 * REPLICATES)).cast(pl.String),
            "method": pl.Series(["one", "two"])[np.arange(len(estimate)) // REPLICATES % 2],
            "replicate": np.arange(len(estimate)) % REPLICATES,
            "estimate": estimate,
            "lower": estimate - high,
            "upper": estimate - low,
        }
    ).with_columns(estimand=pl.lit("value"), truth=0.0)
    cells = [
        SourceCell(str(at), dict(zip("abc", levels, strict=True)), ("one", "two"), REPLICATES)
        for at, levels in enumerate(GRID.tolist())
    ]
    source = Source(cells, lambda: iter([rows.lazy()]), None, None, None, 0.95, "general", None)
    tables = {"efficiency": efficiency, "overview": overview, "factors": factors}
    if not bias.any():
        tables["rules"] = rules
    return {name: module.build(source) for name, module in tables.items()}


@cache
def truth(setting):
    bias, skewed = SETTINGS[setting]
    low, high = limits(skewed)
    coverage = errors(skewed).cdf(high - bias) - errors(skewed).cdf(low - bias)
    rmse = np.hypot(1, bias)
    share = GRID[:, 0].var() / (GRID[:, 0].var() + GRID[:, 1].var())
    return {
        **{"mean bias": bias.mean(), "mean coverage": coverage.mean(), "share in the bias": share},
        **{"worst bias": bias.max(), "worst rmse": rmse.max(), "worst coverage": coverage.min()},
        **dict.fromkeys(["cells_off", "factors", "rules"]),
    }


def around(value, mcse):
    return {
        "estimate": value,
        "se": mcse,
        "lower": value - 1.96 * mcse,
        "upper": value + 1.96 * mcse,
    }


def over(tables):
    table = tables["efficiency"].filter(method="one").insert_column(1, pl.col("cell").alias("a"))
    row = averaged(table, ["a"])[0].row(0, named=True)
    return {f"mean {name}": around(row[name], row[f"{name}_mcse"]) for name in ("bias", "coverage")}


def share(tables):
    row = tables["factors"].filter(method="one", measure="bias", factor="a")
    return {"share in the bias": around(*row["share", "share_mcse"].row(0))}


def worst(tables, setting):
    rows = tables["overview"].filter(method="one")["measure", "worst_lower", "worst_upper"]
    return {
        f"worst {measure}": {"p_value": float(lower <= truth(setting)[f"worst {measure}"] <= upper)}
        for measure, lower, upper in rows.iter_rows()
        if measure in ("bias", "rmse", "coverage")
    }


def findings(tables):
    found = {
        "cells_off": tables["overview"]["cells_off"].sum() > 0,
        "factors": tables["factors"]["share"].count() > 0,
        "rules": (tables["rules"]["condition"] != conditions.EVERYWHERE).any(),
    }
    return {name: {"p_value": float(not is_found)} for name, is_found in found.items()}


def summary(tables, setting):
    last = findings(tables) if "rules" in tables else share(tables)
    return over(tables) | worst(tables, setting) | last
