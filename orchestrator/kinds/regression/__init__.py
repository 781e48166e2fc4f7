"""The kind `regression`: `estimate regression`, and its part of the report."""

from typing import TYPE_CHECKING

from orchestrator.kinds.regression.command import regression
from orchestrator.presentation import Presentation

if TYPE_CHECKING:
    from orchestrator.report.evidence import Evidence
    from orchestrator.report.plot import Findings


def _findings(evidence: "Evidence") -> "Findings":
    from orchestrator.kinds.regression.report import regression_findings

    return regression_findings(evidence)


PRESENTATION = Presentation(commands=(regression,), findings=_findings)
