"""A survey's density shared out among species, with basal area and importance value."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from estimators.arrays import BoolArray, FloatArray, IntArray, TextArray
from estimators.density.methods import Occurrences


@dataclass(frozen=True)
class Species:
    name: str
    #: Its number among the survey's `Occurrences`.
    number: int
    individuals: int
    #: Square metres in the cross-section of a mean stem. NaN where none was measured.
    stem_area: float
    #: Percentages that add up to 100 over the species, by column name, and their sum.
    shares: dict[str, float]


def mean_stem_area(diameters: FloatArray) -> float:
    measured = diameters[~np.isnan(diameters)]
    return float(np.mean(np.pi / 4 * measured**2)) if measured.size else np.nan


def species_of(
    names: TextArray, occupied: BoolArray, diameters: FloatArray | None
) -> tuple[list[Species], Occurrences]:
    """The species, the most important first (Curtis and McIntosh 1951), and where they occur.

    Relative density is the share of the individuals, relative frequency that of the occurrences
    at sample points, and relative dominance that of the basal area.
    """
    found, numbers = np.unique(names[occupied], return_inverse=True)
    # A survey that found nothing still gets a row, which says so.
    distinct = found.tolist() or [""]
    pairs, times = np.unique(numbers * len(names) + occupied.nonzero()[0], return_counts=True)
    species, point = np.divmod(pairs, len(names))
    where = Occurrences(species, point, times.astype(np.float64), len(distinct))
    by_species = partial(np.bincount, minlength=len(distinct))
    counts = by_species(numbers)
    shares = {
        "relative_density": _percentages(counts),
        "relative_frequency": _percentages(by_species(species)),
    }
    stem_areas = np.full(len(distinct), np.nan)
    if diameters is not None:
        in_order = diameters[occupied][np.argsort(numbers, kind="stable")]
        stem_areas = np.array([*map(mean_stem_area, np.split(in_order, np.cumsum(counts)[:-1]))])
        shares["relative_dominance"] = _percentages(counts * stem_areas)
        shares["importance_value"] = np.sum(list(shares.values()), axis=0)
    return [
        Species(distinct[i], i, int(counts[i]), stem_areas[i], {k: v[i] for k, v in shares.items()})
        for i in np.argsort(-np.nansum(list(shares.values()), axis=0), kind="stable")
    ], where


@np.errstate(invalid="ignore")
def _percentages(amounts: IntArray | FloatArray) -> FloatArray:
    return 100 * np.asarray(amounts, dtype=np.float64) / np.float64(amounts.sum())
