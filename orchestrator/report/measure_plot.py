"""One measure of any table with its Monte Carlo interval, for the report and for `mcstudy plot`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import offset_copy

from estimators.errors import InputError
from orchestrator.rendering.averaging import labels_of
from orchestrator.report import marks
from orchestrator.report.arrangement import Arrangement, Roles, arrange
from orchestrator.report.evidence import Row, value_text
from orchestrator.report.plot import (
    HEIGHT,
    MOST_PANELS,
    Key,
    Panel,
    Plot,
    abreast_for,
    evenly,
    shortfall,
)
from orchestrator.report.wording import figure, listing, name, wrapped
from results_store.tables import RATES
from results_store.tables.across_cells.grid import Factor, Indices, combined

#: The most panels of a minor plot, and of a grid that the user asks for.
_MOST_MINOR_PANELS, _MOST_IN_GRID, _MOST_ABREAST = 6, 36, 6
#: The most panels of a main and of a minor plot, where parameters are averaged.
_MOST_AVERAGED, _MOST_MINOR_AVERAGED = 10, 1
_MOST_VALUES, _MOST_ROWS = 500, 20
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
    """The rows of one panel. Each has its `series`, and its `place` among `values`."""

    title: str
    values: list[Any]
    rows: list[Row]


@dataclass(frozen=True)
class _Style:
    """What all the panels of a plot have in common. The rows hold the measure as `value`."""

    axis: str
    numeric: bool
    #: Whether the axis is the same key as the colours.
    is_coloured_axis: bool
    keys: dict[int, Key]
    label: str
    ideal: float | None
    theory: bool
    is_size: bool
    #: All the rows, if the panels share the measure's scale.
    scale_rows: list[Row] | None


def measure_plot(
    table: pl.DataFrame,
    column: str,
    measure: PlottedMeasure,
    level: float,
    roles: Roles,
    *,
    colours: Mapping[str, Key] | None = None,
    minor: bool = False,
    theory: bool = False,
    whole: bool = False,
) -> Plot:
    """`colours` are the methods' own. With `whole`, too many panels are an error, and are not cut.

    `theory` draws the column `theory_se` too.
    """
    infinite = table.get_column(column).is_infinite().any()
    wanted = {*labels_of(table), "replicates", column, f"{column}_mcse", *["theory_se"] * theory}
    table = pl.DataFrame([each for each in table if each.name in wanted])
    is_size = column.endswith(("mse", "l_se", "width", "efficiency"))
    found = arrange(
        table.filter(table.get_column(column).is_finite()),
        column,
        roles,
        is_size=is_size,
        unitless=measure.unitless,
        most_averaged=_MOST_MINOR_AVERAGED if minor else _MOST_AVERAGED,
    )
    groups, abreast = _groups(found, roles)
    if whole and (len(groups) > _MOST_IN_GRID or (abreast or 0) > _MOST_ABREAST):
        raise InputError(
            f"This plot would need {len(groups):,} panels, for "
            f"{listing([each.name for each in found.panels])}. There is room for {_MOST_IN_GRID}, "
            f"in {_MOST_ABREAST} columns. Average some parameters with --over, or choose rows with "
            "--where."
        )
    shown = groups if whole else evenly(groups, _MOST_MINOR_PANELS if minor else MOST_PANELS)
    facets, thinned = zip(*(_facet(found, column, rows) for rows in shown), strict=True)
    rows = [row for facet in facets for row in facet.rows]
    keys = _keys(found.colour, {row["series"] for row in rows}, colours)
    legend, ideal = [key for key in keys.values() if key.label], None
    if measure.ideal:
        value, label = measure.ideal
        ideal = level if isinstance(value, str) else value
        legend.append(Key(label, marks.INK, "--"))
    one_unit = not {"estimand", "measure"} & {each.name for each in found.panels}
    shared = column in RATES or (one_unit and bool(found.averaged or roles.panels))
    style = _Style(
        found.x.name,
        found.x.is_scale,
        found.x is found.colour,
        keys,
        measure.label,
        ideal,
        theory,
        is_size,
        rows if shared and len(facets) > 1 else None,
    )
    caption = f"{measure.meaning} Bars or bands reach two MCSE either way, and may be too small to"
    caption += " see." + " Each panel has its own scale." * (len(facets) > 1 and not shared)
    has_bars = style.numeric and any(len(facet.values) <= _MOST_BARS for facet in facets)
    caption += " Points are nudged apart sideways." * (len(keys) > 1 and has_bars and not theory)
    left_out = shortfall(len(shown), len(groups), "panels") + max(thinned) + found.notes
    left_out += ["Infinite values are not shown."] * infinite
    panels = [_panel(facet, style) for facet in facets]
    abreast = abreast or abreast_for(len(panels))
    footnote = found.notes[0] if found.averaged else ""
    plot = Plot(column, measure.label, caption, panels, legend, left_out, minor, abreast, footnote)
    return replace(plot, averaged=found.averaged)


def _groups(found: Arrangement, roles: Roles) -> tuple[list[Indices], int | None]:
    """The rows of each panel. If they form a grid, also its width; a gap in it has no rows."""
    height, is_grid = found.table.height, len(roles.panels) == 2
    if found.averaged and len(found.panels) == 2:
        is_grid |= len(found.panels[-1].levels) <= _MOST_ABREAST and not roles.panels
    down, count = combined(found.panels[:-1] if is_grid else found.panels, height)
    abreast = len(found.panels[-1].levels) if is_grid else 1
    group = down * abreast + (found.panels[-1].codes if is_grid else 0)
    sizes = np.bincount(group, minlength=count * abreast)
    groups = np.split(np.argsort(group, kind="stable"), sizes.cumsum()[:-1])
    return groups, abreast if is_grid else None


def _keys(
    colour: Factor | None, present: set[int], colours: Mapping[str, Key] | None
) -> dict[int, Key]:
    if colour is None:
        return {0: Key("", marks.BLUE, "o")}
    if len(present) > len(marks.COLOURS):
        raise InputError(
            f"{colour.name} has {len(present):,} values, and there are {len(marks.COLOURS)} "
            "colours. Choose rows with --where, or give another key to --colour."
        )
    labels = {at: _text(colour.levels[at]) for at in sorted(present)}
    if colour.name != "method":
        labels = {at: f"{colour.name} = {text}" for at, text in labels.items()}
    elif colours and {colour.levels[at] for at in present} <= colours.keys():
        order = {colour.levels[at]: at for at in present}
        return {order[method]: key for method, key in colours.items() if method in order}
    keys = marks.keys_of(map(str, labels)).values()
    return {
        at: Key(text, key.colour, key.shape)
        for (at, text), key in zip(labels.items(), keys, strict=True)
    }


def _text(value: Any) -> str:
    return "not set" if value is None else value_text(value)


def _facet(found: Arrangement, column: str, rows: Indices) -> tuple[_Facet, list[str]]:
    """Also the sentence that says which values along the axis are left out."""
    if not len(rows):
        return _Facet("", [], []), []
    x, numeric = found.x, found.x.is_scale
    every = np.unique(x.codes[rows]).tolist()
    codes = evenly(every, _MOST_VALUES if numeric else _MOST_ROWS)
    rows = rows[np.isin(x.codes[rows], codes)]
    part = found.table[rows]
    names = {"value": column, "value_mcse": f"{column}_mcse", "theory_se": "theory_se"}
    points = pl.DataFrame({new: part.get_column(old) for new, old in names.items() if old in part})
    points = points.with_columns(
        place=np.searchsorted(codes, x.codes[rows]),
        series=0 if found.colour is None else found.colour.codes[rows],
    )
    if points.n_unique(["place", "series"]) < points.height:
        raise InputError(
            "Several rows of this table would share one point. Choose some with --where."
        )
    settings = [(name(each.name), each.levels[each.codes[rows[0]]]) for each in found.panels]
    title = ", ".join(f"{key} = {value_text(v)}" for key, v in settings if v is not None)
    if settings and not title:
        title = f"{listing([key for key, _ in settings])} not set"
    values = [x.levels[code] if numeric else _text(x.levels[code]) for code in codes]
    facet = _Facet(title, values, points.sort("place", maintain_order=True).to_dicts())
    return facet, shortfall(len(codes), len(every), f"values of {name(x.name)}")


def _panel(facet: _Facet, style: _Style) -> Panel:
    if not facet.rows:
        return Panel("", "No cell has these values.", Axes.set_axis_off, 0.6 * HEIGHT)

    def end(row: Row) -> str:
        label = style.keys[row["series"]].label
        at = f" at {name(style.axis)} {value_text(facet.values[row['place']])}"
        return (
            figure(row, "value")
            + f", for {label}" * bool(label)
            + at * (not style.is_coloured_axis)
        )

    low, high = (end(pick(facet.rows, key=lambda row: row["value"])) for pick in (min, max))
    text = f"{style.label} by {name(style.axis)}. Lowest: {low}. Highest: {high}."
    if style.numeric:
        return Panel(facet.title, text, partial(_draw_along_scale, facet, style))
    per_row = 0.2 if style.is_coloured_axis else 0.08 * len(style.keys) + 0.06
    height = marks.rows_height(facet.values, per_row)
    return Panel(facet.title, text, partial(_draw_in_rows, facet, style), height)


def _series(facet: _Facet, keys: dict[int, Key]) -> list[tuple[Key, list[Row], float]]:
    """Each colour's rows, and how many steps aside it is drawn so that none hides another."""
    own = {series: [row for row in facet.rows if row["series"] == series] for series in keys}
    present = [series for series in keys if own[series]]
    middle = (len(present) - 1) / 2
    return [(keys[series], own[series], at - middle) for at, series in enumerate(present)]


def _draw_along_scale(facet: _Facet, style: _Style, axes: Axes) -> None:
    marks.parameter_axis(axes, style.axis, facet.values)
    for key, rows, aside in _series(facet, style.keys):
        # A line breaks where its method has no figure, or it would seem to have one there.
        placed = {row["place"]: row for row in rows}
        x, rows = np.array(facet.values), [placed.get(at, {}) for at in range(len(facet.values))]
        y, reach = marks.column(rows, "value"), 2 * marks.column(rows, "value_mcse")
        if style.theory:
            theory = marks.column(rows, "theory_se")
            axes.plot(x, theory, color=key.colour, marker="_", markersize=9)
        symbol = marks.symbol(key, linestyle="none" if style.theory else "-")
        if len(facet.values) > _MOST_BARS:
            axes.fill_between(x, y - reach, y + reach, color=key.colour, alpha=0.2, linewidth=0)
            axes.plot(x, y, markevery=max(len(x) // 6, 1), **symbol)
            # One figure alone makes neither a line nor a band.
            if alone := [at for at in placed if not {at - 1, at + 1} & placed.keys()]:
                axes.errorbar(x[alone], y[alone], reach[alone], **marks.symbol(key, ls="none"))
            continue
        drawn = axes.errorbar(x, y, reach, **symbol)
        # All the methods together are spread over 10 points at most.
        step = min(3, 10 / len(style.keys))
        shift = offset_copy(axes.transData, axes.get_figure(True), step * aside, units="points")
        for artist in [] if style.theory else drawn.get_children():
            artist.set_transform(shift)
    axes.margins(x=0.1)
    axes.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    axes.set_ylabel(_scale(axes, "y", facet.rows, style))


def _draw_in_rows(facet: _Facet, style: _Style, axes: Axes) -> None:
    marks.label_rows(axes, facet.values)
    series = _series(facet, style.keys)
    for key, rows, aside in series:
        y = marks.column(rows, "place") + (not style.is_coloured_axis) * aside * 0.8 / len(series)
        reach = 2 * marks.column(rows, "value_mcse")
        axes.errorbar(marks.column(rows, "value"), y, xerr=reach, ls="none", **marks.symbol(key))
        if style.theory:
            axes.plot(marks.column(rows, "theory_se"), y, "|", color=key.colour, markersize=11)
    label = _scale(axes, "x", facet.rows, style)
    axes.set(xlabel=wrapped(label, 22), ylabel=name(style.axis, 20))


def _scale(axes: Axes, axis: Literal["x", "y"], rows: Sequence[Row], style: _Style) -> str:
    """Sets up the measure's axis, and returns its label."""
    if style.ideal is not None:
        marks.rule(axes, style.ideal, axis)
    rows = style.scale_rows or rows
    values = marks.column(rows, "value")
    is_log = style.is_size and marks.spans(values, 3 if style.theory and axis == "y" else 30)
    if style.scale_rows:
        reach = 2 * np.nan_to_num(marks.column(rows, "value_mcse"))
        others = [*marks.column(rows, "theory_se"), np.nan if style.ideal is None else style.ideal]
        ends = np.concatenate([values - reach, values + reach, others])
        ends = np.log(ends[ends > 0]) if is_log else ends[~np.isnan(ends)]
        margin = 0.05 * (np.ptp(ends) or np.abs(ends).max() or 1)
        limits = np.array([ends.min() - margin, ends.max() + margin])
        axes.set(**{f"{axis}lim": np.exp(limits) if is_log else limits})
    if is_log:
        marks.log_scale(axes, axis)
    return style.label + " (log scale)" * is_log
