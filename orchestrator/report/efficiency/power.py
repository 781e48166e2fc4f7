"""What a study of tests found: which hold their size, and the power curves."""

from dataclasses import replace

import polars as pl
from scipy.special import bdtrc

from orchestrator.report.efficiency.comparison import Comparison, own_columns
from orchestrator.report.efficiency.measures import compared_plot
from orchestrator.report.evidence import Evidence
from orchestrator.report.measure_plot import PlottedMeasure
from orchestrator.report.plot import Plot
from orchestrator.report.wording import counted, figure, listing, quoted
from results_store.tables.across_cells.figures import FEWEST
from results_store.tables.efficiency.critical import default_alpha
from results_store.tables.efficiency.hypothesis_tests import is_null

#: The plots of the table `tests`, with their columns.
POWERS = {"power": "rejection_rate", "adjusted_power": "adjusted_power"}


def null_cells(evidence: Evidence) -> list[str]:
    null = evidence.manifest.asked.get("tests", {}).get("null")
    return [id for id, values in evidence.parameters.items() if null and is_null(values, null)]


def size_answer(evidence: Evidence) -> list[str]:
    if not (nulls := null_cells(evidence)):
        return []
    tests = _tests(evidence).filter(pl.col("cell").is_in(nulls)).drop_nulls("rejection_rate")
    tests = tests.with_columns(trials=pl.col("replicates") - pl.col("partial_replicates"))
    if (judged := tests.filter(pl.col("trials") >= FEWEST)).is_empty():
        return []
    # An exact binomial test, with Bonferroni's correction.
    trials, alpha = judged["trials"].to_numpy(), judged["alpha"].to_numpy()
    hits = (judged["rejection_rate"].to_numpy() * trials).round()
    found = judged.filter((hits > 0) & (bdtrc(hits - 1, trials, alpha) < 0.025 / judged.height))
    if found.is_empty():
        return ["No test rejects a true null hypothesis too often, beyond Monte Carlo error."]
    worst = found.row((found["rejection_rate"] / found["alpha"]).arg_max() or 0, named=True)
    methods = listing([quoted(method) for method in found["method"].unique(maintain_order=True)])
    at = f" at {named}" if (named := evidence.cell_name(worst["cell"])) else ""
    return [
        f"A true null hypothesis is rejected too often by {methods}, in {found.height:,} of "
        f"{counted(judged.height, 'check')}. The worst size is {figure(worst, 'rejection_rate')} "
        f"for α = {worst['alpha']:g}, by {quoted(worst['method'])}{at}."
    ]


def power_plots(evidence: Evidence) -> list[Plot]:
    tests = _tests(evidence)
    alpha = main_alpha(evidence, tests)
    tests = tests.filter(pl.col("alpha") == alpha).drop_nulls("rejection_rate")
    if tests.is_empty():
        return []
    comparison = Comparison(evidence, tests, evidence.varying, effect_of(evidence))
    return [
        replace(compared_plot(comparison, column, power_measure(column, alpha)), name=name)
        for name, column in POWERS.items()
        if column in tests.columns and comparison.table[column].count()
    ]


def main_alpha(evidence: Evidence, tests: pl.DataFrame) -> float:
    """The α of the study's level if the table has it, or else the first."""
    usual = default_alpha(evidence.manifest.level)
    return usual if usual in tests["alpha"] else tests["alpha"][0]


def effect_of(evidence: Evidence) -> str | None:
    """The numeric parameter that `null` names. Power curves run along it."""
    null, cells = evidence.manifest.asked.get("tests", {}).get("null"), evidence.parameters.values()
    amounts = (k for k in null or () if all(type(cell.get(k)) in (int, float) for cell in cells))
    return next(amounts, None)


def power_measure(column: str, alpha: float) -> PlottedMeasure:
    label, meaning = {
        "rejection_rate": (
            "Power",
            f"The share of replicates in which a test rejects at α = {alpha:g}. Where the null "
            "hypothesis holds, this is its size.",
        ),
        "adjusted_power": (
            "Size-adjusted power",
            f"The power of each test with the critical value that gives it a size of {alpha:g}.",
        ),
    }[column]
    return PlottedMeasure(label, meaning, (alpha, f"α = {alpha:g}"), True)


def _tests(evidence: Evidence) -> pl.DataFrame:
    return own_columns(evidence.table("tests"))
