"""Gathers the results of blocks into the Arrow tables of one part."""

import sys
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from results_store.parameter_columns import tuning_columns
from results_store.parts.part import ARROW_TYPES, FAILURES, NOT_FINITE
from results_store.parts.schemas import STANDARD, ColumnTypes, conformed, unified
from results_store.parts.warning_rows import MOST_MESSAGES, WARNINGS, pattern_of
from results_store.postponed import Postponed
from workers.block import Block, Labels, Results

Column = NDArray[Any] | Labels
_MOST_NOTES = 10


class Rows:
    def __init__(self) -> None:
        self._tables: list[pa.Table] = []
        #: The latest blocks, which all have the same column layout. Converting them to Arrow
        #: together is much faster than converting each one.
        self._alike: list[dict[str, Column]] = []
        self._layout: list[object] = []
        self._failures: list[dict[str, Any]] = []
        self._cells: dict[str, int] = {}
        self._runs: list[tuple[int, int]] = []
        #: Memory held so far, in bytes.
        self.nbytes = 0
        self.notes: dict[str, str] = {}
        #: By cell: see `results_store.parts.part.Origin`.
        self.own_truths: dict[str, set[str]] = defaultdict(set)
        self.timings: dict[str, dict[str, list[float]]] = defaultdict(dict)
        self.column_types: dict[str, dict[str, dict[str, list[str]]]] = defaultdict(dict)
        #: The replicate that was stopped for lack of time, if any. No more are added after it.
        self.postponed: Postponed | None = None
        self._warnings: list[tuple[Any, ...]] = []
        #: By cell and method, the first message of each category and pattern.
        self._messages: dict[object, dict[tuple[str, str], str]] = defaultdict(dict)

    def add(self, cell: str, block: Block, results: Results) -> int | None:
        """Keep the replicates that the block asks for.

        Returns the number of the first replicate that did not end in errors alone, or None.
        """
        offset = block.index * block.size
        if len(self.notes) < _MOST_NOTES:
            self.notes |= results.notes
        self.own_truths[cell].update(results.own_truths)
        self.add_timings(cell, results.timings)
        self.add_column_types(cell, results.column_types)
        for (position, method, category, message), count in results.warnings.items():
            if block.first <= position < block.last:
                self.add_warning(cell, offset + position, method, category, message, count)
        returned = []
        for failure in results.failures:
            if block.first <= failure.replicate < block.last:
                row = vars(failure) | {"cell": cell, "replicate": offset + failure.replicate}
                self._failures.append(row)
                self.nbytes += 500 + len(failure.traceback)
                if failure.error == NOT_FINITE:
                    returned.append(offset + failure.replicate)
        positions = np.asarray(results.columns.get("replicate", ()), dtype=np.int64)
        keep: Any = slice(None)
        if block.first > 0 or block.last < block.size:
            keep = (positions >= block.first) & (positions < block.last)
        replicates = positions[keep] + offset
        if not len(replicates):
            return min(returned, default=None)
        columns: dict[str, Column] = {"replicate": replicates}
        for name, values in results.columns.items():
            if name != "replicate":
                columns[name] = _kept(values, keep)
        layout: list[object] = [(name, _layout(values)) for name, values in columns.items()]
        if layout != self._layout:
            self._convert()
        self._layout = layout
        self._alike.append(columns)
        self._runs.append((self._cells.setdefault(cell, len(self._cells)), len(replicates)))
        self.nbytes += sum(map(_nbytes, columns.values()))
        return min([int(replicates.min()), *returned])

    def add_stored(self, cell: str, rows: pa.Table, failures: pa.Table) -> int | None:
        """As `add`, for results and failures that were read from a part."""
        self._failures += (failed := failures.to_pylist())
        self.nbytes += rows.nbytes + failures.nbytes
        returned = [each["replicate"] for each in failed if each["error"] == NOT_FINITE]
        if rows.num_rows:
            self._convert()
            self._tables.append(rows)
            self._runs.append((self._cells.setdefault(cell, len(self._cells)), rows.num_rows))
            returned.append(int(rows["replicate"].to_numpy().min()))
        return min(returned, default=None)

    def add_warning(
        self,
        cell: str,
        replicate: int,
        method: str | None,
        category: str | None,
        message: str | None,
        count: int,
    ) -> None:
        if category is not None and message is not None:
            known, key = self._messages[cell, method], (category, pattern_of(message))
            if key in known or len(known) < MOST_MESSAGES:
                message = known.setdefault(key, message)
            else:
                category = message = None
        self._warnings.append((cell, replicate, method, category, message, count))
        self.nbytes += 150 + len(message or "")

    def add_timings(self, cell: str, timings: Mapping[str, Sequence[float]]) -> None:
        own = self.timings[cell]
        for method, sums in timings.items():
            own[method] = [a + b for a, b in zip(own.get(method, (0, 0, 0)), sums, strict=True)]

    def add_column_types(self, cell: str, types: ColumnTypes) -> None:
        for method, columns in types.items():
            own = self.column_types[cell].setdefault(method, {})
            own |= {name: sorted({*own.get(name, ()), *each}) for name, each in columns.items()}

    def table(self) -> pa.Table:
        """The columns `cell`, `replicate` and the results."""
        self._convert()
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

    def warnings(self) -> pa.Table | None:
        if not self._warnings:
            return None
        return pa.table([*map(list, zip(*self._warnings, strict=True))], schema=WARNINGS)

    def _convert(self) -> None:
        if blocks := self._alike:
            columns = {name: _to_arrow(_joined([b[name] for b in blocks])) for name in blocks[0]}
            self._tables.append(pa.table(columns))
            self._alike = []


def with_tuning(rows: pa.Table, variants: Mapping[str, Mapping[str, Any]]) -> pa.Table:
    """Add a column for each tuned parameter, and sort it in among the extra columns."""
    if not variants or "method" not in rows.column_names:
        return rows
    methods = rows["method"].combine_chunks()
    for name, (type_name, values) in tuning_columns(variants).items():
        by_code = [values.get(method) for method in methods.dictionary.to_pylist()]
        rows = rows.append_column(
            name, pa.array(by_code, ARROW_TYPES[type_name]).take(methods.indices)
        )
    extra = extra_columns(rows)
    return rows.select([*(name for name in rows.column_names if name not in extra), *extra])


def extra_columns(rows: pa.Table) -> list[str]:
    """The sorted names of the columns that a user's methods or `[tuning]` have added."""
    return sorted(set(rows.column_names) - STANDARD)


def _kept(values: Column, keep: Any) -> Column:
    return Labels(values.codes[keep], values.names) if isinstance(values, Labels) else values[keep]


def _layout(values: Column) -> object:
    """A key that is equal for columns that can be concatenated.

    An object column never gets an equal key, because its Arrow type depends on its values.
    """
    if isinstance(values, Labels):
        return values.names
    return object() if values.dtype.hasobject else (values.dtype.str, values.shape[1:])


def _nbytes(values: Column) -> int:
    if isinstance(values, Labels):
        return values.codes.nbytes
    return values.nbytes + (sum(map(sys.getsizeof, values.flat)) if values.dtype.hasobject else 0)


def _joined(blocks: list[Any]) -> Column:
    if isinstance(blocks[0], Labels):
        return Labels(np.concatenate([each.codes for each in blocks]), blocks[0].names)
    return np.concatenate(blocks)


def _to_arrow(values: Column) -> pa.Array:
    if isinstance(values, Labels):
        codes = values.codes.astype(np.int32, copy=False)
        return pa.DictionaryArray.from_arrays(
            codes, pa.array(values.names, pa.string()), safe=False
        )
    if values.ndim == 2:
        offsets = np.arange(len(values) + 1, dtype=np.int32) * values.shape[1]
        return pa.ListArray.from_arrays(offsets, _to_arrow(values.ravel()))
    if values.dtype == np.float64:
        # Several times as fast as letting pyarrow look for NaN.
        known = values == values
        valid = None if known.all() else pa.py_buffer(np.packbits(known, bitorder="little"))
        return pa.Array.from_buffers(pa.float64(), len(values), [valid, pa.py_buffer(values)])
    try:
        return pa.array(values, from_pandas=True)
    except (pa.ArrowException, OverflowError):
        return pa.array([None if each is None else _as_text(each) for each in values], pa.string())


def _as_text(value: Any) -> str:
    """Convert a value to text in the same way as Arrow's cast.

    A column of mixed types then gets the same text, whether it was mixed within a block or between
    blocks.
    """
    try:
        return pa.scalar(value).cast(pa.string()).as_py()
    except (pa.ArrowException, OverflowError):
        return str(value)
