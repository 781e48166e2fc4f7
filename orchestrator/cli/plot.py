"""The command `plot`."""

import re
from pathlib import Path
from typing import Annotated

import typer

from orchestrator.cli.options import (
    OverOption,
    RenameOption,
    RunArgument,
    WhereOption,
    names,
    option,
)


def plot(
    run: RunArgument,
    name: Annotated[
        str, typer.Argument(metavar="NAME", help="A measure, or a named plot of the report.")
    ],
    table: Annotated[str | None, option("--table", "NAME", "The table with the measure.")] = None,
    x: Annotated[str | None, option("--x", "A", "The key along the axis, or estimand.")] = None,
    colour: Annotated[str | None, option("--colour", "A", "The key in colours; method.")] = None,
    panels: Annotated[str | None, option("--panels", "A,B", "Rows and columns of panels.")] = None,
    over: OverOption = None,
    where: WhereOption = None,
    rename: RenameOption = None,
    out: Annotated[
        Path | None, option("--out", "FILE", "A .pdf, .svg or .png; NAME.pdf by default.")
    ] = None,
) -> None:
    """Draw one figure for a paper."""
    from results_store.run import open_run

    results = open_run(run)

    from orchestrator.report.arrangement import Roles
    from orchestrator.report.on_request import plot_of

    out = (out or Path(re.sub(r"\W", "_", name) + ".pdf")).expanduser()
    roles = Roles(x, colour, names(panels), names(over))
    plot_of(results, name, table, roles, where, rename or [], out)
    print(out.resolve(), flush=True)
