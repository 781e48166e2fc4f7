"""Tables that list several neighbours of each nest, as GIS tools write them."""

import logging

import numpy as np

from estimators.arrays import BoolArray, FloatArray
from workers.kind import DataError
from workers.sheet import Sheet

_RANKS = ("distance rank", "near rank", "neighbour rank", "neighbor rank", "nn rank")
#: These may mean something else, so they count only where the distances bear them out.
_PERHAPS = ("rank", "order", "neighbour", "neighbor", "k", "n")


def further_neighbours(sheet: Sheet, distances: FloatArray) -> BoolArray:
    """The rows that are not of a nearest neighbour, by a column of ranks if there is one."""
    for name in (*_RANKS, *_PERHAPS):
        try:
            if (column := sheet.find(name)) is None or not sheet.is_numeric(column):
                continue
            ranks = sheet.numbers(column, unit_handled=True)
        except DataError:
            if name in _RANKS:
                raise
            continue
        known = ~np.isnan(ranks + distances)
        found, counts = np.unique(ranks[known], return_counts=True)
        # Numbers that never repeat only put the rows in order.
        if len(found) < 2 or found[0] not in (0, 1) or counts[0] < 2 or (found % 1).any():
            continue
        if name in _RANKS or _rise_by_rank([distances[known & (ranks == k)] for k in found[:50]]):
            sheet.refuse(
                np.isnan(ranks) & ~np.isnan(distances), column, "is missing. Give the rank."
            )
            # Rank 0 is the nest itself in some tools, and its nearest neighbour in others.
            nearest = found[int(not distances[known & (ranks == found[0])].any())]
            logging.getLogger("mcstudy").info(
                f"{sheet.name}: {column} lists up to {int(found[-1] - nearest) + 1} neighbours of "
                f"each nest. Only the {np.sum(ranks == nearest):,} of rank {nearest:g} are used."
            )
            return (ranks != nearest) & ~np.isnan(ranks)
    return np.zeros(len(distances), dtype=bool)


def _rise_by_rank(groups: list[FloatArray]) -> bool:
    """Whether each rank has a distance for each nest, none shorter than at the rank before."""
    if len(groups[0]) < 5 or len({len(group) for group in groups}) > 1:
        return False
    return bool((np.diff(np.sort(groups), axis=0) >= 0).all())
