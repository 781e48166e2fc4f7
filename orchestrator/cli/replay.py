"""The commands `replay` and `verify`, which compute stored replicates again."""

import logging
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from orchestrator.cli.options import (
    FormatOption,
    RunArgument,
    print_table,
    prints_table,
)

if TYPE_CHECKING:
    import polars as pl


@prints_table
def replay(
    run: RunArgument,
    cell: Annotated[str, typer.Option(metavar="C", help="The cell's id, or its start.")],
    replicate: Annotated[int, typer.Option(metavar="I", help="Which one, from 0.")],
    data: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write its simulated data here, as CSV.")
    ] = None,
) -> "pl.DataFrame":
    """Recompute one replicate here, and raise any error again."""
    from orchestrator import api
    from orchestrator.resume.replay import write_data

    if data is not None:
        write_data(run, cell, replicate, data)
    return api.replay(run, cell, replicate)


def verify(
    run: RunArgument,
    replicates: Annotated[int, typer.Option(metavar="N", min=1, help="How many to try.")] = 20,
    seed: Annotated[
        int | None, typer.Option(metavar="S", help="Choose the same ones each time.")
    ] = None,
    format: FormatOption = "table",
) -> None:
    """Compute a random sample of replicates again, and exit with 1 if any differs."""
    from orchestrator.resume import verification

    table = verification.verify(run, replicates, seed)
    print_table(table, format)
    sys.stdout.flush()
    differing = table.height - int(table["agrees"].sum())
    verdict = (
        f"{differing:,} of {table.height:,} differ."
        if differing
        else f"All {table.height:,} agree."
    )
    logging.getLogger("mcstudy").info(verdict)
    raise typer.Exit(int(differing > 0))
