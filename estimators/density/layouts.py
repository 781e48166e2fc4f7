"""Where a survey's sample points stand."""

import numpy as np

from estimators.arrays import FloatArray


def lay_out(
    rng: np.random.Generator,
    replicates: int,
    layout: str,
    sample_points: int,
    width: float,
    height: float,
) -> FloatArray:
    """Sample points (replicates, sample points, 2). Each layout covers the window without bias.

    `random` points are independent. `stratified` puts one at random in each of as many plots of
    equal area. `regular` takes the plots' centres and shifts them together, round the window.
    """
    size = np.array([width, height])
    if layout == "random":
        return rng.random((replicates, sample_points, 2)) * size
    corners, sides = equal_plots(sample_points, width / height)
    if layout == "stratified":
        return (corners + sides * rng.random((replicates, sample_points, 2))) * size
    return (corners + sides / 2 + rng.random((replicates, 1, 2))) % 1 * size


def equal_plots(plots: int, aspect: float) -> tuple[FloatArray, FloatArray]:
    """The corners and sides (plots, 2) of near-square plots that fill a window, as shares of it.

    Where the rows cannot be equal some hold one plot more, and are taller in proportion.
    """
    rows = min(max(1, round((plots / aspect) ** 0.5)), plots)
    firsts = np.arange(rows + 1) * plots // rows
    counts = np.diff(firsts)
    first, count = np.repeat(firsts[:-1], counts), np.repeat(counts, counts)
    corners = np.column_stack([(np.arange(plots) - first) / count, first / plots])
    return corners, np.column_stack([1 / count, count / plots])
