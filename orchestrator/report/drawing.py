"""Turns a plot into matplotlib figures, and those into files."""

import io
import logging
import re
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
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
from orchestrator.report.plot import HEIGHT, WIDTH, Key, Panel, Plot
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
#: In inches: the width of a figure across both columns of a journal.
_PAGE_WIDTH = 7.0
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


class PaperFigure(Figure):
    """A figure that is saved as journals ask, whatever matplotlib's settings are."""

    def savefig(self, *args: Any, **kwargs: Any) -> None:
        fonts, lacking = fonts_for(_letters(self))
        # Publishers ask for TrueType, which not every other font can be embedded as.
        kind = 42 if fonts == [FONT] and not lacking else 3
        with _styled({"pdf.fonttype": kind, "ps.fonttype": kind, "savefig.dpi": 300}):
            super().savefig(*args, **kwargs)

    def _repr_png_(self) -> bytes:
        """What a notebook shows."""
        self.savefig(buffer := io.BytesIO(), format="png", dpi=110)
        return buffer.getvalue()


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
    """All panels and the legend, at the width of a printed page where that is possible."""
    count = len(plot.panels)
    columns = plot.abreast or (min(count, 2) if count <= 8 else 3)
    # Panels that share their labels are narrowed to fit the page, and keep their lettering.
    width = min(WIDTH, _PAGE_WIDTH / columns) if plot.abreast else WIDTH
    shrunk = max(width / WIDTH, 0.6) if plot.panels[0].height == HEIGHT else 1
    rows = [plot.panels[first : first + columns] for first in range(0, count, columns)]
    titles = [
        [wrapped(rename(panel.title), int(13.5 * width) if plot.abreast else 34) for panel in row]
        for row in rows
    ]
    heights = [
        shrunk * max(panel.height for panel in row)
        + 0.17 * max(len(title.splitlines()) for title in names)
        for row, names in zip(rows, titles, strict=True)
    ]
    labels = [wrapped(rename(key.label), 40) for key in plot.legend]
    widest = max((min(len(label), 40) for label in labels), default=0)
    abreast = max(int(14 * width * columns) // (widest + 8), 1)
    legend_height = 0.2 * (-(-len(labels) // abreast) + "".join(labels).count("\n"))
    full_width = width * max(columns, 1 + plot.panels[0].wide)
    footnote = wrapped(rename(plot.footnote), int(14 * full_width))
    with _styled():
        size = full_width, sum(heights) + legend_height + 0.2 * len(footnote.splitlines())
        figure = PaperFigure(figsize=size, layout="constrained")
        grid = figure.add_gridspec(len(rows), columns, height_ratios=heights)
        for at, panel in enumerate(plot.panels):
            axes = figure.add_subplot(grid[at])
            _draw(panel, axes)
            if axes.get_aspect() != "auto":
                figure.set_layout_engine("compressed")
            axes.set_title(titles[at // columns][at % columns])
        for axes in figure.axes:
            _rename_labels(axes, rename)
        if plot.abreast:
            _label_once(figure.axes, columns)
        if labels:
            handles = [_handle(key) for key in plot.legend]
            figure.legend(handles, labels, loc="outside upper center", ncols=abreast)
        if footnote:
            figure.supxlabel(footnote, fontsize="medium")
        texts = figure.findobj(Text)
        fonts, _ = fonts_for(_letters(figure))
        for text in texts:
            text.set_fontfamily([*fonts, "sans-serif"])
    return figure


def _label_once(panels: Sequence[Axes], columns: int) -> None:
    """Removes each label that the panel to the left, or the panel below, has too."""

    def ticks(axes: Axes) -> Any:
        return axes.get_ylim(), [label.get_text() for label in axes.get_yticklabels()]

    before = [(axes.get_xlabel(), axes.get_ylabel(), ticks(axes)) for axes in panels]
    for at, axes in enumerate(panels):
        below, left = (
            before[at + columns : at + columns + 1],
            before[at - 1 : at] * (at % columns > 0),
        )
        if any(other[0] == before[at][0] for other in below):
            axes.set_xlabel("")
        if any(other[1] == before[at][1] for other in left):
            axes.set_ylabel("")
            axes.tick_params(axis="y", labelleft=left[0][2] != before[at][2])
        if columns > 2 and isinstance(axes.xaxis.get_major_locator(), FixedLocator):
            axes.xaxis.set_major_locator(Spaced(axes))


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
    write_files({folder / f"{name}.{format}": each for name, each in figures.items()}, "--figures")


def format_of(file: Path) -> str:
    if (format := file.suffix.lower().lstrip(".")) not in _UNDATED:
        raise InputError(f"--out {file} must end in .pdf, .svg or .png.")
    return format


def write_files(figures: Mapping[Path, Figure], option: str) -> None:
    missing: set[str] = set()
    for file, figure in figures.items():
        if (format := format_of(file)) != "svg":
            missing |= fonts_for(_letters(figure))[1]
        with _styled():
            figure.savefig(drawn := io.BytesIO(), format=format, metadata=_UNDATED[format])
        try:
            file.parent.mkdir(parents=True, exist_ok=True)
            write_whole(file, drawn.getvalue())
        except OSError as error:
            raise InputError(
                f"Cannot write {file}: {error.strerror}. Choose another {option}."
            ) from None
    if missing:
        logging.getLogger("mcstudy").warning(
            f"No font on this machine has {' '.join(sorted(missing)[:5])}, so the figures show "
            "boxes there. Install one, such as Noto Sans CJK, or write SVG files."
        )


def _letters(figure: Figure) -> str:
    return "".join(text.get_text() for text in figure.findobj(Text))


def _handle(key: Key) -> Artist:
    if key.shape == "area":
        return Patch(color=key.colour)
    if key.shape in ("-", "--"):
        return Line2D([], [], color=key.colour, linestyle="-" if key.shape == "-" else "--")
    return Line2D([], [], color=key.colour, marker=key.shape, markersize=5, linestyle="none")
