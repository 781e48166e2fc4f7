"""A simulation, not a measurement: the real driver and scheduler, with a clock and workers that are
simulated. The study has 1,000 cells and is an hour's work for the slots. A replicate takes about a
second, the cells' costs vary by a factor of ten, and one replicate in 500 takes 50 times as long.
With `[stop]`, the cells also need different numbers of replicates, and the forecasts of those
numbers are noisy. Replicates that prove unwanted do not count as use.

The driver pays 4 ms for each task, and 5 µs for each task under way whenever it waits. To check
`[stop]` or write its caches, it stands still for 0.1 s, 0.12 ms for each part of the cells in
question, and 20 µs for each other part. A worker pays 3 s to start and 50 ms for each task. The
driver's costs are those measured by the benchmark `scale`, rounded well up. There are three seeds.
"""

import heapq
import tempfile
from collections import Counter, deque
from collections.abc import Collection, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from itertools import count
from types import SimpleNamespace
from typing import Any
from unittest.mock import patch

import numpy as np

from benchmarks.measuring import Figure, median_figure
from benchmarks.whole_runs import packing
from orchestrator.execution import driver, in_flight, progress
from orchestrator.execution.executor import Executor, Submitted
from orchestrator.execution.precision_check import Judgement
from orchestrator.planning.stop_rules import first_target
from orchestrator.resume.new_manifest import build_manifest
from orchestrator.study.resolution import resolve
from results_store.manifest import CellRecord
from results_store.parts.catalogue import Catalogue
from results_store.parts.part import DoneSpan
from results_store.storage import open_storage
from workers.task import Task, TaskResult

DRIVER_PER_TASK, DRIVER_PER_WAITING = 4e-3, 5e-6
DRIVER_PER_CHECK, DRIVER_PER_PART, DRIVER_PER_OTHER_PART = 0.1, 1.2e-4, 2e-5
WORKER_START, WORKER_PER_TASK = 3.0, 0.05
SLOW_SHARE, SLOW_FACTOR = 1 / 500, 50
#: With `[stop]`, a cell ends at a checkpoint, which is on average this many times what it needs.
_OVERSHOOT = 1.23


class VirtualCluster(Executor):
    """The workers, and the clock: this object also stands in for the module `time`."""

    def __init__(self, slots: int, costs: dict[str, float], rng: np.random.Generator) -> None:
        self._slots, self._costs, self._rng = slots, costs, rng
        self.now, self.parts, self._parts_of = 0.0, 0, Counter[str]()
        #: When each slot is next free, and the tasks by when they end. Both are heaps.
        self._free, self._order = [WORKER_START] * slots, count()
        self._ends: list[tuple[float, int, Submitted[Task], TaskResult]] = []

    def time(self) -> float:
        return self.now

    monotonic = time

    def slots(self) -> int:
        return self._slots

    def capacity(self, for_tables: bool = False) -> int:
        return 2 * self._slots

    def submit(self, call: Any) -> Submitted[Any]:
        self.now += DRIVER_PER_TASK / 2
        spans, submitted = list(self._computed(call)), Submitted(call, since=self.now)
        start = max(heapq.heappop(self._free), self.now)
        end = start + WORKER_PER_TASK + sum(span.seconds for span in spans)
        result = TaskResult(SimpleNamespace(spans=spans, notes={}))
        heapq.heappush(self._free, end)
        heapq.heappush(self._ends, (end, next(self._order), submitted, result))
        return submitted

    def wait(self, calls: Collection[Any], seconds: float) -> list[tuple[Any, Any]]:
        self.now += DRIVER_PER_WAITING * len(calls)
        self.now, ended = min(max(self._ends[0][0], self.now), self.now + seconds), []
        while self._ends and self._ends[0][0] <= self.now:
            *_, submitted, result = heapq.heappop(self._ends)
            ended.append((submitted, result))
            self._parts_of.update(span.cell for span in result.spans)
        self.now += DRIVER_PER_TASK / 2 * len(ended)
        self.parts += len(ended)
        return ended

    def cancel(self, calls: Collection[Any]) -> None:
        self._ends.clear()

    def read_parts(self, cells: Iterable[str]) -> None:
        own = min(sum(self._parts_of[cell] for cell in cells), self.parts)
        self.now += DRIVER_PER_CHECK + DRIVER_PER_PART * own
        self.now += DRIVER_PER_OTHER_PART * (self.parts - own)

    def _computed(self, task: Task) -> Iterator[DoneSpan]:
        """Like a real worker, this stops early when the task has had its time."""
        left = task.seconds
        for cell, start, stop in task.spans:
            cost = self._costs[cell]
            number = min(stop - start, int(left / cost / (1 + SLOW_SHARE * SLOW_FACTOR)) + 1)
            seconds = cost * (number + SLOW_FACTOR * self._rng.binomial(number, SLOW_SHARE))
            yield DoneSpan(cell, start, start + number, seconds, start)
            if (left := left - seconds) <= 0 or start + number < stop:
                return


def used_share(
    slots: int, with_stop: bool, seed: int, cells: int = 1000, hours: float = 1
) -> float:
    """The share of the slots' time that goes into replicates which the study wants."""
    rng = np.random.default_rng(seed)
    study = resolve(packing(1000, cells=cells))
    ids = [cell.id for cell in study.cells]
    costs = 10 ** rng.uniform(-0.6, 0.4, cells)
    needs = 10 ** rng.uniform(0, 1, cells) if with_stop else np.ones(cells)
    work = (costs @ needs) * (1 + SLOW_SHARE * SLOW_FACTOR) * (_OVERSHOOT if with_stop else 1)
    needed = dict(zip(ids, needs * hours * 3600 * slots / work, strict=True))
    cap = int(max(needed.values())) * (3 if with_stop else 1)
    shape = {"divisible": True, "block": 1000, "target": cap}
    if with_stop:
        shape |= {"target": first_target(cap), "verdict": "unfinished"}
    manifest = replace(
        build_manifest(study, None),
        cells=[replace(cell, **shape) for cell in study.cells],
        replicates=cap,
        stop={"bias": 1.0} if with_stop else {},
    )
    cluster = VirtualCluster(slots, dict(zip(ids, costs, strict=True)), rng)

    def check(study: object, judged: list[CellRecord], *_: object) -> SimpleNamespace:
        began, found = cluster.now, Judgement()
        cluster.read_parts(cell.id for cell in judged)
        for cell in judged:
            times = needed[cell.id] / cell.target * rng.lognormal(0, 3 / cell.target**0.5)
            found.shortfalls[cell.id] = times
            found.precise |= {cell.id} if times <= 1 else set()
        return SimpleNamespace(
            cells=judged, began=began, is_ready=lambda _: True, judgement=lambda: found
        )

    with ExitStack() as stack:
        for module in (driver, in_flight, progress):
            stack.enter_context(patch.object(module, "time", cluster))
        stack.enter_context(patch.object(driver, "PrecisionCheck", check))
        storage = open_storage(stack.enter_context(tempfile.TemporaryDirectory()))
        context = driver.context_of("virtual", storage, study, manifest)
        own, shown = (
            driver.Driver(context, storage, study, manifest, Catalogue()),
            progress.Progress(),
        )
        own.catalogue.add, own.save = deque(maxlen=0).append, lambda: None
        own._keep = lambda is_last=False: cluster.read_parts(ids)
        with shown.watching(False):
            own.drive(in_flight.InFlight(cluster), shown)
    scheduler = own.scheduler
    mean_cost = dict(zip(ids, costs * (1 + SLOW_SHARE * SLOW_FACTOR), strict=True))
    wanted = sum(mean_cost[id] * cell.record.target for id, cell in scheduler.cells.items())
    return wanted / (slots * cluster.now)


def measure() -> Iterator[Figure]:
    for slots in (1000, 10_000):
        for with_stop, how in ((False, "a fixed count"), (True, "`[stop]`")):
            shares = [100 * used_share(slots, with_stop, seed) for seed in range(3)]
            unit = "per cent of the slots' time"
            yield median_figure(f"{slots:,} slots, {how}", shares, unit, "simulated", at_least=90)
