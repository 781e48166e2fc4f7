"""The answer to a large study: the parts of `rules`, `overview` and `factors` that matter most.

The report and the end of `run` both show it.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from math import exp, expm1
from typing import Any

import polars as pl

from orchestrator.rendering.averaging import parameters_of
from orchestrator.rendering.readable import Column, printable
from orchestrator.rendering.rounding import with_mcse
from results_store.manifest import Manifest
from results_store.tables import main_of
from results_store.tables.across_cells.conditions import EVERYWHERE
from results_store.tables.across_cells.grid import combined, factor_of, independent
from results_store.tables.across_cells.shared_estimates import OF_THE_ESTIMATE, sharing_groups

MOST_PANELS = 12
#: The most rows of a table, in a terminal and in the report.
_BRIEF_ROWS, _MOST_ROWS = 9, 32
_SMALLEST_SHARE = 0.05
_WORDS = {
    "rmse": "RMSE",
    "empirical_se": "empirical SE",
    "mean_estimate": "mean estimate",
    "interval_width": "interval width",
    "adjusted_power": "size-adjusted power",
    "rejection_rate": "rejection rate",
}
_AIMS = {
    "rmse": "the smallest RMSE",
    "empirical_se": "the smallest empirical SE",
    "coverage": "the coverage nearest the nominal level",
    "size": "the size nearest α",
    "power": "the highest power",
    "adjusted_power": "the highest size-adjusted power",
}
_MISSES = {
    "coverage": "Coverage falls short",
    "size": "A true null hypothesis is rejected too often",
}
Row = dict[str, Any]


@dataclass(frozen=True)
class Section:
    title: str
    text: str
    columns: Sequence[Column]
    #: The sentence that this section adds to the report's answer.
    conclusion: str = ""


def is_large(efficiency: pl.DataFrame) -> bool:
    """Whether a plot of the table along its longest parameter would need too many panels."""
    cells = efficiency.filter(efficiency["cell"].is_first_distinct())
    if cells.height <= MOST_PANELS:
        return False
    factors = independent([factor_of(cells.get_column(name)) for name in parameters_of(cells)])
    others = sorted(factors, key=lambda each: (each.is_scale, len(each.levels)))[:-1]
    panels = combined(others, cells.height)[1] * efficiency["estimand"].drop_nulls().n_unique()
    return bool(others) and panels > MOST_PANELS


def digest(
    manifest: Manifest, table_named: Callable[[str], pl.DataFrame], *, brief: bool = False
) -> list[Section]:
    """For the estimand that most methods have. `brief` cuts it to the screen of a terminal.

    It is empty if the methods have no cell in common, and so cannot be summed up together.
    """
    overview = table_named("overview")
    if overview.is_empty():
        return []
    estimands = [each for each, _ in Counter(overview["estimand"]).most_common()]
    overview, rules, factors, cases = (
        table_named(name).filter(estimand=estimands[0])
        for name in ("overview", "rules", "factors", "efficiency")
    )
    if overview["mean"].has_nulls():
        return []
    present = set(overview["measure"])

    def first_of(*measures: str) -> list[str]:
        return [each for each in measures if each in present][:1]

    error, intervals = first_of("rmse", "empirical_se"), first_of("coverage")
    if "tests" in manifest.asked or main_of(manifest, table_named) == "tests":
        deciding = first_of("size") + first_of("adjusted_power", "power")
        shown = first_of("size") + first_of("power") + first_of("rejection_rate")
    else:
        deciding = shown = []
    if not shown:
        deciding, shown = error + intervals, first_of("bias", "mean_estimate") + error + intervals
        if "coverage" in rules["measure"] and not (brief and {*error} & {*rules["measure"]}):
            shown += first_of("interval_width")
    # A measure in which the methods cannot differ has no rules.
    deciding = [each for each in deciding if each in rules["measure"]]
    counts = cases.group_by("method").agg(pl.col("failures", "replicates").sum()).rows()
    failures = {method: (lost, lost + kept) for method, lost, kept in counts if lost}
    writer = _Writer(sharing_groups(cases), brief, cases["cell"].n_unique(), failures)
    sections = [writer.rules(rules.filter(measure=each)) for each in deciding]
    if (
        brief
        and sections[1:]
        and sum(len(each.columns[0].cells) for each in sections) > _BRIEF_ROWS // 2
    ):
        sections = sections[:1] if deciding[0] != "size" else sections[1:]
    sections += [
        writer.overview(overview, shown),
        writer.factors(factors, (deciding or shown[::-1])[: 1 if brief else 2]),
    ]
    if len(estimands) > 1:
        text = (
            f"This answer is for the estimand {estimands[0]}. The tables rules, overview and "
            f"factors have all {len(estimands):,}."
        )
        sections.insert(0, Section("Estimand", text, [], f"For the estimand “{estimands[0]}”:"))
    return sections


def conclusions_of(sections: Sequence[Section]) -> list[str]:
    """The sentences of the answer. The size of tests comes before their power."""
    scope = [each.conclusion for each in sections if not each.columns]
    found = [each.conclusion for each in sections if each.columns and each.conclusion]
    found.sort(key=lambda sentence: not sentence.startswith(_MISSES["size"]))
    return scope + found if found else []


@dataclass(frozen=True)
class _Writer:
    sharing: dict[str, list[str]]
    brief: bool
    cells: int
    #: For each method that has failed: in how many replicates, and of how many.
    failures: dict[str, tuple[int, int]]

    def rules(self, rows: pl.DataFrame) -> Section:
        measure, cells = rows["measure"][0], rows["cells"].sum()
        single = self._method(rows["overall_best"][0], measure)
        is_ratio = measure in OF_THE_ESTIMATE

        def loss(some: pl.DataFrame, name: str) -> str:
            mean, mcse = _pooled(some, name)
            if not is_ratio:
                return with_mcse(mean, mcse)
            # A mean log ratio becomes the share of the error that each cell's best would save.
            return _percentage(-expm1(-mean), exp(-mean) * mcse)

        # The exceptions come first, in order of their gain. The other rules are joined.
        usual = pl.col("best") == pl.col("overall_best")
        exceptions = rows.filter(~usual).sort(pl.col("loss") - pl.col("overall_loss"))
        leaves = [part for part in (*exceptions.iter_slices(1), rows.filter(usual)) if part.height]
        rest = ["otherwise" if exceptions.height else "always"]
        conclusion = (
            f"For {_AIMS[measure]}, the best single choice is “{single}”. On average it loses "
            f"{loss(rows, 'overall_loss').replace('(', '(MCSE ')} against each cell's best method"
        )
        if exceptions.height:
            conclusion += f", and the rules below lose {loss(rows, 'loss')}."
        elif _is_open(rows):
            second = self._method(rows["second"][0], measure)
            conclusion = (
                f"For {_AIMS[measure]} on average, the Monte Carlo error leaves it open between "
                f"“{single}” and “{second}”."
            )
        else:
            conclusion += ", and no simple rule does better beyond Monte Carlo error."
        conclusion += self._caution([rows["overall_best"][0], *rows["best"]])
        text = f"This is judged in {cells:,} of the {self.cells:,} cells." * (cells < self.cells)
        columns = {
            "when": [*exceptions["condition"], *rest][: len(leaves)],
            "use": [self._choice(leaf, measure) for leaf in leaves],
            "cells": [f"{leaf['cells'].sum():,}" for leaf in leaves],
        }
        if not self.brief:
            columns[f"its mean {_word(measure)}"] = [
                with_mcse(*_pooled(leaf, "mean")) for leaf in leaves
            ]
            columns["loss"] = [loss(leaf, "loss") for leaf in leaves]
            columns[f"loss with {single}"] = [loss(leaf, "overall_loss") for leaf in leaves]
            text += (
                " A loss is measured against the best method of each cell, with its MCSE in "
                "brackets. Where the two losses are close, the choice matters little."
            )
            if measure in ("coverage", "size"):
                text += f" The nearest may still be far off: see its mean {measure}."
        title = "Which method to use when" + f", for {_AIMS[measure]}" * (not self.brief)
        text = f"{conclusion} {text}" if self.brief else text
        shown = _columns(columns, ("when", "use"))
        if measure in _MISSES and not self.brief:
            # The answer says instead which methods miss their target.
            return Section(title, f"{conclusion} {text.strip()}", shown)
        return Section(title, text.strip(), shown, conclusion)

    def overview(self, table: pl.DataFrame, measures: Sequence[str]) -> Section:
        rows, cut = self._chosen(table, measures)
        columns = {
            "measure": [_word(row["measure"]) for row in rows],
            "method": [self._method(row["method"], row["measure"]) for row in rows],
            "average": [_mean(row) for row in rows],
            "worst (95% limits)": [_worst(row) for row in rows],
            "cells off": [_off(row) for row in rows],
        }
        text = (
            "A cell is off if it shows bias, low coverage or a high size beyond Monte Carlo error."
        )
        if self.brief:
            text += " The table overview names the worst cells."
        else:
            columns["off only where"] = [_region(row) for row in rows]
            columns["worst cell"] = [row["worst_cell"] for row in rows]
            text += (
                " The worst of many cells looks worse than it is, and the limits allow for that."
            )
        if "bias" in measures:
            text += " The worst bias is an absolute value."
        shown = _columns(columns, ("measure", "method", "off only where", "worst cell"))
        conclusions = [_missed(table.filter(measure=m)) for m in measures if m in _MISSES]
        return Section("Where each method breaks down", text + cut, shown, " ".join(conclusions))

    def factors(self, table: pl.DataFrame, measures: Sequence[str]) -> Section:
        rows, cut = self._chosen(
            table.unique(["method", "measure"], keep="first", maintain_order=True), measures
        )
        lists, least = [], pl.max_horizontal(_SMALLEST_SHARE, 2 * pl.col("share_mcse"))
        for row in rows:
            own = table.filter(
                pl.col("share") >= least, method=row["method"], measure=row["measure"]
            )
            shares = [
                f"{name} {_percentage(share, mcse)}"
                for name, share, mcse in own["factor", "share", "share_mcse"].iter_rows()
            ]
            lists.append(
                ", ".join(shares[: 3 if self.brief else 4]) or row["note"] or "none stands out"
            )
        columns = {
            "measure": [_word(row["measure"]) for row in rows],
            "method": [self._method(row["method"], row["measure"]) for row in rows],
            "share of the variation between cells": lists,
        }
        if (fewest := min((row["cells"] for row in rows), default=0)) < self.cells and fewest > 1:
            columns["cells"] = [f"{row['cells']:,}" for row in rows]
        text = "Two names with a colon are an interaction." * (":" in "".join(lists))
        return Section("Which factors matter", (text + cut).strip(), _columns(columns, [*columns]))

    def _caution(self, recommended: Sequence[str]) -> str:
        """A method can look best only because it gives no result for the hard data sets."""
        if not (failing := [method for method in recommended if method in self.failures]):
            return ""
        method = max(failing, key=lambda each: self.failures[each][0])
        lost, tried = self.failures[method]
        return (
            f" But “{method}” failed in {lost:,} of {tried:,} replicates, which can flatter it. "
            "The table sensitivity compares the methods where none failed."
        )

    def _chosen(self, table: pl.DataFrame, measures: Sequence[str]) -> tuple[list[Row], str]:
        """A row for each measure and method, and a sentence if some methods have no room."""
        room = (_BRIEF_ROWS if self.brief else _MOST_ROWS) // max(len(measures), 1)
        parts = [list(self._distinct(table, measure)) for measure in measures]
        # In a terminal, a few more methods are better than the first measure.
        while self.brief and len(parts) > 1 and max(map(len, parts)) > room:
            if sum(map(len, parts)) <= _BRIEF_ROWS or measures[0] not in ("bias", "mean_estimate"):
                break
            parts, measures = parts[1:], measures[1:]
            room = _BRIEF_ROWS // len(parts)
        if sum(map(len, parts)) <= room * len(parts) + 3:
            return [row for part in parts for row in part], ""
        cut = f" Only the first {room} methods are shown."
        return [row for part in parts for row in part[:room]], cut

    def _choice(self, rules: pl.DataFrame, measure: str) -> str:
        methods = rules["best", "second"].row(0)[: 1 + _is_open(rules)]
        return " or ".join(self._method(method, measure) for method in methods)

    def _distinct(self, table: pl.DataFrame, measure: str) -> Iterator[Row]:
        for row in table.filter(measure=measure).iter_rows(named=True):
            if measure not in OF_THE_ESTIMATE or row["method"] in self.sharing:
                yield row

    def _method(self, method: str, measure: str) -> str:
        """Methods that share an estimate are one method for the measures of the estimate."""
        return (
            " = ".join(self.sharing.get(method, [method])) if measure in OF_THE_ESTIMATE else method
        )


def _word(measure: str) -> str:
    return _WORDS.get(measure, measure)


def _percentage(share: float, mcse: float) -> str:
    if 0 < mcse < 1e-5:
        return f"{share:.3%} (0.000)"
    return with_mcse(100 * share, 100 * mcse).replace(" (", "% (")


def _is_open(rules: pl.DataFrame) -> bool:
    """Whether this is one rule whose method leads the second by no more than two MCSE."""
    return rules.height == 1 and rules["lead"][0] <= 2 * rules["lead_mcse"][0]


def _pooled(rules: pl.DataFrame, name: str) -> tuple[float, float]:
    """A mean over all the cells of these rules, and its MCSE."""
    weights = rules["cells"] / rules["cells"].sum()
    variance = float(((weights * rules[f"{name}_mcse"]) ** 2).sum())
    return float((weights * rules[name]).sum()), variance**0.5


def _mean(row: Row) -> str | None:
    return None if row["mean"] is None else with_mcse(row["mean"], row["mean_mcse"])


def _worst(row: Row) -> str | None:
    if row["worst"] is None:
        return None
    if None in (ends := (row["worst_lower"], row["worst_upper"])):
        return f"{row['worst']:.3g}"
    # Rounded as a figure would be if the nearer limit were two MCSE away.
    step = min(abs(end - row["worst"]) or abs(ends[1] - ends[0]) for end in ends) / 2
    worst, low, high = (with_mcse(each, step).partition(" ")[0] for each in (row["worst"], *ends))
    return f"{worst} ({low} to {high})"


def _missed(rows: pl.DataFrame) -> str:
    """Which methods miss the target of coverage or size, and in how many cells."""
    if (rows := rows.drop_nulls("cells_off")).is_empty():
        return ""
    rows = rows.with_columns(off=pl.col("cells_off") - pl.col("cells_conservative"))
    missing = rows.filter(pl.col("off") > 0).sort("off", descending=True, maintain_order=True)
    what = _MISSES[rows["measure"][0]]
    if missing.is_empty():
        return f"{what} in no cell, beyond Monte Carlo error."
    parts = [f"for “{row['method']}” in {_off(row)} cells" for row in missing.head(4).to_dicts()]
    parts += [f"for {missing.height - 4:,} more"] * (missing.height > 4)
    return f"{what} {', '.join(parts[:-1])}{' and ' * (len(parts) > 1)}{parts[-1]}."


def _region(row: Row) -> str | None:
    return "(no common condition)" if row["off_where"] == EVERYWHERE else row["off_where"]


def _off(row: Row) -> str | None:
    if row["cells_off"] is None:
        return None
    return f"{row['cells_off'] - (row['cells_conservative'] or 0):,} of {row['cells']:,}"


def _columns(columns: dict[str, Any], texts: Sequence[str]) -> list[Column]:
    return [
        Column(
            printable(name), [c and printable(c) for c in cells], name not in texts, at < 2, name
        )
        for at, (name, cells) in enumerate(columns.items())
        if any(cells)
    ]
