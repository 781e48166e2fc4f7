"""The commands that start from a run: status, table, query and replay."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from estimators.errors import InputError
from orchestrator.cli.messages import escaped
from orchestrator.cli.options import (
    ColumnsOption,
    FormatOption,
    RenameOption,
    RunArgument,
    WhereOption,
    WideOption,
    print_list,
    print_table,
    prints_table,
)

if TYPE_CHECKING:
    import polars as pl

    from results_store.run import Run


TableWorkersOption = Annotated[
    int | None, typer.Option(metavar="N", help="Read the replicates with Ray, on this many cores.")
]
TableAddressOption = Annotated[
    str | None,
    typer.Option(metavar="A", help="Read them on the Ray cluster at HOST:PORT, or auto."),
]
_CLEAR_SCREEN = "\x1b[H\x1b[2J"


@contextmanager
def on_workers(results: "Run", workers: int | None, address: str | None) -> Iterator[None]:
    if workers is None and address is None:
        yield
        return
    from orchestrator.execution.connecting import PoolOnDemand, Where
    from orchestrator.execution.interruption import interruptible
    from orchestrator.study.resources import ResourceKeys
    from results_store.run import manifest_of, on_pool

    if workers is not None and address is not None:
        raise InputError("Choose one of --workers and --address.")
    (where := Where(workers, address)).check(ResourceKeys())
    with (
        interruptible(),
        PoolOnDemand(where, manifest_of(results).kind) as pool,
        on_pool(results, pool),
    ):
        yield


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


def table(
    run: RunArgument,
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="Which table.")] = None,
    format: FormatOption = "table",
    columns: ColumnsOption = None,
    wide: WideOption = None,
    where: WhereOption = None,
    rename: RenameOption = None,
    workers: TableWorkersOption = None,
    address: TableAddressOption = None,
) -> None:
    """Print one of a run's tables, or list them."""
    from results_store.run import manifest_of, open_run
    from results_store.tables import about

    results = open_run(run)
    if name is None:
        kind = manifest_of(results).kind
        print_list({name: about(kind, name) for name in results.tables}, "table", format)
    else:
        with on_workers(results, workers, address):
            built = results.table(name)
        print_table(built, format, columns, wide, where, rename)


@prints_table
def query(
    run: RunArgument, sql: Annotated[str, typer.Argument(metavar="SQL", help="A SELECT statement.")]
) -> "pl.DataFrame":
    """Answer SQL over replicates, failures and every table."""
    from results_store.run import open_run

    return open_run(run).query(sql)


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
    from orchestrator import replaying

    if data is not None:
        replaying.write_data(run, cell, replicate, data)
    return replaying.replay(run, cell, replicate)


def verify(
    run: RunArgument,
    replicates: Annotated[int, typer.Option(metavar="N", min=1, help="How many to try.")] = 20,
    seed: Annotated[
        int | None, typer.Option(metavar="S", help="Choose the same ones each time.")
    ] = None,
    format: FormatOption = "table",
) -> None:
    """Compute a random sample of replicates again, and exit with 1 if any differs."""
    from orchestrator import verifying

    table = verifying.verify(run, replicates, seed)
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
