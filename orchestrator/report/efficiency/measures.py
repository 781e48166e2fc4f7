"""The report's plots of the measures in the efficiency table."""

from collections.abc import Sequence
from dataclasses import replace

import polars as pl

from orchestrator.report.arrangement import Roles
from orchestrator.report.efficiency.comparison import Comparison
from orchestrator.report.measure_plot import PLOTTED, PlottedMeasure, measure_plot
from orchestrator.report.plot import Plot


def measure_plots(comparison: Comparison, main: Sequence[str]) -> list[Plot]:
    return [
        compared_plot(comparison, column, measure, minor=column not in main)
        for column, measure in PLOTTED.items()
        if comparison.table[column].is_finite().any()
        and (column != "relative_efficiency" or len(comparison.keys) > 1)
    ]


def precision_plot(comparison: Comparison, minor: bool) -> list[Plot]:
    """Simulated against theoretical standard errors, in the kinds that have a theory.

    It is `minor` where that theory is not exact.
    """
    if "theory_se" not in comparison.table.columns:
        return []
    if comparison.table.drop_nulls(["theory_se", "empirical_se"]).is_empty():
        return []
    meaning = "Symbols are the simulated standard errors, and lines are those of theory."
    if minor:
        meaning += " The theory is a limit, which a finite population need not reach."
    measure = PlottedMeasure("Standard error", meaning)
    plot = compared_plot(comparison, "empirical_se", measure, minor=minor, theory=True)
    return [replace(plot, name="precision", title="Precision, simulated and in theory")]


def compared_plot(
    comparison: Comparison,
    column: str,
    measure: PlottedMeasure,
    *,
    minor: bool = False,
    theory: bool = False,
) -> Plot:
    table = comparison.with_parameters
    plot = measure_plot(
        table.filter(pl.col("theory_se").is_not_null()) if theory else table,
        column,
        measure,
        comparison.evidence.manifest.level,
        Roles(x=comparison.axis),
        colours=comparison.keys,
        minor=minor,
        theory=theory,
    )
    return replace(plot, left_out=[*comparison.left_out, *plot.left_out])
