"""Gathers the results of blocks into the Arrow tables of one part."""

from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from results_store.column_types import conformed, unified
from results_store.parts import FAILURES
from workers.block import Block, Labels, Results


class Rows:
    def __init__(self) -> None:
        self._tables: list[pa.Table] = []
        self._failures: list[dict[str, Any]] = []
        self._cells: dict[str, int] = {}
        self._runs: list[tuple[int, int]] = []
        #: Memory held so far, in bytes.
        self.weight = 0

    def add(self, cell: str, block: Block, results: Results) -> int | None:
        """Keep the replicates that the block asks for. Returns the first that has a row."""
        offset = block.index * block.size
        for failure in results.failures:
            if block.first <= failure.replicate < block.last:
                row = vars(failure) | {"cell": cell, "replicate": offset + failure.replicate}
                self._failures.append(row)
                self.weight += 500 + len(failure.traceback)
        positions = np.asarray(results.columns.get("replicate", ()), dtype=np.int64)
        keep: Any = slice(None)
        if block.first > 0 or block.last < block.size:
            keep = (positions >= block.first) & (positions < block.last)
        replicates = positions[keep] + offset
        if not len(replicates):
            return None
        columns = {"replicate": pa.array(replicates)}
        for name, values in results.columns.items():
            if name != "replicate":
                columns[name] = _to_arrow(values, keep)
        table = pa.Table.from_arrays(list(columns.values()), list(columns))
        self._tables.append(table)
        self._runs.append((self._cells.setdefault(cell, len(self._cells)), len(replicates)))
        self.weight += table.get_total_buffer_size()
        return int(replicates.min())

    def table(self) -> pa.Table:
        """The columns `cell`, `replicate` and the results."""
        table = pa.table({"replicate": pa.array([], pa.int64())})
        if self._tables:
            schema = unified(list({each.schema for each in self._tables}))
            table = pa.concat_tables(
                each if each.schema == schema else conformed(each, schema) for each in self._tables
            )
            table = table.unify_dictionaries().combine_chunks()
        codes, counts = np.array(self._runs, np.int32).reshape(-1, 2).T
        ids = pa.array(list(self._cells), pa.string())
        return table.add_column(
            0, "cell", pa.DictionaryArray.from_arrays(codes.repeat(counts), ids)
        )

    def failures(self) -> pa.Table:
        return pa.Table.from_pylist(self._failures, FAILURES)


def _to_arrow(values: NDArray[Any] | Labels, keep: Any) -> pa.Array:
    if isinstance(values, Labels):
        codes = values.codes[keep].astype(np.int32, copy=False)
        return pa.DictionaryArray.from_arrays(
            codes, pa.array(values.names, pa.string()), safe=False
        )
    values = values[keep]
    if values.ndim == 2:
        offsets = np.arange(len(values) + 1, dtype=np.int32) * values.shape[1]
        return pa.ListArray.from_arrays(offsets, _to_arrow(values.ravel(), slice(None)))
    if values.dtype == np.float64:
        # Several times as fast as letting pyarrow look for NaN.
        values = np.ascontiguousarray(values)
        known = values == values
        valid = None if known.all() else pa.py_buffer(np.packbits(known, bitorder="little"))
        return pa.Array.from_buffers(pa.float64(), len(values), [valid, pa.py_buffer(values)])
    try:
        return pa.array(values, from_pandas=True)
    except (pa.ArrowException, OverflowError):
        return pa.array([None if each is None else _as_text(each) for each in values], pa.string())


def _as_text(value: Any) -> str:
    """Spelt as Arrow's cast spells it, so that it does not matter which block was mixed."""
    try:
        return pa.scalar(value).cast(pa.string()).as_py()
    except (pa.ArrowException, OverflowError):
        return str(value)
