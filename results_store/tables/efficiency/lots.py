"""One lot of replicates made ready to sum: groups numbered, unusable values turned to null."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl

KEYS = ("cell", "method", "estimand")

_lower, _upper, _se = pl.col("lower"), pl.col("upper"), pl.col("se")
_has_interval = _lower.is_not_nan() & _upper.is_not_nan()
#: The optional columns, and which of their values count.
_USABLE = {
    "truth": pl.col("truth").is_finite(),
    "se": _se.is_finite() & (_se >= 0),
    "lower": _has_interval,
    "upper": _has_interval,
    "p_value": pl.col("p_value").is_between(0, 1),
    "theory_se": pl.col("theory_se").is_finite(),
}


@dataclass(frozen=True)
class Lot:
    #: The keys of each `group`, in order of its number, and its `warnings` if they are counted.
    groups: pl.DataFrame
    #: The rows with a finite estimate. An optional column is there only if it holds a value.
    rows: pl.DataFrame


def read_lot(batch: pl.LazyFrame, wanted: Collection[str]) -> Lot:
    """The lot's `estimate`, and those of the columns `wanted` that it has."""
    schema = batch.collect_schema()
    reals = [name for name in _USABLE if name in wanted and name in schema]
    wholes = [
        name
        for name in ("replicate", "warnings")
        if name in wanted and name in schema and schema[name].is_integer()
    ]
    estimate = pl.col("estimate") if "estimate" in schema else pl.lit(None).alias("estimate")
    keys = [name for name in KEYS if name in schema]
    rows = batch.select(
        *keys,
        estimate.cast(pl.Float64),
        *(pl.col(name).cast(pl.Float64, strict=False) for name in reals),
        *(pl.col(name).cast(pl.Int64) for name in wholes),
    ).collect()
    groups, numbers = _numbered(rows.select(keys))
    rows = rows.drop(keys).with_columns(group=numbers)
    if "warnings" in wholes:
        counts = rows.group_by("group").agg(pl.col("warnings").sum())
        groups = groups.join(counts, "group", maintain_order="left")
    finite = rows["estimate"].is_finite()
    return Lot(groups, _cleaned(rows if finite.all(ignore_nulls=False) else rows.filter(finite)))


def beside_reference(lot: Lot, references: Mapping[str, str]) -> pl.DataFrame:
    """The other methods' rows, each with the `reference` estimate of its replicate, or null."""
    groups = lot.groups.select(
        is_reference=pl.col("method").eq_missing(
            pl.Series([references.get(cell) for cell in lot.groups["cell"]], dtype=pl.String)
        ),
        compared=pl.col("group").min().over("cell", "estimand"),
    )
    rows = lot.rows.select("group", "estimate")
    if rows.is_empty() or groups["is_reference"].n_unique() == 1:
        return rows.clear().with_columns(reference=pl.col("estimate"))
    # A join on cell, estimand and replicate would cost more than all the sums together. Instead,
    # the groups that are compared share a stretch of one array, with a place for each replicate.
    compared = groups["compared"].gather(rows["group"])
    replicate = pl.col("replicate")
    spans = (
        lot.rows.select(replicate, compared)
        .group_by("compared")
        .agg(first=replicate.min(), length=replicate.max() - replicate.min() + 1)
        .with_columns(offset=pl.col("length").cum_sum() - pl.col("length") - pl.col("first"))
    )
    offsets = pl.zeros(groups.height, pl.Int64, eager=True)
    offsets.scatter(spans["compared"], spans["offset"])
    places, length = lot.rows["replicate"] + offsets.gather(compared), int(spans["length"].sum())
    if length > 2 * rows.height:
        places, length = places.rank("dense"), rows.height + 1
    is_reference = groups["is_reference"].gather(rows["group"])
    estimates = np.full(length, np.nan)
    own = rows["estimate"].filter(is_reference)
    estimates[places.filter(is_reference).to_numpy()] = own.to_numpy()
    found = pl.Series(estimates[places.filter(~is_reference).to_numpy()], nan_to_null=True)
    return rows.filter(~is_reference).with_columns(reference=found)


def _numbered(keys: pl.DataFrame) -> tuple[pl.DataFrame, pl.Series]:
    """The distinct keys, and each row's place among them.

    Rows mostly come in long runs, so only the first of each run has its text looked up.
    """
    changed = pl.any_horizontal(pl.all().ne_missing(pl.all().shift()))
    starts = keys.select(changed).to_series().arg_true()
    if keys.height and (starts.is_empty() or starts[0]):
        starts = pl.Series([0], dtype=starts.dtype).append(starts)
    runs = keys[starts].select(
        (pl.col(name) if name in keys.columns else pl.lit(None)).cast(pl.String).alias(name)
        for name in KEYS
    )
    groups = runs.unique().with_row_index("group")
    numbers = runs.join(groups, KEYS, nulls_equal=True, maintain_order="left")["group"]
    lengths = starts.extend_constant(keys.height, 1).diff(null_behavior="drop").to_numpy()
    return groups, pl.Series(np.repeat(numbers.to_numpy(), lengths))


def _cleaned(rows: pl.DataFrame) -> pl.DataFrame:
    if not {"lower", "upper"} <= set(rows.columns):
        rows = rows.drop("lower", "upper", strict=False)
    given = [name for name in _USABLE if name in rows.columns and rows[name].count()]
    usable = {name: rows.select(_USABLE[name]).to_series() for name in given}
    rows = rows.with_columns(
        pl.when(mask).then(name).alias(name)
        for name, mask in usable.items()
        if mask.sum() < rows[name].count()
    )
    return rows.drop(n for n in _USABLE if n in rows.columns and not rows[n].count())
