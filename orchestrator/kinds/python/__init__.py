"""The kind `python`: its part of the report."""

from typing import TYPE_CHECKING

from orchestrator.presentation import Presentation

if TYPE_CHECKING:
    from orchestrator.report.evidence import Evidence
    from orchestrator.report.plot import Findings


def _findings(evidence: "Evidence") -> "Findings":
    from orchestrator.report.efficiency import efficiency_findings

    return efficiency_findings(evidence)


PRESENTATION = Presentation(findings=_findings)
