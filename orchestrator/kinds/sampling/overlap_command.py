"""`mcstudy estimate overlap`."""

from typing import TYPE_CHECKING, Annotated, Literal

import typer

from orchestrator.cli.options import by_option, prints_table, reads_sheet

if TYPE_CHECKING:
    import polars as pl

    from workers.sheet import Sheet


@prints_table
@reads_sheet
def overlap(
    sheet: "Sheet",
    count: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="The counts of a long table.")
    ] = None,
    by: Annotated[
        list[str] | None,
        by_option("What to compare, such as species. Without it, the columns are compared."),
    ] = None,
    unit: Annotated[
        str | None,
        typer.Option(metavar="COLUMNS", help="What they are compared over, such as quadrats."),
    ] = None,
    missing: Annotated[
        Literal["zero", "skip"] | None,
        typer.Option(help="Whether a missing count means none, or a unit not counted."),
    ] = None,
    total_units: Annotated[
        int | None,
        typer.Option(metavar="N", help="The units in all, if empty ones are not in the file."),
    ] = None,
) -> "pl.DataFrame":
    """How far species share the same units, or samples the same species."""
    from orchestrator.kinds.sampling.overlap import estimate_overlap

    return estimate_overlap(
        sheet,
        count=count,
        by=by or (),
        unit=[unit] if unit else (),
        missing=missing,
        total_units=total_units,
    )
