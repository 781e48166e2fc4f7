"""The answer and the plots of a regression: the best model, and what its covariates do."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import polars as pl
from matplotlib.axes import Axes

from estimators.arrays import FloatArray
from orchestrator.kinds.regression.report.curves import curve_plots, too_few_replicates
from orchestrator.kinds.regression.report.effects import dependence_left, effects
from orchestrator.kinds.regression.report.maps import fit_plots
from orchestrator.rendering.rounding import with_mcse
from orchestrator.report import marks
from orchestrator.report.efficiency import efficiency_plots
from orchestrator.report.efficiency.answer import FEWEST
from orchestrator.report.efficiency.comparison import own_columns
from orchestrator.report.evidence import Evidence, Row, described
from orchestrator.report.plot import MOST_PANELS, Findings, Panel, Plot, evenly, shortfall
from orchestrator.report.wording import counted, figure, quoted

#: Models within this of the smallest AIC have about as much support (Burnham and Anderson 2002).
_CLOSE = 2
_MOST_MODELS = 20
_MOST_IN_ANSWER = 3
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
_REML = " Limits by REML come from the restricted likelihood, and have no Monte Carlo error."


def regression_findings(evidence: Evidence) -> Findings:
    groups = _comparable(evidence)
    models, cell = groups[0], groups[0][0]["cell"]
    best = next(each for each in evidence.source.cells if each.id == cell)
    which = (
        f"the model with {_label(evidence, cell, evidence.varying)}"
        if evidence.varying
        else "the model"
    )
    efficiency = own_columns(evidence.table("efficiency")).filter(cell=cell)
    compared = [
        replace(
            plot,
            caption=f"{plot.caption} This is for {which}.",
            minor=plot.name != "coverage",
        )
        for plot in efficiency_plots(evidence, efficiency, ["coverage"])
    ]
    # AIC is twice the number of parameters, less twice the log-likelihood.
    plainest = min(models, key=lambda row: round(row["aic"] / 2 + row["log_likelihood"]))
    curves = curve_plots(evidence, cell, which, None if plainest is models[0] else plainest)
    plots = [*_aic(groups), *curves, *fit_plots(evidence, best, which), *compared]
    said = effects(evidence, best)
    answer = _ranking(models) + said[:_MOST_IN_ANSWER]
    details = said[_MOST_IN_ANSWER:] + _estimates(evidence, cell) + dependence_left(evidence, best)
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
    basis = (
        _AIC * (len(models) > 1)
        + _BOOTSTRAP
        + _REML * any("REML" in text for text in (*answer, *details))
    )
    return Findings(answer, details, basis, plots)


def _label(evidence: Evidence, cell: str, keys: Sequence[str]) -> str:
    """A cell with the paper's knots has no `knot_positions`, and would go without a name."""
    own = evidence.parameters[cell]
    return described({"knot_positions": "paper", **own} if "knots" in own else own, keys)


def _comparable(evidence: Evidence) -> list[list[Row]]:
    """The rows of `models` for each set of data, from the smallest AIC up."""
    # Cells that differ only in their bootstrap hold one and the same model.
    keys = [key for key in evidence.varying if key != "bootstrap"]
    models: dict[str, Row] = {}
    for row in evidence.table("models").iter_rows(named=True):
        cell = evidence.parameters[row["cell"]]
        label = _label(evidence, row["cell"], keys)
        models.setdefault(repr([cell.get(key) for key in keys]), row | {"label": label})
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


def _estimates(evidence: Evidence, cell: str) -> list[str]:
    rows = evidence.table("intervals").filter(cell=cell).to_dicts()
    named = {row["estimand"]: row for row in rows}
    chosen = [named[each] for each in _MEANINGS if each in named]
    if not chosen and (too_few := too_few_replicates(evidence, cell)):
        return too_few
    if not chosen and evidence.parameters[cell]["covariates"]:
        return []
    return [
        f"{_subject(row['estimand'])} is {with_mcse(row['estimate'], None)}, with a "
        f"{evidence.level} {'REML' if row['limits'] == 'REML' else 'bootstrap'} interval from "
        f"{figure(row, 'lower')} to {figure(row, 'upper')}."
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
