"""The input and output of a simulator: a block of replicates, and its results."""

import hashlib
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from results_store.parts.part import NOT_FINITE
from results_store.parts.schemas import ColumnTypes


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
    #: For an exception in a user's code: the file and line that raised it, and whether the
    #: operating system may have caused it. See `workers.blame`. Neither is stored.
    site: str = ""
    is_from_system: bool = False


class Warned(NamedTuple):
    """A Python warning that a user's function has raised."""

    #: Position in the block.
    replicate: int
    #: None for `generate` and `truth`.
    method: str | None
    category: str
    message: str


@dataclass(frozen=True)
class Block:
    """A fixed range of a cell's replicates, which share one random stream.

    A simulator must draw random numbers as if all `size` replicates were wanted. It may skip the
    replicates before `first` and from `last` on, if that does not change the others.
    """

    seed: int
    #: The hash of the cell's values.
    key: int
    index: int
    size: int
    first: int
    last: int
    #: Called with a position and a method's index just before that call starts, so that the parent
    #: process knows where a crash or a hang happened. The position -1 means the whole block, and
    #: the index -1 means the making of the data.
    announce: Callable[[int, int], None] | None = None
    #: The calls that must be skipped because they crash or hang, by position and method index. Each
    #: maps to the failure to record.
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

    The column `replicate` holds positions in the block. NaN is stored as null. An array with two
    axes is stored as a list in each row. A replicate or method that failed has a `Failure`, and
    needs no row. A kind should give the same columns in every cell, because parts with different
    columns must be rewritten at the end of a run.
    """

    columns: Mapping[str, NDArray[Any] | Labels]
    failures: Sequence[Failure] = ()
    #: Advice for the user, as in `Part.notes`. The run stores each note, and shows it once.
    notes: Mapping[str, str] = field(default_factory=dict)
    #: For a user's methods: see `results_store.parts.part.Origin`.
    own_truths: Collection[str] = ()
    timings: Mapping[str, Sequence[float]] = field(default_factory=dict)
    column_types: ColumnTypes = field(default_factory=dict)
    #: How often each warning was raised.
    warnings: Mapping[Warned, int] = field(default_factory=dict)
    #: A guard may return fewer replicates than the block asks for: only those before this position.
    last: int | None = None
    #: If the guard stopped a replicate for lack of time, the seconds that it had run.
    overrun: float = 0.0
    #: How many replicates lie between `last` and that one. They were lost with its process.
    lost_before_overrun: int = 0


def gave_result(figures: Mapping[str, Any]) -> Any:
    """Whether there is a finite estimate, a p-value or an interval. Works on numbers and arrays."""
    gave = np.isfinite(figures.get("estimate", np.nan))
    if not gave.all():
        p_value, lower, upper = (figures.get(n, np.nan) for n in ("p_value", "lower", "upper"))
        gave = gave | ((p_value >= 0) & (p_value <= 1)) | ((lower < np.inf) & (upper > -np.inf))
    return gave


def no_result(
    positions: Iterable[int], method: str, estimands: Sequence[str], gave: NDArray[np.bool_]
) -> list[Failure]:
    """Make a failure for each position at which some estimand has no result.

    `gave` has a row for each estimand, and a column for each position.
    """
    first, lacking = gave.argmin(axis=0).tolist(), (~gave).sum(axis=0).tolist()
    return [
        Failure(int(at), method, NOT_FINITE, _not_finite(estimands[which], count - 1))
        for at, which, count in zip(positions, first, lacking, strict=True)
        if count
    ]


def _not_finite(estimand: str, more: int) -> str:
    others = f", nor are those of {more:,} more" if more else ""
    return f"the estimate of {estimand} is not finite{others}"


def estimate_rows(
    replicates: NDArray[np.integer[Any]],
    estimates: Mapping[tuple[str, str], Mapping[str, ArrayLike]],
    failures: Sequence[Failure] = (),
) -> Results:
    """A row for each replicate, method and estimand, as the table `efficiency` reads them.

    `estimates` maps (method, estimand) to its columns: `estimate`, and any of `truth`, `se`,
    `lower`, `upper`, `p_value` and `theory_se`. Each is a number or an array like `replicates`.
    A row that gives no result is kept, and also becomes a failure.
    """
    count = len(replicates)
    columns: dict[str, NDArray[Any] | Labels] = {"replicate": np.tile(replicates, len(estimates))}
    for axis, name in enumerate(("method", "estimand")):
        known: dict[str, int] = {}
        codes = np.array([known.setdefault(key[axis], len(known)) for key in estimates], np.int32)
        columns[name] = Labels(np.repeat(codes, count), tuple(known))
    for name in dict.fromkeys(name for values in estimates.values() for name in values):
        stacked = np.empty((len(estimates), count))
        for row, values in zip(stacked, estimates.values(), strict=True):
            row[:] = values.get(name, np.nan)
        columns[name] = stacked.ravel()
    if estimates and not (gave := gave_result(columns)).all():
        keys, gave = list(estimates), gave.reshape(len(estimates), count)
        recorded = {(each.replicate, each.method) for each in failures}
        failures = list(failures)
        for method in dict.fromkeys(method for method, _ in keys):
            own = [row for row, key in enumerate(keys) if key[0] == method]
            found = no_result(replicates.tolist(), method, [keys[row][1] for row in own], gave[own])
            failures += [each for each in found if (each.replicate, method) not in recorded]
    return Results(columns, failures)
