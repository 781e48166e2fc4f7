"""`--shard I/N`: which replicates belong to one of N commands that never talk to each other.

The answer follows from the study alone, and never from what is done so far.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from estimators.errors import InputError
from results_store.manifest import CellRecord, Manifest
from results_store.tables.solving.question import Question

#: For each cell that a shard works on, the ranges of replicates that it leaves to the others.
ShardShare = dict[str, list[tuple[int, int]]]
#: A long cell is split into up to this many stripes for each shard. If the study is later extended,
#: the new replicates are then also shared evenly.
_MOST_ROUNDS = 8


@dataclass(frozen=True)
class Shard:
    #: From 1.
    number: int
    count: int
    #: For a task of a job array: the array index that stands for shard 1.
    first_index: int | None = None

    def __str__(self) -> str:
        return f"{self.number}/{self.count}"


def parse_shard(text: str) -> Shard:
    found = re.fullmatch(r"\s*([0-9]{1,9})\s*/\s*([0-9]{1,9})\s*", str(text))
    if not found or not 1 <= int(found[1]) <= int(found[2]):
        raise InputError(
            f"--shard {text} is not I/N with I from 1 to N. Write 2/6 for the second of six."
        )
    return Shard(int(found[1]), int(found[2]))


def share_of(shard: Shard, manifest: Manifest) -> ShardShare:
    if manifest.stop:
        # A verdict needs all of a cell's replicates.
        return {id: [] for id in assigned_to(shard, (cell.id for cell in manifest.cells))}
    if "solve" in manifest.asked:
        # A search needs all the cells of its curve.
        question = Question.of(manifest.asked, manifest.replicates, manifest.level)
        curves = {cell.id: question.curve_of(cell.parameters) for cell in manifest.cells}
        own_curves = set(curves_of(shard, question, curves.values()))
        return {id: [] for id, curve in curves.items() if curve in own_curves}
    share = {}
    for turn, cell in enumerate(sorted(manifest.cells, key=lambda cell: cell.id)):
        if own := _stripes(cell, manifest.replicates, (shard.number + turn) % shard.count, shard):
            edges = [0, *(edge for stripe in own for edge in stripe), manifest.replicates]
            share[cell.id] = list(zip(edges[::2], edges[1::2], strict=True))
    return share


def curves_of(shard: Shard | None, question: Question, curves: Iterable[str]) -> list[str]:
    """The curves that this shard solves. Designs whose costs are compared stay together."""
    groups = {curve: question.group_of(curve) for curve in curves}
    own = set(assigned_to(shard, set(groups.values())) if shard else groups.values())
    return [curve for curve, group in groups.items() if group in own]


def assigned_to(shard: Shard, names: Iterable[str]) -> list[str]:
    """The names that this shard gets, for work that cannot be split between shards.

    The names are hashes, so sorting shuffles them. That keeps the shards even when every Nth cell
    of a grid is slow.
    """
    return sorted(names)[shard.number - 1 :: shard.count]


def _stripes(cell: CellRecord, replicates: int, place: int, shard: Shard) -> list[tuple[int, int]]:
    unit = 1 if cell.divisible else cell.block
    units = -(-replicates // unit)
    pieces = shard.count * max(1, min(units // (16 * shard.count), _MOST_ROUNDS))

    def edge(piece: int) -> int:
        return min(units * piece // pieces * unit, replicates)

    stripes = [(edge(piece), edge(piece + 1)) for piece in range(place, pieces, shard.count)]
    return [(start, stop) for start, stop in stripes if start < stop]
