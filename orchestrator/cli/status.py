"""The command `status`."""

import logging
import sys
from typing import Annotated

import typer

from estimators.errors import InputError
from orchestrator.cli.messages import escaped
from orchestrator.cli.options import (
    FormatOption,
    RunArgument,
    print_table,
)

_CLEAR_SCREEN = "\x1b[H\x1b[2J"


def status(
    run: RunArgument,
    format: FormatOption = "table",
    watch: Annotated[
        bool, typer.Option("--watch", help="Also show the main table, until the run ends.")
    ] = False,
) -> None:
    """Show a run's progress, failures and speed, also while it runs."""
    from orchestrator import status as progress
    from orchestrator.status import run_status, status_lines

    if watch:
        if format != "table":
            raise InputError(f"--watch is for a screen. Leave out --watch or --format {format}.")
        for screen in progress.watch(run):
            print((_CLEAR_SCREEN if sys.stdout.isatty() else "") + screen, flush=True)
        return
    row, notes = run_status(run)
    if format == "table":
        sys.stdout.write(escaped(status_lines(row)))
    else:
        print_table(row, format)
    sys.stdout.flush()
    for note in notes:
        logging.getLogger("mcstudy").warning(note)
