"""Lazy polars frames over parts, in which each replicate appears once."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cached_property
from pathlib import Path
from typing import Any

import polars as pl
import pyarrow as pa

from results_store.compat.part_failures import failures_in
from results_store.parts.catalogue import Selection, common_schema, parallel_reads
from results_store.parts.part import (
    FAILURES,
    DamagedPart,
    Part,
    checked_bytes,
    checked_failures,
    read_warnings,
)
from results_store.storage import Storage

_BATCH_BYTES = 96 << 20
_BATCH_PARTS = 512
#: Limits on how much is read in advance, while the current batch is being built.
_AHEAD_BYTES, _AHEAD_PARTS = 64 << 20, 128
#: To select spans from a part, use a filter for up to this many spans, and a join for more.
_FEW_SPANS = 8
_lower, _upper = pl.col("lower"), pl.col("upper")
#: Whether a row holds an estimate, a p-value or an interval. `workers.block` applies the same rule
#: to numpy arrays, and the two must agree.
GAVE_RESULT = (
    pl.col("estimate").is_finite()
    | pl.col("p_value").is_between(0, 1)
    | ((_lower < math.inf) & (_upper > -math.inf) & _upper.is_not_nan())
).fill_null(False)


class Scan:
    """Reads the wanted replicates of some selections. A damaged part raises `DamagedPart`.

    `checked` is the set of local parts whose checksums have been tested. The scan adds to this set
    each part that it tests.
    """

    def __init__(
        self,
        storage: Storage,
        selections: Sequence[Selection],
        checked: set[str] | None = None,
        schema: pl.Schema | None = None,
    ) -> None:
        self._storage = storage
        self.selections = [selection for selection in selections if selection.wanted]
        self._checked = set() if checked is None else checked
        self.schema = schema or _polars_schema(
            common_schema(selection.part for selection in self.selections)
        )

    def of(self, selections: Sequence[Selection]) -> "Scan":
        """A scan of other selections from the same run, with the same schema."""
        return Scan(self._storage, selections, self._checked, self.schema)

    def batches(
        self, growing: bool = False, on_damage: Callable[[DamagedPart], None] | None = None
    ) -> Iterator[pl.LazyFrame]:
        """Yield the rows, a few parts at a time.

        With `growing`, the first batches are small, which suits a reader that may stop early. With
        `on_damage`, a damaged part is passed to that function and left out, and no error is raised.
        """
        selections = [selection for selection in self.selections if selection.part.nbytes]
        batch: list[tuple[Selection, Path | bytes]] = []
        nbytes, most = 0, 1 if growing else _BATCH_PARTS
        files = self._files([selection.part for selection in selections])
        for selection, following, file in zip(
            selections, [*selections, None][1:], files, strict=True
        ):
            try:
                batch.append((selection, file.result()))
            except DamagedPart as damage:
                if on_damage is None:
                    raise
                on_damage(damage)
            nbytes += selection.part.nbytes
            is_full = not following or nbytes + following.part.nbytes > _BATCH_BYTES
            if batch and (is_full or len(batch) == most):
                yield self._rows(batch)
                batch, nbytes, most = [], 0, min(2 * most, _BATCH_PARTS)

    def at_once(self) -> pl.LazyFrame | None:
        """All the rows as one lazy frame. None unless every part is local and has been checked."""
        selections = [selection for selection in self.selections if selection.part.nbytes]
        paths = [self._storage.local_path(selection.part.name) for selection in selections]
        if None in paths or not self._checked.issuperset(
            selection.part.name for selection in selections
        ):
            return None
        return self._rows(zip(selections, paths, strict=True))

    def failures(self) -> pl.LazyFrame:
        selections = [selection for selection in self.selections if selection.part.failures]

        def file(selection: Selection) -> Path | bytes:
            content = checked_failures(self._storage, selection.part)
            return self._storage.local_path(selection.part.failures_name) or content

        with ThreadPoolExecutor(parallel_reads(self._storage)) as pool:
            files = list(pool.map(file, selections))
        frames = [
            _wanted(_scan([file]), selection)
            for selection, file in zip(selections, files, strict=True)
        ]
        frames += self._unrecorded
        return pl.concat(frames) if frames else pl.LazyFrame(schema=_polars_schema(FAILURES))

    def warnings(self) -> Iterator[pl.LazyFrame]:
        """The stored warnings of the wanted replicates, one part at a time."""
        for selection in self.selections:
            if stored := read_warnings(self._storage, selection.part):
                yield _wanted(pl.DataFrame(stored).lazy(), selection)

    @cached_property
    def _unrecorded(self) -> list[pl.LazyFrame]:
        """The failures in old parts (revision 0), which stored them as rows without a result."""
        old = [
            selection
            for selection in self.selections
            if selection.part.nbytes and not selection.part.revision
        ]
        if not old or not {"method", "estimand", "estimate"} <= self.schema.keys():
            return []
        return [failures_in(batch, self.schema, GAVE_RESULT) for batch in self.of(old).batches()]

    def _files(self, parts: Sequence[Part]) -> Iterator[Future[Path | bytes]]:
        """Yield each checked part in order. Many are read at once, since remote storage is slow."""
        pool = ThreadPoolExecutor(parallel_reads(self._storage))
        ahead: deque[tuple[int, Future[Path | bytes]]] = deque()
        room = 0
        try:
            for part in parts:
                ahead.append((part.size, pool.submit(self._file, part)))
                while len(ahead) > room or sum(size for size, _ in ahead) > _AHEAD_BYTES:
                    yield ahead.popleft()[1]
                    room = min(8 * room + 8, _AHEAD_PARTS)
            while ahead:
                yield ahead.popleft()[1]
        finally:
            pool.shutdown(wait=False, cancel_futures=True)

    def _file(self, part: Part) -> Path | bytes:
        path = self._storage.local_path(part.name)
        if path is None:
            return checked_bytes(self._storage, part.name)
        if part.name not in self._checked:
            checked_bytes(self._storage, part.name)
            self._checked.add(part.name)
        return path

    def _rows(self, files: Iterable[tuple[Selection, Any]]) -> pl.LazyFrame:
        frames = []
        alike: dict[tuple[int, int], tuple[Part, list[Path | bytes]]] = {}
        for selection, file in files:
            part = selection.part
            if selection.is_all(selection.wanted):
                key = id(part.parameters), id(part.results)
                alike.setdefault(key, (part, []))[1].append(file)
            else:
                frames.append(_wanted(self._conformed(part, [file]), selection))
        frames += [self._conformed(*group) for group in alike.values()]
        return pl.concat(frames) if frames else pl.LazyFrame(schema=self.schema)

    def _conformed(self, like: Part, files: list[Path | bytes]) -> pl.LazyFrame:
        present = set(like.results.names)
        return _scan(files).select(
            (exactly(name) if name in present else pl.lit(None)).cast(dtype).alias(name)
            for name, dtype in self.schema.items()
        )


def _scan(files: list[Any]) -> pl.LazyFrame:
    return pl.scan_parquet(files, glob=False, hive_partitioning=False)


def exactly(name: str) -> pl.Expr:
    """The column of this name. `pl.col` would read "*" and "^…$" as patterns."""
    if name == "*" or name.startswith("^"):
        return pl.col(f"^{pl.escape_regex(name)}$")
    return pl.col(name)


def _wanted(rows: pl.LazyFrame, selection: Selection) -> pl.LazyFrame:
    if selection.is_all(selection.wanted):
        return rows
    if len(selection.wanted) <= _FEW_SPANS:
        return rows.filter(
            pl.any_horizontal(
                (pl.col("cell") == cell) & pl.col("replicate").is_between(start, stop - 1)
                for cell, start, stop in selection.wanted
            )
        )
    schema = {"cell": pl.String, "\0start": pl.Int64, "\0stop": pl.Int64}
    spans = pl.LazyFrame(selection.wanted, schema=schema, orient="row")
    inside = pl.col("replicate").is_between(pl.col("\0start"), pl.col("\0stop"), closed="left")
    return (
        rows.join(spans, on="cell", maintain_order="left").filter(inside).drop("\0start", "\0stop")
    )


def _polars_schema(schema: pa.Schema) -> pl.Schema:
    # Making an empty table would import pandas, which takes longer than a small query.
    return pl.Schema(schema)
