"""What every benchmark shares. A benchmark is a module with `measure() -> Iterator[Figure]`."""

import os
import statistics
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

ROUNDS = 5
#: One side of a comparison. Each call measures it once, usually in seconds.
Side = Callable[[], float]


@dataclass(frozen=True)
class Figure:
    """One row of the table. With no `value` it was skipped, and `detail` says why."""

    work: str
    value: float | None
    #: Follows the value: "times as fast as spatstat".
    unit: str
    #: The two measurements behind the ratio: "41 µs against 13 ms".
    detail: str
    at_least: float | None = None
    at_most: float | None = None
    #: The least and the greatest of the rounds, where `value` is their median.
    range: tuple[float, float] | None = None


def timer(work: Callable[[], object], units: int = 1) -> Side:
    """Times `work`, in seconds for each of its `units`. It is called once now, to warm up."""
    work()

    def seconds() -> float:
        began = time.perf_counter()
        work()
        return (time.perf_counter() - began) / units

    return seconds


def alternate(*sides: Side, rounds: int = ROUNDS) -> list[list[float]]:
    """Each side's measurements, one for each round.

    Every other round runs in the opposite order, so that a drift in the machine's speed favours
    no side.
    """
    measured: list[list[float]] = [[] for _ in sides]
    turns = list(zip(sides, measured, strict=True))
    for _ in range(rounds):
        for side, values in turns:
            values.append(side())
        turns.reverse()
    return measured


def median_figure(
    work: str,
    values: Sequence[float],
    unit: str,
    detail: str,
    at_least: float | None = None,
    at_most: float | None = None,
) -> Figure:
    """The median of one value for each round, with their range."""
    middle, ends = statistics.median(values), (min(values), max(values))
    return Figure(work, middle, unit, detail, at_least, at_most, ends)


def duration(seconds: float) -> str:
    for unit, size in (("s", 1.0), ("ms", 1e-3), ("µs", 1e-6)):
        if seconds >= size:
            return f"{float(f'{seconds / size:.3g}'):g} {unit}"
    return f"{seconds * 1e9:.0f} ns"


def against(
    ours: Sequence[float], theirs: Sequence[float], show: Callable[[float], str] = duration
) -> str:
    return f"{show(statistics.median(ours))} against {show(statistics.median(theirs))}"


def cost_ratio(
    work: str,
    ours: Sequence[float],
    theirs: Sequence[float],
    unit: str,
    at_most: float | None = None,
    show: Callable[[float], str] = duration,
) -> Figure:
    """Our cost over the peer's, round by round."""
    ratios = [our / their for our, their in zip(ours, theirs, strict=True)]
    return median_figure(work, ratios, unit, against(ours, theirs, show), at_most=at_most)


def speed_ratio(
    work: str,
    ours: Sequence[float],
    theirs: Sequence[float],
    unit: str,
    at_least: float | None = None,
) -> Figure:
    """The peer's time over ours, round by round."""
    ratios = [their / our for our, their in zip(ours, theirs, strict=True)]
    return median_figure(work, ratios, unit, against(ours, theirs), at_least)


def reference_file(name: str) -> Path | None:
    folder = os.environ.get("MCSTUDY_REFERENCE_DATA")
    return Path(folder, name) if folder else None
