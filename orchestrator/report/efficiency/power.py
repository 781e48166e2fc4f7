"""What a study of tests found: which hold their size, and the power curves."""

from dataclasses import replace

import polars as pl
from scipy.special import bdtrc

from orchestrator.report.efficiency.comparison import Comparison, own_columns
from orchestrator.report.efficiency.measures import PlottedMeasure, measure_plot
from orchestrator.report.evidence import Evidence
from orchestrator.report.plot import Plot
from orchestrator.report.wording import counted, figure, listing, quoted
from results_store.tables.across_cells.figures import FEWEST
from results_store.tables.efficiency.critical import default_alpha
from results_store.tables.efficiency.hypothesis_tests import is_null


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
    """At the study's own α, or else the first. They run along the parameter that `null` names."""
    tests = _tests(evidence)
    usual = default_alpha(evidence.manifest.level)
    alpha = usual if usual in tests["alpha"] else tests["alpha"][0]
    tests = tests.filter(pl.col("alpha") == alpha).drop_nulls("rejection_rate")
    if tests.is_empty():
        return []
    null = evidence.manifest.asked.get("tests", {}).get("null") or {}
    amounts = (
        name
        for name in null
        if all(type(cell.get(name)) in (int, float) for cell in evidence.parameters.values())
    )
    comparison = Comparison(evidence, tests, evidence.varying, next(amounts, None))
    ideal = (alpha, f"α = {alpha:g}")
    meanings = {
        "rejection_rate": (
            "Power",
            f"The share of replicates in which a test rejects at α = {alpha:g}. Where the null "
            "hypothesis holds, this is its size.",
        ),
        "adjusted_power": (
            "Size-adjusted power",
            f"The power of each test with the critical value that gives it a size of {alpha:g}.",
        ),
    }
    plots = []
    for column, (label, meaning) in meanings.items():
        if column in tests.columns and (rows := comparison.table.drop_nulls(column)).height:
            plot = measure_plot(
                comparison, rows, column, PlottedMeasure(label, meaning, ideal, True)
            )
            plots.append(replace(plot, name="power" if column == "rejection_rate" else column))
    return plots


def _tests(evidence: Evidence) -> pl.DataFrame:
    return own_columns(evidence.table("tests"))
