"""Adjustment within hard edges as earlier releases computed it, so that their cells replay exactly.

They built every Voronoi cell afresh in each step. That is the same model as today's, but the last
digits differ. Their cells lack the parameter `triangulated`.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from estimators.arrays import FloatArray
from estimators.patterns.window import Window


def is_clipped(own: Mapping[str, Any], window: Window) -> bool:
    return not (window.periodic or own.get("triangulated"))


def clipped_trajectory(
    own: Mapping[str, Any], window: Window, points: FloatArray, sorts_once: bool
) -> FloatArray:
    """Patterns (..., points, 2) at every step, as (..., steps + 1, points, 2).

    The order of the points affects the rounding. They were sorted once where only the distances
    were wanted, and otherwise before each step.
    """
    from estimators.patterns.adjustment import clipped_step
    from estimators.patterns.cell_order import in_cell_order

    found = np.repeat(points[..., None, :, :], own["steps"] + 1, axis=-3)
    for trajectory in found.reshape(-1, *found.shape[-3:]):
        for step, pattern in enumerate(trajectory[:-1]):
            if step == 0 or not sorts_once:
                order = in_cell_order(pattern, window).order
            moved = clipped_step(pattern[order], window, own["smoothing"])
            trajectory[step + 1, order] = window.bring_inside(moved)
    return found
