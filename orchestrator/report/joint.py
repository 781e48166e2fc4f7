"""What the table `joint` says about a study with several estimands."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from scipy import stats

from orchestrator.report import marks
from orchestrator.report.efficiency.comparison import own_columns
from orchestrator.report.evidence import Evidence, value_text
from orchestrator.report.plot import MOST_PANELS, Findings, Key, Panel, Plot, evenly, shortfall
from orchestrator.report.wording import figure, listing, quoted
from results_store.tables.efficiency.families import ALL, families_of, members
from results_store.tables.efficiency.joint import OF_TESTS

#: The measures' names in a sentence.
WORDS = {
    "mean_coverage": "mean coverage",
    "joint_coverage": "joint coverage",
    "mean_width": "mean interval width",
    "mean_mse": "mean MSE",
    "any_rejected": "chance of any rejection",
    "all_rejected": "chance that every test rejects",
    "familywise_error": "family-wise error rate",
    "false_discovery_rate": "false discovery rate",
    "mean_power": "mean power",
    "any_power": "power to find any effect",
    "all_power": "power to find every effect",
}
#: Of each of these, the report gives the first measure that the study has. Beside a measure stand
#: the columns of `efficiency` that an estimand must have to count in it.
_REPORTED = (
    {"joint_coverage": ["coverage"], "mean_mse": ["mse"]},
    {"familywise_error": ["rejection_rate", "truth"], "any_rejected": ["rejection_rate"]},
    {"any_power": ["rejection_rate", "truth"]},
    {"all_power": ["rejection_rate", "truth"]},
)
_NEEDS = {name: columns for each in _REPORTED for name, columns in each.items()}
_MOST_SENTENCES, _MOST_CELLS = 6, 12
_CAPTION = (
    "Each figure is worked out over all the estimands of one replicate. Bars reach two MCSE either "
    "way. A dashed line is α, or the level of the intervals."
)


def has_joint(evidence: Evidence) -> bool:
    """A built-in kind's estimands are unlike each other, so they are joined only on request."""
    manifest = evidence.manifest
    if "efficiency" not in manifest.tables or "solve" in manifest.asked:
        return False
    if "families" in manifest.asked:
        return True
    given = evidence.table("efficiency").filter(pl.col("replicates") > 0)
    return bool(manifest.code) and given.n_unique(["cell", "method"]) < given.height


def with_joint(evidence: Evidence, findings: Findings) -> Findings:
    """A study that names families asks about them, so its answer starts with them."""
    table = evidence.table("joint").filter(pl.col("replicates") > 0)
    named = pl.col("family") != ALL
    table = table.filter(named | (pl.col("estimands") > 1)).sort(~named, maintain_order=True)
    topics = list(_topics(table))
    if not topics:
        return findings
    sentences = [_sentence(evidence, *topic) for topic in topics[:MOST_PANELS]]
    keys = marks.keys_of(table["method"])
    panels = [
        _panel(evidence, keys, sentence, *topic)
        for topic, sentence in zip(topics, sentences, strict=False)
    ]
    cells = table["cell"].n_unique()
    left_out = shortfall(len(panels), len(topics), "panels", "the first ones")
    left_out += shortfall(min(cells, _MOST_CELLS), cells, "cells")
    plot = Plot("joint", "The estimands together", _CAPTION, panels, [*keys.values()], left_out)
    leading = 2 * ("families" in evidence.manifest.asked)
    return replace(
        findings,
        answer=[*sentences[:leading], *findings.answer],
        details=[*findings.details, *sentences[leading:_MOST_SENTENCES]],
        plots=[plot, *findings.plots] if leading else [*findings.plots, plot],
    )


def _topics(table: pl.DataFrame) -> Iterator[tuple[str, pl.DataFrame]]:
    """Each measure that has something to say, with its rows for one family and one α."""
    for family in table.partition_by("family"):
        for names in _REPORTED:
            name = next((name for name in names if family[name].count()), None)
            # Estimands may have different units, so their errors are averaged only on request.
            if name is None or (name == "mean_mse" and family["family"][0] == ALL):
                continue
            # This leaves out an error rate that is 0 only because no null hypothesis is true.
            rows = family.filter(pl.col(f"{name}_mcse") > 0)
            for own in rows.partition_by("alpha")[: None if name in OF_TESTS else 1]:
                yield name, own


def _subject(name: str, rows: pl.DataFrame) -> str:
    family, sizes = rows["family"][0], rows["estimands"].unique()
    every = f"all {sizes[0]:,} estimands" if len(sizes) == 1 else "all the estimands"
    alpha = f" at α = {value_text(rows['alpha'][0])}" * (name in OF_TESTS)
    return f"{every if family == ALL else f'the family {quoted(family)}'}{alpha}"


def _sentence(evidence: Evidence, name: str, rows: pl.DataFrame) -> str:
    parts = []
    for own in rows.partition_by("method"):
        low, high = (own.sort(name).row(at, named=True) for at in (0, -1))
        span = f"from {figure(low, name)} to " * (own.height > 1) + figure(high, name)
        parts.append(f"{span} for {quoted(low['method'])}")
    text = f"Over {_subject(name, rows)}, the {WORDS[name]} is {listing(parts)}."
    if name == "familywise_error" and (liberal := _above_alpha(rows)):
        where = " in at least one cell" * (rows["cell"].n_unique() > 1)
        text += f" For {listing(liberal)} it is above α{where}, beyond Monte Carlo error."
    worst = rows.sort(pl.col("failures") / pl.col("replicates")).row(-1, named=True)
    if lost := worst["failures"]:
        text += (
            f" A replicate that lacks part of the family is left out: up to {lost:,} of "
            f"{lost + worst['replicates']:,} in a cell, for {quoted(worst['method'])}."
        )
    return text + " Estimands that lack what this needs are left out." * _has_gaps(
        evidence, name, rows["family"][0]
    )


def _has_gaps(evidence: Evidence, name: str, family: str) -> bool:
    cases = own_columns(evidence.table("efficiency")).filter(pl.col("replicates") > 0)
    if family != ALL:
        entries = families_of(evidence.manifest.asked)[family]
        inside = members(entries, cases["estimand"].unique().to_list())
        cases = cases.filter(pl.col("estimand").is_in(inside))
    has = pl.all_horizontal(pl.col(_NEEDS[name]).is_not_null())
    return cases.select((has.n_unique().over("cell", "method") > 1).any()).item()


def _above_alpha(rows: pl.DataFrame) -> list[str]:
    """By an exact binomial test, which allows for the number of rows (Bonferroni)."""
    trials = (rows["replicates"] - rows["partial_replicates"]).to_numpy()
    errors = np.rint(rows["familywise_error"].to_numpy() * trials)
    is_above = stats.binom.sf(errors - 1, trials, rows["alpha"][0]) < 0.025 / rows.height
    return [*map(quoted, rows["method"].filter(is_above).unique(maintain_order=True))]


def _panel(
    evidence: Evidence, keys: dict[str, Key], sentence: str, name: str, rows: pl.DataFrame
) -> Panel:
    cells = evenly(rows["cell"].unique(maintain_order=True).to_list(), _MOST_CELLS)
    labels = [evidence.cell_name(cell) for cell in cells]
    nominal = {"joint_coverage": evidence.manifest.level, "familywise_error": rows["alpha"][0]}

    def draw(axes: Axes) -> None:
        for place, (method, key) in enumerate(keys.items()):
            own = rows.filter(pl.col("cell").is_in(cells), method=method)
            heights = np.array([*map(cells.index, own["cell"])]) + (place + 1) / (len(keys) + 1)
            bars, style = 2 * own[f"{name}_mcse"].to_numpy(), marks.symbol(key, linestyle="none")
            axes.errorbar(own[name].to_numpy(), heights - 0.5, xerr=bars, **style)
        if name in nominal:
            marks.rule(axes, nominal[name], "x")
        marks.label_rows(axes, labels)
        axes.set_xlabel(_capitalised(WORDS[name]))

    height = marks.rows_height(labels, per_row=min(0.1 * len(keys), 0.5))
    return Panel(_capitalised(_subject(name, rows)), sentence, draw, height)


def _capitalised(text: str) -> str:
    return text[0].upper() + text[1:]
