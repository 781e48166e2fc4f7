"""The kind `spacing`: `estimate spacing`, and its part of the report."""

from typing import TYPE_CHECKING

from orchestrator.kinds.spacing.command import spacing
from orchestrator.presentation import Presentation

if TYPE_CHECKING:
    from orchestrator.report.evidence import Evidence
    from orchestrator.report.plot import Findings


def _findings(evidence: "Evidence") -> "Findings":
    from orchestrator.kinds.spacing.report import spacing_findings

    return spacing_findings(evidence)


PRESENTATION = Presentation(commands=(spacing,), findings=_findings)
