"""The answer and the plots of a study that compares methods."""

from collections.abc import Sequence

import polars as pl

from orchestrator.report.efficiency.answer import efficiency_answer
from orchestrator.report.efficiency.comparison import Comparison, own_columns
from orchestrator.report.efficiency.measures import measure_plots, precision_plot
from orchestrator.report.efficiency.replicates import replicate_plots
from orchestrator.report.evidence import Evidence
from orchestrator.report.plot import Findings, Plot

_MAIN = ("bias", "rmse", "coverage")
#: Each stands in for a main measure where that needs a truth or an interval.
_OTHERWISE = ("mean_estimate", "empirical_se", "rejection_rate")


def efficiency_findings(
    evidence: Evidence, *, exact_theory: bool = False, axis: str | None = None
) -> Findings:
    """`exact_theory` says that `theory_se` is no approximation. Plots run along the parameter
    `axis` wherever it varies."""
    table = own_columns(evidence.table("efficiency"))
    if not table["replicates"].sum():
        return Findings()
    main = [
        first if table[first].count() else second
        for first, second in zip(_MAIN, _OTHERWISE, strict=True)
    ]
    answer, details, basis = efficiency_answer(evidence, table, exact_theory)
    plots = efficiency_plots(evidence, table, main, evidence.varying, exact_theory, axis)
    return Findings(answer, details, basis, plots)


def efficiency_plots(
    evidence: Evidence,
    table: pl.DataFrame,
    main: Sequence[str],
    naming: Sequence[str] = (),
    exact_theory: bool = False,
    axis: str | None = None,
) -> list[Plot]:
    """For some rows of the table. The measures that are not `main` give minor plots."""
    if not table["replicates"].sum():
        return []
    comparison = Comparison(evidence, table, naming, axis)
    plots = [
        *precision_plot(comparison, minor=not exact_theory),
        *measure_plots(comparison, main),
        *replicate_plots(comparison),
    ]
    return sorted(plots, key=lambda plot: plot.minor)
