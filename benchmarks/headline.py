"""Each figure is the cost of one extra replicate through `mcstudy run --serial`, held to one core.
A round runs the command twice, with few replicates and with many, and divides the difference in
time by the difference in replicates. So start-up is left out, and writing the rows and building the
tables are counted. The peer's work is timed inside a process that has already started. There are
seven rounds.

- **Packing** lands 500 discs at density 0.08 and finds each one's nearest neighbour. The peer is
  spatstat's `nndist(rSSI(...))`. Its window has hard edges, and ours is periodic.
- **An adjustment step** is a thirtieth of a trajectory from a Poisson pattern of 500 points, with
  its centroids and distances. Qhull only triangulates such a pattern, with periodic images in a
  margin three mean spacings wide.
- **A bootstrap refit** draws a response on the 5,367 modelled squares of southern Bavaria, and fits
  the first-order logit model by both methods, with standard errors. The peer is one fit of
  `spatialreg::spautolm` to the same columns, by the quicker of its methods `Matrix_J` and `LU`.
  R starts each fit afresh, while mcstudy prepares the grid once for all replicates. With `fdHess`
  off, R leaves out the standard error of ρ.
- **A user's study** draws 200 values from a t distribution, and takes their mean with its standard
  error, and their median. It makes one call for each replicate. The bare loop calls the same
  functions and keeps the results in a list.
"""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from benchmarks import location_loops, patterns, regression
from benchmarks.measuring import (
    Figure,
    Side,
    alternate,
    cost_ratio,
    reference_file,
    speed_ratio,
    timer,
)
from benchmarks.own_studies import location_study
from benchmarks.r_session import r_session
from benchmarks.whole_runs import command_seconds, study_file

ROUNDS = 7
POINTS = 500


def measure() -> Iterator[Figure]:
    with one_core(), tempfile.TemporaryDirectory() as folder:
        for figures in (packing, adjustment, refit, own_study):
            yield from figures(Path(folder))


@contextmanager
def one_core() -> Iterator[None]:
    """Holds this process and its children to one core, where the system can."""
    if not hasattr(os, "sched_setaffinity"):
        yield
        return
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def extra_replicate(study: Path, few: int, many: int, steps: int = 1) -> Side:
    """The seconds that one more replicate adds to the command, for each of its `steps`."""
    # The first run may have to compile kernels.
    command_seconds(study, few, "--serial")

    def seconds() -> float:
        short, long = (command_seconds(study, count, "--serial") for count in (few, many))
        return (long - short) / (many - few) / steps

    return seconds


def packing(folder: Path) -> Iterator[Figure]:
    work = "Packing with nearest neighbours"
    cell = {"model": "packing", "points": POINTS, "density": patterns.DENSITY}
    with r_session("spatstat") as r:
        if r is None:
            yield Figure(work, None, "", patterns.NO_SPATSTAT)
            return
        call, window = (
            f"nndist(rSSI(1, {POINTS}, window))",
            patterns.square(POINTS, cell["density"]),
        )
        ours, theirs = alternate(
            extra_replicate(study_file(folder, cell, kind="spacing"), 1000, 151_000),
            patterns.spatstat_time(r, call, window, replicates=250),
            rounds=ROUNDS,
        )
    yield speed_ratio(work, ours, theirs, "times as fast as spatstat", at_least=300)


def adjustment(folder: Path) -> Iterator[Figure]:
    cell = {"model": "adjustment", "points": POINTS, "steps": patterns.STEPS}
    ours, theirs = alternate(
        extra_replicate(study_file(folder, cell, kind="spacing"), 50, 3550, patterns.STEPS),
        patterns.qhull_time(POINTS, replicates=1000),
        rounds=ROUNDS,
    )
    yield speed_ratio("Adjustment step", ours, theirs, "times as fast as Qhull", at_least=50)


def refit(folder: Path) -> Iterator[Figure]:
    work, south = "Bootstrap refit", reference_file("bavaria-south.csv")
    with r_session("spatialreg") as r:
        if south is None or r is None:
            yield Figure(work, None, "", regression.NO_DATA if r else regression.NO_SPATIALREG)
            return
        regression.give_design(r, south)
        cell = regression.parameters_of(south.resolve(), regression.FIRST_ORDER)
        ours, defaults, quicker = alternate(
            extra_replicate(study_file(folder, cell, kind="regression"), 1000, 41_000),
            regression.spautolm_time(r),
            regression.spautolm_time(r, "fdHess = FALSE"),
            rounds=ROUNDS,
        )
    unit = "times as fast as spatialreg"
    yield speed_ratio(work, ours, defaults, f"{unit} with its defaults", at_least=15_000)
    yield speed_ratio(work, ours, quicker, f"{unit} with `fdHess` off")


def own_study(folder: Path) -> Iterator[Figure]:
    count = 50_000
    ours, bare = alternate(
        extra_replicate(location_study(folder), 1000, 81_000),
        timer(lambda: location_loops.bare_loop(count), count),
        rounds=ROUNDS,
    )
    yield cost_ratio("A user's study", ours, bare, "times as long as a bare loop", at_most=1.3)
