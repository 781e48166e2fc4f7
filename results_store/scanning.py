"""Lazy polars frames over parts, in which each replicate appears once."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path

import polars as pl
import pyarrow as pa
from polars.io.plugins import register_io_source

from results_store.ledger import Claim, common_schema
from results_store.parts import FAILURES, NOT_FINITE
from results_store.storage import Storage

_BATCH_BYTES = 96 << 20
_BATCH_PARTS = 512
_FIGURES = ("estimate", "lower", "upper", "p_value")
_lower, _upper = pl.col("lower"), pl.col("upper")
#: Whether a row holds an estimate, a p-value or an interval. `workers.block` has its twin.
GAVE_RESULT = (
    pl.col("estimate").is_finite()
    | pl.col("p_value").is_between(0, 1)
    | ((_lower < math.inf) & (_upper > -math.inf) & _upper.is_not_nan())
).fill_null(False)


class Scan:
    """The wanted replicates of some claims."""

    def __init__(self, storage: Storage, claims: Sequence[Claim]) -> None:
        self._storage = storage
        self._claims = [claim for claim in claims if claim.wanted]
        self._schema = _polars_schema(common_schema(claim.part for claim in self._claims))

    def batches(self) -> Iterator[pl.LazyFrame]:
        """The rows, a few parts at a time."""
        batch: list[Claim] = []
        weight = 0
        for claim in self._claims:
            if batch and (weight + claim.part.weight > _BATCH_BYTES or len(batch) == _BATCH_PARTS):
                yield self._rows(batch)
                batch, weight = [], 0
            if claim.part.weight:
                batch.append(claim)
                weight += claim.part.weight
        if batch:
            yield self._rows(batch)

    def rows(self) -> pl.LazyFrame:
        if self._storage.local_path("") is not None:
            return self._rows([claim for claim in self._claims if claim.part.weight])

        def fetch(
            columns: list[str] | None, keep: pl.Expr | None, limit: int | None, _: int | None
        ) -> Iterator[pl.DataFrame]:
            for batch in self.batches():
                frame = (batch if keep is None else batch.filter(keep)).collect().slice(0, limit)
                yield frame if columns is None else frame[columns]
                if limit is not None and (limit := limit - frame.height) <= 0:
                    return

        return register_io_source(fetch, schema=self._schema)

    def failures(self) -> pl.LazyFrame:
        frames = [
            _wanted(self._scan([claim.part.failures_name]), claim)
            for claim in self._claims
            if claim.part.failures
        ]
        frames += self._unrecorded
        return pl.concat(frames) if frames else pl.LazyFrame(schema=_polars_schema(FAILURES))

    @cached_property
    def _unrecorded(self) -> list[pl.LazyFrame]:
        """The failures that parts of revision 0 hold only as rows without a result."""
        old = [claim for claim in self._claims if claim.part.weight and not claim.part.revision]
        if not old or not {"method", "estimand", "estimate"} <= self._schema.keys():
            return []
        absent = {name: pl.lit(None, pl.Float64) for name in _FIGURES if name not in self._schema}
        message = pl.format("the estimate of {} is not finite", pl.col("estimand").min())
        return [
            batch.with_columns(**absent)
            .filter(~GAVE_RESULT)
            .group_by("cell", "replicate", "method")
            .agg(error=pl.lit(NOT_FINITE), message=message, traceback=pl.lit(""))
            .collect()
            .lazy()
            for batch in Scan(self._storage, old).batches()
        ]

    def _rows(self, claims: Sequence[Claim]) -> pl.LazyFrame:
        frames = []
        alike: dict[tuple[int, int], list[Claim]] = defaultdict(list)
        for claim in claims:
            if claim.is_all(claim.wanted):
                alike[id(claim.part.parameters), id(claim.part.results)].append(claim)
            else:
                frames.append(_wanted(self._conformed([claim]), claim))
        frames += [self._conformed(group) for group in alike.values()]
        return pl.concat(frames) if frames else pl.LazyFrame(schema=self._schema)

    def _conformed(self, claims: Sequence[Claim]) -> pl.LazyFrame:
        present = set(claims[0].part.results.names)
        return self._scan([claim.part.name for claim in claims]).select(
            (exactly(name) if name in present else pl.lit(None)).cast(dtype).alias(name)
            for name, dtype in self._schema.items()
        )

    def _scan(self, names: Sequence[str]) -> pl.LazyFrame:
        paths = [path for name in names if isinstance(path := self._storage.local_path(name), Path)]
        if paths:
            return pl.scan_parquet(paths, glob=False, hive_partitioning=False)
        return pl.scan_parquet([self._storage.read(name) for name in names])


def exactly(name: str) -> pl.Expr:
    """The column of this name. `pl.col` would read "*" and "^…$" as patterns."""
    if name == "*" or name.startswith("^"):
        return pl.col(f"^{pl.escape_regex(name)}$")
    return pl.col(name)


def _wanted(rows: pl.LazyFrame, claim: Claim) -> pl.LazyFrame:
    if claim.is_all(claim.wanted):
        return rows
    schema = {"cell": pl.String, "\0start": pl.Int64, "\0stop": pl.Int64}
    spans = pl.LazyFrame(claim.wanted, schema=schema, orient="row")
    inside = pl.col("replicate").is_between(pl.col("\0start"), pl.col("\0stop"), closed="left")
    return (
        rows.join(spans, on="cell", maintain_order="left").filter(inside).drop("\0start", "\0stop")
    )


def _polars_schema(schema: pa.Schema) -> pl.Schema:
    return pl.DataFrame(schema.empty_table()).schema
