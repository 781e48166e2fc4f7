"""The report of a density study: that of any comparison of methods, and its stands as maps."""

from dataclasses import replace

import numpy as np

from orchestrator.kinds.spacing.report.maps import MOST_POINTS, map_panel
from orchestrator.report import marks
from orchestrator.report.efficiency import efficiency_findings
from orchestrator.report.evidence import Evidence
from orchestrator.report.plot import MOST_PANELS, Findings, Key, Panel, Plot, evenly, shortfall
from workers.block import Block
from workers.kind import Cell
from workers.kinds.density.parameters import DensityParameters
from workers.kinds.density.simulation import surveys
from workers.kinds.density.stands import surveyed


def density_findings(evidence: Evidence) -> Findings:
    findings = efficiency_findings(evidence)
    stands = {
        tuple(own.get(key) for key in ("population", "stand", "outline")): cell
        for cell, own in evidence.parameters.items()
        if "buffer" in own
    }
    if not findings.plots or not stands:
        return findings
    panels = [_stand_panel(evidence, cell) for cell in evenly(list(stands.values()), MOST_PANELS)]
    caption = (
        f"One survey of each population. At most {MOST_POINTS:,} individuals are drawn. Lengths "
        "are measured from the lower left."
    )
    legend = [Key("individual", marks.INK, "o"), Key("sample point", marks.VERMILION, "P")]
    left_out = shortfall(len(panels), len(stands), "stands")
    plot = Plot("map", "The stands in their outlines", caption, panels, legend, left_out)
    return replace(findings, plots=[*findings.plots, plot])


def _stand_panel(evidence: Evidence, name: str) -> Panel:
    own = {**dict.fromkeys(DensityParameters.model_fields), **evidence.parameters[name]}
    cell = Cell(own, evidence.source.data(name))
    population = surveyed(cell)
    block = Block(seed=evidence.manifest.seed, key=0, index=0, size=1, first=0, last=1)
    _, individuals, sample_points, _ = next(surveys(cell, population, block))
    shown = np.random.default_rng(0).permutation(len(individuals))[:MOST_POINTS]
    assert population.window.outline is not None
    title = evidence.cell_name(name) or str(own["population"])
    return map_panel(
        title, population.window.outline, individuals[shown], sample_points[:MOST_POINTS]
    )
