"""A block of patterns under one model, and the rows that record them.

The kernels are imported where they are used, so that a study is checked without loading numba.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from estimators.arrays import Arrays, FloatArray
from estimators.errors import InputError
from estimators.patterns.window import Window
from estimators.spacing.classes import class_edges
from estimators.spacing.histogram import Histogram
from estimators.spacing.indices import clark_evans_index, eberhardt_index
from workers.block import Block, Failure, Results
from workers.kind import Cell, Setting, Simulator
from workers.kinds.spacing.compat import clipped_trajectory, is_clipped
from workers.kinds.spacing.windows import Stage, cell_stage

#: The work for one point and step, as a multiple of that in a sparse packing.
_COSTS = {"adjustment": 5, "saturated": 20, "territory": 25, "mixed_packing": 3, "clustered": 5}
_PAIRS_COST = 2
_BLOCK_COST = 125_000
#: Round sizes divide the usual numbers of replicates, so that little is simulated in vain.
_BLOCK_SIZES = (1000, 500, 250, 100, 50, 25, 10, 5, 2, 1)


def block_size(cell: Cell) -> int:
    own = cell.parameters
    cost = _COSTS["saturated"] if own["model"] == "packing" and own["density"] > 0.4 else 1
    cost *= _COSTS.get(own["model"], 1) * own["points"] * _step_count(own)
    cost *= _PAIRS_COST if own.get("reach") else 1
    return next((size for size in _BLOCK_SIZES if size * cost <= _BLOCK_COST), 1)


def simulator(cell: Cell, setting: Setting) -> Simulator:
    stage = cell_stage(cell)
    # A pattern does not depend on those after it, so a block's unwanted end is never drawn.
    return lambda block: _simulate(cell, stage, block.rng(), block.last)


def compile_kernels(cells: Sequence[Cell]) -> None:
    def needs(cell: Cell) -> tuple[object, ...]:
        return *map(cell.parameters.get, ("model", "open_class", "triangulated")), *cell.data

    for cell in {needs(cell): cell for cell in cells}.values():
        tiny = {**cell.parameters, "points": 20, "steps": min(_step_count(cell.parameters) - 1, 1)}
        if "cluster_size" in tiny:
            tiny["cluster_size"] = 2.0
        cell = replace(cell, parameters=tiny)
        _simulate(cell, cell_stage(cell), np.random.default_rng(0), 2)


def simulated_data(cell: Cell, setting: Setting, block: Block) -> Arrays:
    """The points of one replicate. With an outline, rounding or habitat, they lie on the map."""
    stage = cell_stage(cell)
    columns = pattern_columns(cell.parameters, stage, block)
    placed = stage.window.outline or stage.grid is not None or cell.parameters.get("habitat")
    return on_map(columns, stage) if placed else columns


def on_map(columns: Arrays, stage: Stage) -> Arrays:
    """What `pattern_columns` gave, in the map's coordinates and rounded as they were."""
    placed = dict(columns)
    for x, y in (("x", "y"), ("centre_x", "centre_y")):
        if x in columns:
            points = np.column_stack([columns[x], columns[y]])
            points = stage.rounded(points) if x == "x" else points
            placed[x], placed[y] = (stage.corner + points / stage.scale).T
    if "radius" in columns:
        placed["radius"] = columns["radius"] / stage.scale
    return placed


def pattern_columns(own: Mapping[str, Any], stage: Stage, block: Block) -> Arrays:
    """The points of the block's replicate `first`, in the unit of the stage's window."""
    drawn = _draw(own, stage, block.rng(), block.last)
    points = drawn["points"][block.first]
    if np.isnan(points).any():
        raise InputError(f"This replicate has no pattern. {_failure(own, 0, points).message}")
    if own["model"] == "adjustment":
        x, y = _trajectory(own, stage.window, points).reshape(-1, 2).T
        return {"step": np.repeat(np.arange(_step_count(own)), len(points)), "x": x, "y": y}
    columns = {"x": points[:, 0], "y": points[:, 1]}
    if "centres" in drawn:
        columns["centre_x"], columns["centre_y"] = drawn["centres"][block.first].T
    if "radii" in drawn:
        columns["radius"] = drawn["radii"][block.first]
    elif own["model"] not in ("poisson", "clustered"):
        columns["radius"] = np.full(len(points), 0.5)
    return columns


def _trajectory(own: Mapping[str, Any], window: Window, points: FloatArray) -> FloatArray:
    """Patterns (..., points, 2) at every step, as (..., steps + 1, points, 2)."""
    from estimators.patterns.adjustment import adjustment_patterns

    if is_clipped(own, window):
        return clipped_trajectory(own, window, points, sorts_once=False)
    return adjustment_patterns(points, window, own["steps"], own["smoothing"])


def _draw(
    own: Mapping[str, Any], stage: Stage, rng: np.random.Generator, size: int
) -> dict[str, Any]:
    """The `points` of each replicate, before any adjustment, and its `centres` or `radii`."""
    points, window = own["points"], stage.window
    if stage.curves and stage.curves.habitat:
        mapped = stage.curves.habitat.draw(rng, size)
        return {"points": window.bring_inside((mapped - stage.corner) * stage.scale)}
    match own["model"]:
        case "packing":
            from estimators.patterns.packing import packed_points

            return {"points": packed_points(rng, size, points, window)}
        case "mixed_packing":
            from estimators.patterns.mixed_packing import mixed_packed_points

            discs = mixed_packed_points(rng, size, points, window, own["radii"], own["weights"])
            return {"points": discs[0], "radii": discs[1]}
        case "saturated":
            from estimators.patterns.saturation import saturated_points

            return {"points": saturated_points(rng, size, window)}
        case "territory":
            from estimators.patterns.saturation import territory_points

            nests, centres = zip(*territory_points(rng, size, window), strict=True)
            return {"points": nests, "centres": centres}
        case "clustered":
            from estimators.patterns.clusters import clustered_points

            shape = own["cluster_size"], own["cluster_spread"]
            return {"points": clustered_points(rng, size, points, window, *shape)}
    from estimators.patterns.poisson import poisson_points

    return {"points": poisson_points(rng, size, points, window)}


def _simulate(cell: Cell, stage: Stage, rng: np.random.Generator, size: int) -> Results:
    own = cell.parameters
    patterns = _draw(own, stage, rng, size)["points"]
    if isinstance(patterns, np.ndarray):
        usable = ~np.isnan(patterns[:, 0, 0])
        stacks = [patterns if usable.all() else patterns[usable]]
    else:
        # These differ in size, so each is measured alone. The empty stack keeps the columns.
        usable = np.array([len(pattern) > 1 for pattern in patterns])
        stacks = [pattern[None] for pattern in patterns if len(pattern) > 1]
        stacks = stacks or [np.empty((0, 2, 2))]
    measured = [_measure(cell, stage, stack) for stack in stacks]
    steps = np.arange(_step_count(own))
    columns = {
        "replicate": np.repeat(np.flatnonzero(usable), len(steps)),
        "step": np.tile(steps, usable.sum()),
        **{name: np.concatenate([each[name] for each in measured]) for name in measured[0]},
    }
    return Results(columns, [_failure(own, int(k), patterns[k]) for k in np.flatnonzero(~usable)])


def _measure(cell: Cell, stage: Stage, patterns: FloatArray) -> Arrays:
    """The results of patterns of one size, with a row for each pattern and step."""
    own, window, nests = cell.parameters, stage.window, patterns.shape[1]
    moves = own["model"] == "adjustment"
    if moves and (stage.grid is not None or own.get("reach")):
        patterns, moves = _trajectory(own, window, patterns).reshape(-1, nests, 2), False
    elif moves and is_clipped(own, window):
        patterns, moves = clipped_trajectory(own, window, patterns, sorts_once=True), False
    if stage.grid is not None:
        from estimators.patterns.neighbours import nearest_distances

        patterns = stage.rounded(patterns)
        # Rounding can carry a point over the edge.
        margin = np.abs(stage.grid[1:]).sum()
        wider = Window(window.width + 2 * margin, window.height + 2 * margin, periodic=False)
        distances = nearest_distances(patterns + margin, wider)
    elif moves:
        from estimators.patterns.adjustment import adjustment_distances

        distances = adjustment_distances(patterns, window, own["steps"], own["smoothing"])
    else:
        from estimators.patterns.neighbours import nearest_distances

        distances = nearest_distances(patterns, window)
    distances = distances.reshape(-1, nests)
    columns: dict[str, Any] = {
        "nests": np.full(len(distances), nests),
        "clark_evans": clark_evans_index(distances.mean(axis=1), nests, window.area),
        "eberhardt": eberhardt_index(distances),
    }
    if "counts" in cell.data:
        from estimators.spacing.counting import matched_counts, scaled_counts

        data = Histogram.from_arrays(cell.data)
        if own.get("open_class"):
            columns["counts"] = matched_counts(distances, data.mean, data.classes)
        else:
            columns["counts"] = scaled_counts(distances, data.mean, class_edges(data.classes))
    if stage.curves:
        columns |= stage.curves.measure(patterns, distances, stage.corner, stage.scale)
    return columns


def _failure(own: Mapping[str, Any], replicate: int, pattern: FloatArray) -> Failure:
    if len(pattern) < 2:
        message = "A single disc filled the window, so it has no neighbour. Use more points."
    else:
        message = f"The window was full before {own['points']} discs had landed."
        message += " Use a smaller density."
    return Failure(replicate, None, "Jammed", message)


def _step_count(own: Mapping[str, Any]) -> int:
    return (own.get("steps") or 0) + 1
