"""The fitted curves of the best model, with those of the plainest beside them."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from orchestrator.report import marks
from orchestrator.report.efficiency.answer import FEWEST
from orchestrator.report.evidence import Evidence, Row, Values
from orchestrator.report.plot import MOST_PANELS, Key, Panel, Plot, evenly, shortfall
from orchestrator.report.wording import counted, name, quoted, wrapped

_BAND = "#B3D5E8"


def too_few_replicates(evidence: Evidence, cell: str) -> list[str]:
    """The sentence that says why the bootstrap gives no limits, if it gives none."""
    rows = evidence.table("intervals").filter(cell=cell)
    # A limit has no MCSE if no replicate lies beyond it, and is then too near the middle.
    if (count := rows["replicates"][0]) >= FEWEST and rows["percentile_lower_mcse"].count():
        return []
    return [
        f"The bootstrap has {counted(count, 'replicate')}: too few for {evidence.level} limits."
    ]


def curve_plots(evidence: Evidence, cell: str, which: str, plainest: Row | None) -> list[Plot]:
    """`plainest` is the row in `models` of the model to draw beside that of `cell`."""
    table = evidence.table("curves")
    every = table.filter(cell=cell).partition_by("covariate")
    others = table.filter(cell=plainest["cell"]) if plainest else table.clear()
    panels, too_few, compared = [], too_few_replicates(evidence, cell), False
    for rows in (curve.to_dicts() for curve in evenly(every, MOST_PANELS)):
        effect, covariate = marks.column(rows, "effect"), name(rows[0]["covariate"])
        text = (
            f"The effect of {covariate} goes from 0 at {rows[0]['value']:.4g} to {effect[-1]:.3g} "
            f"at {rows[-1]['value']:.4g}. It stays between {effect.min():.3g} and "
            f"{effect.max():.3g}."
        )
        if beside := others.filter(covariate=rows[0]["covariate"]).to_dicts():
            text += f" In the plainest model it ends at {beside[-1]['effect']:.3g}."
            compared = True
        panels.append(Panel("", text, partial(_draw_curve, rows, beside, not too_few)))
    own = evidence.parameters[cell]
    caption = (
        f"Each covariate's effect on {modelled_scale(own)} in {which}, measured from the "
        "covariate's smallest value."
    )
    legend = [Key("best model" if compared else "fitted effect", marks.BLUE, "-")]
    if not too_few:
        caption += " The band holds at each point, not for the whole curve."
        legend.append(Key(f"{evidence.level} bootstrap band", _BAND, "area"))
    if plainest and compared:
        caption += f" The dashed line is the model with the fewest parameters: {plainest['label']}."
        if (scale := modelled_scale(evidence.parameters[plainest["cell"]])) != modelled_scale(own):
            caption += f" Its effects are on {scale}."
        legend.append(Key("plainest model", marks.VERMILION, "--"))
    left_out = shortfall(len(panels), len(every), "covariates") + too_few
    return [Plot("curves", "Fitted curves", caption, panels, legend, left_out)] * bool(panels)


def modelled_scale(parameters: Values) -> str:
    scales = {"logit": "the logit of ", "power": "the transformed ", "identity": ""}
    return scales[parameters["transform"]] + quoted(parameters["response"])


def _draw_curve(rows: Sequence[Row], beside: Sequence[Row], banded: bool, axes: Axes) -> None:
    x, label = marks.column(rows, "value"), name(rows[0]["covariate"])
    # A curve is tabulated at even steps of log(1 + x), and a straight line at even steps of x.
    if x[0] >= 0 and x[-1] > 30 and x[-1] - x[-2] > 10 * (x[1] - x[0]):
        ticks = np.array([0, *10.0 ** np.arange(1, np.log10(x[-1]) + 1e-9)])
        ticks = ticks[ticks >= x[0]][:: 1 + len(ticks) // 6]
        if len(ticks) > 1:
            axes.set_xscale("function", functions=(np.log1p, np.expm1))
            axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
            label += ", on a log(1 + x) scale"
    if axes.get_xscale() == "linear":
        axes.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    if banded:
        band = marks.column(rows, "lower"), marks.column(rows, "upper")
        axes.fill_between(x, *band, color=_BAND, linewidth=0)
    axes.plot(x, marks.column(rows, "effect"), color=marks.BLUE)
    if beside:
        line = marks.column(beside, "value"), marks.column(beside, "effect")
        axes.plot(*line, "--", color=marks.VERMILION)
    axes.set(xlim=(x[0], x[-1]), xlabel=wrapped(label, 36), ylabel="Effect")
