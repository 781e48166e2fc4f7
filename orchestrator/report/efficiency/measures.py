"""Each measure with its Monte Carlo interval, by method and across the grid."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import offset_copy

from orchestrator.report import marks
from orchestrator.report.efficiency.comparison import Comparison
from orchestrator.report.evidence import Row, identity, value_text
from orchestrator.report.plot import HEIGHT, MOST_PANELS, Key, Panel, Plot, evenly, shortfall
from orchestrator.report.wording import figure, listing, name, wrapped
from results_store.tables import RATES

_MOST_MINOR_PANELS = 6
_MOST_VALUES, _MOST_ROWS = 40, 20
#: With more values than this along an axis, bars give way to a band.
_MOST_BARS = 10


@dataclass(frozen=True)
class PlottedMeasure:
    label: str
    meaning: str
    #: The value that it should have, and what to call that. "level" is the study's.
    ideal: tuple[float | str, str] | None = None
    #: Whether different estimands can share an axis.
    unitless: bool = False


_NOMINAL = ("level", "nominal level")
PLOTTED = {
    "bias": PlottedMeasure("Bias", "The mean of estimate minus truth.", (0, "no bias")),
    "mean_estimate": PlottedMeasure("Mean estimate", "The mean of the estimates."),
    "rmse": PlottedMeasure("RMSE", "The root-mean-square error. Smaller is better."),
    "empirical_se": PlottedMeasure("Empirical SE", "The standard deviation of the estimates."),
    "coverage": PlottedMeasure(
        "Coverage", "The share of intervals that hold the truth.", _NOMINAL, True
    ),
    "relative_efficiency": PlottedMeasure(
        "Relative efficiency",
        "The variance of the reference method, which lies at 1, over this one's. Larger is better.",
        (1, "as the reference"),
        True,
    ),
    "relative_bias": PlottedMeasure(
        "Relative bias", "The bias as a share of the truth.", (0, "no bias"), True
    ),
    "mse": PlottedMeasure("MSE", "The mean squared error. Smaller is better."),
    "model_se": PlottedMeasure(
        "Model SE", "The root mean square of a method's own standard errors."
    ),
    "relative_error_se": PlottedMeasure(
        "Relative error of SE",
        "Model SE over empirical SE, minus 1. Below 0, a method claims more precision than it has.",
        (0, "no error"),
        True,
    ),
    "bias_eliminated_coverage": PlottedMeasure(
        "Bias-eliminated coverage",
        "The share of intervals that hold the mean estimate: the coverage if there were no bias.",
        _NOMINAL,
        True,
    ),
    "interval_width": PlottedMeasure("Interval width", "The mean width of the intervals."),
    "rejection_rate": PlottedMeasure(
        "Rejection rate",
        "The share of replicates in which a method's test rejects; without a test of its own, the "
        "share whose interval leaves out the null value.",
        unitless=True,
    ),
}


@dataclass(frozen=True)
class _Facet:
    """The rows of one panel. Each has its `place` among `values`, which run along the axis."""

    title: str
    axis: str
    values: list[Any]
    numeric: bool
    rows: list[Row]


def measure_plots(comparison: Comparison, main: Sequence[str]) -> list[Plot]:
    plots = []
    for column, measure in PLOTTED.items():
        table = comparison.table.filter(pl.col(column).is_finite())
        if table.is_empty() or (column == "relative_efficiency" and len(comparison.keys) < 2):
            continue
        minor = column not in main
        plots.append(replace(measure_plot(comparison, table, column, measure, minor), minor=minor))
    return plots


def precision_plot(comparison: Comparison, minor: bool) -> list[Plot]:
    """Simulated against theoretical standard errors, in the kinds that have a theory.

    It is `minor` where that theory is not exact.
    """
    if "theory_se" not in comparison.table.columns:
        return []
    table = comparison.table.drop_nulls(["theory_se", "empirical_se"])
    if table.is_empty():
        return []
    meaning = "Symbols are the simulated standard errors, and lines are those of theory."
    if minor:
        meaning += " The theory is a limit, which a finite population need not reach."
    plot = measure_plot(
        comparison, table, "empirical_se", PlottedMeasure("Standard error", meaning), minor, True
    )
    return [
        replace(plot, name="precision", title="Precision, simulated and in theory", minor=minor)
    ]


def measure_plot(
    comparison: Comparison,
    table: pl.DataFrame,
    column: str,
    measure: PlottedMeasure,
    minor: bool = False,
    theory: bool = False,
) -> Plot:
    most = _MOST_MINOR_PANELS if minor else MOST_PANELS
    facets, left_out = _facets(comparison, table, measure.unitless, most)
    left_out += ["Infinite values are not shown."] * comparison.table[column].is_infinite().any()
    methods = {row["method"] for facet in facets for row in facet.rows}
    keys = {method: key for method, key in comparison.keys.items() if method in methods}
    legend, ideal = list(keys.values()), None
    if measure.ideal:
        value, label = measure.ideal
        ideal = comparison.evidence.manifest.level if isinstance(value, str) else value
        legend.append(Key(label, marks.INK, "--"))
    panels, limits = [], _shared_limits(facets, column, ideal)
    for facet in facets:
        draw = _draw_along_scale if facet.numeric else _draw_in_rows
        labels = [] if facet.numeric else facet.values
        height = marks.rows_height(labels, 0.08 * len(keys) + 0.06) if labels else HEIGHT
        if facet.axis == "method":
            height = marks.rows_height(labels)
        drawing = partial(draw, facet, keys, column, measure.label, ideal, theory)
        if limits:
            drawing = partial(_draw_within, drawing, limits, facet.numeric)
        panels.append(Panel(facet.title, _alternative(facet, column, measure), drawing, height))
    caption = f"{measure.meaning} Bars or bands reach two MCSE either way, and may be too small to"
    caption += " see." + " Each panel has its own scale." * (len(panels) > 1 and not limits)
    if (
        len(keys) > 1
        and not theory
        and any(f.numeric and len(f.values) <= _MOST_BARS for f in facets)
    ):
        caption += " Methods are nudged apart sideways."
    return Plot(column, measure.label, caption, panels, legend, comparison.left_out + left_out)


def _shared_limits(
    facets: list[_Facet], column: str, ideal: float | None
) -> tuple[float, float] | None:
    """A share means the same in every panel, so all panels get one scale."""
    if column not in RATES or len(facets) < 2:
        return None
    rows = [row for facet in facets for row in facet.rows]
    values = marks.column(rows, column)
    reach = 2 * np.nan_to_num(marks.column(rows, f"{column}_mcse"))
    ends = np.concatenate([values - reach, values + reach, [] if ideal is None else [ideal]])
    margin = max(0.05 * np.ptp(ends), 0.001)
    return ends.min() - margin, ends.max() + margin


def _draw_within(
    draw: Callable[[Axes], None], limits: tuple[float, float], is_upright: bool, axes: Axes
) -> None:
    draw(axes)
    (axes.set_ylim if is_upright else axes.set_xlim)(*limits)


def _facets(
    comparison: Comparison, table: pl.DataFrame, unitless: bool, most: int
) -> tuple[list[_Facet], list[str]]:
    along, parameters = comparison.along, comparison.evidence.parameters
    others = comparison.across
    axis = along or ("estimand" if unitless and len(comparison.estimands) > 1 else "method")
    by_estimand = along is not None or axis == "method"
    groups = {
        cell: repr([identity(parameters[cell].get(key)) for key in others])
        for cell in table["cell"].unique()
    }
    order = {estimand: at for at, estimand in enumerate(comparison.estimands)}
    keyed = table.with_columns(
        group=pl.col("cell").replace_strict(groups),
        turn=pl.col("estimand").replace_strict(order) if by_estimand else 0,
    )
    every = keyed.select("turn", "group").unique(maintain_order=True)
    chosen = evenly(every.sort("turn", maintain_order=True).rows(), most)
    facets, thinned = [], []
    for turn, group in chosen:
        part = keyed.filter(turn=turn, group=group)
        # What each row stands at: its cell's value of the parameter, or else its own name.
        ids = part["cell" if along else axis]
        at: dict[str, Any] = {
            id: parameters[id].get(along) if along else id for id in ids.unique(maintain_order=True)
        }
        distinct = list({identity(value): value for value in at.values()}.values())
        if comparison.numeric:
            distinct = sorted(distinct)
        values = evenly(distinct, _MOST_VALUES if comparison.numeric else _MOST_ROWS)
        thinned += shortfall(len(values), len(distinct), f"values of {name(axis)}")
        places = {identity(value): place for place, value in enumerate(values)}
        kept = {
            id: places[identity(value)] for id, value in at.items() if identity(value) in places
        }
        part = part.with_columns(place=ids.replace_strict(kept, default=None))
        rows = part.drop_nulls("place").sort("place", maintain_order=True).to_dicts()
        if not comparison.numeric:
            values = ["not set" if value is None else value_text(value) for value in values]
        title = comparison.title(
            rows[0]["cell"], rows[0]["estimand"] if by_estimand else None, others
        )
        facets.append(_Facet(title, axis, values, comparison.numeric, rows))
    left_out = shortfall(len(chosen), every.height, "panels") + thinned[:1]
    if riding := [name(key) for key in comparison.riding]:
        verb = "changes" if len(riding) == 1 else "change"
        left_out.append(f"Along with {name(axis)}, {listing(riding)} {verb} too.")
    return facets, left_out


def _alternative(facet: _Facet, column: str, measure: PlottedMeasure) -> str:
    def end(row: Row) -> str:
        place = f"{name(facet.axis)} {value_text(facet.values[row['place']])}"
        at = "" if facet.axis == "method" else f" at {place}"
        return f"{figure(row, column)}, for {name(row['method'])}{at}"

    low, high = (end(pick(facet.rows, key=lambda row: row[column])) for pick in (min, max))
    return f"{measure.label} by {name(facet.axis)}. Lowest: {low}. Highest: {high}."


def _series(facet: _Facet, keys: dict[str, Key]) -> list[tuple[Key, list[Row], float]]:
    """Each method's rows, and how many steps aside it is drawn so that none hides another."""
    own = {method: [row for row in facet.rows if row["method"] == method] for method in keys}
    present = [method for method in keys if own[method]]
    middle = (len(present) - 1) / 2
    return [(keys[method], own[method], at - middle) for at, method in enumerate(present)]


def _draw_along_scale(
    facet: _Facet,
    keys: dict[str, Key],
    column: str,
    label: str,
    ideal: float | None,
    theory: bool,
    axes: Axes,
) -> None:
    marks.parameter_axis(axes, facet.axis, facet.values)
    for key, rows, aside in _series(facet, keys):
        # A line breaks where its method has no figure, or it would seem to have one there.
        placed = {row["place"]: row for row in rows}
        x, rows = np.array(facet.values), [placed.get(at, {}) for at in range(len(facet.values))]
        y, reach = marks.column(rows, column), 2 * marks.column(rows, f"{column}_mcse")
        if theory:
            axes.plot(
                x, marks.column(rows, "theory_se"), color=key.colour, marker="_", markersize=9
            )
        style = marks.symbol(key, linestyle="none" if theory else "-")
        if len(facet.values) > _MOST_BARS:
            axes.fill_between(x, y - reach, y + reach, color=key.colour, alpha=0.2, linewidth=0)
            axes.plot(x, y, markevery=max(len(x) // 6, 1), **style)
            # One figure alone makes neither a line nor a band.
            if alone := [at for at in placed if not {at - 1, at + 1} & placed.keys()]:
                axes.errorbar(x[alone], y[alone], reach[alone], **marks.symbol(key, ls="none"))
            continue
        drawn = axes.errorbar(x, y, reach, **style)
        shift = offset_copy(axes.transData, axes.get_figure(True), 3 * aside, units="points")
        for artist in [] if theory else drawn.get_children():
            artist.set_transform(shift)
    axes.margins(x=0.1)
    if ideal is not None:
        marks.rule(axes, ideal)
    values = marks.column(facet.rows, column)
    if marks.spans(values, 3 if theory else 30) and _logarithmic(column):
        marks.log_scale(axes, "y")
        label += " (log scale)"
    else:
        axes.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    axes.set_ylabel(label)


def _draw_in_rows(
    facet: _Facet,
    keys: dict[str, Key],
    column: str,
    label: str,
    ideal: float | None,
    theory: bool,
    axes: Axes,
) -> None:
    marks.label_rows(axes, facet.values)
    series = _series(facet, keys)
    for key, rows, aside in series:
        y = marks.column(rows, "place") + (facet.axis != "method") * aside * 0.8 / len(series)
        reach = 2 * marks.column(rows, f"{column}_mcse")
        axes.errorbar(marks.column(rows, column), y, xerr=reach, ls="none", **marks.symbol(key))
        if theory:
            axes.plot(marks.column(rows, "theory_se"), y, "|", color=key.colour, markersize=11)
    if ideal is not None:
        marks.rule(axes, ideal, "x")
    if marks.spans(marks.column(facet.rows, column), 30) and _logarithmic(column):
        marks.log_scale(axes, "x")
        label += " (log scale)"
    axes.set(xlabel=wrapped(label, 22), ylabel=name(facet.axis, 20))


def _logarithmic(column: str) -> bool:
    """Whether the measure is a size or a ratio, for which a log scale makes sense."""
    return column.endswith(("mse", "l_se", "width", "efficiency"))
