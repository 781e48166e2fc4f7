"""Makes tasks one at a time, each sized by how long replicates have been taking."""

import math
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

from results_store.manifest import CellRecord, Verdict
from results_store.parts.part import DoneSpan
from results_store.parts.ranges import Ranges, Span
from results_store.postponed import Postponed

#: Keeps a task's message and its part's footer small.
_MOST_SPANS = 1000
#: The assumed time of a block before any has been measured. If the guess is far too low, the worker
#: stops the task early.
_GUESSED_BLOCK_SECONDS = 0.01
_LEAST_SECONDS = 0.25
#: Once a run has a postponed replicate, it also postpones any other that takes this many times the
#: cell's mean time, and at least this many seconds.
_PATIENCE_FACTOR, _LEAST_PATIENCE_SECONDS = 20, 1.0


def task_seconds(elapsed: float, slots: int) -> float:
    """How long a task should take: one second at first, then three, then a twentieth of the elapsed
    time, up to two minutes.

    Short tasks lose little work when a run is killed. Long tasks keep the number of parts small. On
    a large cluster, tasks are longer from the start, so that the driver can keep up.
    """
    return min(max(1.0, min(elapsed, 3.0), elapsed / 20, slots / 50), max(120.0, slots / 50))


@dataclass(slots=True)
class CellState:
    record: CellRecord
    done: Ranges = field(default_factory=Ranges)
    #: Done, or in a task that is under way.
    taken: Ranges = field(default_factory=Ranges)
    #: Seconds for a replicate, once measured.
    cost: float | None = None
    #: The seconds and the replicates of all the spans that are done.
    total_seconds: float = 0.0
    total_computed: int = 0
    first_success: int | None = None
    queued: bool = False
    #: The ranges that other shards compute. They count as taken, but not as wanted or done.
    other_shards: list[tuple[int, int]] | None = None

    @property
    def step(self) -> int:
        """The replicates in the smallest unit of work."""
        return 1 if self.record.divisible else self.record.block

    @property
    def step_seconds(self) -> float | None:
        """The seconds for the smallest unit of work: one replicate, or one block."""
        return self.cost and self.cost * self.step

    @property
    def reached(self) -> bool:
        return self.done.count_below(self.record.target) == self.record.target


@dataclass
class _Work:
    """A total of work: seconds for the cells that have been timed, and blocks for the others."""

    measured: float = 0.0
    blocks: float = 0.0

    def add(self, cell: CellState, replicates: int) -> None:
        if cell.cost is None:
            self.blocks += replicates / cell.record.block
        else:
            self.measured += replicates * cell.cost

    def seconds(self, block_seconds: float | None) -> float:
        return max(self.measured + self.blocks * (block_seconds or _GUESSED_BLOCK_SECONDS), 0.0)


class Scheduler:
    def __init__(
        self,
        cells: Iterable[CellRecord],
        finished: Iterable[DoneSpan],
        other_shards: Mapping[str, list[tuple[int, int]]] | None = None,
    ) -> None:
        self.cells = {cell.id: CellState(cell) for cell in cells}
        #: Replicates wanted so far, and how many of them are done.
        self.wanted = self.done = 0
        self._queue: deque[CellState] = deque()
        self._untaken, self._undone = _Work(), _Work()
        self._block_seconds: float | None = None
        self._untaken_count = 0
        #: The seconds after which each postponed unit of work was stopped. The units in `_held`
        #: count as taken, until `resume_postponed` frees them.
        self._postponed: dict[Span, float] = {}
        self._held: set[Span] = set()
        for id, cell in self.cells.items():
            cell.other_shards = other_shards.get(id) if other_shards else None
            for stripe in cell.other_shards or ():
                cell.taken.add(*stripe)
            self._count(cell, +1)
        for span in finished:
            if span.cell in self.cells:
                self.finish(span)

    @property
    def seconds_left(self) -> float:
        """The estimated work that is not done, for one core."""
        return self._undone.seconds(self._block_seconds)

    @property
    def has_untaken(self) -> bool:
        return self._untaken_count > 0

    def slowest_step(self) -> float:
        """The longest `step_seconds` of any cell. 0 until one is measured."""
        return max((cell.step_seconds or 0.0 for cell in self.cells.values()), default=0.0)

    def take(self, seconds: float, slots: int) -> tuple[Span, ...]:
        """About `seconds` of work, or less towards the end so that workers finish together."""
        least = max(_LEAST_SECONDS, slots / 500) if self._block_seconds else 0.0
        seconds = min(seconds, max(self._untaken.seconds(self._block_seconds) / (2 * slots), least))
        spans: list[Span] = []
        while self._queue and len(spans) < _MOST_SPANS:
            cell = self._queue[0]
            record = cell.record
            if (gap := next(cell.taken.gaps(0, record.target), None)) is None:
                self._queue.popleft().queued = False
                continue
            if spans and seconds <= 0:
                break
            cost = cell.cost or (self._block_seconds or _GUESSED_BLOCK_SECONDS) / record.block
            start, unit = gap[0], cell.step
            stop = min(gap[1], ((start + int(seconds / cost)) // unit + 1) * unit)
            with self._changing(cell):
                cell.taken.add(start, stop)
            spans.append(Span(record.id, start, stop))
            seconds -= (stop - start) * cost
            if stop < gap[1]:
                # Cells take turns. So every cell is timed early, and a slow cell delays no other.
                self._queue.rotate(-1)
                break
        return tuple(spans)

    def finish(self, span: DoneSpan) -> None:
        cell = self.cells[span.cell]
        block, computed = cell.record.block, span.stop - span.start
        if not cell.record.divisible:
            computed = (-(-span.stop // block) - span.start // block) * block
        with self._changing(cell):
            cell.done.add(span.start, span.stop)
            cell.taken.add(span.start, span.stop)
            for stripe in cell.other_shards or ():
                cell.done.remove(*stripe)
            cell.cost = max(span.seconds / computed, 1e-9)
        cell.total_seconds += span.seconds
        cell.total_computed += computed
        latest = cell.cost * block
        self._block_seconds = 0.8 * (self._block_seconds or latest) + 0.2 * latest
        if span.first_success is not None and (
            cell.first_success is None or span.first_success < cell.first_success
        ):
            cell.first_success = span.first_success

    def release(self, spans: Iterable[Span]) -> None:
        """Make the replicates of these spans that are not done available to other tasks."""
        for id, start, stop in spans:
            cell = self.cells[id]
            for gap in list(cell.done.gaps(start, stop)):
                with self._changing(cell):
                    cell.taken.remove(*gap)
        for id, start, stop in self._held:
            with self._changing(self.cells[id]):
                self.cells[id].taken.add(start, stop)

    def postpone(self, stopped: Postponed) -> None:
        """Keep a replicate, or its vectorised block, back until all the other work is done."""
        cell, replicate = self.cells.get(stopped.cell), stopped.replicate
        if cell is None or any(a <= replicate < b for a, b in cell.other_shards or ()):
            return
        start = replicate - replicate % cell.step
        span = Span(stopped.cell, start, start + cell.step)
        self._postponed[span] = max(stopped.seconds, self._postponed.get(span, 0))
        self._held.add(span)
        with self._changing(cell):
            cell.taken.add(span.start, span.stop)

    def postponed(self) -> list[Postponed]:
        """The postponed replicates that are still wanted."""
        wanted = [span for span in self._postponed if self._undone_in(span)]
        return [Postponed(span.cell, span.start, self._postponed[span]) for span in wanted]

    @property
    def has_only_postponed(self) -> bool:
        return self.wanted - self.done == sum(map(self._undone_in, self._postponed))

    def resume_postponed(self) -> None:
        """If no other work is left, free the postponed replicate that has had the least time."""
        if self._held and not self.has_untaken and self.has_only_postponed:
            wanted = filter(self._undone_in, self._held)
            if span := min(wanted, key=lambda span: (self._postponed[span], span), default=None):
                self._held.remove(span)
                self.release([span])

    def patience(self, spans: Iterable[Span]) -> dict[Span, float]:
        """The seconds after which a call in each span is postponed. Empty if none ever has been."""

        def seconds(span: Span) -> float:
            cell = self.cells[span.cell]
            start = span.start - span.start % cell.step
            if not cell.total_computed or (span.cell, start, start + cell.step) in self._postponed:
                return math.inf
            mean = cell.total_seconds / cell.total_computed * cell.step
            return max(_PATIENCE_FACTOR * mean, _LEAST_PATIENCE_SECONDS)

        return {span: seconds(span) for span in spans} if self.postponed() else {}

    def _undone_in(self, span: Span) -> int:
        cell = self.cells[span.cell]
        return sum(b - a for a, b in cell.done.gaps(span.start, min(span.stop, cell.record.target)))

    def decide(self, cell: CellState, target: int, verdict: Verdict) -> None:
        with self._changing(cell):
            cell.record = replace(cell.record, target=target, verdict=verdict)

    @contextmanager
    def _changing(self, cell: CellState) -> Iterator[None]:
        self._count(cell, -1)
        yield
        self._count(cell, +1)

    def _count(self, cell: CellState, sign: int) -> None:
        target = cell.record.target
        wanted = target - sum(max(min(b, target) - a, 0) for a, b in cell.other_shards or ())
        self.wanted += sign * wanted
        done, untaken = cell.done.count_below(target), target - cell.taken.count_below(target)
        self.done += sign * done
        self._undone.add(cell, sign * (wanted - done))
        self._untaken_count += sign * untaken
        self._untaken.add(cell, sign * untaken)
        if untaken and not cell.queued:
            cell.queued = True
            self._queue.append(cell)
