"""Computes some stored replicates again, and compares. Fingerprints cannot see everything."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from results_store.manifest import CellRecord
from workers.kind import Simulator
from workers.rows import Rows
from workers.task import block_at

_KEYS = ("method", "estimand", "step")
#: The columns that must agree. An extra column need not, since it may hold a time or a host name.
FIGURES = ("estimate", "truth", "se", "lower", "upper", "p_value")
#: Stands in place of a column's name if only one of the two computations gave the row.
ROW = "a result"
#: The relative differences that count as rounding: with the run's own libraries and processor, and
#: with others. They are large because an iterative fit magnifies a difference in the last bits.
SAME_SETTING, OTHER_SETTING = 1e-6, 1e-3


@dataclass(frozen=True)
class Difference:
    method: str | None
    column: str
    stored: Any
    again: Any

    @property
    def is_decisive(self) -> bool:
        """Whether the difference is in a figure, and not only in an extra column."""
        return self.column in (*FIGURES, ROW)

    def changes_form(self) -> bool:
        """Whether a figure has appeared or vanished, or there is a new estimand."""
        return bool(self.again) if self.column == ROW else None in (self.stored, self.again)

    def in_words(self) -> str:
        if self.column == ROW:
            return "gave a result and now gives none" if self.stored else "now gives another result"
        return f"gave {self.column} = {self.stored!r} and now gives {self.again!r}"


def is_one_setting(versions: Iterable[Mapping[str, str]]) -> bool:
    """Whether these entries of `Manifest.versions` should all give the same bits.

    mcstudy's own version does not count: a release changes a replicate only to correct it.
    """
    return len({str(sorted({**each, "mcstudy": ""}.items())) for each in versions}) <= 1


def computed_again(simulate: Simulator, seed: int, record: CellRecord, replicate: int) -> pa.Table:
    rows, block = Rows(), block_at(seed, record, replicate, replicate + 1)
    rows.add(record.id, block, simulate(block))
    return rows.table()


def differences(stored: pa.Table, again: pa.Table, tolerance: float) -> Iterator[Difference]:
    """The differences between two computations of one replicate, in the columns that both have."""
    before, after = _by_key(stored), _by_key(again)
    for key in before | after:
        if key not in before or key not in after:
            yield Difference(key[0], ROW, key in before, key in after)
            continue
        was, now = before[key], after[key]
        # For a figure near 0, the tolerance is relative to its standard error or its limits.
        sizes = [abs(was[name]) for name in ("se", "lower", "upper") if _is_real(was.get(name))]
        for column in was.keys() & now.keys() - {"cell", "warnings"}:
            least = tolerance * max(sizes, default=0) * (column != "p_value") + 1e-14
            if not _agree(was[column], now[column], tolerance, least):
                yield Difference(key[0], column, was[column], now[column])


def _by_key(rows: pa.Table) -> dict[tuple[Any, ...], dict[str, Any]]:
    return {tuple(row.get(key) for key in _KEYS): row for row in rows.to_pylist()}


def _is_real(value: Any) -> bool:
    return isinstance(value, int | float) and math.isfinite(value)


def _agree(was: Any, now: Any, tolerance: float, least: float) -> bool:
    if _is_real(was) and _is_real(now):
        return math.isclose(was, now, rel_tol=tolerance, abs_tol=least)
    # A column that is text for one method is stored as text for all.
    as_text = isinstance(was, str) and now is not None and pa.scalar(now).cast(pa.string()).as_py()
    return was == now or (isinstance(as_text, str) and was == as_text)
