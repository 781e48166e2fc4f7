"""Reads the stored rows that can be copied after some of a cell's methods have changed."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from results_store.parts.method_versions import ReusableRows
from results_store.parts.part import Part, read_failures, read_rows, read_warnings
from results_store.parts.ranges import Span
from results_store.storage import Storage
from workers.rows import extra_columns

_CAST = re.compile(r"true|false|-?inf|-?[0-9.]+(e[-+]?[0-9]+)?")
Truths = Callable[[Sequence[str]], list[float] | None]


@dataclass(frozen=True)
class ReusedRows:
    #: The methods whose rows could be copied. The source may have offered more.
    methods: tuple[str, ...]
    #: In the layout that `Rows` uses, without the column `cell`.
    rows: pa.Table
    #: The failures of these methods, and the failures of whole replicates, whose `method` is null.
    failures: pa.Table
    #: Likewise, the warnings of these methods and of `generate`.
    warnings: pa.Table

    def before(self, stop: int, with_whole_replicates: bool = True) -> "ReusedRows":
        """The replicates before `stop`. The flag keeps the failures and warnings of no method."""

        def kept(table: pa.Table) -> pa.Table:
            is_own = table["method"].is_valid().to_numpy() | with_whole_replicates
            return table.filter((table["replicate"].to_numpy() < stop) & is_own)

        rows = self.rows.filter(self.rows["replicate"].to_numpy() < stop)
        return ReusedRows(self.methods, rows, kept(self.failures), kept(self.warnings))


class RowReader:
    """Caches the last parts that it read, because many cells and tasks may copy from one part."""

    def __init__(self, storage: Storage) -> None:
        self._storage = storage
        self._read: dict[str, list[_ByCell]] = {}

    def stored(self, part: Part, span: Span) -> tuple[pa.Table, pa.Table]:
        """The part's results and failures in the span."""
        rows, failures, _ = self._tables(part, span)
        return rows, failures

    def _tables(self, part: Part, span: Span) -> list[pa.Table]:
        if part.name not in self._read:
            if len(self._read) >= 3:
                del self._read[next(iter(self._read))]
            readers = (read_rows, read_failures, read_warnings)
            self._read[part.name] = [_ByCell(read(self._storage, part)) for read in readers]
        return [each.within(span) for each in self._read[part.name]]

    def read_reusable(
        self, source: ReusableRows, truths: Callable[[], Truths], tuned: Collection[str]
    ) -> ReusedRows:
        rows, failures, warnings = self._tables(source.part, source.span)
        methods, kept = [], []
        has_others = (
            rows.filter(_is_among(rows["method"], source.methods)).num_rows < rows.num_rows
            if rows.num_rows
            else False
        )
        # Compaction restores a column's type if the part says what each method returned.
        origin = source.part.origins.get(source.span.cell)
        has_types = origin is not None and origin.column_types is not None
        for method in source.methods:
            own = rows.filter(_is_among(rows["method"], [method])) if rows.num_rows else None
            if own and source.has_old_truth and (own := _restated(own, truths())) is None:
                continue
            if own and has_others and not has_types and _may_be_cast(own):
                continue
            methods.append(method)
            kept += [own] if own else []
        failures = failures.filter(_is_among(failures["method"], [*methods, None]))
        warnings = warnings.filter(_is_among(warnings["method"], [*methods, None]))
        if not kept:
            rows = rows.select(["replicate"]).slice(0, 0)
            return ReusedRows(tuple(methods), rows, failures, warnings)
        rows = pa.concat_tables(kept).combine_chunks()
        columns = dict(zip(rows.column_names[1:], rows.columns[1:], strict=True))
        for name in extra_columns(rows):
            # Drop tuned columns, which are added again later, and columns that only other methods
            # filled.
            if name in tuned or columns[name].null_count == rows.num_rows:
                del columns[name]
        columns |= {name: columns[name].dictionary_encode() for name in ("method", "estimand")}
        return ReusedRows(tuple(methods), pa.table(columns), failures, warnings)


class _ByCell:
    def __init__(self, rows: pa.Table) -> None:
        self._rows, self._replicates = rows, rows["replicate"].to_numpy()
        cells = rows["cell"].combine_chunks().dictionary_encode()
        codes = cells.indices.to_numpy()
        places = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes)))
        self._places = dict(zip(cells.dictionary.to_pylist(), places, strict=False))

    def within(self, span: Span) -> pa.Table:
        places = self._places.get(span.cell, np.empty(0, np.int64))
        replicates = self._replicates[places]
        return self._rows.take(places[(replicates >= span.start) & (replicates < span.stop)])


def _is_among(column: pa.ChunkedArray, names: Sequence[str | None]) -> pa.ChunkedArray:
    # Imported late: it is slow to load, and most tasks copy nothing.
    from pyarrow import compute

    return compute.is_in(column, pa.array(names, pa.string()))


def _may_be_cast(rows: pa.Table) -> bool:
    """Whether an extra column may have been cast to text because another method gave text."""
    for column in rows.select(extra_columns(rows)).columns:
        if pa.types.is_string(column.type):
            values = column.drop_null().slice(0, 100).to_pylist()
            if values and all(_CAST.fullmatch(each) for each in values):
                return True
    return False


def _restated(rows: pa.Table, truths: Truths) -> pa.Table | None:
    estimands = rows["estimand"].combine_chunks().dictionary_encode()
    if (values := truths(estimands.dictionary.to_pylist())) is None:
        return None
    truth = pa.array(values, pa.float64(), from_pandas=True).take(estimands.indices)
    return rows.set_column(rows.column_names.index("truth"), "truth", truth)
