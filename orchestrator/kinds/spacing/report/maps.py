"""Each mapped sample in its outline, beside a pattern of the closest model."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from estimators.arrays import FloatArray
from estimators.patterns.outline import Outline
from orchestrator.kinds.spacing.report.patterns import example_pattern
from orchestrator.kinds.spacing.report.samples import Ranking, at_its_best
from orchestrator.report import marks
from orchestrator.report.evidence import Evidence
from orchestrator.report.plot import MOST_PANELS, WIDTH, Panel, Plot, evenly, shortfall
from workers.kind import Cell
from workers.kinds.spacing import KIND
from workers.kinds.spacing.simulation import on_map
from workers.kinds.spacing.windows import cell_stage

#: More points than this would only blacken a panel.
MOST_POINTS = 5000


def map_plots(evidence: Evidence, samples: Sequence[Ranking]) -> list[Plot]:
    mapped = [s for s in samples if "nests" in evidence.source.data(s.models[0]["cell"])]
    shown, panels, left_out = evenly(mapped, MOST_PANELS // 2), [], []
    for sample in shown:
        best, name = sample.models[0], sample.name or "The data"
        data, own = evidence.source.data(best["cell"]), dict(evidence.parameters[best["cell"]])
        if max(len(data["nests"]), own["points"]) > MOST_POINTS:
            left_out.append(f"{name}: there are too many points to draw.")
            continue
        if "outline" in data:
            outline = Outline.from_arrays(data)
        else:
            outline = Outline.of_rectangle(own["window"])
        panels.append(map_panel(name, outline, data["nests"]))
        own |= {"steps": best["step"]} if "steps" in own else {}
        if evidence.manifest.kind_version == KIND.version:
            stage = cell_stage(Cell(own, data))
            if pattern := example_pattern(own, stage, evidence.manifest.seed):
                placed = on_map(pattern, stage)
                points = np.column_stack([placed["x"], placed["y"]])
                panels.append(map_panel(f"Simulated: {at_its_best(best)}", outline, points))
    caption = (
        "Each map is followed by one pattern of its closest model, on the same ground and with any "
        "rounding that the map has. Lengths are measured from the lower left, in the map's own "
        "unit, or in metres if it was projected."
    )
    left_out += shortfall(len(shown), len(mapped), "samples")
    return [Plot("map", "The map, beside a simulated one", caption, panels, (), left_out)] * bool(
        panels
    )


def map_panel(
    title: str, outline: Outline, points: FloatArray, crosses: FloatArray | None = None
) -> Panel:
    width, height = np.ptp(outline.box, axis=0)
    text = f"A map of {len(points):,} points inside their outline."
    draw = partial(_draw_map, outline, points, crosses)
    return Panel(title, text, draw, 0.75 + (WIDTH - 0.55) * min(max(height / width, 0.3), 1.3))


def _draw_map(outline: Outline, points: FloatArray, crosses: FloatArray | None, axes: Axes) -> None:
    corner = outline.vertices.min(axis=0)
    every = 1 + len(outline.vertices) // 5000
    rings = [
        Path(
            np.vstack([ring[: -1 : min(every, len(ring) // 8 + 1)], ring[0]]) - corner, closed=True
        )
        for ring in outline.rings[:2000]
    ]
    ground = Path.make_compound_path(*rings)
    axes.add_patch(PathPatch(ground, facecolor=marks.PALE, edgecolor=marks.INK, linewidth=0.6))
    size = float(np.clip(35 / np.sqrt(len(points)), 0.8, 2.4))
    axes.plot(*(points - corner).T, "o", color=marks.INK, markersize=size, markeredgewidth=0)
    if crosses is not None:
        axes.plot(
            *(crosses - corner).T, "P", color=marks.VERMILION, markersize=4, markeredgewidth=0
        )
    axes.margins(0.03)
    axes.locator_params(nbins=5, steps=[1, 2, 5, 10])
    axes.set(xlabel="x", ylabel="y", aspect="equal")
