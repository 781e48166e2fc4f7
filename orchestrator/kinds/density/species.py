"""A survey's density shared out among species, with basal area and importance value."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from estimators.arrays import BoolArray, FloatArray, TextArray


@dataclass(frozen=True)
class Species:
    name: str
    #: The sectors (points, sectors) whose individual is of this species.
    found: BoolArray
    #: Square metres in the cross-section of a mean stem. NaN where none was measured.
    stem_area: float
    #: Percentages that add up to 100 over the species, by column name, and their sum.
    shares: dict[str, float]


def mean_stem_area(diameters: FloatArray) -> float:
    measured = diameters[~np.isnan(diameters)]
    return float(np.mean(np.pi / 4 * measured**2)) if measured.size else np.nan


def species_of(
    names: TextArray, occupied: BoolArray, diameters: FloatArray | None
) -> list[Species]:
    """The species, the most important first (Curtis and McIntosh 1951).

    Relative density is the share of the individuals, relative frequency that of the occurrences
    at sample points, and relative dominance that of the basal area.
    """
    # A survey that found nothing still gets a row, which says so.
    distinct = np.unique(names[occupied]).tolist() or [""]
    found = [occupied & (names == name) for name in distinct]
    counts = np.array([each.sum() for each in found])
    shares = {
        "relative_density": _percentages(counts),
        "relative_frequency": _percentages([each.any(axis=1).sum() for each in found]),
    }
    stem_areas = np.full(len(found), np.nan)
    if diameters is not None:
        stem_areas = np.array([mean_stem_area(diameters[each]) for each in found])
        shares["relative_dominance"] = _percentages(counts * stem_areas)
        shares["importance_value"] = np.sum(list(shares.values()), axis=0)
    return [
        Species(distinct[i], found[i], stem_areas[i], {k: v[i] for k, v in shares.items()})
        for i in np.argsort(-np.nansum(list(shares.values()), axis=0), kind="stable")
    ]


@np.errstate(invalid="ignore")
def _percentages(amounts: Sequence[float] | FloatArray) -> FloatArray:
    return 100 * np.asarray(amounts, dtype=np.float64) / np.sum(amounts)
