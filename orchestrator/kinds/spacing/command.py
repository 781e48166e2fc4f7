"""`mcstudy estimate spacing`."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from orchestrator.cli.options import by_option, option, prints_table, reads_sheet

if TYPE_CHECKING:
    from workers.sheet import Sheet


def _column(flag: str, text: str) -> Any:
    return option(flag, "COLUMN", text, "Naming the columns")


@prints_table
@reads_sheet
def spacing(
    sheet: "Sheet",
    window: Annotated[
        str | None,
        typer.Option(metavar="XMIN,XMAX,YMIN,YMAX", help="The rectangle that was searched."),
    ] = None,
    outline: Annotated[
        str | None,
        typer.Option(
            metavar="FILE",
            help="The ground that was searched: vertices, or GIS polygons. hull estimates it.",
        ),
    ] = None,
    crs: Annotated[
        str | None,
        typer.Option(metavar="CODE", help="The coordinates' system: EPSG:4326 for degrees."),
    ] = None,
    rounding: Annotated[
        float | None,
        typer.Option(metavar="UNIT", help="What coordinates were rounded to; 0 if exact."),
    ] = None,
    pool: Annotated[
        str | None,
        typer.Option(
            metavar="LOW,HIGH",
            help="Pool LOW or less, and HIGH or more. By default each end is pooled to 5 nests.",
        ),
    ] = None,
    density: Annotated[
        float | None,
        typer.Option(help="Of the Poisson pattern compared with. By default 1/(2 × mean)²."),
    ] = None,
    sample: Annotated[str | None, typer.Option(metavar="NAME", help="Only this sample.")] = None,
    distance: Annotated[str | None, _column("--distance", "Distances or class values.")] = None,
    count: Annotated[str | None, _column("--count", "The nests in each class.")] = None,
    by: Annotated[
        list[str] | None,
        by_option("The sample that a row belongs to.", "Naming the columns"),
    ] = None,
    x: Annotated[str | None, _column("--x", "Coordinates, west to east.")] = None,
    y: Annotated[str | None, _column("--y", "Coordinates, south to north.")] = None,
) -> Any:
    """Indices of spacing, from nearest-neighbour distances, class counts or coordinates."""
    from orchestrator.kinds.spacing.field import estimate_spacing

    samples = ",".join(by) if by else None
    columns = {"distance": distance, "count": count, "sample": samples, "x": x, "y": y}
    return estimate_spacing(
        sheet,
        columns=columns,
        sample=sample,
        window=window,
        outline=outline,
        crs=crs,
        rounding=rounding,
        pool=pool,
        density=density,
    )
