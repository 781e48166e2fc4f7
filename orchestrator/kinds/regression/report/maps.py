"""What shows whether a model fits: maps of its fitted values and of its residuals."""

from collections.abc import Callable
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colorizer import ColorizingArtist

from estimators.arrays import FloatArray, IntArray
from estimators.regression.model import Squares, squares_of
from orchestrator.kinds.regression.report.shapes import aspect, draw_shapes
from orchestrator.report import marks
from orchestrator.report.evidence import Evidence
from orchestrator.report.plot import Panel, Plot
from orchestrator.report.wording import quoted
from results_store.tables.regression.fitted import squares_in
from results_store.tables.source import SourceCell

#: A larger map is averaged over blocks of squares.
_MOST_PIXELS = 300
_MOST_POINTS = 2000

#: A map's colours, the values that they span, and the ends at which values go beyond them.
_Scale = tuple[str, tuple[float, float], str]


def fit_plots(evidence: Evidence, cell: SourceCell, which: str) -> list[Plot]:
    """With no coordinates, the residuals against the fitted values, and their histogram."""
    squares = squares_in(evidence.source, cell)
    observed, fitted, residuals = squares["observed", "fitted", "residual"].to_numpy().T
    own = cell.parameters
    what = "value" if own["transform"] == "identity" else "share"
    of_fit = f"{len(fitted):,} fitted {what}s, from {fitted.min():.3g} to {fitted.max():.3g}."
    of_rest = f"{len(fitted):,} residuals, from {residuals.min():.3g} to {residuals.max():.3g}."
    caption = f"The response less its fitted mean in {which}, on the scale that is modelled."
    if squares["column"].has_nulls() and "centre_x" not in squares.columns:
        scatter = partial(_draw_scatter, fitted, residuals, f"Fitted {what}")
        panels = [
            Panel("", f"Histogram of {of_rest}", partial(_draw_histogram, residuals)),
            Panel("", f"The residuals against {of_fit}", scatter),
        ]
        return [Plot("residuals", "Residuals", caption, panels)]

    units = squares_of(own, evidence.source.data(cell.id))
    modelled, side = units.modelled(own["transform"]), 1
    painter: Callable[[FloatArray, Axes], ColorizingArtist]
    if units.places is None:
        assert units.centres is not None
        painter = partial(draw_shapes, units, modelled)
        width, depth = np.ptp(units.rings.vertices if units.rings else units.centres, axis=0)
        names, shown = ("x", "y"), residuals
    else:
        column, row = units.places[modelled].T
        shown, side = grid_image(column, row, residuals)
        to_map = _grid_to_map(units)
        names = ("Column of the grid", "Row of the grid") if to_map is None else ("x", "y")
        painter = partial(_draw_grid, column, row, to_map)
        depth, width = shown.shape
    stretch = aspect(units) if names == ("x", "y") else 1.0
    if names == ("x", "y") and units.in_degrees:
        names = ("Longitude", "Latitude")
    height = 1.2 + 2.6 * min(max(stretch * depth / (width or 1), 0.3), 1.3)

    def panel(label: str, text: str, values: FloatArray, scale: _Scale) -> Panel:
        drawing = partial(_draw_map, partial(painter, values), names, stretch, label, scale)
        return Panel("", f"Map of {text}", drawing, height)

    span = (0.0, 1.0) if what == "share" else (observed.min(), observed.max())
    reach = float(np.nanquantile(np.abs(shown), 0.99)) or 1
    ground = " Grey ground is not modelled."
    ground += f" Each dot is the mean over {side} × {side} squares." * (side > 1)
    both = [
        panel(f"Observed {what}", f"the observed {what}s.", observed, ("viridis", span, "neither")),
        panel(f"Fitted {what}", of_fit, fitted, ("viridis", span, "neither")),
    ]
    about = (
        f"The {what} of {quoted(own['response'])} in each {units.noun}, and the fitted mean of "
        f"{which}. That leaves out what the residuals of a {units.noun}'s neighbours would add."
    )
    left = panel("Residual", of_rest, residuals, ("RdBu_r", (-reach, reach), "both"))
    caption += " Patches of one colour are spatial dependence."
    return [
        Plot("fitted", f"Maps of the observed and fitted {what}s", about + ground, both),
        Plot("residuals", "Map of the residuals", caption + ground, [left]),
    ]


def grid_image(column: IntArray, row: IntArray, values: FloatArray) -> tuple[FloatArray, int]:
    """Row × column, NaN where nothing is modelled, and the squares along the side of a pixel."""
    places = np.array([row - row.min(), column - column.min()], dtype=np.int64)
    side = int(places.max()) // _MOST_PIXELS + 1
    places //= side
    sums, counts = np.zeros((2, *places.max(axis=1) + 1))
    np.add.at(sums, tuple(places), values)
    np.add.at(counts, tuple(places), 1)
    return np.where(counts > 0, sums / counts.clip(1), np.nan), side


def _grid_to_map(squares: Squares) -> FloatArray | None:
    """For x and y, the step and the place of index 0. None unless the grid runs along the axes."""
    if (
        squares.centres is None
        or squares.places is None
        or not np.ptp(squares.places, axis=0).all()
    ):
        return None
    steps = np.ptp(squares.centres, axis=0) / np.ptp(squares.places, axis=0)
    origins = squares.centres - steps * squares.places
    return np.array([steps, origins[0]]) if (np.ptp(origins, axis=0) < steps / 10).all() else None


def _draw_grid(
    column: IntArray, row: IntArray, to_map: FloatArray | None, values: FloatArray, axes: Axes
) -> ColorizingArtist:
    image, side = grid_image(column, row, values)
    low = np.array([column.min(), row.min()]) - 0.5
    corners = np.array([low, low + side * np.array(image.shape[::-1])])
    if to_map is None:
        axes.locator_params(integer=True)
    else:
        corners = corners * to_map[0] + to_map[1]
    left, right, bottom, top = corners.T.ravel()
    extent = left, right, bottom, top
    return axes.imshow(image, origin="lower", extent=extent, interpolation="none")


def _draw_map(
    paint: Callable[[Axes], ColorizingArtist],
    names: tuple[str, str],
    stretch: float,
    label: str,
    scale: _Scale,
    axes: Axes,
) -> None:
    colours, span, beyond = scale
    shown = paint(axes)
    shown.set_cmap(colours)
    shown.set_clim(*span)
    axes.figure.colorbar(shown, ax=axes, location="top", label=label, extend=beyond)
    axes.locator_params(steps=[1, 2, 5, 10], min_n_ticks=1)
    if names[0] in ("x", "Longitude"):
        # Coordinates have many digits, and are of use only in full.
        axes.locator_params(axis="x", nbins=3)
        axes.ticklabel_format(style="plain", useOffset=False)
    axes.set(facecolor="#A8A8A8", xlabel=names[0], ylabel=names[1], aspect=stretch)


def _draw_scatter(fitted: FloatArray, residuals: FloatArray, label: str, axes: Axes) -> None:
    marks.rule(axes, 0)
    # As an image, since many thousands of dots would swell the page.
    many = len(fitted) > _MOST_POINTS
    axes.plot(
        fitted, residuals, ".", color=marks.BLUE, markersize=1 if many else 4, rasterized=many
    )
    axes.set(xlabel=label, ylabel="Residual")


def _draw_histogram(residuals: FloatArray, axes: Axes) -> None:
    counts, edges = np.histogram(residuals, min(int(len(residuals) ** 0.5) + 1, 40))
    axes.stairs(counts, edges, fill=True, color=marks.BLUE)
    axes.set(xlabel="Residual", ylabel="Observations")
