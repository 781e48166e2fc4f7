"""The checks for unused columns and far values, for a file of replicates."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import polars as pl

from estimators.arrays import BoolArray, FloatArray, IntArray
from orchestrator.data_files.data_file import listed
from workers.data_checks.far_values import MOST_FAR, RATIO, Suspects, check_far_values
from workers.data_checks.unlike_groups import Pooled, check_unlike_groups
from workers.data_checks.unused_columns import by_option
from workers.sheet import Sheet

#: With fewer groups, their spread says too little to give a Monte Carlo error.
_FEWEST_CLUSTERS = 5
_NOUNS = {"estimate": "estimates", "p_value": "p-values", "lower": "lower limits"}


def check_replicates(
    sheet: Sheet,
    rows: pl.DataFrame,
    columns: Mapping[str, str],
    by: Sequence[str],
    list_unused: bool,
) -> None:
    """`rows` has a row for each of the sheet's, with its cell, method and estimand."""
    role = next(role for role in _NOUNS if role in columns)
    found = (
        rows.with_row_index("row")
        .select("row", value=role, sample=pl.col("row").min().over("cell", "method", "estimand"))
        .filter(pl.col("value").is_finite())
        .with_columns(pl.col("sample").rank("dense") - 1)
    )
    used, named = [*by, *columns.values()], []
    if found.height:
        arrays = (found[name].to_numpy() for name in ("value", "row", "sample"))
        pooled = Pooled(_NOUNS[role], *arrays)
        named = check_unlike_groups(sheet, used, pooled, lambda *given: _advice(by, role, *given))
        if role == "estimate":
            check_far_values(sheet, _suspects(found, columns[role]), found["sample"].n_unique())
    unused = [name for name in sheet.columns if name not in used and name not in named]
    if list_unused and (rest := [n for n in unused if sheet.grouping(n) or sheet.has_fractions(n)]):
        sheet.say(f"{sheet.name}: not used: {listed(rest)}. To keep scenarios apart, use --by.")


def _advice(by: Sequence[str], role: str, column: str, values: FloatArray, groups: IntArray) -> str:
    fix = f"If they are scenarios, give {by_option([*by, column])}; if methods, --method."
    sums, count = np.bincount(groups, values - values.mean()), int(groups.max()) + 1
    naive = values.std(ddof=1) / np.sqrt(len(values))
    clustered = np.sqrt(sums @ sums * count / (count - 1)) / len(values)
    if count < _FEWEST_CLUSTERS or clustered <= naive:
        return fix
    figures = ""
    if role == "estimate":
        figures = f": that of the mean or the bias would be {clustered:.3g} instead of {naive:.3g}"
    return (
        f"Rows with the same {column} are not independent, so the Monte Carlo errors are too "
        f"small{figures}. {fix}"
    )


def _suspects(found: pl.DataFrame, column: str) -> Iterator[Suspects]:
    """The samples whose furthest estimate is far enough out to be worth a closer look."""
    size = (pl.col("value") - pl.col("value").median()).abs()
    samples = (
        found.with_columns(size=size.over("sample"))
        .group_by("sample")
        .agg("row", "value", "size", top=pl.col("size").top_k(MOST_FAR + 1))
        .filter(pl.col("top").list.max() >= RATIO * pl.col("top").list.min())
        .sort("sample")
    )
    for at in range(samples.height):
        rows, values, sizes = (samples[name][at].to_numpy() for name in ("row", "value", "size"))
        yield _of_sample(rows, values, sizes, column)


def _of_sample(rows: IntArray, values: FloatArray, sizes: FloatArray, column: str) -> Suspects:
    def figures(kept: BoolArray) -> dict[str, float]:
        return {"the mean estimate": values[kept].mean(), "empirical_se": values[kept].std(ddof=1)}

    return Suspects(sizes, lambda at: (int(rows[at]), column), figures)
