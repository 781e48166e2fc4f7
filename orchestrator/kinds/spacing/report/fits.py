"""Observed histograms under the best models' envelopes, and how the fit changes along a grid."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from estimators.spacing.classes import class_edges
from orchestrator.kinds.spacing.report.samples import Ranking, at_its_best
from orchestrator.report import marks
from orchestrator.report.evidence import Evidence, Row, value_text
from orchestrator.report.plot import MOST_PANELS, Key, Panel, Plot, evenly, shortfall
from orchestrator.report.wording import figure, listing, name, wrapped

_MOST_VALUES = 100
_MEASURES = {"likelihood_ratio": "Likelihood ratio", "curve_distance": "Curve distance"}
_FITTED = {
    "density": "the density of the discs",
    "step": "the steps of adjustment",
    "cluster_spread": "the spread of the clusters",
}


def model_keys(samples: Sequence[Ranking]) -> dict[str, Key]:
    """The models that fit best get the first colours, and keep them from plot to plot."""
    ranked = [(at, row["label"]) for sample in samples for at, row in enumerate(sample.models)]
    return marks.keys_of(label for _, label in sorted(ranked, key=lambda each: each[0]))


def envelope_plot(evidence: Evidence, samples: Sequence[Ranking]) -> Plot:
    envelope, keys, panels = evidence.table("envelope"), model_keys(samples), []
    for sample in (shown := evenly(samples, MOST_PANELS)):
        random = [row for row in sample.models[2:] if row["model"] == "poisson"]
        models = [
            (best, envelope.filter(cell=best["cell"], step=best["step"]).to_dicts())
            for best in [*sample.models[:2], *random]
        ]
        text = "Histogram of the distances to the nearest neighbour. " + " ".join(
            f"{_outside(classes)} of {len(classes)} classes lie outside the envelope of "
            f"{at_its_best(best)}."
            for best, classes in models[:2]
        )
        panels.append(Panel(sample.name, text, partial(_draw_envelopes, models, keys)))
    caption = (
        "Bars are the observed counts, and lines join the mean simulated counts. The central 95% "
        "of the patterns lie in the band for the closest model, and between the dotted lines for "
        "the next. Random nests (poisson) are always shown, if they were simulated. The first and "
        "last classes are open-ended. Under a true model, about one bar in twenty ends outside."
    )
    # A fit has a p-value just where its patterns are of the sample's size.
    if unlike := [s.name or "the data" for s in shown if s.models[0]["p_value"] is None]:
        caption += (
            f" For {listing(unlike)} that rule fails: the patterns differ in size from the sample "
            "and are scaled to it, so the band is too narrow if they are larger, and too wide if "
            "they are smaller."
        )
    left_out = shortfall(len(panels), len(samples), "samples")
    return Plot("envelope", "The data and the closest models", caption, panels, (), left_out)


def _outside(classes: Sequence[Row]) -> int:
    seen, low, high = (marks.column(classes, key) for key in ("observed_count", "lower", "upper"))
    return int(np.sum((seen < low) | (seen > high)))


def _draw_envelopes(
    models: Sequence[tuple[Row, list[Row]]], keys: dict[str, Key], axes: Axes
) -> None:
    x, observed = (marks.column(models[0][1], key) for key in ("distance", "observed_count"))
    inner = class_edges(x)
    edges = np.concatenate([[max(2 * x[0] - inner[0], 0)], inner, [2 * x[-1] - inner[-1]]])
    handles = [axes.stairs(observed, edges, fill=True, facecolor=marks.PALE, edgecolor=marks.INK)]
    handles[0].set_linewidth(0.8)
    axes.stairs(observed, edges, color=marks.INK, linewidth=0.8, zorder=2)
    lines = []
    for at, (best, classes) in enumerate(models):
        key = keys[best["label"]]
        low, high = marks.column(classes, "lower"), marks.column(classes, "upper")
        # Two bands would blend into a third colour.
        if at == 0:
            axes.fill_between(x, low, high, color=key.colour, alpha=0.25, linewidth=0)
        elif at == 1:
            axes.plot(x, np.column_stack([low, high]), ":", color=key.colour, linewidth=0.9)
        style = marks.symbol(key, markersize=2.5, markevery=max(len(x) // 25, 1))
        if at == 2:
            style = {"color": marks.INK, "linestyle": "--", "linewidth": 0.8}
        lines += axes.plot(x, marks.column(classes, "mean"), zorder=4 - at, **style)
    labels = ["observed", *(wrapped(name(at_its_best(best), 60), 30) for best, _ in models)]
    axes.legend(
        [*handles, *lines], labels, loc="upper right", fontsize=8, borderpad=0, borderaxespad=0,
        labelspacing=0.2,
    )  # fmt: skip
    # The legend gets a strip of its own above the tallest band.
    strip = 0.09 * sum(label.count("\n") + 1 for label in labels)
    axes.set_ylim(0, axes.dataLim.y1 / max(1 - strip, 0.3))
    axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    # A figure for a paper has no caption, and must not mislead without one.
    axes.set_xlabel("Distance to the nearest neighbour\n(the end classes are open)")
    axes.set_ylabel("Nests\n(models: mean, 95% band)")


def discrepancy_plots(evidence: Evidence, samples: Sequence[Ranking]) -> list[Plot]:
    fits = evidence.table("goodness_of_fit").filter(pl.col("replicates") > 0)
    keys = model_keys(samples)
    plots = (_discrepancy(fits, samples, keys, along) for along in _FITTED)
    return [plot for plot in plots if plot.panels]


def _discrepancy(
    fits: pl.DataFrame, samples: Sequence[Ranking], keys: dict[str, Key], along: str
) -> Plot:
    fitted = [s for s in samples if any(row["fitted"] == along for row in s.models)]
    panels, left_out = [], []
    legend: dict[str, Key] = {}
    for sample in evenly(fitted, MOST_PANELS):
        models = [row for row in sample.models if row["fitted"] == along]
        left_out += shortfall(len(marks.COLOURS), len(models), "models", "the closest")
        curves = []
        for best in models[: len(marks.COLOURS)]:
            cells = [cell for cell, label in sample.labels.items() if label == best["label"]]
            own = fits.filter(pl.col("cell").is_in(cells)).sort(along, sample.measure)
            rows = own.unique(along, keep="first", maintain_order=True).to_dicts()
            shown = evenly(rows, _MOST_VALUES)
            left_out += shortfall(len(shown), len(rows), f"values of {along}")
            curves.append((legend.setdefault(best["label"], keys[best["label"]]), best, shown))
        text = f"{_MEASURES[sample.measure]} against {along}. " + " ".join(
            f"For {best['label']} it is {figure(best, sample.measure)} at the best {along}, "
            f"{value_text(best['best_value'])}."
            for _, best, _ in curves
        )
        draw = partial(_draw_discrepancy, curves, along, sample.measure)
        panels.append(Panel(sample.name, text, draw))
    caption = (
        "How far the mean simulated counts lie from the observed ones: lower is closer. The band "
        "reaches two MCSE either way, and may be thinner than the line. A ring marks the best "
        f"{along}."
    )
    left_out = shortfall(len(panels), len(fitted), "samples") + left_out[:1]
    title = f"Discrepancy against {_FITTED[along]}"
    return Plot(f"discrepancy_{along}", title, caption, panels, list(legend.values()), left_out)


def _draw_discrepancy(
    curves: Sequence[tuple[Key, Row, list[Row]]], along: str, measure: str, axes: Axes
) -> None:
    values = sorted({row[along] for _, _, rows in curves for row in rows})
    marks.parameter_axis(axes, along.replace("_", " ").capitalize(), values)
    for key, best, rows in curves:
        x, y = marks.column(rows, along), marks.column(rows, measure)
        reach = 2 * marks.column(rows, f"{measure}_mcse")
        axes.fill_between(x, y - reach, y + reach, color=key.colour, alpha=0.3, linewidth=0)
        axes.plot(x, y, **marks.symbol(key, markersize=2, linewidth=0.8))
        least = best["best_value"], best[measure]
        axes.plot(*least, "o", markersize=8, markerfacecolor="none", color=marks.INK)
    axes.set_ylabel(_MEASURES[measure])
    axes.margins(y=0.07)
    ratios = marks.column([row for _, _, rows in curves for row in rows], measure)
    if marks.spans(ratios, 30):
        marks.log_scale(axes, "y")
        axes.set_ylabel(f"{_MEASURES[measure]} (log scale)")
    else:
        axes.set_ylim(bottom=0)
