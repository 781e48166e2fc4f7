"""The rows of an efficiency table that can be plotted, and how they are arranged."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import polars as pl

from orchestrator.report.evidence import Evidence, Values, described, distinct, telling_apart
from orchestrator.report.marks import COLOURS, keys_of
from orchestrator.report.plot import shortfall
from orchestrator.report.wording import listing, name

SETTING = ("cell", "estimand")
_CRITERIA = ("rmse", "empirical_se", "rejection_rate")


def own_columns(table: pl.DataFrame, first: str = "method") -> pl.DataFrame:
    """Without the cells' parameters, whose names are the user's."""
    names = table.columns
    return table[["cell", *names[names.index(first) :]]]


def criterion(table: pl.DataFrame) -> str:
    """The measure that methods are ranked by."""
    given = [name for name in _CRITERIA if name in table.columns and table[name].count()]
    return given[0] if given else "empirical_se"


def estimands_of(table: pl.DataFrame) -> list[str]:
    """Those that most methods estimate come first."""
    return [each for each, _ in Counter(table["estimand"].drop_nulls()).most_common()]


class Comparison:
    def __init__(
        self, evidence: Evidence, table: pl.DataFrame, naming: Sequence[str], axis: str | None
    ) -> None:
        """`naming` holds the parameters to name, even if the cells with results agree in them."""
        self.evidence = evidence
        table = table.filter(pl.col("replicates") > 0)
        methods = table["method"].unique(maintain_order=True).to_list()
        shown = _best_methods(table) if len(methods) > len(COLOURS) else methods
        self.keys = keys_of(method for method in methods if method in shown)
        self.left_out = shortfall(len(shown), len(methods), "methods", "the best on average")
        self.table = table.filter(pl.col("method").is_in(shown))
        self.estimands = estimands_of(self.table)
        cells = [evidence.parameters[cell] for cell in table["cell"].unique(maintain_order=True)]
        needed = telling_apart(cells) if len(cells) > 1 else []
        self.varying = list(dict.fromkeys([*naming, *needed]))
        #: The parameter along each panel's axis, and whether that axis is a scale of numbers.
        self.along, self.numeric = _axis(needed, cells, axis)
        across = [key for key in needed if key != self.along]
        #: Those that change along the axis too, and those that have a panel for each value.
        self.riding = [
            key
            for key in self.varying
            if key not in needed and _rides(key, across, cells, self.numeric)
        ]
        self.across = [key for key in self.varying if key not in (self.along, *self.riding)]

    def title(self, cell: str, estimand: str | None, keys: Sequence[str] | None = None) -> str:
        keys = self.varying if keys is None else keys
        unset = f"{listing([name(key) for key in keys])} not set" * bool(keys)
        parts = [described(self.evidence.parameters[cell], keys) or unset]
        if estimand is not None and len(self.estimands) > 1:
            parts.insert(0, f"estimand = {name(estimand)}")
        return ", ".join(filter(None, parts))


def _best_methods(table: pl.DataFrame) -> list[str]:
    measure = criterion(table)
    place = pl.col(measure).rank(descending=measure == "rejection_rate").over(SETTING)
    places = table.select("method", place=place)
    means = places.group_by("method", maintain_order=True).mean()
    best = means.sort("place", nulls_last=True, maintain_order=True)
    return best["method"].head(len(COLOURS)).to_list()


def _rides(key: str, across: Sequence[str], cells: Sequence[Values], numeric: bool) -> bool:
    """Whether a parameter that follows from the others may change within a panel.

    Along a scale it must change at every step. If not, it marks separate series, which no line
    may join.
    """
    count = distinct(cells, [*across, key])
    return count > distinct(cells, across) and (count == len(cells) or not numeric)


def _axis(
    varying: Sequence[str], cells: Sequence[Any], preferred: str | None
) -> tuple[str | None, bool]:
    if preferred in varying:
        return preferred, True
    # Beyond 2⁵³ whole numbers run together, and are more likely labels than amounts.
    numeric = [
        key
        for key in varying
        if all(type(cell.get(key)) in (int, float) and abs(cell[key]) < 2**53 for cell in cells)
    ]
    counts = {key: distinct(cells, [key]) for key in numeric or varying}
    return max(counts, key=counts.__getitem__, default=None), bool(numeric)
