"""An example pattern of each model, with its discs or its Voronoi cells."""

from collections.abc import Sequence
from functools import partial
from itertools import product

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection

from estimators.arrays import Arrays, BoolArray, FloatArray
from estimators.errors import InputError
from estimators.patterns.window import Window
from orchestrator.kinds.spacing.report.samples import Ranking, model_labels
from orchestrator.report import marks
from orchestrator.report.evidence import Evidence, Row, Values, described
from orchestrator.report.plot import WIDTH, Key, Panel, Plot, evenly, shortfall
from workers.block import Block
from workers.kind import Cell
from workers.kinds.spacing import KIND
from workers.kinds.spacing.simulation import pattern_columns
from workers.kinds.spacing.windows import Stage, cell_stage

#: More would be too small to see on a phone.
POINTS = 150
_MOST_PATTERNS = 8
#: Near jamming a pattern can fail by chance.
_ATTEMPTS = 5
_DISC, _BORDER = "#BFE0F5", "#999999"
_MODELS = {
    "poisson": "points fall anywhere",
    "packing": "discs land at random and may not overlap",
    "mixed_packing": "discs of several sizes land at random and may not overlap",
    "adjustment": "points move step by step towards the middles of their Voronoi cells",
    "saturated": "discs land until no more fit",
    "territory": "discs land until no more fit, and each nest lies anywhere in its disc's cell",
    "clustered": "nests are scattered about the centres of clusters",
}


def patterns_plot(
    evidence: Evidence, samples: Sequence[Ranking], rows: Sequence[Row]
) -> tuple[list[Plot], list[str]]:
    """The plot if it can be made, and otherwise a note that says why not."""
    manifest = evidence.manifest
    if manifest.kind_version != KIND.version:
        return [], [
            "There are no example patterns, as this release simulates them differently from "
            f"mcstudy {manifest.versions[-1]['mcstudy']}, which made the run."
        ]
    labels = model_labels(evidence)
    # A model is shown as it best fits the first sample, or else as in its last cell.
    models = {labels[row["cell"]]: row for row in rows}
    models |= {row["label"]: row for sample in reversed(samples) for row in sample.models}
    shown = evenly(list(models.items()), _MOST_PATTERNS)
    left_out, panels, drawn = shortfall(len(shown), len(models), "models"), [], set()
    for label, row in shown:
        own = dict(evidence.parameters[row["cell"]])
        # This is a pattern of the model alone, without the map's habitat.
        own |= {"points": min(own["points"], POINTS), "curves": None}
        if "steps" in own:
            own["steps"] = row["step"]
        stage = cell_stage(Cell(own, evidence.source.data(row["cell"])))
        if (pattern := example_pattern(own, stage, manifest.seed)) is None:
            left_out.append(f"No pattern of {label} is shown, as {_ATTEMPTS} attempts jammed.")
            continue
        title = ", ".join(
            filter(None, [label, described(own, ["density", "steps", "cluster_spread"])])
        )
        text = f"A pattern of {len(pattern['x'])} nests, in which {_MODELS[own['model']]}."
        window = stage.window
        borders = _borders(pattern, window) if own["model"] in ("adjustment", "territory") else None
        height = 0.55 + (WIDTH - 0.55) * min(max(window.height / window.width, 0.3), 1.3)
        panels.append(Panel(title, text, partial(_draw, pattern, borders, window), height))
        drawn |= {"nest", *["disc"] * ("radius" in pattern), *["cell"] * (borders is not None)}
    keys = {
        "nest": Key("nest", marks.INK, "o"),
        "disc": Key("disc", _DISC, "area"),
        "cell": Key("Voronoi cell: the ground nearest to one point or disc", _BORDER, "-"),
    }
    shown_models = dict.fromkeys(evidence.parameters[row["cell"]]["model"] for _, row in shown)
    caption = " ".join(f"In “{model}”, {_MODELS[model]}." for model in shown_models)
    caption += f" These are drawn afresh, with about {POINTS} points at most and in the model's own"
    caption += " unit of length"
    if fitted := [row["cell"] for _, row in shown if row.get("fitted")]:
        data = samples[0].name or "the data"
        if not samples[0].labels.keys() >= set(fitted):
            data = "the first sample that each was compared with"
        caption += f", at the density or step that best fits {data}"
    legend = [key for name, key in keys.items() if name in drawn]
    plot = Plot("patterns", "An example of each model", caption + ".", panels, legend, left_out)
    return ([plot], []) if panels else ([], left_out)


def example_pattern(own: Values, stage: Stage, seed: int) -> Arrays | None:
    for attempt in range(_ATTEMPTS):
        block = Block(seed=seed, key=0, index=attempt, size=1, first=0, last=1)
        try:
            columns = pattern_columns(own, stage, block)
        except InputError:
            continue
        last = columns["step"] == own["steps"] if "step" in columns else slice(None)
        return {name: values[last] for name, values in columns.items()}
    return None


def _centres(pattern: Arrays) -> FloatArray:
    return np.column_stack([pattern.get(f"centre_{axis}", pattern[axis]) for axis in "xy"])


def _images(window: Window) -> FloatArray:
    """The shifts that bring back in, at the opposite edge, what leaves a periodic window."""
    steps = (-1, 0, 1) if window.periodic else (0,)
    return np.array(list(product(steps, steps))) * [window.width, window.height]


def _in_view(low: FloatArray, high: FloatArray, window: Window) -> BoolArray:
    return np.all((high >= 0) & (low <= [window.width, window.height]), axis=-1)


def _borders(pattern: Arrays, window: Window) -> FloatArray:
    """The outlines of the Voronoi cells as one line, broken by NaN."""
    from estimators.patterns.voronoi import voronoi_cells

    if window.outline:
        import shapely

        from workers.maps.polygons import as_polygons

        sides = [shapely.LinearRing(cell) for cell in voronoi_cells(_centres(pattern), window)]
        # A long coast is simplified, since every cell is cut to it.
        ground = as_polygons(window.outline).simplify(max(window.width, window.height) / 2000)
        lines = shapely.get_parts(shapely.intersection(sides, ground))
        return np.vstack([[*shapely.get_coordinates(line), [np.nan, np.nan]] for line in lines])
    outlines = [
        np.vstack([cell + shift, cell[:1] + shift, [np.nan, np.nan]])
        for cell in voronoi_cells(_centres(pattern), window)
        for shift in _images(window)
        if _in_view(cell.min(axis=0) + shift, cell.max(axis=0) + shift, window)
    ]
    return np.vstack(outlines)


def _draw(pattern: Arrays, borders: FloatArray | None, window: Window, axes: Axes) -> None:
    if "radius" in pattern:
        centres = _centres(pattern) + _images(window)[:, None]
        radii = np.broadcast_to(pattern["radius"][:, None], centres.shape)
        seen = _in_view(centres - radii, centres + radii, window)
        sizes = 2 * radii[seen][:, 0]
        discs = EllipseCollection(
            sizes, sizes, 0, units="xy", offsets=centres[seen], offset_transform=axes.transData
        )
        discs.set(facecolor=_DISC, edgecolor=marks.BLUE, linewidth=0.3)
        axes.add_collection(discs)
    if borders is not None:
        axes.plot(*borders.T, color=_BORDER, linewidth=0.5)
    size = 1.7 if "radius" in pattern else 2.4
    axes.plot(pattern["x"], pattern["y"], "o", color=marks.INK, markersize=size, markeredgewidth=0)
    axes.spines[:].set_visible(window.outline is None)
    for ring in window.outline.rings[:2000] if window.outline else ():
        axes.plot(*ring.T, color=marks.INK, linewidth=0.6)
    axes.set(xlim=(0, window.width), ylim=(0, window.height), xlabel="x", ylabel="y")
    axes.locator_params(steps=[1, 2, 5, 10])
    axes.set_aspect("equal")
