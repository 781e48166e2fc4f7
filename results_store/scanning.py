"""Lazy polars frames over parts, in which each replicate appears once."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

import polars as pl
import pyarrow as pa
from polars.io.plugins import register_io_source

from results_store.ledger import Share, common_schema
from results_store.parts import FAILURES
from results_store.storage import Storage

_LOT_BYTES = 96 << 20
_LOT_PARTS = 512


class Scan:
    """The wanted replicates of some shares."""

    def __init__(self, storage: Storage, shares: Sequence[Share]) -> None:
        self._storage = storage
        self._shares = [share for share in shares if share.wanted]
        self._schema = _polars_schema(common_schema(share.part for share in self._shares))

    def lots(self) -> Iterator[pl.LazyFrame]:
        """The rows, a few parts at a time."""
        lot: list[Share] = []
        weight = 0
        for share in self._shares:
            if lot and (weight + share.part.weight > _LOT_BYTES or len(lot) == _LOT_PARTS):
                yield self._rows(lot)
                lot, weight = [], 0
            if share.part.weight:
                lot.append(share)
                weight += share.part.weight
        if lot:
            yield self._rows(lot)

    def rows(self) -> pl.LazyFrame:
        if self._storage.local_path("") is not None:
            return self._rows([share for share in self._shares if share.part.weight])

        def fetch(
            columns: list[str] | None, keep: pl.Expr | None, limit: int | None, _: int | None
        ) -> Iterator[pl.DataFrame]:
            for lot in self.lots():
                frame = (lot if keep is None else lot.filter(keep)).collect().slice(0, limit)
                yield frame if columns is None else frame[columns]
                if limit is not None and (limit := limit - frame.height) <= 0:
                    return

        return register_io_source(fetch, schema=self._schema)

    def failures(self) -> pl.LazyFrame:
        frames = [
            _wanted(self._scan([share.part.failures_name]), share)
            for share in self._shares
            if share.part.failures
        ]
        return pl.concat(frames) if frames else pl.LazyFrame(schema=_polars_schema(FAILURES))

    def _rows(self, shares: Sequence[Share]) -> pl.LazyFrame:
        frames = []
        alike: dict[tuple[int, int], list[Share]] = defaultdict(list)
        for share in shares:
            if share.is_all(share.wanted):
                alike[id(share.part.parameters), id(share.part.results)].append(share)
            else:
                frames.append(_wanted(self._conformed([share]), share))
        frames += [self._conformed(group) for group in alike.values()]
        return pl.concat(frames) if frames else pl.LazyFrame(schema=self._schema)

    def _conformed(self, shares: Sequence[Share]) -> pl.LazyFrame:
        present = shares[0].part.results.names
        return self._scan([share.part.name for share in shares]).select(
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


def _wanted(rows: pl.LazyFrame, share: Share) -> pl.LazyFrame:
    if share.is_all(share.wanted):
        return rows
    schema = {"cell": pl.String, "\0start": pl.Int64, "\0stop": pl.Int64}
    pieces = pl.LazyFrame(share.wanted, schema=schema, orient="row")
    inside = pl.col("replicate").is_between(pl.col("\0start"), pl.col("\0stop"), closed="left")
    return (
        rows.join(pieces, on="cell", maintain_order="left").filter(inside).drop("\0start", "\0stop")
    )


def _polars_schema(schema: pa.Schema) -> pl.Schema:
    return pl.DataFrame(schema.empty_table()).schema
