"""`mcstudy summarise`."""

from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from orchestrator.cli.options import by_option, names, prints_table, reads_sheet

if TYPE_CHECKING:
    import polars as pl

    from workers.sheet import Sheet


def _column(text: str) -> Any:
    return typer.Option(metavar="COLUMN", help=text, rich_help_panel="Columns of the file")


@prints_table
@reads_sheet
def summarise(
    sheet: "Sheet",
    estimate: Annotated[str | None, _column("The estimates.")] = None,
    se: Annotated[str | None, _column("Their standard errors.")] = None,
    lower: Annotated[str | None, _column("The lower ends of their intervals.")] = None,
    upper: Annotated[str | None, _column("The upper ends.")] = None,
    p_value: Annotated[str | None, _column("The p-values.")] = None,
    df: Annotated[str | None, _column("The degrees of freedom, for t intervals.")] = None,
    method: Annotated[str | None, _column("The method that gave each estimate.")] = None,
    estimand: Annotated[str | None, _column("What is estimated, if there are several.")] = None,
    replicate: Annotated[str | None, _column("The data set, by which methods are paired.")] = None,
    truth: Annotated[
        str | None, typer.Option(metavar="VALUE", help="The true value: a number or a column.")
    ] = None,
    by: Annotated[list[str] | None, by_option("The columns that tell cells apart.")] = None,
    reference: Annotated[
        str | None,
        typer.Option(metavar="METHOD", help="The method to compare with; else the file's first."),
    ] = None,
    level: Annotated[float, typer.Option(help="The level of intervals and tests.")] = 0.95,
    mcse: Annotated[
        Literal["general", "normal"], typer.Option(help="normal gives the textbook MCSEs.")
    ] = "general",
    table: Annotated[
        str,
        typer.Option(metavar="NAME", help="Another table, such as tests, comparisons or joint."),
    ] = "efficiency",
    alpha: Annotated[
        str | None, typer.Option(metavar="A,B", help="For tests and joint; else 1 − level.")
    ] = None,
    against: Annotated[
        float, typer.Option(metavar="VALUE", help="The null value, where there is no p-value.")
    ] = 0.0,
    null: Annotated[
        str | None, typer.Option(metavar="A=V,B=W", help="The cells where the null holds.")
    ] = None,
    measure: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=SQL", help="An aggregate for the table measures. Repeatable."),
    ] = None,
    family: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=A,B", help="Estimands for the table joint. Repeatable."),
    ] = None,
) -> "pl.DataFrame":
    """Make a study's tables from another tool's replicates."""
    from orchestrator.external_results.options import asked_by_options
    from orchestrator.external_results.tables import summarise

    named = {
        "estimate": estimate,
        "se": se,
        "lower": lower,
        "upper": upper,
        "p_value": p_value,
        "df": df,
        "method": method,
        "estimand": estimand,
        "replicate": replicate,
        "truth": truth,
    }
    asked = asked_by_options(names(alpha), against, names(null), measure or (), family or ())
    return summarise(
        sheet,
        named,
        by=by or (),
        reference=reference,
        level=level,
        mcse=mcse,
        table=table,
        asked=asked,
    )
