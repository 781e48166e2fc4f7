"""The command `report`."""

import logging
from pathlib import Path
from typing import Annotated, Literal

import typer

from estimators.errors import InputError
from orchestrator.cli.options import RenameOption, RunArgument
from orchestrator.cli.table import TableAddressOption, TableWorkersOption, on_workers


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
    rename: RenameOption = None,
    workers: TableWorkersOption = None,
    address: TableAddressOption = None,
) -> None:
    """Write a run's answer, plots and tables to one HTML file."""
    from orchestrator.rendering.display_names import Renaming
    from results_store.run import open_run

    if (figure_format or rename) and figures is None:
        option = "--figure-format" if figure_format else "--rename"
        raise InputError(f"{option} needs a folder for the files. Add --figures DIR.")
    renaming = Renaming(rename or ())
    results = open_run(run)

    from orchestrator.report import drawn, write_page
    from orchestrator.report.contents import read_contents
    from orchestrator.report.drawing import write_figures

    with on_workers(results, workers, address):
        contents = read_contents(results)
        written = write_page(results, contents, out)
    print(written, flush=True)
    if figures is not None:
        plots = drawn(contents, renaming)
        renaming.warn_of_unused("any plot")
        write_figures(plots, figures, figure_format or "svg")
        logging.getLogger("mcstudy").info(
            f"Wrote to {figures}: {', '.join(plots)}" if plots else "There is nothing to plot yet."
        )
