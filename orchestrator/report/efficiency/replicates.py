"""The plots that need single replicates: zip plots, histograms, and standard errors.

They read the first replicates of a few cells, so their cost in memory does not grow with the run.
"""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from scipy.special import ndtri

from estimators.arrays import FloatArray
from orchestrator.rendering.rounding import spellings
from orchestrator.report import marks
from orchestrator.report.efficiency.comparison import SETTING, Comparison
from orchestrator.report.evidence import Row
from orchestrator.report.plot import MOST_PANELS, Key, Panel, Plot, evenly, shortfall
from orchestrator.report.wording import figure, name
from results_store.tables.source import Source

ZIPPED, TALLIED = 500, 5000
_MOST_DISTRIBUTIONS, _MOST_SCATTERS = 8, 6
#: A large study shows this many panels, for its worst cells.
_MOST_OF_LARGE = 4
_WORST = {"coverage": "those with the lowest coverage", "rmse": "those with the largest RMSE"}
_KEYS = ("cell", "estimand", "method")
_VALUES = ("estimate", "truth", "se", "lower", "upper")
_SETTINGS = "combinations of cell and estimand"

#: The table's rows for one cell and estimand, each with the `sample` of its first replicates.
CaseRows = list[Row]


def replicate_plots(comparison: Comparison) -> list[Plot]:
    table = comparison.table
    covered = table.drop_nulls("coverage")
    abreast = max(covered.group_by(SETTING).len()["len"], default=1)
    room = _MOST_OF_LARGE if comparison.is_large else MOST_PANELS
    zipped, of_zipped = _settings(comparison, covered, max(room // abreast, 1), "coverage")
    tallied, of_tallied = _settings(comparison, table, min(room, _MOST_DISTRIBUTIONS), "rmse")
    with_se = table.drop_nulls(["model_se", "empirical_se"])
    scattered, of_scattered = _settings(comparison, with_se, min(room, _MOST_SCATTERS), "coverage")
    rows = [row for setting in zipped + tallied + scattered for row in setting]
    samples = _first_replicates(comparison.evidence.source, rows)
    for row in rows:
        row["sample"] = samples.get(tuple(row[key] for key in _KEYS))
    plots = (
        _zip_plot(comparison, zipped, of_zipped),
        _spread(comparison, tallied, of_tallied),
        _scatter(comparison, scattered, of_scattered),
    )
    return [plot for plot in plots if plot.panels]


def _settings(
    comparison: Comparison, table: pl.DataFrame, most: int, measure: str
) -> tuple[list[CaseRows], list[str]]:
    """The cells and estimands to show, and the sentences that say what is left out."""
    by_worst = comparison.is_large and table[measure].count()
    if by_worst:
        table = table.sort(
            pl.col(measure).min().over(SETTING)
            if measure == "coverage"
            else -pl.col(measure).max().over(SETTING),
            nulls_last=True,
            maintain_order=True,
        )
    order = {estimand: at for at, estimand in enumerate(comparison.estimands)}
    every = table.select(SETTING).unique(maintain_order=True).rows()
    every.sort(key=lambda setting: order[setting[1]])
    chosen = every[:most] if by_worst else evenly(every, most)
    how = _WORST[measure] if by_worst else "evenly spaced"
    rows = [table.filter(cell=cell, estimand=estimand).to_dicts() for cell, estimand in chosen]
    return rows, comparison.left_out + shortfall(len(chosen), len(every), _SETTINGS, how)


def _first_replicates(source: Source, rows: Sequence[Row]) -> dict[tuple[str, ...], pl.DataFrame]:
    wanted = pl.DataFrame([[row[key] for key in _KEYS] for row in rows], _KEYS, orient="row")
    pieces = []
    for batch in source.first(dict.fromkeys(wanted["cell"], TALLIED)).batches():
        present = batch.collect_schema()
        if "estimate" not in present:
            continue
        early = batch.filter(pl.col("estimate").is_finite())
        values = {key: pl.col(key) if key in present else pl.lit(None) for key in _VALUES}
        early = early.select(
            pl.col(_KEYS).cast(pl.String),
            "replicate",
            **{key: value.cast(pl.Float64, strict=False) for key, value in values.items()},
        )
        pieces.append(early.join(wanted.lazy(), _KEYS, how="semi").collect())
    return pl.concat(pieces).sort("replicate").partition_by(_KEYS, as_dict=True) if pieces else {}


def intervals(sample: pl.DataFrame, level: float) -> pl.DataFrame:
    """Limits less the truth, and whether they miss it, from the nearest hit to the farthest miss.

    The order is that of the error over the length of the interval on the truth's side, which for
    estimate ± z·se is the usual one by p-value (Morris, White and Crowther 2019).
    """
    estimate, truth, low, high = map(pl.col, ("estimate", "truth", "lower", "upper"))
    usable = low.is_not_nan() & high.is_not_nan()
    if sample.filter(usable).is_empty():
        reach = float(ndtri((1 + level) / 2)) * pl.col("se")
        sample = sample.filter(pl.col("se").is_finite(), pl.col("se") >= 0)
        sample = sample.with_columns(lower=estimate - reach, upper=estimate + reach)
    arm = pl.when(truth > estimate).then(high - estimate).otherwise(estimate - low)
    return (
        sample.filter(usable, truth.is_finite())
        .head(ZIPPED)
        .select(
            low - truth,
            high - truth,
            misses=(truth < low) | (truth > high),
            reach=((estimate - truth) / arm).abs().fill_nan(0),
        )
        .sort("misses", "reach", maintain_order=True)
    )


def _zip_plot(comparison: Comparison, settings: Sequence[CaseRows], left_out: list[str]) -> Plot:
    level, panels = comparison.evidence.manifest.level, []
    for row in (row for setting in settings for row in setting if row["sample"] is not None):
        if (limits := intervals(row["sample"], level)).is_empty():
            continue
        place = comparison.title(row["cell"], row["estimand"])
        title = f"{name(row['method'])}{': ' * bool(place)}{place}"
        text = (
            f"Zip plot: {limits['misses'].sum()} of these {limits.height} intervals miss the "
            f"truth. Over all replicates the coverage is {figure(row, 'coverage')}."
        )
        panels.append(Panel(title, text, partial(_draw_zip, limits, row, level)))
    caption = (
        f"Each line is one replicate's {comparison.evidence.level} interval, from the first "
        f"{ZIPPED} at most, ranked by how nearly it misses the truth. Misses should begin at the "
        "dashed line. If they lie mostly on one side, the estimates are biased or skewed. The few "
        "longest intervals may run off the panel."
    )
    legend = [
        Key("holds the truth", marks.BLUE, "-"),
        Key("misses it", marks.VERMILION, "-"),
        Key("nominal level", marks.INK, "--"),
    ]
    return Plot("zip", "Zip plots of coverage", caption, panels, legend, left_out)


def _draw_zip(limits: pl.DataFrame, row: Row, level: float, axes: Axes) -> None:
    ends, misses = limits["lower", "upper"].to_numpy(), limits["misses"].to_numpy()
    finite = np.abs(ends[np.isfinite(ends)])
    reach = 1.15 * (np.quantile(finite, 0.99) if finite.size else 0) or 1
    centiles = 100 * (np.arange(len(ends)) + 0.5) / len(ends)
    # One broken line for each colour is a tenth of the size of a line for each interval.
    x = np.column_stack([ends.clip(-reach, reach), np.full(len(ends), np.nan)])
    for which, colour in ((~misses, marks.BLUE), (misses, marks.VERMILION)):
        y = np.repeat(centiles[which], 3)
        thickness = min(170 / len(ends), 2)
        axes.plot(x[which].ravel(), y, color=colour, lw=thickness, solid_capstyle="butt")
    axes.axvline(0, color=marks.INK, linewidth=0.6)
    axes.axhline(100 * level, color="black", linestyle="--", linewidth=0.8)
    axes.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10], symmetric=True))
    axes.set(xlim=(-reach, reach), ylim=(0, 100), ylabel="Rank (per cent)")
    axes.set_xlabel(f"Interval minus truth\nOverall coverage {figure(row, 'coverage')}")
    axes.xaxis.label.set_fontsize(8)


def _spread(comparison: Comparison, settings: Sequence[CaseRows], left_out: list[str]) -> Plot:
    panels = []
    for setting in settings:
        if not (rows := [row for row in setting if row["sample"] is not None]):
            continue
        text = "Histograms of the estimates. The central 95% run " + "; ".join(
            f"{_central_range(row)} for {name(row['method'])}" for row in rows
        )
        height = marks.rows_height([row["method"] for row in rows], 0.5)
        title = comparison.title(rows[0]["cell"], rows[0]["estimand"])
        panels.append(
            Panel(title, text + ".", partial(_draw_spread, rows, comparison.keys), height)
        )
    caption = (
        f"Histograms of the first {TALLIED:,} replicates at most, without the outer 1% at each "
        "end, all drawn to one height. Under each, the dot is the median and the line holds the "
        "central 95%."
    )
    legend = [Key("truth (its mean, if it varies)", marks.INK, "--")]
    legend *= any(row["truth"] is not None for setting in settings for row in setting)
    return Plot("estimates", "Distributions of the estimates", caption, panels, legend, left_out)


def _scatter(comparison: Comparison, settings: Sequence[CaseRows], left_out: list[str]) -> Plot:
    panels, methods = [], set()
    for setting in settings:
        if not (rows := [row for row in setting if row["sample"] is not None]):
            continue
        methods |= {row["method"] for row in rows}
        text = "Standard errors against estimates. " + " ".join(
            f"For {name(row['method'])} they average {figure(row, 'model_se')}." for row in rows
        )
        title = comparison.title(rows[0]["cell"], rows[0]["estimand"])
        panels.append(Panel(title, text, partial(_draw_scatter, rows, comparison.keys)))
    caption = (
        f"Each point is one of the first {ZIPPED} replicates. The lines are the empirical standard "
        "errors, which the points should lie around. Where the points slope, intervals miss more "
        "often on one side."
    )
    legend = [key for method, key in comparison.keys.items() if method in methods]
    title = "Standard errors against estimates"
    return Plot("standard_errors", title, caption, panels, legend, left_out, minor=True)


def _draw_scatter(rows: Sequence[Row], keys: dict[str, Key], axes: Axes) -> None:
    for row in rows:
        key, points = keys[row["method"]], row["sample"].head(ZIPPED)["estimate", "se"].to_numpy()
        # As an image, the points take a fraction of the room on the page.
        style = marks.symbol(key, markersize=2.5, mew=0, alpha=0.5, ls="none", rasterized=True)
        axes.plot(*points.T, **style)
        axes.axhline(row["empirical_se"], color=key.colour, linewidth=0.9)
    axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    axes.set(xlabel="Estimate", ylabel="Standard error")


def _central_range(row: Row) -> str:
    low, high = _quantiles(row, 0.025).tolist()
    texts = spellings([low, high], key=False, maybe_key=False)
    return f"from {texts.get(low, low)} to {texts.get(high, high)}"


def _quantiles(row: Row, tail: float) -> FloatArray:
    return np.quantile(row["sample"]["estimate"].to_numpy(), [tail, 1 - tail])


def _draw_spread(rows: Sequence[Row], keys: dict[str, Key], axes: Axes) -> None:
    marks.label_rows(axes, [row["method"] for row in rows])
    for at, row in enumerate(rows):
        values, colour = row["sample"]["estimate"].to_numpy(), keys[row["method"]].colour
        if (edges := bin_edges(values)) is not None:
            counts = np.histogram(values, edges)[0]
            tops = at + 0.22 - 0.62 * counts / counts.max()
            axes.stairs(tops, edges, baseline=at + 0.22, fill=True, color=colour, alpha=0.7)
        axes.plot(_quantiles(row, 0.025), [at + 0.33] * 2, color=colour)
        axes.plot(np.median(values), at + 0.33, "o", color=colour, markersize=3.5)
    for truth in {row["truth"] for row in rows} - {None}:
        marks.rule(axes, truth, "x")
    axes.set(xlabel="Estimate", ylabel="method")


def bin_edges(values: FloatArray) -> FloatArray | None:
    """Up to 30 bins over the central 98%. None if that is a single value.

    Estimates from counts lie on a lattice. A bin is a whole number of its steps wide, or else some
    bins would catch more steps than others and the histogram would look like a comb.
    """
    low, high = np.quantile(values, [0.01, 0.99], method="nearest")
    gaps = np.diff(np.unique(values[(low <= values) & (values <= high)]))
    gaps = gaps[gaps > 1e-9 * max(high - low, 1e-3 * abs(low))]
    if not gaps.size:
        return None
    step = float(np.median(gaps))
    width = step * math.ceil((high - low) / min(30, len(values) ** 0.5) / step)
    return low - step / 2 + width * np.arange(math.ceil((high - low + step * 0.9) / width) + 1)
