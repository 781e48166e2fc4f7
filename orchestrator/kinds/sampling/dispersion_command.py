"""`mcstudy estimate dispersion`."""

from typing import TYPE_CHECKING, Annotated

import typer

from orchestrator.cli.options import by_option, prints_table, reads_sheet

if TYPE_CHECKING:
    import polars as pl

    from workers.sheet import Sheet


@prints_table
@reads_sheet
def dispersion(
    sheet: "Sheet",
    count: Annotated[
        str | None,
        typer.Option(metavar="COLUMN", help="The counts of individuals; all for a matrix of them."),
    ] = None,
    frequency: Annotated[
        str | None,
        typer.Option(metavar="COLUMN", help="In a frequency table, the units with each count."),
    ] = None,
    total_units: Annotated[
        int | None,
        typer.Option(metavar="N", help="The units in each group, if empty ones have no row."),
    ] = None,
    by: Annotated[list[str] | None, by_option("Give a row for each group of these.")] = None,
    stratum: Annotated[
        str | None,
        typer.Option(metavar="COLUMN", help="Split the index between and within these strata."),
    ] = None,
    precision: Annotated[
        float | None,
        typer.Option(metavar="SHARE", help="Give the units needed to know the mean to ± this."),
    ] = None,
    level: Annotated[
        float, typer.Option(help="The confidence level of --precision and --iwao.")
    ] = 0.95,
    iwao: Annotated[
        bool, typer.Option("--iwao", help="Give Iwao's line across the groups instead.")
    ] = False,
    fit: Annotated[
        bool, typer.Option("--fit", help="Give observed and expected frequencies instead.")
    ] = False,
) -> "pl.DataFrame":
    """How clumped counts are, and how many units a survey needs."""
    from orchestrator.kinds.sampling.dispersion import estimate_dispersion

    return estimate_dispersion(
        sheet,
        count=count,
        frequency=frequency,
        total_units=total_units,
        by=by or (),
        stratum=stratum,
        precision=precision,
        level=level,
        iwao=iwao,
        fit=fit,
    )
