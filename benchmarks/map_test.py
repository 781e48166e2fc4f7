"""The test of a map at every scale, through `mcstudy run --serial` on one core.

The map is of random points in a square. A replicate draws as many, and counts both curves. Its cost
is that of one extra replicate, with its rows and its part of the tables. The peer is spatstat's
`envelope` of `Lest`, with the number of points fixed.
"""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.headline import extra_replicate, one_core
from benchmarks.measuring import Figure, Side, alternate, cost_ratio, speed_ratio
from benchmarks.patterns import NO_SPATSTAT
from benchmarks.r_session import r_session
from benchmarks.whole_runs import driver_megabytes, megabytes, study_file

ROUNDS, POINTS, MANY = 3, 500, 100_000
_ENVELOPE = "envelope(map, Lest, nsim = 199, fix.n = TRUE, verbose = FALSE)"


def measure() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with one_core():
            yield against_spatstat(folder)
            small, large = alternate(
                replicate_time(folder, 5000, 1200), replicate_time(folder, 50_000, 120), rounds=2
            )
        yield cost_ratio("50,000 points", large, small, "times the cost of 5,000", at_most=12)
        study = {"kind": "spacing", "seed": 1, "replicates": MANY}
        peak = driver_megabytes(study | {"parameters": random_map(folder, 100)})
    yield Figure(f"Memory for {MANY:,} replicates", peak, "MB", megabytes(peak), at_most=1000)


def random_map(folder: Path, points: int) -> dict:
    """The parameters of a study of a new map."""
    file = folder / f"map-{points}.csv"
    places = np.random.default_rng(1).uniform(0, 100, (points, 2))
    np.savetxt(file, places, delimiter=",", header="x,y", comments="")
    return {"model": "poisson", "observed": str(file), "window": [0, 100, 0, 100]}


def replicate_time(folder: Path, points: int, replicates: int) -> Side:
    (own := folder / str(points)).mkdir()
    return extra_replicate(study_file(own, random_map(own, points), kind="spacing"), 10, replicates)


def against_spatstat(folder: Path) -> Figure:
    work = f"A replicate of {POINTS} points"
    with r_session("spatstat") as r:
        if r is None:
            return Figure(work, None, "", NO_SPATSTAT)
        r(f"set.seed(1); map <- runifpoint({POINTS}); seconds(Lest(map))")
        ours, theirs = alternate(
            replicate_time(folder, POINTS, 30_000),
            lambda: r(f"seconds({_ENVELOPE})") / 199,
            rounds=ROUNDS,
        )
    return speed_ratio(work, ours, theirs, "times as fast as spatstat", at_least=30)
