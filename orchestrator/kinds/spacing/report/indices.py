"""How regular the patterns are, for a study with nothing observed."""

from collections.abc import Sequence
from functools import partial

import polars as pl
from matplotlib.axes import Axes

from orchestrator.report import marks
from orchestrator.report.evidence import Evidence, Row, described
from orchestrator.report.plot import Key, Panel, Plot, evenly, shortfall
from orchestrator.report.wording import figure

_INDICES = {"clark_evans": "Clark-Evans index", "eberhardt": "Eberhardt index"}
_MOST_ROWS, _MOST_STEPS = 20, 100
_MEANING = (
    "A more regular pattern has a larger Clark-Evans index and a smaller Eberhardt index. The {} "
    "holds the central 95% of the patterns around their mean."
)


def last_steps(evidence: Evidence) -> list[Row]:
    """Each cell's last row in `indices`, if it has replicates."""
    table = evidence.table("indices").filter(pl.col("replicates") > 0)
    return table.filter(pl.col("step") == pl.col("step").max().over("cell")).to_dicts()


def row_name(evidence: Evidence, row: Row) -> str:
    own = evidence.parameters[row["cell"]]
    left_out = ("model", "density", "steps", "triangulated")
    keys = [key for key in evidence.varying if key not in left_out]
    more = described(own, ["density", "steps", *keys])
    return own["model"] + (f", {more}" if more else "")


def indices_plots(evidence: Evidence, rows: Sequence[Row]) -> list[Plot]:
    shown = evenly(rows, _MOST_ROWS)
    labels = [row_name(evidence, row) for row in shown]
    panels = [
        Panel(
            "",
            f"{label}: "
            + "; ".join(f"{figure(row, index)} for {row_name(evidence, row)}" for row in shown),
            partial(_draw_cells, shown, labels, index),
            marks.rows_height(labels),
        )
        for index, label in _INDICES.items()
    ]
    left_out = shortfall(len(shown), len(rows), "cells")
    plots = [Plot("indices", "Indices of regularity", _MEANING.format("bar"), panels, (), left_out)]
    if moving := [row for row in rows if row["step"]]:
        plots.append(_by_step(evidence, moving))
    return plots


def _draw_cells(rows: Sequence[Row], labels: Sequence[str], index: str, axes: Axes) -> None:
    marks.label_rows(axes, labels)
    low, high = (marks.column(rows, f"{index}_{end}") for end in ("lower", "upper"))
    axes.hlines(range(len(rows)), low, high, color=marks.BLUE)
    axes.plot(marks.column(rows, index), range(len(rows)), "o", color=marks.BLUE, markersize=4)
    axes.set(xlabel=_INDICES[index], ylabel="model")


def _by_step(evidence: Evidence, rows: Sequence[Row]) -> Plot:
    shown, table = evenly(rows, len(marks.COLOURS)), evidence.table("indices")
    keys = marks.keys_of(row_name(evidence, row) for row in shown)
    curves = [
        (
            keys[row_name(evidence, row)],
            evenly(table.filter(cell=row["cell"]).to_dicts(), _MOST_STEPS),
        )
        for row in shown
    ]
    first = curves[0][1]
    panels = [
        Panel(
            "",
            f"{label} against step. For {curves[0][0].label} it goes from "
            f"{figure(first[0], index)} to {figure(first[-1], index)}.",
            partial(_draw_steps, curves, index),
        )
        for index, label in _INDICES.items()
    ]
    title, left_out = "Regularity, step by step", shortfall(len(shown), len(rows), "cells")
    return Plot("indices_step", title, _MEANING.format("band"), panels, [*keys.values()], left_out)


def _draw_steps(curves: Sequence[tuple[Key, list[Row]]], index: str, axes: Axes) -> None:
    marks.parameter_axis(axes, "Step", sorted({row["step"] for _, rows in curves for row in rows}))
    for key, rows in curves:
        steps = marks.column(rows, "step")
        low, high = (marks.column(rows, f"{index}_{end}") for end in ("lower", "upper"))
        axes.fill_between(steps, low, high, color=key.colour, alpha=0.2, linewidth=0)
        every = max(len(rows) // 6, 1)
        axes.plot(steps, marks.column(rows, index), markevery=every, **marks.symbol(key))
    axes.set_ylabel(_INDICES[index])
