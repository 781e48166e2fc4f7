"""The colours, symbols and scales that the plots share."""

from collections.abc import Iterable, Sequence
from itertools import count, cycle
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, Locator, LogLocator, MaxNLocator, NullLocator

from estimators.arrays import FloatArray
from orchestrator.report.evidence import Row
from orchestrator.report.plot import HEIGHT, Key
from orchestrator.report.wording import name, wrapped

#: Okabe and Ito's palette for colour-blind readers, with grey for a yellow too pale on white.
#: Each colour has a symbol too, so that the plots survive printing in grey.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#888888")
_MARKERS = "os^DvPX*"
BLUE, VERMILION = COLOURS[:2]
INK, PALE = "#333333", "#EAEAEA"


def keys_of(labels: Iterable[str]) -> dict[str, Key]:
    styles = cycle(zip(COLOURS, _MARKERS, strict=True))
    return {label: Key(name(label), *next(styles)) for label in dict.fromkeys(labels)}


def column(rows: Sequence[Row], key: str) -> FloatArray:
    """With NaN, which matplotlib leaves out, for what is missing or infinite."""
    values = np.array([row.get(key) for row in rows], dtype=float)
    return np.where(np.isfinite(values), values, np.nan)


def symbol(key: Key, **more: Any) -> dict[str, Any]:
    return {"color": key.colour, "marker": key.shape, "markersize": 4, **more}


def rule(axes: Axes, at: float, axis: Literal["x", "y"] = "y") -> None:
    """A dashed line at the value that a figure should have."""
    line = axes.axhline if axis == "y" else axes.axvline
    line(at, color=INK, linestyle="--", linewidth=0.8, zorder=1)


def label_rows(axes: Axes, labels: Sequence[str]) -> None:
    """Name the heights 0, 1, 2… from the top down."""
    axes.set_yticks(range(len(labels)), [_row_label(label) for label in labels])
    axes.set_ylim(len(labels) - 0.5, -0.5)
    axes.tick_params(axis="y", length=0)
    axes.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    for at in range(1, len(labels), 2):
        axes.axhspan(at - 0.5, at + 0.5, color="#F3F3F3", linewidth=0, zorder=0)


def rows_height(labels: Sequence[str], per_row: float = 0.2) -> float:
    """The height of a panel in which no two of `label_rows` touch."""
    lines = max(_row_label(label).count("\n") + 1 for label in labels)
    return max(0.7 + len(labels) * max(per_row, 0.16 * lines + 0.04), 0.6 * HEIGHT)


def _row_label(label: str) -> str:
    return wrapped(name(label, 60), 19)


def log_scale(axes: Axes, axis: Literal["x", "y"]) -> None:
    """With plain numbers, as matplotlib's powers of ten would be set as mathematics."""
    axes.set(**{f"{axis}scale": "log"})
    scale = axes.xaxis if axis == "x" else axes.yaxis
    low, high = scale.get_view_interval()
    steps: tuple[int, ...] = (1,) if high > 200 * low else (1, 2, 5) if axis == "y" else (1, 3)
    if high < 8 * low and axis == "y":
        steps = (1, 2, 3, 5, 7)
    scale.set_major_locator(LogLocator(subs=steps, numticks=6))
    scale.set_minor_locator(NullLocator())
    scale.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))


class Spaced(Locator):
    """The horizontal ticks of another locator, thinned until their labels cannot touch."""

    def __init__(self, axes: Axes) -> None:
        self._axes, self._inner = axes, axes.xaxis.get_major_locator()

    def __call__(self) -> Sequence[float]:
        axes = self._axes
        low, high = sorted(axes.get_xlim())
        slack = 1e-9 * (high - low)
        ticks = [tick for tick in self._inner() if low - slack <= tick <= high + slack]
        labels = axes.xaxis.get_major_formatter().format_ticks(ticks)
        pixels = axes.transData.transform([(tick, 1) for tick in ticks] or np.empty((0, 2)))[:, 0]
        # A digit is 0.08 inches wide.
        needed = axes.figure.dpi * 0.08 * (max(map(len, labels), default=0) + 0.5)
        step = next(k for k in count(1) if (np.diff(pixels[::k]) >= needed).all())
        return ticks[ticks.index(0) % step if 0 in ticks else 0 :: step]

    def nonsingular(self, v0: float, v1: float) -> tuple[float, float]:
        return self._inner.nonsingular(v0, v1)


def spans(values: FloatArray, ratio: float) -> bool:
    """Whether all values are positive, and the largest over `ratio` times the smallest."""
    values = values[~np.isnan(values)]
    return bool(values.size and 0 < ratio * values.min() < values.max())


def parameter_axis(axes: Axes, label: str, values: Sequence[float]) -> None:
    """Set up the horizontal axis for sorted values, with a tick at each if there is room."""
    places = np.array(values, dtype=float)
    linear, even, scale = np.diff(places), places, ""
    if spans(places, 4) and linear.max() / linear.min() > 1.5 * _unevenness(np.log(places)):
        even = np.log(places)
        axes.update_datalim([(places[0], 0), (places[-1], 0)], updatey=False)
        log_scale(axes, "x")
        scale = " (log scale)"
    even = (even - even[0]) / (np.ptp(even) or 1)
    texts = [f"{value:.12g}" for value in values]
    if len(values) == 1 or np.diff(even).min() > 0.045 * max(map(len, texts)) + 0.03:
        axes.set_xticks(places, texts)
    elif axes.get_xscale() == "linear":
        whole = all(float(value).is_integer() for value in values)
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=whole, steps=[1, 2, 5, 10]))
    axes.set_xlabel(wrapped(name(label) + scale, 34))


def _unevenness(values: FloatArray) -> float:
    gaps = np.diff(values)
    return float(gaps.max() / gaps.min()) if gaps.min() > 0 else np.inf
