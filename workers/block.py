"""A block of replicates: its random streams going in, its results coming out."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray


@dataclass(frozen=True)
class Failure:
    """A replicate, or one method in it, that gave no result."""

    #: Position in the block.
    replicate: int
    #: None when the whole replicate failed.
    method: str | None
    error: str
    message: str
    traceback: str = ""


@dataclass(frozen=True)
class Block:
    """A fixed run of a cell's replicates.

    A simulator draws as if all `size` were wanted. It may return them all, or leave out those
    before `first` and from `last` on where that changes no bit of the others.
    """

    seed: int
    #: The hash of the cell's values.
    key: int
    index: int
    size: int
    first: int
    last: int
    #: Tells a watching process which position and method are about to run; -1 stands for all.
    announce: Callable[[int, int], None] | None = None
    #: What has killed or hung a process before, by those two numbers, and is not tried again.
    fatal: Mapping[tuple[int, int], Failure] = field(default_factory=dict)
    #: In a replay, exceptions are raised instead of recorded.
    replaying: bool = False

    def seeds(self, name: str | None = None) -> np.random.SeedSequence:
        key: tuple[int, ...] = (self.key, self.index)
        if name is not None:
            key += (int.from_bytes(hashlib.sha256(name.encode()).digest()[:16]),)
        return np.random.SeedSequence(self.seed, spawn_key=key)

    def rng(self, name: str | None = None) -> np.random.Generator:
        """The block's stream from its start, or the separate stream of the method `name`."""
        return np.random.Generator(np.random.PCG64(self.seeds(name)))


@dataclass(frozen=True)
class Labels:
    """A text column, as positions in a short list of names."""

    codes: NDArray[np.integer[Any]]
    names: tuple[str, ...]


@dataclass(frozen=True)
class Results:
    """The rows of a block.

    The column `replicate` holds positions in the block. NaN is stored as null, and an array with
    two axes as a list in each row. What failed has a `Failure` and no row. A kind gives the same
    columns in every cell where it can, which saves rewriting parts at the end of a run.
    """

    columns: Mapping[str, NDArray[Any] | Labels]
    failures: Sequence[Failure] = ()


def estimate_rows(
    replicates: NDArray[np.integer[Any]],
    estimates: Mapping[tuple[str, str], Mapping[str, ArrayLike]],
    failures: Sequence[Failure] = (),
) -> Results:
    """A row for each replicate, method and estimand, as the table `efficiency` reads them.

    `estimates` maps (method, estimand) to its columns: `estimate`, and any of `truth`, `se`,
    `lower`, `upper`, `p_value` and `theory_se`. Each is a number or an array like `replicates`.
    """
    count = len(replicates)
    columns: dict[str, NDArray[Any] | Labels] = {"replicate": np.tile(replicates, len(estimates))}
    for axis, name in enumerate(("method", "estimand")):
        names = tuple(dict.fromkeys(key[axis] for key in estimates))
        codes = np.array([names.index(key[axis]) for key in estimates], dtype=np.int32)
        columns[name] = Labels(np.repeat(codes, count), names)
    for name in dict.fromkeys(name for values in estimates.values() for name in values):
        stacked = np.empty((len(estimates), count))
        for row, values in zip(stacked, estimates.values(), strict=True):
            row[:] = values.get(name, np.nan)
        columns[name] = stacked.ravel()
    return Results(columns, failures)
