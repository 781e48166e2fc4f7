"""The command `report`."""

import logging
from pathlib import Path
from typing import Annotated, Literal

import typer

from estimators.errors import InputError
from orchestrator.cli.inspecting import TableAddressOption, TableWorkersOption, on_workers
from orchestrator.cli.options import RunArgument


def report(
    run: RunArgument,
    out: Annotated[
        str | None, typer.Option(metavar="FILE", help="Write it here, in place of RUN/report.html.")
    ] = None,
    figures: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Also write each plot to a file here.")
    ] = None,
    figure_format: Annotated[
        Literal["svg", "pdf", "png"] | None, typer.Option(help="Of those files; svg by default.")
    ] = None,
    workers: TableWorkersOption = None,
    address: TableAddressOption = None,
) -> None:
    """Write a run's answer, plots and tables to one HTML file."""
    from results_store.run import open_run

    if figure_format and figures is None:
        raise InputError("--figure-format needs a folder for the files. Add --figures DIR.")
    results = open_run(run)

    import orchestrator.report as reporting
    from orchestrator.report.drawing import write_figures

    with on_workers(results, workers, address):
        written = reporting.report(results, out)
    print(written, flush=True)
    if figures is not None:
        plots = reporting.figures(results)
        write_figures(plots, figures, figure_format or "svg")
        logging.getLogger("mcstudy").info(
            f"Wrote to {figures}: {', '.join(plots)}" if plots else "There is nothing to plot yet."
        )
