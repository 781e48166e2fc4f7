"""The kind `density`: `estimate density`, and its part of the report."""

from typing import TYPE_CHECKING

from orchestrator.kinds.density.command import density
from orchestrator.presentation import Presentation

if TYPE_CHECKING:
    from orchestrator.report.evidence import Evidence
    from orchestrator.report.plot import Findings


def _findings(evidence: "Evidence") -> "Findings":
    from orchestrator.kinds.density.report import density_findings

    return density_findings(evidence)


PRESENTATION = Presentation(commands=(density,), findings=_findings)
