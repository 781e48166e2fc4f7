"""Turns a plot into matplotlib figures, and those into files."""

import io
import logging
import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from matplotlib import style
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import TightLayoutEngine
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.text import Text
from matplotlib.ticker import FixedLocator

from estimators.errors import InputError
from orchestrator.output_files import write_whole
from orchestrator.report.fonts import FONT, fonts_for
from orchestrator.report.marks import INK, Spaced
from orchestrator.report.plot import WIDTH, Key, Panel, Plot
from orchestrator.report.wording import wrapped

_STYLE: dict[str, Any] = {
    "font.family": [FONT, "sans-serif"],
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": INK,
    "axes.formatter.limits": (-4, 6),
    "lines.linewidth": 1.1,
    "legend.frameon": False,
    # A dollar sign in a name is a dollar sign.
    "text.parse_math": False,
    # Text stays text, which the reader's own fonts draw, in any script.
    "svg.fonttype": "none",
    "svg.hashsalt": "mcstudy",
}
_UNDATED: dict[str, Any] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}, "png": {}}
#: Outlines are placed to a millionth of a point, which would double the size of the page.
_OUTLINE = re.compile(r'<path d="[^"]*"')
_SPARE_DIGITS = re.compile(r"(?<=\.\d\d)\d+| (?=\n)")


@contextmanager
def _styled(extra: Mapping[str, Any] | None = None) -> Iterator[None]:
    """The same look whatever the user's matplotlibrc says."""
    with style.context(["default", _STYLE, dict(extra or {})]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


def _draw(panel: Panel, axes: Axes) -> None:
    panel.draw(axes)
    if not isinstance(axes.xaxis.get_major_locator(), FixedLocator):
        axes.xaxis.set_major_locator(Spaced(axes))


def panel_figure(panel: Panel) -> Figure:
    with _styled():
        figure = Figure(figsize=(WIDTH * (1 + panel.wide), panel.height))
        _draw(panel, figure.add_subplot())
        # Laid out by hand, which takes half the time of leaving it to each drawing. Only a map,
        # whose shape is fixed, needs several passes to settle.
        for _ in range(1 if figure.axes[0].get_aspect() == "auto" else 4):
            TightLayoutEngine(pad=0.5).execute(figure)
    return figure


def panel_svg(panel: Panel) -> str:
    figure, buffer = panel_figure(panel), io.StringIO()
    with _styled():
        figure.savefig(buffer, format="svg", dpi=150, metadata=dict.fromkeys(("Date", "Creator")))
    return _OUTLINE.sub(lambda path: _SPARE_DIGITS.sub("", path[0]), buffer.getvalue())


def whole_figure(plot: Plot, rename: Callable[[str], str] = str) -> Figure:
    """All panels and the legend, two abreast where that gives the width of a printed page."""
    count = len(plot.panels)
    columns = min(count, 2) if count <= 8 else 3
    rows = [plot.panels[first : first + columns] for first in range(0, count, columns)]
    titles = [[wrapped(rename(panel.title), 34) for panel in row] for row in rows]
    heights = [
        max(panel.height for panel in row) + 0.17 * max(len(title.splitlines()) for title in names)
        for row, names in zip(rows, titles, strict=True)
    ]
    labels = [wrapped(rename(key.label), 40) for key in plot.legend]
    widest = max((min(len(label), 40) for label in labels), default=0)
    abreast = max(46 * columns // (widest + 8), 1)
    legend_height = 0.2 * (-(-len(labels) // abreast) + "".join(labels).count("\n"))
    with _styled():
        size = WIDTH * max(columns, 1 + plot.panels[0].wide), sum(heights) + legend_height
        figure = Figure(figsize=size, layout="constrained")
        grid = figure.add_gridspec(len(rows), columns, height_ratios=heights)
        for at, panel in enumerate(plot.panels):
            axes = figure.add_subplot(grid[at])
            _draw(panel, axes)
            if axes.get_aspect() != "auto":
                figure.set_layout_engine("compressed")
            axes.set_title(titles[at // columns][at % columns])
        for axes in figure.axes:
            _rename_labels(axes, rename)
        if labels:
            handles = [_handle(key) for key in plot.legend]
            figure.legend(handles, labels, loc="outside upper center", ncols=abreast)
        texts = figure.findobj(Text)
        fonts, _ = fonts_for(_letters(figure))
        for text in texts:
            text.set_fontfamily([*fonts, "sans-serif"])
    return figure


def _rename_labels(axes: Axes, rename: Callable[[str], str]) -> None:
    legend = axes.get_legend()
    for text in [
        axes.xaxis.label,
        axes.yaxis.label,
        *axes.texts,
        *(legend.texts if legend else ()),
    ]:
        text.set_text(rename(text.get_text()))
    if isinstance(axes.yaxis.get_major_locator(), FixedLocator):
        old = [label.get_text() for label in axes.get_yticklabels()]
        if (new := [*map(rename, old)]) != old:
            axes.set_yticklabels(new)


def write_figures(figures: Mapping[str, Figure], folder: Path, format: str) -> None:
    missing: set[str] = set()
    for name, figure in figures.items():
        fonts, lacking = fonts_for(_letters(figure))
        missing |= lacking
        # Publishers ask for TrueType, which not every other font can be embedded as.
        with _styled({"pdf.fonttype": 42 if fonts == [FONT] and not lacking else 3}):
            try:
                folder.mkdir(parents=True, exist_ok=True)
                figure.savefig(
                    drawn := io.BytesIO(), format=format, dpi=300, metadata=_UNDATED[format]
                )
                write_whole(folder / f"{name}.{format}", drawn.getvalue())
            except OSError as error:
                raise InputError(
                    f"Cannot write to {folder}: {error.strerror}. Choose another --figures."
                ) from None
    if missing and format != "svg":
        logging.getLogger("mcstudy").warning(
            f"No font on this machine has {' '.join(sorted(missing)[:5])}, so the figures show "
            "boxes there. Install one, such as Noto Sans CJK, or use --figure-format svg."
        )


def _letters(figure: Figure) -> str:
    return "".join(text.get_text() for text in figure.findobj(Text))


def _handle(key: Key) -> Artist:
    if key.shape == "area":
        return Patch(color=key.colour)
    if key.shape in ("-", "--"):
        return Line2D([], [], color=key.colour, linestyle="-" if key.shape == "-" else "--")
    return Line2D([], [], color=key.colour, marker=key.shape, markersize=5, linestyle="none")
