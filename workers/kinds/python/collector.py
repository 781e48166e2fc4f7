"""Collects the estimates and failures of one block into its rows."""

import math
import traceback
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from operator import itemgetter
from typing import Any
from warnings import WarningMessage

import numpy as np

from results_store.manifest import ONLY_ESTIMAND
from results_store.parts.schemas import STANDARD
from workers.blame import is_from_system
from workers.block import Failure, Labels, Results, Warned, gave_result, no_result
from workers.kinds.python.float_buffer import FloatBuffer
from workers.kinds.python.result_objects import FIGURES, Estimands
from workers.kinds.python.returns import NUMBERS, Estimates
from workers.kinds.python.truth import Truth
from workers.user_code import user_frames

#: The `error` of a method that returned None.
RETURNED_NONE = "ReturnedNone"
_MOST_WARNING_CHARACTERS = 500

#: By numpy's letter for a kind of value.
_TYPES = {"b": "bool", "i": "int", "f": "float"}


@dataclass(frozen=True)
class _Chunk:
    """Some rows of one method. A column may be a single value, which applies to every row."""

    method: str
    #: The code of each row's estimand.
    estimands: Any
    count: int
    columns: dict[str, Any]


class Collector:
    def __init__(self) -> None:
        #: Single rows, by method and estimand.
        self._rows: dict[tuple[str, str], list[dict[str, Any]]] = defaultdict(list)
        #: By method and estimand: the buffered rows, which come before the single rows, and their
        #: true value.
        self._buffers: dict[tuple[str, str], tuple[FloatBuffer, float]] = {}
        self._chunks: list[_Chunk] = []
        self._estimands: dict[str, int] = {}
        self._codes: dict[tuple[str, ...], Any] = {}
        self.failures: list[Failure] = []
        self._own_truths: set[str] = set()
        self._warnings: Counter[Warned] = Counter()

    def add_one(
        self, position: int, method: str, estimates: Estimates, truth: Truth, warnings: int
    ) -> None:
        lacking = []
        for estimand, row in estimates.items():
            # The first two tests settle the usual cases much faster than `gave_result` does.
            estimate, p_value = row.get("estimate", math.nan), row.get("p_value", math.nan)
            if math.isfinite(estimate) or 0 <= p_value <= 1 or gave_result(row):
                row["replicate"], row["warnings"] = position, warnings
                if "truth" not in row:
                    row["truth"] = truth.of(estimand)
                else:
                    self._own_truths.add(method)
                self._rows[method, estimand].append(row)
            else:
                lacking.append(estimand)
        if lacking:
            gave = np.zeros((len(lacking), 1), bool)
            self.failures += no_result([position], method, lacking, gave)

    def add_buffer(self, method: str, buffer: FloatBuffer, truth: Truth) -> None:
        """Register a buffer once it has its first row. It may grow until `results` is called."""
        self._rows[method, ONLY_ESTIMAND] = []
        self._buffers[method, ONLY_ESTIMAND] = buffer, truth.values

    def add_block(
        self, size: int, method: str, estimates: Estimates, truth: Truth, warnings: int
    ) -> None:
        gave, every = np.empty((len(estimates), size), bool), np.arange(size)
        for good, (estimand, columns) in zip(gave, estimates.items(), strict=True):
            good[:] = gave_result(columns)
            if "truth" in columns:
                self._own_truths.add(method)
            columns = {"truth": np.asarray(truth.of(estimand)), "replicate": every} | columns
            if not good.all():
                columns = {k: v[good] if v.ndim else v for k, v in columns.items()}
            # One call computed the whole block, so only the first row counts its warnings.
            columns["warnings"] = counts = np.zeros(len(columns["replicate"]), np.int64)
            counts[:1] = warnings
            self._chunks.append(_Chunk(method, self._code(estimand), len(counts), columns))
        if not gave.all():
            self.failures += no_result(range(size), method, list(estimates), gave)

    def add_several(
        self, positions: range, method: str, several: Estimands, truth: Truth, warnings: int
    ) -> None:
        names = several.names or ()
        if "truth" in several.columns:
            self._own_truths.add(method)
        if (codes := self._codes.get(names)) is None:
            codes = self._codes[names] = np.array([*map(self._code, names)], np.int32)
        at = np.asarray(positions)[:, None]
        own = {"truth": truth.over(names), "replicate": at, "warnings": warnings * (at == at[0])}
        shape = (len(positions), len(names))
        gave = np.broadcast_to(gave_result(several.columns), shape).T
        columns = {k: np.broadcast_to(v, shape).T[gave] for k, v in (own | several.columns).items()}
        codes = np.broadcast_to(codes, shape).T[gave]
        self._chunks.append(_Chunk(method, codes, len(codes), columns))
        if not gave.all():
            self.failures += no_result(positions, method, names, gave)

    def add_error(self, positions: range, method: str | None, error: BaseException) -> None:
        frames = user_frames(error)
        lines = traceback.format_list(frames) + traceback.format_exception_only(error)
        text = _storable("".join(["Traceback (most recent call last):\n", *lines]))
        site = f"{frames[-1].filename}:{frames[-1].lineno}" if frames else "unknown"
        details = (type(error).__name__, _storable(str(error)), text, site, is_from_system(error))
        self.failures += [Failure(each, method, *details) for each in positions]

    def add_none(self, positions: range, method: str) -> None:
        message = "it returned None. If that was not meant, is a `return` missing?"
        self.failures += [Failure(each, method, RETURNED_NONE, message) for each in positions]

    def add_warnings(
        self, position: int, method: str | None, raised: Iterable[WarningMessage]
    ) -> None:
        """The warnings of a vectorised call, whose position is -1, go to the first replicate."""
        for each in raised:
            message = _storable(str(each.message)[:_MOST_WARNING_CHARACTERS])
            self._warnings[Warned(max(position, 0), method, each.category.__name__, message)] += 1

    def add_fatal(self, positions: range, failure: Failure) -> None:
        self.failures += [replace(failure, replicate=each) for each in positions]

    def results(self) -> Results:
        chunks = [*self._chunks, *self._single_rows()]
        if not chunks:
            return Results({}, self.failures, warnings=self._warnings)
        pieces: dict[str, list[tuple[slice, Any]]] = defaultdict(list)
        methods: dict[str, int] = {}
        types: dict[str, dict[str, set[str]]] = defaultdict(dict)
        end = 0
        for chunk in chunks:
            rows = slice(end, end := end + chunk.count)
            method = methods.setdefault(chunk.method, len(methods))
            labels = {"method": method, "estimand": chunk.estimands}
            for name, values in (chunk.columns | labels).items():
                pieces[name].append((rows, values))
                if name not in STANDARD:
                    types[chunk.method].setdefault(name, set()).update(_types_in(values))

        def stacked(name: str, dtype: Any, missing: Any = 0) -> Any:
            given = pieces.pop(name, ())
            whole = len(given) == len(chunks)
            column = np.empty(end, dtype) if whole else np.full(end, missing, dtype)
            for rows, values in given:
                column[rows] = values
            return column

        columns = {
            "replicate": stacked("replicate", np.int64),
            "method": Labels(stacked("method", np.int32), tuple(methods)),
            "estimand": Labels(stacked("estimand", np.int32), tuple(self._estimands)),
            **{name: stacked(name, float, math.nan) for name in ("truth", *FIGURES)},
            "warnings": stacked("warnings", np.int64),
        }
        for name in sorted(pieces):
            floats = all(_is_float(values) for _, values in pieces[name])
            columns[name] = (
                stacked(name, float, math.nan) if floats else stacked(name, object, None)
            )
        return Results(
            columns,
            self.failures,
            own_truths=self._own_truths,
            column_types=types,
            warnings=self._warnings,
        )

    def _single_rows(self) -> Iterator[_Chunk]:
        for (method, estimand), rows in self._rows.items():
            code = self._code(estimand)
            if (method, estimand) in self._buffers:
                buffer, truth = self._buffers[method, estimand]
                yield _Chunk(method, code, len(buffer), buffer.columns() | {"truth": truth})
            if rows:
                yield _Chunk(method, code, len(rows), _transposed(rows))

    def _code(self, estimand: str) -> int:
        return self._estimands.setdefault(estimand, len(self._estimands))


def _transposed(rows: list[dict[str, Any]]) -> dict[str, Any]:
    def column(name: str) -> list[Any]:
        try:
            return [*map(itemgetter(name), rows)]
        except KeyError:
            return [row.get(name, math.nan if name in NUMBERS else None) for row in rows]

    return {name: column(name) for name in set().union(*rows)}


def _types_in(values: Any) -> set[str]:
    """See `ColumnTypes`."""
    if isinstance(values, np.ndarray) and not values.dtype.hasobject:
        return {_TYPES.get(values.dtype.kind, "other")}
    values = values.ravel() if isinstance(values, np.ndarray) else values
    classes = {*map(type, values)} - {type(None)}
    # A whole number that needs more than 64 bits is stored as text.
    if int in classes and any(type(each) is int and abs(each) >> 63 for each in values):
        return {"other"}
    is_number = bool | int | float | np.generic
    return {
        _TYPES.get(np.dtype(c).kind if issubclass(c, is_number) else "", "other") for c in classes
    }


def _is_float(values: Any) -> bool:
    return isinstance(values, np.ndarray) and values.dtype.kind == "f"


def _storable(text: str) -> str:
    """Valid UTF-8 of a bounded length."""
    text = text.encode(errors="backslashreplace").decode()
    return text if len(text) < 8000 else f"{text[:4000]}\n…\n{text[-4000:]}"
