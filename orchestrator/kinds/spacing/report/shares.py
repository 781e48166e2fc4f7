"""P–P plots against a Poisson pattern, as in Figures 5 and 6 of Tanemura and Hasegawa (1980)."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from estimators.arrays import FloatArray
from estimators.spacing.classes import class_edges
from estimators.spacing.histogram import Histogram
from orchestrator.kinds.spacing.report.fits import model_keys
from orchestrator.kinds.spacing.report.samples import Ranking
from orchestrator.report import marks
from orchestrator.report.evidence import Evidence
from orchestrator.report.plot import MOST_PANELS, WIDTH, Key, Panel, Plot, evenly, shortfall

_OBSERVED = Key("observed", marks.INK, "o")


def pp_plot(evidence: Evidence, samples: Sequence[Ranking]) -> Plot:
    envelope, keys = evidence.table("envelope"), model_keys(samples)
    panels, legend = [], [_OBSERVED]
    for sample in evenly(samples, MOST_PANELS):
        best = sample.models[0]
        data = Histogram.from_arrays(evidence.source.data(best["cell"]))
        poisson = -np.expm1(-np.pi * (class_edges(data.classes) / (2 * data.mean)) ** 2)
        means = envelope.filter(cell=best["cell"], step=best["step"])["mean"].to_numpy()
        observed, model = (np.cumsum(each)[:-1] / each.sum() for each in (data.counts, means))
        legend.append(key := Key(keys[best["label"]].label, keys[best["label"]].colour, "-"))
        text = (
            "The share of the nests within each distance, against that in a Poisson pattern. They "
            f"differ by up to {np.abs(observed - poisson).max():.3f}."
        )
        draw = partial(_draw_shares, poisson, observed, model, key)
        panels.append(Panel(sample.name, text, draw, WIDTH - 0.2))
    caption = (
        "Each point is the upper edge of a class. It shows the share of the nests whose neighbour "
        "is that near, against the share in an endless Poisson pattern with the same mean "
        "distance. Random nests lie on the dashed diagonal. Regular ones start below it, and "
        "clumped ones above it. The line is the closest model."
    )
    left_out = shortfall(len(panels), len(samples), "samples")
    title = "The data against a Poisson pattern (P–P plot)"
    return Plot("pp", title, caption, panels, list(dict.fromkeys(legend)), left_out)


def _draw_shares(
    poisson: FloatArray, observed: FloatArray, model: FloatArray, key: Key, axes: Axes
) -> None:
    axes.plot(poisson, observed, linestyle="", zorder=3, **marks.symbol(_OBSERVED, markersize=3))
    axes.plot([0, *poisson, 1], [0, *model, 1], color=key.colour)
    axes.plot([0, 1], [0, 1], "--", color=marks.INK, linewidth=0.8)
    axes.set(xlabel="Share in a Poisson pattern", ylabel="Share of the nests", aspect="equal")
