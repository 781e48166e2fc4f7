"""What shows whether a model fits: maps of its fitted values and of its residuals."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes

from estimators.arrays import FloatArray, IntArray
from orchestrator.report import marks
from orchestrator.report.evidence import Evidence
from orchestrator.report.plot import Panel, Plot
from orchestrator.report.wording import quoted
from results_store.tables.regression.fitted import squares_in

#: A larger map is averaged over blocks of squares.
_MOST_PIXELS = 300
_MOST_POINTS = 2000

#: A map's colours, the values that they span, and the ends at which values go beyond them.
_Scale = tuple[str, tuple[float, float], str]


def fit_plots(evidence: Evidence, cell: str, which: str) -> list[Plot]:
    """With no grid, the residuals against the fitted values, and their histogram."""
    squares = squares_in(evidence.source, next(c for c in evidence.source.cells if c.id == cell))
    observed, fitted, residuals = squares["observed", "fitted", "residual"].to_numpy().T
    own = evidence.parameters[cell]
    what = "value" if own["transform"] == "identity" else "share"
    of_fit = f"{len(fitted):,} fitted {what}s, from {fitted.min():.3g} to {fitted.max():.3g}."
    of_rest = f"{len(fitted):,} residuals, from {residuals.min():.3g} to {residuals.max():.3g}."
    caption = f"The response less its fitted mean in {which}, on the scale that is modelled."
    if squares["column"].has_nulls():
        scatter = partial(_draw_scatter, fitted, residuals, f"Fitted {what}")
        panels = [
            Panel("", f"Histogram of {of_rest}", partial(_draw_histogram, residuals)),
            Panel("", f"The residuals against {of_fit}", scatter),
        ]
        return [Plot("residuals", "Residuals", caption, panels)]

    column, row = squares["column", "row"].to_numpy().T
    image, side = grid_image(column, row, residuals)
    corner = float(column.min()) - 0.5, float(row.min()) - 0.5
    height = 1.2 + 2.6 * min(max(image.shape[0] / image.shape[1], 0.3), 1.3)

    def panel(label: str, text: str, values: FloatArray, scale: _Scale) -> Panel:
        drawing = partial(_draw_map, grid_image(column, row, values)[0], corner, side, label, scale)
        return Panel("", f"Map of {text}", drawing, height)

    span = (0.0, 1.0) if what == "share" else (observed.min(), observed.max())
    reach = float(np.nanquantile(np.abs(image), 0.99)) or 1
    ground = " Grey ground is not modelled."
    ground += f" Each dot is the mean over {side} × {side} squares." * (side > 1)
    both = [
        panel(f"Observed {what}", f"the observed {what}s.", observed, ("viridis", span, "neither")),
        panel(f"Fitted {what}", of_fit, fitted, ("viridis", span, "neither")),
    ]
    about = (
        f"The {what} of {quoted(own['response'])} in each square, and the fitted mean of {which}. "
        "That leaves out what the residuals of a square's neighbours would add."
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


def _draw_map(
    image: FloatArray, corner: tuple[float, float], side: int, label: str, scale: _Scale, axes: Axes
) -> None:
    colours, span, beyond = scale
    (left, bottom), (rows, columns) = corner, image.shape
    extent = left, left + side * columns, bottom, bottom + side * rows
    shown = axes.imshow(image, colours, origin="lower", extent=extent, interpolation="none")
    shown.set_clim(*span)
    axes.figure.colorbar(shown, ax=axes, location="top", label=label, extend=beyond)
    axes.locator_params(integer=True, steps=[1, 2, 5, 10], min_n_ticks=1)
    axes.set(facecolor="#A8A8A8", xlabel="Column of the grid", ylabel="Row of the grid")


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
