"""Means and central ranges of many groups of values, in memory that does not grow with them.

Values are tallied in narrow bins. A bin keeps enough to give the mean and its error exactly,
and its least and greatest value. A quantile is thus exact unless its bin holds three or more
values that are not all equal, and is then interpolated between those two.
"""

from collections.abc import Iterable, Sequence

import numpy as np
import polars as pl

from estimators.arrays import FloatArray

#: The tails that the central 95% range leaves out.
TAIL = 0.025
FIGURES = ("mean", "mean_mcse", "lower", "lower_mcse", "upper", "upper_mcse")


def summarise(batches: Iterable[pl.LazyFrame], groups: pl.DataFrame) -> pl.DataFrame:
    """`groups`, in their order, with `replicates` and `FIGURES` beside them.

    A batch has the columns of `groups`, `value`, `weight` (how often the value occurred) and
    `width` (of the group's bins).
    """
    keys = groups.columns
    nothing = groups.clear().with_columns(value=0.0, weight=0, width=1.0).clear()
    tallies = [_tally(nothing.lazy(), keys)]
    for batch in batches:
        tallies.append(_tally(batch, keys).cast(groups.schema))
        # Merging only once the new tallies outweigh the old keeps the total work linear.
        if sum(map(len, tallies[1:])) > len(tallies[0]):
            tallies = [_merge(tallies, keys)]
    bins = _merge(tallies, keys).sort(*keys, "edge")
    found = _means(bins, keys)
    for name, share in (("lower", TAIL), ("upper", 1 - TAIL)):
        value, error = _quantiles(bins, found["replicates"].to_numpy(), share)
        found = found.with_columns(pl.Series(name, value), pl.Series(f"{name}_mcse", error))
    return groups.join(found.fill_nan(None), keys, how="left", maintain_order="left").with_columns(
        pl.col("replicates").fill_null(0)
    )


def _tally(batch: pl.LazyFrame, keys: Sequence[str]) -> pl.DataFrame:
    value, weight, width = pl.col("value"), pl.col("weight").cast(pl.Int64), pl.col("width")
    excess = value - pl.col("edge")
    return (
        batch.with_columns(edge=(value / width).floor() * width)
        .group_by(*keys, "edge")
        .agg(
            weight=weight.sum(),
            excess=(weight * excess).sum(),
            square=(weight * excess**2).sum(),
            least=value.min(),
            greatest=value.max(),
        )
        .collect()
    )


def _merge(tallies: Sequence[pl.DataFrame], keys: Sequence[str]) -> pl.DataFrame:
    if len(tallies) == 1:
        return tallies[0]
    return (
        pl.concat(tallies)
        .group_by(*keys, "edge")
        .agg(
            pl.col("weight", "excess", "square").sum(),
            pl.col("least").min(),
            pl.col("greatest").max(),
        )
    )


def _means(bins: pl.DataFrame, keys: Sequence[str]) -> pl.DataFrame:
    weight, excess, replicates = pl.col("weight"), pl.col("excess"), pl.col("replicates")
    centre = pl.col("edge") + excess / weight
    mean = (weight * centre).sum() / weight.sum()
    within = pl.when(pl.col("least") < pl.col("greatest")).then(
        (pl.col("square") - excess**2 / weight).clip(0)
    )
    between = weight * (centre - mean) ** 2
    return (
        bins.group_by(keys, maintain_order=True)
        .agg(replicates=weight.sum(), mean=mean, mean_mcse=within.sum() + between.sum())
        .with_columns(
            mean_mcse=pl.when(replicates > 1).then(
                (pl.col("mean_mcse") / replicates / (replicates - 1)).sqrt()
            )
        )
    )


def _quantiles(
    bins: pl.DataFrame, sizes: FloatArray, share: float
) -> tuple[FloatArray, FloatArray]:
    """Each group's quantile, as `numpy.quantile` defines it, and its Monte Carlo error.

    The share of the distribution that lies below a sample quantile has a binomial error. The
    quantile's own is its spread as that share varies, which holds for whole counts too.
    """
    weight, least, greatest = (bins[name].to_numpy() for name in ("weight", "least", "greatest"))
    ends = np.cumsum(weight)
    first, last = (np.cumsum(sizes) - sizes)[:, None], (sizes - 1)[:, None]

    def ranked(rank: FloatArray) -> FloatArray:
        found = np.searchsorted(ends, first + rank, side="right")
        along = (first + rank - ends[found] + weight[found]) / np.maximum(weight[found] - 1, 1)
        return least[found] + along * (greatest[found] - least[found])

    def quantile(shares: FloatArray) -> FloatArray:
        rank = shares * last
        below = ranked(np.floor(rank))
        return below + (rank % 1) * (ranked(np.ceil(rank)) - below)

    nodes = np.linspace(-3, 3, 25)
    masses = np.exp(-(nodes**2) / 2) / np.exp(-(nodes**2) / 2).sum()
    value = quantile(np.array([share]))
    # The share varies as log odds, in which a tail's quantiles lie nearly on a straight line.
    odds = share / (1 - share) * np.exp(nodes / np.sqrt(share * (1 - share) * sizes)[:, None])
    shifts = quantile(odds / (1 + odds)) - value
    error = np.sqrt((shifts - (shifts @ masses)[:, None]) ** 2 @ masses)
    # Until a tail holds a replicate or two, nothing shows how far out its limit may lie.
    return value[:, 0], np.where(sizes * TAIL >= 2, error, np.nan)
