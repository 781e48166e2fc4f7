"""A measure over a grid that is too large for panels, as a nested-loop plot."""

from functools import partial
from typing import Any

import numpy as np
import polars as pl
from matplotlib.axes import Axes

from estimators.arrays import FloatArray
from orchestrator.report import marks
from orchestrator.report.efficiency.comparison import Comparison
from orchestrator.report.evidence import distinct, identity, value_text
from orchestrator.report.plot import Key, Panel, Plot, shortfall
from orchestrator.report.wording import listing, name

_MOST_CELLS, _MOST_LOOPS = 2000, 6


def nested_loop_plot(comparison: Comparison, column: str, label: str) -> list[Plot]:
    """For the first estimand."""
    parameters, estimand = comparison.evidence.parameters, comparison.estimands[0]
    table = comparison.table.filter(pl.col("estimand") == estimand, pl.col(column).is_finite())
    ids = table["cell"].unique(maintain_order=True).to_list()
    if not ids or not comparison.is_large:
        return []
    # The parameter with most values changes most often.
    cells = [parameters[id] for id in ids]
    loops = sorted(comparison.needed, key=lambda key: distinct(cells, [key]))
    levels = {key: _levels([parameters[id].get(key) for id in ids]) for key in loops}
    steps = {
        id: [[*levels[key]].index(identity(parameters[id].get(key))) for key in loops] for id in ids
    }
    shown = sorted(ids, key=steps.__getitem__)[:_MOST_CELLS]
    lines = {}
    for method, key in comparison.keys.items():
        values = dict(table.filter(method=method)["cell", column].iter_rows())
        lines[key] = np.array([values.get(id) for id in shown], float)
    ladders = {
        f"{name(key, 20)}: {listing([*levels[key].values()], 6).replace(' and ', ', ')}": np.array(
            [steps[id][at] / max(len(levels[key]) - 1, 1) for id in shown]
        )
        for at, key in enumerate(loops[:_MOST_LOOPS])
    }
    title = f"estimand = {name(estimand)}" * (len(comparison.estimands) > 1)
    low, high = table[column].sort()[[0, -1]]
    text = f"{label} of each method in {len(shown):,} cells, from {low:.3g} to {high:.3g}."
    panel = Panel(
        title, text, partial(_draw, lines, ladders, label), 2.6 + 0.36 * len(ladders), True
    )
    caption = (
        "Each step along the axis is one cell. The grey lines below show the parameters' values, "
        "which rise in the order listed. Monte Carlo errors are not drawn."
    )
    left_out = comparison.left_out + shortfall(len(shown), len(ids), "cells", "the first")
    left_out += shortfall(len(ladders), len(loops), "parameters", "those that change least often")
    legend = [Key(key.label, key.colour, "-") for key in lines]
    return [Plot("nested_loop", f"{label} over the whole grid", caption, [panel], legend, left_out)]


def _levels(values: list[Any]) -> dict[str, str]:
    if all(type(value) in (int, float) for value in values):
        values = sorted(values)
    return {identity(v): "not set" if v is None else value_text(v) for v in values}


def _draw(
    lines: dict[Key, FloatArray], ladders: dict[str, FloatArray], label: str, axes: Axes
) -> None:
    edges = np.arange(len(next(iter(ladders.values()))) + 1)
    for key, values in lines.items():
        axes.plot(edges, [*values, values[-1]], color=key.colour, drawstyle="steps-post")
    low, high = axes.get_ylim()
    ticks, room = [at for at in axes.get_yticks() if low <= at <= high], 0.15 * (high - low)
    for number, (text, steps) in enumerate(ladders.items(), start=1):
        floor = low - number * room
        axes.stairs(floor + 0.42 * room * steps, edges, baseline=None, color="#777777")
        axes.text(0, floor + 0.52 * room, text, fontsize=7.5, color=marks.INK)
    axes.set(xticks=[], yticks=ticks, ylim=(low - (len(ladders) + 0.15) * room, high), ylabel=label)
    axes.spines["left"].set_bounds(low, high)
    axes.spines["bottom"].set_visible(False)
    axes.margins(x=0.01)
