"""The answer and the plots of a spacing study."""

from orchestrator.kinds.spacing.report.answer import fit_answer, fit_basis, indices_answer
from orchestrator.kinds.spacing.report.fits import discrepancy_plots, envelope_plot
from orchestrator.kinds.spacing.report.indices import indices_plots, last_steps
from orchestrator.kinds.spacing.report.maps import map_plots
from orchestrator.kinds.spacing.report.patterns import patterns_plot
from orchestrator.kinds.spacing.report.samples import samples_of
from orchestrator.kinds.spacing.report.scales import scales_answer, scales_plots
from orchestrator.kinds.spacing.report.shares import pp_plot
from orchestrator.report.evidence import Evidence
from orchestrator.report.plot import Findings


def spacing_findings(evidence: Evidence) -> Findings:
    if not (rows := last_steps(evidence)):
        return Findings()
    samples = samples_of(evidence) if "best_fit" in evidence.manifest.tables else []
    patterns, notes = patterns_plot(evidence, samples, rows)
    if not samples:
        plots = [*indices_plots(evidence, rows), *patterns]
        return Findings(indices_answer(evidence, rows), plots=plots, notes=notes)
    plots = [*scales_plots(evidence, samples), *map_plots(evidence, samples)]
    plots.append(envelope_plot(evidence, samples))
    plots += [*discrepancy_plots(evidence, samples), pp_plot(evidence, samples), *patterns]
    answer, details = fit_answer(samples)
    answer = [*scales_answer(evidence, samples), *answer]
    return Findings(answer, details, fit_basis(samples, evidence.manifest.level), plots, notes)
