"""Indices of spacing for field data, and how far their distances lie from a Poisson pattern's."""

import logging
import math
from collections.abc import Mapping
from typing import Any, Literal

import polars as pl

from estimators.errors import InputError
from estimators.spacing.classes import default_pool, pooled_starts
from estimators.spacing.discrepancy import poisson_discrepancies, poisson_ks_distance
from estimators.spacing.indices import (
    clark_evans_donnelly_index,
    clark_evans_index,
    eberhardt_index,
)
from orchestrator.data_files import ReadOptions
from orchestrator.data_files.gis_tables import read_table
from workers.kinds.spacing.grouping import Choices
from workers.kinds.spacing.observed import Sample, read_samples
from workers.kinds.spacing.parameters import is_window
from workers.lengths import metres_in, unit_name
from workers.maps.choices import HULL, MapChoices
from workers.maps.site import Site
from workers.sheet import Sheet

log = logging.getLogger("mcstudy")

#: Clark and Evans's index of a hexagonal lattice, the largest possible, and of very tight clumps.
_LATTICE_INDEX, _LEAST_INDEX = 2.1491, 0.05


def estimate_spacing(
    sheet: Sheet,
    *,
    columns: Mapping[str, str | None],
    sample: str | None = None,
    window: str | None = None,
    outline: str | None = None,
    crs: str | None = None,
    rounding: float | None = None,
    pool: str | None = None,
    density: float | None = None,
) -> pl.DataFrame:
    """A row for each sample. `window` and `pool` are numbers between commas."""
    bounds, ends = _numbers(window), _numbers(pool)
    if window is not None and not is_window(bounds):
        raise InputError(
            f"--window {window} must be XMIN,XMAX,YMIN,YMAX, each minimum below its maximum."
        )
    if pool is not None and not (ends and len(ends) == 2 and ends[0] < ends[1]):
        raise InputError(
            f"--pool {pool} must be two distances, the smaller first: "
            '--pool 4,17 pools "4 or less" and "17 or more".'
        )
    if density is not None and not 0 < density < math.inf:
        raise InputError(f"--density {density:g} must be a number above 0.")
    if rounding is not None and not 0 <= rounding < 1e40:
        raise InputError(f"--rounding {rounding:g} must be the coordinates' unit, or 0 for none.")
    ground = MapChoices(bounds, _outline(outline), crs, rounding)
    named = tuple((role, column) for role, column in columns.items() if column is not None)
    rows = [
        _labelled(
            each,
            _indices(sheet, each)
            | _against_poisson(each, ends, density or 1 / (2 * each.mean) ** 2),
        )
        for each in read_samples(sheet, Choices(named, sample, ground, pool is not None))
    ]
    return pl.DataFrame(rows, infer_schema_length=None).fill_nan(None)


def _labelled(sample: Sample, figures: dict[str, Any]) -> dict[str, Any]:
    """One column of samples is called `sample`. Several keep their headers."""
    if len(sample.labels) < 2:
        return ({} if sample.name is None else {"sample": sample.name}) | figures
    labels = {f"group_{key}" if key in figures else key: v for key, v in sample.labels.items()}
    return labels | figures


def _outline(text: str | None) -> Sheet | Literal["hull"] | None:
    if text is None:
        return None
    return HULL if text == HULL else read_table(text, ReadOptions())


def _numbers(text: str | None) -> tuple[float, ...] | None:
    if text is None:
        return None
    try:
        return tuple(float(part) for part in text.strip("[]() ").replace("−", "-").split(","))
    except ValueError:
        return None


def _indices(sheet: Sheet, sample: Sample) -> dict[str, Any]:
    distances = sample.distances
    if distances is None:
        eberhardt = eberhardt_index(sample.classes, sample.counts)
    else:
        eberhardt = eberhardt_index(distances)
    row = {"points": sample.size, "mean_distance": sample.mean, "eberhardt": float(eberhardt)}
    if site := sample.site:
        if site.outline:
            row |= {"area": site.area, "perimeter": site.perimeter}
        mean = sample.mean if site.points is not None else _in_unit_of_ground(sheet, sample, site)
        row["clark_evans"] = float(clark_evans_index(mean, sample.size, site.area))
        donnelly = clark_evans_donnelly_index(mean, sample.size, site.area, site.perimeter)
        row["clark_evans_donnelly"] = float(donnelly) if site.rectangular else math.nan
    return row


def _in_unit_of_ground(sheet: Sheet, sample: Sample, site: Site) -> float:
    """The mean of distances that were recorded apart from their window or outline."""
    own, ground = metres_in(sample.unit), "outline" if site.outline else "window"
    if own and site.metres:
        if abs(own / site.metres - 1) > 1e-4:
            sheet.say(
                f"{sheet.name}: the distances are in {sample.unit}, and the {ground} with its area "
                f"is in {unit_name(site.metres)}. They are converted for Clark and Evans's index."
            )
        return sample.mean * own / site.metres
    index = float(clark_evans_index(sample.mean, sample.size, site.area))
    implausible = not _LEAST_INDEX < index < _LATTICE_INDEX * (1 + 2 / math.sqrt(sample.size))
    if site.metres:
        doubt = f"the distances are in {unit_name(site.metres)}, as the {ground} is"
        fix = "If they are not, write their unit in the header, as in distance (cm)."
    else:
        doubt = f"the {ground} is in {sample.unit or 'the unit of the distances'}"
        fix = "If it is not, convert it" + (
            ", or write the units in the headers of both files." if site.outline else "."
        )
    if implausible or site.metres or sample.unit:
        sheet.say(
            f"{sheet.name}: Clark and Evans's index assumes that {doubt}. "
            + f"An index of {index:.3g} makes that unlikely. " * implausible
            + fix,
            # Distances are seldom in feet merely because a map's system is.
            warning=implausible
            or (site.metres is not None and (site.metres != 1 or bool(sample.unit))),
            once_for="unit of the ground",
        )
    return sample.mean


def _against_poisson(
    sample: Sample, pool: tuple[float, ...] | None, density: float
) -> dict[str, Any]:
    starts = pooled_starts(sample.classes, *(pool or default_pool(sample.classes, sample.counts)))
    chi, ratio, gap = poisson_discrepancies(sample.classes, sample.counts, starts, density)
    if sample.distances is not None:
        gap = poisson_ks_distance(sample.distances, density)
    if len(starts) < 2:
        log.warning(
            f"Pooling leaves {sample.title} a single class, so it has no chi_square or "
            f"likelihood_ratio. Its classes run from {sample.classes[0]:g} to "
            f"{sample.classes[-1]:g}; --pool sets where they are pooled."
        )
        chi, ratio = math.nan, math.nan
    return {
        "poisson_density": density,
        "classes": len(starts),
        "chi_square": chi,
        "likelihood_ratio": ratio,
        "ks_distance": gap if len(sample.classes) > 1 else math.nan,
    }
