"""The plot `p_values`: the distribution of each method's p-values, less the uniform one."""

from collections.abc import Sequence
from functools import cache, partial

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from estimators.arrays import FloatArray
from estimators.uniform_band import uniform_band
from orchestrator.report import marks
from orchestrator.report.efficiency.comparison import SETTING, Comparison
from orchestrator.report.efficiency.power import null_cells
from orchestrator.report.plot import MOST_PANELS, Key, Panel, Plot, abreast_for, evenly, shortfall
from orchestrator.report.wording import name
from results_store.tables.efficiency.batches import KEYS
from results_store.tables.efficiency.critical import largest_rejecting, null_value
from results_store.tables.efficiency.efficiency import cases_of
from results_store.tables.efficiency.outcomes import Outcomes, for_each_outcomes, known
from results_store.tables.source import Source

ALPHAS = np.array([0.001, 0.005, *np.arange(1, 100) / 100, 0.995, 0.999])
_BAND = "#DDDDDD"


def p_value_plot(comparison: Comparison, most: int = MOST_PANELS) -> list[Plot]:
    """For the cells in which the null hypothesis is true, or may be."""
    evidence = comparison.evidence
    basis, is_null = pl.col("rejection_basis"), pl.col("truth") == null_value(evidence.source.asked)
    # A method's own test may be of any hypothesis, so the truth says nothing about it.
    wanted = (basis == "own") | is_null
    if nulls := null_cells(evidence):
        wanted = pl.col("cell").is_in(nulls)
    table = comparison.table.filter(wanted, ~basis.str.starts_with("interval"))
    every = table.select(SETTING).unique(maintain_order=True).rows()
    if not (chosen := evenly(every, most)):
        return []
    counts, panels, methods = _counts(evidence.source, {cell for cell, _ in chosen}), [], set[str]()
    for cell, estimand in chosen:
        own = {
            m: counts.get((cell, m, estimand))
            for m in table.filter(cell=cell, estimand=estimand)["method"]
        }
        given = {m: each for m, each in own.items() if each is not None and each[-1]}
        if given:
            methods |= given.keys()
            curves = [
                (comparison.keys[m], each[:-1] / each[-1] - ALPHAS) for m, each in given.items()
            ]
            band = _band(int(min(each[-1] for each in given.values())), evidence.manifest.level)
            title, text = comparison.title(cell, estimand), _alternative(curves, band)
            panels.append(Panel(title, text, partial(_draw, curves, band)))
    caption = (
        "The share of p-values at or below each α, less α. Where the null hypothesis is true, a "
        f"test of the right size stays wholly inside the band with probability {evidence.level}. "
        "Above the band it rejects too often, and below the band too seldom. The band is for the "
        "method with fewest p-values."
    )
    legend = [key for method, key in comparison.keys.items() if method in methods]
    legend.append(Key(f"{evidence.level} band for uniform p-values", _BAND, "area"))
    left_out = shortfall(len(chosen), len(every), "combinations of cell and estimand")
    abreast = abreast_for(len(panels))
    title, left_out = "Distribution of the p-values", comparison.left_out + left_out
    return [Plot("p_values", title, caption, panels, legend, left_out, False, abreast)] * bool(
        panels
    )


def _counts(source: Source, cells: set[str]) -> dict[tuple[str, ...], FloatArray]:
    """For each case of these cells: how many p-values are at or below each α, and then in all."""
    source = source.first({cell.id: cell.attempted for cell in source.cells if cell.id in cells})
    cases, limits = cases_of(source), [largest_rejecting(alpha) for alpha in ALPHAS]
    shape = cases.height, len(limits) + 1

    def tally(outcomes: Outcomes) -> FloatArray:
        case, p_value = known(outcomes.case, outcomes.p_value())
        place = case * shape[1] + np.searchsorted(limits, p_value)
        return np.bincount(place, minlength=shape[0] * shape[1]).reshape(shape).astype(float)

    total = sum(for_each_outcomes(source, ["se"], tally), np.zeros(shape))
    return dict(zip(cases.select(KEYS).rows(), total.cumsum(1), strict=True))


@cache
def _band(count: int, level: float) -> FloatArray:
    return uniform_band(count, ALPHAS, level) / count - ALPHAS


def _alternative(curves: Sequence[tuple[Key, FloatArray]], band: FloatArray) -> str:
    outside = [(key, ((y < band[0]) | (y > band[1])).any()) for key, y in curves]
    return " ".join(
        f"The curve of {name(key.label)} {'leaves' if leaves else 'stays inside'} the band."
        for key, leaves in outside
    )


def _draw(curves: Sequence[tuple[Key, FloatArray]], band: FloatArray, axes: Axes) -> None:
    x = np.array([0, *ALPHAS, 1])
    axes.fill_between(x, *np.pad(band, ((0, 0), (1, 1))), color=_BAND, linewidth=0)
    marks.rule(axes, 0)
    for at, (key, y) in enumerate(curves):
        axes.plot(x, np.pad(y, 1), markevery=(7 + 3 * at, 22), **marks.symbol(key))
    axes.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    axes.set(xlim=(0, 1), xlabel="α", ylabel="Rejection rate − α")
