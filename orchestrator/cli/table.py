"""The commands `table` and `query`."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated

import typer

from estimators.errors import InputError
from orchestrator.cli.options import (
    ColumnsOption,
    FormatOption,
    OverOption,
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


@contextmanager
def on_workers(results: "Run", workers: int | None, address: str | None) -> Iterator[None]:
    if workers is None and address is None:
        yield
        return
    from orchestrator.execution.connection import Where, Workers
    from orchestrator.study.resources import ResourceKeys
    from results_store.run import manifest_of, on_pool
    from workers.interruption import interruptible

    if workers is not None and address is not None:
        raise InputError("Choose one of --workers and --address.")
    (where := Where(workers, address)).check(ResourceKeys())
    with (
        interruptible(),
        Workers(where, manifest_of(results).kind) as pool,
        on_pool(results, pool),
    ):
        yield


def table(
    run: RunArgument,
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="Which table.")] = None,
    format: FormatOption = "table",
    columns: ColumnsOption = None,
    wide: WideOption = None,
    where: WhereOption = None,
    over: OverOption = None,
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
        print_table(built, format, columns, wide, where, rename, over)


@prints_table
def query(
    run: RunArgument, sql: Annotated[str, typer.Argument(metavar="SQL", help="A SELECT statement.")]
) -> "pl.DataFrame":
    """Answer SQL over replicates, failures and every table."""
    from results_store.run import open_run

    return open_run(run).query(sql)
