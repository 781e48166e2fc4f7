"""The distances between mapped nests, and what rounding has done to them."""

import logging

import numpy as np

from estimators.arrays import FloatArray, IntArray
from workers.maps import rounding
from workers.maps.choices import MapChoices
from workers.maps.coordinates import nearest_distinct
from workers.maps.site import Site
from workers.sheet import Sheet

log = logging.getLogger("mcstudy")


def mapped_distances(
    sheet: Sheet, rows: IntArray, site: Site, choices: MapChoices
) -> tuple[FloatArray, bool]:
    """The distance from each nest to the nearest other, and whether their rounding matters."""
    assert site.points is not None
    distances, first, copies = nearest_distinct(site.points)
    distances = np.repeat(np.where(copies > 1, 0.0, distances), copies)
    step = site.step
    rounded = bool(choices.rounding) or (step > 0 and rounding.matters(step, distances))
    rounded |= choices.in_study and rounding.matters_at_every_scale(step, distances)
    if rounded:
        effect = "Simulated patterns are rounded to the same grid."
        if not choices.in_study:
            effect = "That inflates chi_square and the like; a study allows for it."
        choices.note(
            f"{sheet.name}: the coordinates are rounded to "
            f"{np.format_float_positional(site.unit, 6, fractional=False, trim='-')}. {effect} "
            f"If they are exact, give {choices.spell('rounding', 0)}."
        )
    repeats = len(rows) - len(copies)
    # Rounding puts this many random points on a node that another holds.
    expected = (len(rows) * step) ** 2 / site.area / 2 if rounded else 0.0
    if repeats > expected + 4 * expected**0.5 + rounded:
        log.warning(
            f"{sheet.place(int(np.delete(rows, first)[0]))}: this point is a duplicate of an "
            "earlier one"
            + (f", as are {repeats - 1:,} more" if repeats > 1 else "")
            + ". Duplicates are kept, at a distance of 0: remove any that were entered twice."
        )
    return distances, rounded
