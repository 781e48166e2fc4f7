"""`mcstudy plot` and `Run.plot`: one measure of any table, or one named plot of the report."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import polars as pl
from matplotlib.figure import Figure

from estimators.errors import InputError, suggestion
from orchestrator.rendering.averaging import labels_of, parameters_of
from orchestrator.rendering.display_names import Renaming
from orchestrator.rendering.row_filter import filtered
from orchestrator.report.arrangement import Roles, checked
from orchestrator.report.contents import evidence_of, findings_of
from orchestrator.report.drawing import format_of, whole_figure, write_files
from orchestrator.report.efficiency.comparison import Comparison, own_columns
from orchestrator.report.efficiency.p_values import p_value_plot
from orchestrator.report.efficiency.power import POWERS, effect_of, main_alpha, power_measure
from orchestrator.report.efficiency.replicates import replicate_plots
from orchestrator.report.evidence import Evidence
from orchestrator.report.marks import COLOURS, keys_of
from orchestrator.report.measure_plot import PLOTTED, PlottedMeasure, measure_plot
from orchestrator.report.plot import Plot
from results_store.run import Run, read_snapshot
from results_store.snapshot import Snapshot
from results_store.tables import table_names, tables_of
from results_store.tables.across_cells.figures import holds_null

#: The named plots that can be drawn for any rows of the efficiency table.
_OF_REPLICATES: dict[str, Callable[[Comparison], list[Plot]]] = {
    "p_values": p_value_plot,
    **dict.fromkeys(["zip", "estimates", "standard_errors"], replicate_plots),
}


def plot_of(
    run: Run,
    name: str,
    table: str | None,
    roles: Roles,
    where: str | None,
    rename: list[str],
    out: Path | None,
) -> Figure:
    """The figure, with a message for all that a caption would have to say."""
    renaming = Renaming(rename)
    if out is not None:
        format_of(out)
    plot = read_snapshot(run, partial(_plot, run, name, table, roles, where))
    figure = whole_figure(plot, renaming)
    renaming.warn_of_unused("the plot")
    for sentence in plot.left_out:
        logging.getLogger("mcstudy").warning(sentence)
    logging.getLogger("mcstudy").info(plot.caption.strip())
    if out is not None:
        write_files({out: figure}, "--out")
    return figure


def _plot(
    run: Run, name: str, table: str | None, roles: Roles, where: str | None, snapshot: Snapshot
) -> Plot:
    evidence = evidence_of(run, snapshot)
    manifest, offered = evidence.manifest, table_names(evidence.manifest)
    if table is not None and table not in offered:
        raise InputError(f"--table: the run has no table {table!r}. {suggestion(table, offered)}")
    if name in POWERS and "tests" in offered and table in (None, "tests"):
        return _power(evidence, name, roles, where)
    declared = tables_of(manifest.kind)
    having = [each for each in offered if each in declared and name in declared[each].measures]
    frame = evidence.table(table := table or [*having, offered[0]][0])
    if name in _measures(frame):
        return _measure(evidence, frame, name, PLOTTED.get(name) or _plain(name), roles, where)
    if table != offered[0]:
        advice = suggestion(name, _measures(frame))
        raise InputError(f"The table {table} has no measure {name!r}. {advice}")
    return _named(evidence, name, _measures(frame), roles, where)


def _measures(frame: pl.DataFrame) -> list[str]:
    others = {*labels_of(frame)}
    return [
        name
        for name, dtype in frame.schema.items()
        if dtype.is_numeric() and name not in others and not name.endswith("_mcse")
    ]


def _plain(column: str) -> PlottedMeasure:
    label = column.replace("_", " ")
    ideal = {"difference": (0, "no difference")}.get(column)
    nominal = PLOTTED["coverage"].ideal if column.endswith("_coverage") else None
    return PlottedMeasure(label[:1].upper() + label[1:], "", ideal or nominal)


def _rows(frame: pl.DataFrame, where: str | None) -> pl.DataFrame:
    rows = frame if where is None else filtered(frame, where)
    if rows.is_empty():
        raise InputError("There are no rows to plot." + " Change --where." * bool(frame.height))
    return rows


def _measure(
    evidence: Evidence,
    frame: pl.DataFrame,
    column: str,
    measure: PlottedMeasure,
    roles: Roles,
    where: str | None,
) -> Plot:
    roles, rows = checked(frame, roles), _rows(frame, where)
    if not rows.get_column(column).is_finite().any():
        given = [name for name in _measures(rows) if rows.get_column(name).count()]
        raise InputError(f"These rows have no value of {column}. They have: {', '.join(given)}.")
    # Titles leave out the parameters that are the same in every row, and a kind's defaults.
    named = {key for key, _ in roles.named()}
    wanted = {*evidence.varying, *(f"parameter_{key}" for key in evidence.varying)}
    spare = {
        key
        for key in (parameters_of(frame) if "cell" in frame.columns else ())
        if key not in named and (key not in wanted or rows.get_column(key).alias("").n_unique() < 2)
    }
    rows = pl.DataFrame([each for each in rows if each.name not in spare])
    # A method keeps its colour in every table, whatever --where leaves out.
    methods = dict.fromkeys(method for cell in evidence.source.cells for method in cell.methods)
    colours = keys_of(methods) if len(methods) <= len(COLOURS) else None
    level = evidence.manifest.level
    return measure_plot(rows, column, measure, level, roles, colours=colours, whole=True)


def _power(evidence: Evidence, name: str, roles: Roles, where: str | None) -> Plot:
    tests, column = evidence.table("tests"), POWERS[name]
    if column not in tests.columns:
        raise InputError(f"{name} needs `null` in the study's [tests]. Plot power instead.")
    rows, named = _rows(tests, where), [key for key, _ in roles.named()]
    measure = power_measure(column, alpha := main_alpha(evidence, rows))
    if "alpha" in named:
        measure = PlottedMeasure(measure.label, "", unitless=True)
    else:
        rows = rows.filter(alpha=alpha)
    effect = effect_of(evidence)
    if roles.x is None and effect in rows.columns and effect not in named:
        roles = replace(roles, x=effect)
    plot = _measure(evidence, rows, column, measure, roles, None)
    if plot.averaged and (alternatives := _unmixed(evidence, rows, plot.averaged)) is not None:
        plot = _measure(evidence, alternatives, column, measure, roles, None)
        note = "Cells in which the null hypothesis is true are left out, since they show the size."
        return replace(plot, footnote=f"{plot.footnote} {note}".strip())
    return plot


def _unmixed(evidence: Evidence, rows: pl.DataFrame, over: Sequence[str]) -> pl.DataFrame | None:
    """The rows with a false null hypothesis, if a mean over `over` would mix size with power."""
    keys = ["cell", "method", "estimand"]
    nulls = evidence.table("efficiency").filter(holds_null(evidence.source)).select(keys)
    sizes, powers = (
        rows.join(nulls, keys, how=how, maintain_order="left") for how in ("semi", "anti")
    )
    points = [name for name in labels_of(rows) if name not in (*over, "cell")]
    return powers if powers.join(sizes, points, how="semi", nulls_equal=True).height else None


def _named(
    evidence: Evidence, name: str, measures: list[str], roles: Roles, where: str | None
) -> Plot:
    has_cases = "efficiency" in evidence.manifest.tables
    if name in _OF_REPLICATES and has_cases:
        rows, where = own_columns(_rows(evidence.table("efficiency"), where)), None
        plots = _OF_REPLICATES[name](Comparison(evidence, rows, evidence.varying, None))
        if name not in [plot.name for plot in plots]:
            needs = "p-values under a true null hypothesis" if name == "p_values" else "its figures"
            raise InputError(f"The plot {name} needs {needs}, which these rows do not have.")
    else:
        plots = list(findings_of(evidence).plots)
    found = {plot.name: plot for plot in plots}
    if name not in found:
        choices = dict.fromkeys([*measures, *found, *["p_values", "power"] * has_cases])
        raise InputError(
            f"There is no measure or plot {name!r}. {suggestion(name, choices)} "
            "For a measure of another table, add --table."
        )
    if options := [option for _, option in roles.named()] + ["--where"] * (where is not None):
        raise InputError(f"The plot {name} has a layout of its own. Leave out {options[0]}.")
    return found[name]
