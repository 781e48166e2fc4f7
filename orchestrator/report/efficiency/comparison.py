"""The rows of an efficiency table that can be plotted, and how they are arranged."""

from collections import Counter
from collections.abc import Sequence
from functools import cached_property

import polars as pl

from orchestrator.rendering.digest import is_large
from orchestrator.report.evidence import Evidence, described, telling_apart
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
        #: The parameters that tell the cells apart.
        self.needed = needed
        self.axis = axis if axis in needed else None

    @cached_property
    def with_parameters(self) -> pl.DataFrame:
        """The table with the columns of the parameters that it names."""
        whole = self.evidence.table("efficiency")
        rows = whole["cell"].arg_unique()
        places = self.table["cell"].replace_strict(whole["cell"].gather(rows), rows)
        leading = whole.columns[: whole.columns.index("method")]
        names = [
            f"parameter_{key}" if f"parameter_{key}" in leading else key for key in self.varying
        ]
        columns = [whole.get_column(key).gather(places) for key in names if key in leading]
        # The table `tests` has a column alpha of its own.
        columns = [c.alias(f"parameter_{c.name}") if c.name in self.table else c for c in columns]
        return pl.DataFrame([self.table["cell"], *columns, *self.table.drop("cell")])

    @cached_property
    def is_large(self) -> bool:
        return is_large(self.with_parameters)

    def title(self, cell: str, estimand: str | None) -> str:
        keys = self.varying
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
