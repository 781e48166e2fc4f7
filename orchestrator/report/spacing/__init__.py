"""The answer and the plots of a spacing study."""

from orchestrator.report.evidence import Evidence
from orchestrator.report.plot import Findings
from orchestrator.report.spacing.answer import fit_answer, fit_basis, indices_answer
from orchestrator.report.spacing.fits import discrepancy_plots, envelope_plot
from orchestrator.report.spacing.indices import indices_plots, last_steps
from orchestrator.report.spacing.patterns import patterns_plot
from orchestrator.report.spacing.samples import samples_of


def spacing_findings(evidence: Evidence) -> Findings:
    if not (rows := last_steps(evidence)):
        return Findings()
    samples = samples_of(evidence) if "best_fit" in evidence.manifest.tables else []
    patterns, notes = patterns_plot(evidence, samples, rows)
    if not samples:
        plots = [*indices_plots(evidence, rows), *patterns]
        return Findings(indices_answer(evidence, rows), plots=plots, notes=notes)
    plots = [envelope_plot(evidence, samples), *discrepancy_plots(evidence, samples), *patterns]
    return Findings(*fit_answer(samples), fit_basis(evidence.manifest.level), plots, notes)
