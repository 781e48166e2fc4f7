"""The answer and the plots of a regression: the AIC of each model, and the best one's fit."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from estimators.arrays import FloatArray, IntArray
from estimators.regression.stored_fit import StoredFit
from orchestrator.rendering.rounding import with_mcse
from orchestrator.report import marks
from orchestrator.report.efficiency import efficiency_plots
from orchestrator.report.efficiency.answer import FEWEST
from orchestrator.report.efficiency.comparison import own_columns
from orchestrator.report.evidence import Evidence, Row, described
from orchestrator.report.plot import MOST_PANELS, Findings, Key, Panel, Plot, evenly, shortfall
from orchestrator.report.wording import counted, figure, name, quoted, wrapped

#: Models within this of the smallest AIC have about as much support (Burnham and Anderson 2002).
_CLOSE = 2
_MOST_MODELS = 20
#: A larger map is averaged over blocks of squares.
_MOST_PIXELS = 300
_MEANINGS = {
    "rho1": "The dependence on edge neighbours",
    "rho2": "The dependence on corner neighbours",
    "theta": "The power of the transform",
}
_AIC = (
    "AIC weighs a model's fit against its number of parameters, and smaller is better. It comes "
    "from the data alone, so it has no Monte Carlo error. It ranks the models, and does not show "
    "that the best one fits well. "
)
_BOOTSTRAP = "The replicates are those of a bootstrap, which takes the fitted model for the truth."


def regression_findings(evidence: Evidence) -> Findings:
    groups = _comparable(evidence)
    models, cell = groups[0], groups[0][0]["cell"]
    which = f"the model with {evidence.cell_name(cell)}" if evidence.varying else "the model"
    efficiency = own_columns(evidence.table("efficiency")).filter(cell=cell)
    compared = [
        replace(
            plot,
            caption=f"{plot.caption} This is for {which}.",
            minor=plot.name != "coverage",
        )
        for plot in efficiency_plots(evidence, efficiency, ["coverage"])
    ]
    plots = [*_aic(groups), *_curves(evidence, cell, which)]
    plots += [_residuals(StoredFit.from_arrays(evidence.source.prepared(cell)), which), *compared]
    answer, details = _ranking(models), _estimates(evidence, cell)
    details += _coverage(evidence, efficiency)
    if not answer:
        answer, details = details[:1], details[1:]
    if "bootstrap" in evidence.varying:
        details.append(f"These figures are for {which}. The tables have the other bootstraps.")
    if len(groups) > 1:
        details.append(
            f"The cells model {len(groups):,} different sets of data, between which AIC cannot "
            "choose. All of the above is for the first."
        )
    basis = _AIC * (len(models) > 1) + _BOOTSTRAP
    return Findings(answer, details, basis, plots)


def _comparable(evidence: Evidence) -> list[list[Row]]:
    """The rows of `models` for each set of data, from the smallest AIC up."""
    # Cells that differ only in their bootstrap hold one and the same model.
    keys = [key for key in evidence.varying if key != "bootstrap"]
    models: dict[str, Row] = {}
    for row in evidence.table("models").iter_rows(named=True):
        cell = evidence.parameters[row["cell"]]
        models.setdefault(
            repr([cell.get(key) for key in keys]), row | {"label": described(cell, keys)}
        )
    groups: list[tuple[float, list[Row]]] = []
    for row in models.values():
        least = row["aic"] - row["delta_aic"]
        own = next((rows for at, rows in groups if abs(at - least) < 1e-9 * (1 + abs(at))), None)
        if own is None:
            groups.append((least, own := []))
        own.append(row)
    return [sorted(rows, key=lambda row: row["aic"]) for _, rows in groups]


def _ranking(models: Sequence[Row]) -> list[str]:
    if len(models) == 1:
        return []
    names = [row["label"] for row in models]
    best = f"Of {len(models):,} models, that with {names[0]} has the smallest AIC."
    close = sum(row["delta_aic"] < _CLOSE for row in models[1:])
    behind = f"{names[1]}, is {models[1]['delta_aic']:.1f} behind"
    if not close:
        return [best, f"The next, with {behind}."]
    others = f", and {counted(close - 1, 'more', 'more')} within {_CLOSE}" * (close > 1)
    return [best, f"The data leave the choice open: the next, with {behind}{others}."]


def _no_limits(evidence: Evidence, cell: str) -> list[str]:
    """The sentence that says why the bootstrap gives no limits, if it gives none."""
    rows = evidence.table("intervals").filter(cell=cell)
    # A limit has no MCSE if no replicate lies beyond it, and is then too near the middle.
    if (count := rows["replicates"][0]) >= FEWEST and rows["lower_mcse"].count():
        return []
    return [
        f"The bootstrap has {counted(count, 'replicate')}: too few for {evidence.level} limits."
    ]


def _estimates(evidence: Evidence, cell: str) -> list[str]:
    if too_few := _no_limits(evidence, cell):
        return too_few
    rows = evidence.table("intervals").filter(cell=cell).to_dicts()
    named = {row["estimand"]: row for row in rows}
    chosen = [named[each] for each in _MEANINGS if each in named]
    chosen = chosen or [row for row in rows if row["estimand"] not in ("intercept", "sigma2")][:3]
    return [
        f"{_subject(row['estimand'])} is {with_mcse(row['estimate'], None)}, with a "
        f"{evidence.level} bootstrap interval from {figure(row, 'lower')} to "
        f"{figure(row, 'upper')}."
        for row in chosen or rows[:1]
    ]


def _subject(estimand: str) -> str:
    if estimand in _MEANINGS:
        return f"{_MEANINGS[estimand]}, {estimand},"
    return f"The estimate of {quoted(estimand)}"


def _coverage(evidence: Evidence, efficiency: pl.DataFrame) -> list[str]:
    """What ignoring the dependence costs, at the estimand where it costs most."""
    rows = efficiency.filter(pl.col("replicates") >= FEWEST).drop_nulls("coverage")
    shared = rows.filter(pl.len().over("estimand") == 2).sort("coverage", maintain_order=True)
    if shared.is_empty() or not evidence.parameters[shared["cell"][0]]["neighbours"]:
        return []
    naive = shared.filter(method="naive").row(0, named=True)
    spatial = shared.filter(method="spatial", estimand=naive["estimand"]).row(0, named=True)
    return [
        "Least squares that ignores the dependence (“naive”) does worst for "
        f"{quoted(naive['estimand'])}: its {evidence.level} intervals have a coverage of "
        f"{figure(naive, 'coverage')}, against {figure(spatial, 'coverage')} for the model's own."
    ]


def _aic(groups: Sequence[Sequence[Row]]) -> list[Plot]:
    rivals = [models for models in groups if len(models) > 1]
    panels, left_out = [], []
    for models in evenly(rivals, MOST_PANELS):
        shown = models[:_MOST_MODELS]
        left_out += shortfall(len(shown), len(models), "models", "the best")
        labels = [row["label"] for row in shown]
        behind = marks.column(shown, "delta_aic")
        text = "AIC above the smallest: " + "; ".join(
            f"{value:.1f} with {label}" for label, value in zip(labels, behind, strict=True)
        )
        title = f"{shown[0]['n']:,} observations" * (len(groups) > 1)
        drawing = partial(_draw_aic, labels, behind)
        panels.append(Panel(title, text, drawing, marks.rows_height(labels)))
    caption = f"Each model's AIC above the smallest. Within about {_CLOSE}, the data cannot choose."
    left_out = shortfall(len(panels), len(rivals), "sets of data") + left_out[:1]
    return [Plot("aic", "The models by AIC", caption, panels, (), left_out)] * bool(panels)


def _draw_aic(labels: Sequence[str], behind: FloatArray, axes: Axes) -> None:
    marks.label_rows(axes, labels)
    bars = axes.barh(range(len(labels)), behind, height=0.55, color=marks.BLUE)
    axes.bar_label(bars, [f"{value:.{1 if value < 1000 else 0}f}" for value in behind], padding=3)
    axes.set(xlim=(0, 1.4 * max(behind.max(), _CLOSE)), xlabel="AIC above the best", ylabel="model")


def _curves(evidence: Evidence, cell: str, which: str) -> list[Plot]:
    every = evidence.table("curves").filter(cell=cell).partition_by("covariate")
    panels, too_few = [], _no_limits(evidence, cell)
    for rows in (curve.to_dicts() for curve in evenly(every, MOST_PANELS)):
        effect, covariate = marks.column(rows, "effect"), name(rows[0]["covariate"])
        text = (
            f"The effect of {covariate} goes from 0 at {rows[0]['value']:.4g} to {effect[-1]:.3g} "
            f"at {rows[-1]['value']:.4g}. It stays between {effect.min():.3g} and "
            f"{effect.max():.3g}."
        )
        panels.append(Panel("", text, partial(_draw_curve, rows, not too_few)))
    own = evidence.parameters[cell]
    scale = {"logit": "the logit of ", "power": "the transformed ", "identity": ""}[
        own["transform"]
    ]
    caption = (
        f"Each covariate's effect on {scale}{quoted(own['response'])} in {which}, measured from "
        "the covariate's smallest value."
    )
    legend = [Key("fitted effect", marks.BLUE, "-")]
    if not too_few:
        caption += " The band holds at each point, not for the whole curve."
        legend.append(Key(f"{evidence.level} bootstrap band", "#B3D5E8", "area"))
    left_out = shortfall(len(panels), len(every), "covariates") + too_few
    return [Plot("curves", "Fitted curves", caption, panels, legend, left_out)] * bool(panels)


def _draw_curve(rows: Sequence[Row], banded: bool, axes: Axes) -> None:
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
        axes.fill_between(x, *band, color="#B3D5E8", linewidth=0)
    axes.plot(x, marks.column(rows, "effect"), color=marks.BLUE)
    axes.set(xlim=(x[0], x[-1]), xlabel=wrapped(label, 36), ylabel="Effect")


def _residuals(fit: StoredFit, which: str) -> Plot:
    residuals = fit.residuals
    caption = f"The response less its fitted mean in {which}, on the scale that is modelled."
    text = f"{len(residuals):,} residuals, from {residuals.min():.3g} to {residuals.max():.3g}."
    if fit.column is None or fit.row is None:
        panel = Panel("", f"Histogram of {text}", partial(_draw_histogram, residuals))
        return Plot("residuals", "Residuals", caption, [panel])
    image, side = residual_map(fit.column, fit.row, residuals)
    caption += " Patches of one colour are spatial dependence. Grey ground is not modelled."
    if side > 1:
        caption += f" Each dot is the mean over {side} × {side} squares."
    corner = float(fit.column.min()) - 0.5, float(fit.row.min()) - 0.5
    height = 1.2 + 2.6 * min(max(image.shape[0] / image.shape[1], 0.3), 1.3)
    panel = Panel("", f"Map of {text}", partial(_draw_map, image, corner, side), height)
    return Plot("residuals", "Map of the residuals", caption, [panel])


def residual_map(column: IntArray, row: IntArray, values: FloatArray) -> tuple[FloatArray, int]:
    """Row × column, NaN where nothing is modelled, and the squares along the side of a pixel."""
    places = np.array([row - row.min(), column - column.min()], dtype=np.int64)
    side = int(places.max()) // _MOST_PIXELS + 1
    places //= side
    sums, counts = np.zeros((2, *places.max(axis=1) + 1))
    np.add.at(sums, tuple(places), values)
    np.add.at(counts, tuple(places), 1)
    return np.where(counts > 0, sums / counts.clip(1), np.nan), side


def _draw_map(image: FloatArray, corner: tuple[float, float], side: int, axes: Axes) -> None:
    reach = float(np.nanquantile(np.abs(image), 0.99)) or 1
    (left, bottom), (rows, columns) = corner, image.shape
    extent = left, left + side * columns, bottom, bottom + side * rows
    shown = axes.imshow(image, "RdBu_r", origin="lower", extent=extent, interpolation="none")
    shown.set_clim(-reach, reach)
    axes.figure.colorbar(shown, ax=axes, location="top", label="Residual", extend="both")
    axes.locator_params(integer=True, steps=[1, 2, 5, 10], min_n_ticks=1)
    axes.set(facecolor="#A8A8A8", xlabel="Column of the grid", ylabel="Row of the grid")


def _draw_histogram(residuals: FloatArray, axes: Axes) -> None:
    counts, edges = np.histogram(residuals, min(int(len(residuals) ** 0.5) + 1, 40))
    axes.stairs(counts, edges, fill=True, color=marks.BLUE)
    axes.set(xlabel="Residual", ylabel="Observations")
