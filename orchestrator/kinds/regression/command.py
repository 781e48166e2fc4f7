"""`mcstudy estimate regression`."""

import math
import re
from contextlib import suppress
from typing import TYPE_CHECKING, Annotated, Any, Literal

from orchestrator.cli.options import names, option, prints_table, reads_sheet

if TYPE_CHECKING:
    import polars as pl

    from workers.sheet import Sheet

_RESPONSE = option("--response", "COLUMN", "The share, or any number under identity.")
_COVARIATES = option("--covariates", "A,B", "The columns that explain it.")
_FACTORS = option("--factors", "A,B", "Covariates whose numbers are codes for classes.")
_X = option("--x", "COLUMN", "Each square's column, or a coordinate.")
_Y = option("--y", "COLUMN", "Each square's row, or a coordinate.")
_MESH_CODE = option("--mesh-code", "COLUMN", "Japanese grid square codes, in place of x and y.")
_WITHIN = option("--within", "DISTANCE", "Points this close are neighbours; metres for degrees.")
_CRS = option("--crs", "CODE", "The coordinate system, for --within; EPSG:4326 for degrees.")
_LIST = option("--neighbour-list", "FILE", "The neighbours, as a GAL file or a table of pairs.")
_ID = option("--id", "COLUMN", "The ids that the list of neighbours uses.")
_KNOTS = option("--knots", "5,7", "Knots for each covariate, 0 for a line; auto unless given.")
_POSITIONS = option(
    "--knot-positions", "WHERE", "paper, quantiles, or values for each covariate: 1,5,20/300,900."
)
_CURVES = option("--curves", "g2b,hs2", "A parametric curve for each covariate, not a spline.")
_TRANSFORM = option("--transform", None, "Of the response.")
_NEIGHBOURS = option("--neighbours", "N", "0: independent; 1: across edges; 2: and corners.")
_CORNERS = option("--corner-counts", None, "Also count corner neighbours with shares 0 and 1.")
_LEVEL = option("--level", "P", "The confidence level of the intervals.")


@prints_table
@reads_sheet
def regression(
    sheet: "Sheet",
    response: Annotated[str, _RESPONSE],
    covariates: Annotated[str | None, _COVARIATES] = None,
    factors: Annotated[str | None, _FACTORS] = None,
    x: Annotated[str | None, _X] = None,
    y: Annotated[str | None, _Y] = None,
    mesh_code: Annotated[str | None, _MESH_CODE] = None,
    within: Annotated[float | None, _WITHIN] = None,
    crs: Annotated[str | None, _CRS] = None,
    neighbour_list: Annotated[str | None, _LIST] = None,
    id: Annotated[str | None, _ID] = None,
    knots: Annotated[str | None, _KNOTS] = None,
    knot_positions: Annotated[str | None, _POSITIONS] = None,
    curves: Annotated[str | None, _CURVES] = None,
    transform: Annotated[Literal["logit", "power", "identity"], _TRANSFORM] = "logit",
    neighbours: Annotated[int, _NEIGHBOURS] = 1,
    corner_counts: Annotated[bool, _CORNERS] = False,
    level: Annotated[float, _LEVEL] = 0.95,
) -> "pl.DataFrame":
    """Fit one spatial regression by maximum likelihood.

    FILE is a table of squares or points, a GIS file of polygons or points, a raster, or a folder
    of rasters. The limits come from the restricted likelihood (REML), and assume normal errors. A
    study of the kind regression gives those of the bootstrap.
    """
    from estimators.errors import InputError
    from orchestrator.kinds.regression.field import regression_table
    from workers.kinds.regression.parameters import RegressionParameters
    from workers.maps.map_table import with_polygons

    if within is not None and not math.isfinite(within):
        raise InputError(f"--within {within} is no distance. Give a number above 0.")
    sheet = with_polygons(sheet)
    counts = None
    if knots not in (None, "auto"):
        if not all(count.isdecimal() for count in names(knots)):
            raise InputError(f"--knots {knots} is not auto or a list of counts, such as 5,7.")
        counts = [int(count) for count in names(knots)]
    given = RegressionParameters(
        data=sheet.name,
        response=response,
        # A header may itself hold a comma: "Relief, m".
        covariates=[covariates] if covariates in sheet.columns else names(covariates),
        factors=[factors] if factors in sheet.columns else names(factors),
        x=x,
        y=y,
        mesh_code=mesh_code,
        within=within,
        crs=crs,
        neighbour_list=neighbour_list,
        id=id,
        knots=counts,
        knot_positions=_positions(knot_positions),
        curves=names(curves) or None,
        transform=transform,
        neighbours=neighbours,
        corner_counts=corner_counts,
    )
    return regression_table(sheet, given, level)


def _positions(text: str | None) -> Any:
    from estimators.errors import InputError

    if text in (None, "auto", "paper", "quantiles"):
        return text
    with suppress(ValueError):
        lists = [[float(value) for value in names(part)] for part in re.split("[/;]", text or "")]
        if all(math.isfinite(value) for values in lists for value in values):
            return lists
    raise InputError(
        f"--knot-positions {text} is not paper, quantiles or a list of values for each covariate, "
        "such as 1,5,20/300,900."
    )
