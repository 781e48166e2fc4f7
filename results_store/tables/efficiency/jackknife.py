"""SQL aggregates for each case, with their errors from 20 groups of replicates.

An aggregate may need all of a case's rows at once. So the rows are divided into partitions that
hold whole cases and fit in memory. If there are several partitions, they wait on disk. A case that
is too large for a partition is streamed, one aggregate call at a time.
"""

import math
import tempfile
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

from estimators.arrays import FloatArray
from results_store.tables.efficiency import sql
from results_store.tables.efficiency.order_statistics import order_statistics
from results_store.tables.efficiency.outcomes import Indices

CASE = "\0case"
GROUPS = 20
PARTITION_VALUES = 12_000_000
#: Beyond this many replicates, the spread of the groups' own values serves as well as the
#: jackknife, at a tenth of the cost.
LARGE = 200_000
_case, _group = pl.col(CASE), pl.col("replicate") % GROUPS


def aggregates(
    batches: Iterable[pl.DataFrame], counts: Indices, columns: int, entries: Mapping[str, str]
) -> dict[str, FloatArray]:
    """For each entry, its values and their MCSEs, by case.

    The batches have so many `columns`, and `CASE`. `counts` are the most rows that cases can have.
    """
    most = max(PARTITION_VALUES // (columns + 1), 1)
    partitions, partition, held = np.empty(len(counts), np.int64), 0, 0
    for case, count in enumerate(counts.tolist()):
        if held and held + count > most:
            partition, held = partition + 1, 0
        partitions[case], held = partition, held + count
    found = {name: np.full((2, len(counts)), np.nan) for name in entries}
    for pieces in _dealt(batches, partitions, on_disk=counts.sum() > most):
        rows = pl.concat(pieces, how="diagonal_relaxed")
        if (count := rows.select(pl.len()).collect().item()) <= most:
            _in_memory(rows.collect(), entries, found)
            continue
        some = rows.head(most).collect()
        _in_memory(some, entries, found)
        for name, text in entries.items():
            found[name][0, some[CASE][0]] = _streamed(pieces, text)
            found[name][1, some[CASE][0]] *= math.sqrt(some.height / count)
    return found


def _dealt(
    batches: Iterable[pl.DataFrame], partitions: Indices, on_disk: bool
) -> Iterator[list[pl.LazyFrame]]:
    dealt = defaultdict(list)
    with ExitStack() as stack:
        # Windows will not delete a file that polars still holds.
        make = partial(tempfile.TemporaryDirectory, prefix="mcstudy-", ignore_cleanup_errors=True)
        folder = on_disk and stack.enter_context(make())
        for number, batch in enumerate(batches):
            marked = batch.with_columns(
                pl.Series("\0partition", partitions[batch[CASE].to_numpy()])
            )
            for key, rows in marked.partition_by(
                "\0partition", as_dict=True, include_key=False
            ).items():
                if folder:
                    rows.write_ipc(file := Path(folder, f"{key[0]}-{number}"), compression="lz4")
                dealt[key].append(pl.scan_ipc(file, glob=False) if folder else rows.lazy())
        yield from dealt.values()


def _in_memory(
    rows: pl.DataFrame, entries: Mapping[str, str], found: dict[str, FloatArray]
) -> None:
    wanted = [sql.aggregate(text).cast(pl.Float64) for text in entries.values()]
    wanted = [each.alias(str(number)) for number, each in enumerate(wanted)]
    figures = pl.col([str(number) for number in range(len(wanted))])
    sizes = rows.group_by(CASE).len()
    is_large = _case.is_in(sizes.filter(pl.col("len") > LARGE)[CASE].implode())
    small, large = rows.filter(~is_large), rows.filter(is_large)

    def spread(values: pl.DataFrame, factor: pl.Expr) -> pl.DataFrame:
        whole = figures.count() == pl.len()
        return values.group_by(CASE).agg(pl.when(whole).then(figures.std() * factor))

    own = large.group_by(CASE, _group.alias("\0group")).agg(wanted)
    present = small.select(CASE, _group).unique()
    left_out = pl.concat(
        small.filter(_group != group)
        .group_by(CASE)
        .agg(wanted)
        .join(present.filter(replicate=group), CASE, how="semi")
        for group in range(GROUPS)
    )
    groups = pl.len().cast(pl.Float64)
    errors = [spread(own, 1 / groups.sqrt()), spread(left_out, (groups - 1) / groups.sqrt())]
    for row, frame in enumerate([rows.group_by(CASE).agg(wanted), pl.concat(errors)]):
        for number, name in enumerate(entries):
            found[name][row, frame[CASE].to_numpy()] = frame[str(number)].to_numpy()


def _streamed(pieces: list[pl.LazyFrame], text: str) -> float:
    rows, words = pl.concat(pieces, how="diagonal_relaxed"), sql.tokens(text)
    constants: list[pl.Expr] = []
    while calls := sql.innermost_calls(words):
        for call in reversed(calls):
            if call.function in sql.QUANTILES:
                value = pl.lit(_quantile([each.with_columns(constants) for each in pieces], call))
            else:
                one = sql.expression("".join(words[call.start : call.stop]))
                result = rows.with_columns(constants).select(one).collect(engine="streaming")
                value = pl.lit(result.item(), result.dtypes[0])
            name = f"aggregate {len(constants)}"
            words[call.start : call.stop] = [f'"{name}"']
            constants.append(value.alias(name))
    whole = pl.select(constants).select(sql.expression("".join(words)).cast(pl.Float64)).item()
    return math.nan if whole is None else whole


def _quantile(pieces: list[pl.LazyFrame], call: sql.AggregateCall) -> float | None:
    argument = sql.expression(call.arguments[0]).cast(pl.Float64)
    # To polars, NaN is the largest of values.
    value = pl.when(sql.expression(call.condition)).then(argument).fill_nan(math.inf).drop_nulls()
    share = float(call.arguments[1]) if call.arguments[1:] else 0.5

    def values() -> Iterator[tuple[Indices, FloatArray]]:
        for piece in pieces:
            found = piece.select(value).collect().to_series().to_numpy()
            yield np.zeros(len(found), np.intp), found

    if not (count := sum(len(found) for _, found in values())):
        return None
    at = 1 + share * (count - 1)
    if call.function == "quantile_disc":
        at = max(math.ceil(share * count), 1)
    ranks = np.array([[math.floor(at), math.ceil(at)]], float)
    low, high = order_statistics(values, np.array([count], float), ranks)[0].tolist()
    return low if low == high else low + (at % 1) * (high - low)
