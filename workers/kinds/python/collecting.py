"""Collects the estimates and failures of one block into its rows."""

import math
import traceback
from dataclasses import replace
from itertools import accumulate
from typing import Any

import numpy as np

from results_store.parts import NOT_FINITE
from workers.block import Failure, Labels, Results
from workers.kinds.python.returns import FIGURES, Estimates
from workers.user_code import user_frames


class Collector:
    def __init__(self, truth: float | dict[str, float] | None) -> None:
        self._truth = truth
        #: By method and estimand: single rows, and whole columns.
        self._rows: dict[tuple[str, str], list[dict[str, Any]]] = {}
        self._columns: dict[tuple[str, str], dict[str, Any]] = {}
        self.failures: list[Failure] = []

    def add_one(self, position: int, method: str, estimates: Estimates, warnings: int) -> None:
        for estimand, row in estimates.items():
            if not math.isfinite(row["estimate"]):
                self._not_finite(position, method, estimand, row["estimate"])
                return
        for estimand, row in estimates.items():
            row["replicate"], row["warnings"] = position, warnings
            self._rows.setdefault((method, estimand), []).append(row)

    def add_block(self, size: int, method: str, estimates: Estimates, warnings: int) -> None:
        good = np.arange(size)
        for estimand, columns in estimates.items():
            if not (finite := np.isfinite(columns["estimate"])).all():
                for position in good[~finite[good]].tolist():
                    self._not_finite(position, method, estimand, columns["estimate"][position])
                good = good[finite[good]]
        # A warning belongs to the call, so the block's first row alone carries it.
        counts = np.zeros(len(good), np.int64)
        counts[:1] = warnings
        for estimand, columns in estimates.items():
            if len(good) < size:
                columns = {k: v[good] if v.ndim else v for k, v in columns.items()}
            self._columns[method, estimand] = columns | {"replicate": good, "warnings": counts}

    def add_error(self, positions: range, method: str | None, error: BaseException) -> None:
        lines = traceback.format_list(user_frames(error)) + traceback.format_exception_only(error)
        text = _storable("".join(["Traceback (most recent call last):\n", *lines]))
        name, message = type(error).__name__, _storable(str(error))
        self.failures += [Failure(each, method, name, message, text) for each in positions]

    def add_fatal(self, positions: range, failure: Failure) -> None:
        self.failures += [replace(failure, replicate=each) for each in positions]

    def results(self) -> Results:
        groups = self._columns | {key: _transposed(rows) for key, rows in self._rows.items()}
        if not groups:
            return Results({}, self.failures)
        counts = [len(group["replicate"]) for group in groups.values()]
        ends = list(accumulate(counts))

        def stacked(name: str, dtype: Any, missing: Any) -> Any:
            column = np.empty(ends[-1], dtype)
            for group, end, count in zip(groups.values(), ends, counts, strict=True):
                column[end - count : end] = group.get(name, missing)
            return column

        def labels(axis: int) -> Labels:
            names = tuple(dict.fromkeys(key[axis] for key in groups))
            codes = np.array([names.index(key[axis]) for key in groups], np.int32)
            return Labels(codes.repeat(counts), names)

        truths = [self._truth_of(estimand) for _, estimand in groups]
        columns = {
            "replicate": stacked("replicate", np.int64, 0),
            "method": labels(0),
            "estimand": labels(1),
            "truth": np.array(truths).repeat(counts),
            **{name: stacked(name, float, math.nan) for name in FIGURES},
            "warnings": stacked("warnings", np.int64, 0),
        }
        for name in sorted({name for group in groups.values() for name in group} - {*columns}):
            floats = all(_is_float(group[name]) for group in groups.values() if name in group)
            columns[name] = (
                stacked(name, float, math.nan) if floats else stacked(name, object, None)
            )
        return Results(columns, self.failures)

    def _truth_of(self, estimand: str) -> float:
        truth = self._truth.get(estimand) if isinstance(self._truth, dict) else self._truth
        return math.nan if truth is None else truth

    def _not_finite(self, position: int, method: str, estimand: str, value: float) -> None:
        message = f"the estimate of {estimand} is {value}"
        self.failures.append(Failure(position, method, NOT_FINITE, message))


def _transposed(rows: list[dict[str, Any]]) -> dict[str, Any]:
    names = {name for row in rows for name in row}
    return {
        name: [row.get(name, math.nan if name in FIGURES else None) for row in rows]
        for name in names
    }


def _is_float(values: Any) -> bool:
    return isinstance(values, np.ndarray) and values.dtype.kind == "f"


def _storable(text: str) -> str:
    """Valid UTF-8 of a bounded length."""
    text = text.encode(errors="backslashreplace").decode()
    return text if len(text) < 8000 else f"{text[:4000]}\n…\n{text[-4000:]}"
