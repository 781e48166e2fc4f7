"""`mcstudy estimate density`."""

from typing import TYPE_CHECKING, Annotated

from orchestrator.cli.options import by_option, names, option, prints_table, reads_sheet

if TYPE_CHECKING:
    import polars as pl

    from workers.sheet import Sheet

_DISTANCE = option("--distance", "COLUMN", "The distances; in a wide sheet, A,B,C,D.")
_POINT = option("--point", "COLUMNS", "The columns that tell sample points apart.")
_BY = by_option("Estimate for each group, such as a site or a layer.")
_ORDER = option("--order", "N", "Distances are to the N-th nearest individual.")
_SECTORS = option("--sectors", "K", "Sectors at each point; 4 unless given.")
_METHOD = option("--method", "NAMES", "Only these methods; all that apply unless given.")
_UNIT = option("--unit", "UNIT", "Of distances with none in their header; m unless given.")
_PER = option("--per", "AREA", "Density per ha, acre, m2, km2, ft2 and so on.")
_AREA = option("--area", "SIZE", "The survey's area in the unit of --per; adds the total.")
_SPECIES = option("--species", "COLUMN", "Give density and importance by species.")
_DIAMETER = option("--diameter", "COLUMN", "Stem diameters, for basal area.")
_GIRTH = option("--girth", "COLUMN", "Stem girths, in place of --diameter.")
_PER_POINT = option("--per-point", None, "Give each point's local density, for mapping.")
_LEVEL = option("--level", "P", "The confidence level of the intervals.")


@prints_table
@reads_sheet
def density(
    sheet: "Sheet",
    order: Annotated[int, _ORDER] = 1,
    sectors: Annotated[int | None, _SECTORS] = None,
    distance: Annotated[str | None, _DISTANCE] = None,
    point: Annotated[str | None, _POINT] = None,
    by: Annotated[list[str] | None, _BY] = None,
    method: Annotated[str | None, _METHOD] = None,
    unit: Annotated[str | None, _UNIT] = None,
    per: Annotated[str, _PER] = "ha",
    area: Annotated[float | None, _AREA] = None,
    species: Annotated[str | None, _SPECIES] = None,
    diameter: Annotated[str | None, _DIAMETER] = None,
    girth: Annotated[str | None, _GIRTH] = None,
    per_point: Annotated[bool, _PER_POINT] = False,
    level: Annotated[float, _LEVEL] = 0.95,
) -> "pl.DataFrame":
    """Density from point-centred quarter or angle-order distances.

    FILE has a row per sample point or a row per sector. A vacant sector is an empty cell or an
    absent row; one that faces outside the survey holds the word edge.
    """
    from estimators.errors import InputError
    from orchestrator.kinds.density.columns import Columns
    from orchestrator.kinds.density.field import density_table
    from workers.sheet import named_columns

    if diameter and girth:
        raise InputError("--girth takes the place of --diameter. Give only one of them.")

    return density_table(
        sheet,
        Columns(
            named_columns(sheet, distance, "--distance", repeats=True),
            named_columns(sheet, point, "--point"),
            named_columns(sheet, by, "--by"),
            named_columns(sheet, species, "--species", repeats=True),
            named_columns(sheet, diameter or girth, "--diameter", repeats=True),
            girths=girth is not None,
        ),
        order=order,
        sectors=sectors,
        methods=names(method),
        unit=unit,
        per=per,
        area=area,
        per_point=per_point,
        level=level,
    )
