"""The answer and the plots of a study that compares methods."""

from collections.abc import Sequence

import polars as pl

from orchestrator.rendering.assumptions import assumptions
from orchestrator.rendering.digest import conclusions_of, digest
from orchestrator.report.efficiency.answer import efficiency_answer
from orchestrator.report.efficiency.comparison import Comparison, criterion, own_columns
from orchestrator.report.efficiency.contests import Sharing, find_sharing
from orchestrator.report.efficiency.measures import measure_plots, precision_plot
from orchestrator.report.efficiency.nested_loop import nested_loop_plot
from orchestrator.report.efficiency.outliers import outlying_replicates
from orchestrator.report.efficiency.p_values import p_value_plot
from orchestrator.report.efficiency.power import power_plots
from orchestrator.report.efficiency.replicates import replicate_plots
from orchestrator.report.evidence import Evidence
from orchestrator.report.measure_plot import PLOTTED
from orchestrator.report.plot import MOST_PANELS, Findings, Plot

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
    sharing = find_sharing(evidence, table)
    comparison = Comparison(evidence, table, evidence.varying, axis)
    sections = digest(evidence.manifest, evidence.table) if comparison.is_large else []
    conclusions = conclusions_of(sections)
    answer, details, basis = efficiency_answer(evidence, table, exact_theory, sharing, conclusions)
    main = _main_measures(table, sharing)
    plots = efficiency_plots(evidence, table, main, evidence.varying, exact_theory, axis)
    ranked_by = criterion(table)
    plots += nested_loop_plot(comparison, ranked_by, PLOTTED[ranked_by].label)
    if "tests" in evidence.manifest.asked or "own" in table["rejection_basis"]:
        plots = [
            *power_plots(evidence),
            *p_value_plot(comparison, 4 if comparison.is_large else MOST_PANELS),
            *(plot for plot in plots if plot.name != "rejection_rate"),
        ]
    basis = " ".join([basis, *assumptions(table, table.columns)]).strip()
    replays = outlying_replicates(evidence)
    return Findings(answer, details, basis, plots, replays=replays, sections=sections)


def _main_measures(table: pl.DataFrame, sharing: Sharing) -> list[str]:
    """Methods that share an estimate are told apart by their intervals."""
    main = [
        first if table[first].count() else second
        for first, second in zip(_MAIN, _OTHERWISE, strict=True)
    ]
    groups = [group for each in sharing.values() for group in each.values()]
    if table["interval_width"].count() and any(group[1:] for group in groups):
        return [*main[2 * (len(groups) == len(sharing)) :], "interval_width"]
    return main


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
