"""The kind `sampling`: `estimate dispersion` and `overlap`, and its part of the report."""

from typing import TYPE_CHECKING

from orchestrator.kinds.sampling.dispersion_command import dispersion as _dispersion
from orchestrator.kinds.sampling.overlap_command import overlap as _overlap
from orchestrator.presentation import Presentation

if TYPE_CHECKING:
    from orchestrator.report.evidence import Evidence
    from orchestrator.report.plot import Findings


def _findings(evidence: "Evidence") -> "Findings":
    from orchestrator.report.efficiency import efficiency_findings

    return efficiency_findings(evidence, exact_theory=True, axis="units")


PRESENTATION = Presentation(commands=(_dispersion, _overlap), findings=_findings)
