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
MOST_SPANS = 1000
#: The assumed time of a block before any has been measured. If the guess is far too low, the worker
#: stops the task early.
_GUESSED_BLOCK_SECONDS = 0.01
#: Towards the end, tasks shrink to this time, or as far as the driver can keep up with.
_LEAST_SECONDS, _MOST_TASKS_A_SECOND = 0.25, 150
#: A cell that has not been timed first gets this share of its replicates, unless all of them are
#: expected to take less than this many seconds. So every cell that matters is timed early.
_SAMPLE_SHARE, _SAMPLED_SECONDS = 1 / 16, 0.05
#: A cell's cost is the mean over about this many seconds of its latest work.
_MEMORY_SECONDS = 30.0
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
    #: The seconds and the replicates that `cost` is the mean of. First calls are left out.
    timed_seconds: float = 0.0
    timed_replicates: float = 0.0
    #: The number of replicates that `[stop]` is nearly sure to ask for in the end.
    likely: int = 0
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
        #: The seconds of work that the cells' costs rest on.
        self.timed_seconds = 0.0
        self._queue: deque[CellState] = deque()
        self._untaken, self._undone = _Work(), _Work()
        #: The number of timed cells, and the sum of their seconds for a block.
        self._timed_cells, self._timed_blocks = 0, 0.0
        #: The replicates that are not taken: those within the targets, and those that are likely.
        self._untaken_count = self._likely_count = 0
        #: The seconds after which each postponed unit of work was stopped. The units in `_held`
        #: count as taken, until `resume_postponed` frees them.
        self._postponed: dict[Span, float] = {}
        self._held: set[Span] = set()
        # Ids are hashes, so this order is random, and the first cells are a fair sample of all.
        for id, cell in sorted(self.cells.items()):
            cell.other_shards = other_shards.get(id) if other_shards else None
            for stripe in cell.other_shards or ():
                cell.taken.add(*stripe)
            self._count(cell, +1)
        for span in finished:
            if span.cell in self.cells:
                self.finish(span)

    @property
    def seconds_left(self) -> float:
        """The estimated work that is not done, for one core. It includes the likely replicates."""
        return self._undone.seconds(self._block_seconds)

    @property
    def _block_seconds(self) -> float | None:
        """The time of a block in a cell that has not been timed: the mean of the other cells."""
        return max(self._timed_blocks / self._timed_cells, 1e-9) if self._timed_cells else None

    @property
    def has_likely_untaken(self) -> bool:
        return self._likely_count > 0

    @property
    def has_untaken(self) -> bool:
        return self._untaken_count > 0

    def slowest_step(self) -> float:
        """The longest `step_seconds` of any cell. 0 until one is measured."""
        return max((cell.step_seconds or 0.0 for cell in self.cells.values()), default=0.0)

    def is_wanted(self, span: Span) -> bool:
        return span.start < self.cells[span.cell].record.target

    def shortened(self, seconds: float, slots: int) -> float:
        """`seconds`, or less towards the end, so that workers finish together."""
        least = max(_LEAST_SECONDS, slots / _MOST_TASKS_A_SECOND) if self._block_seconds else 0.0
        return min(seconds, max(self._untaken.seconds(self._block_seconds) / (2 * slots), least))

    def take(self, seconds: float, slots: int) -> tuple[Span, ...]:
        """The spans for one task of at most about `seconds`, from within the cells' targets."""
        seconds = self.shortened(seconds, slots)
        spans: dict[str, list[Span]] = {}
        while self._queue and len(spans) < MOST_SPANS:
            cell = self._queue[0]
            id, target = cell.record.id, cell.record.target
            if (gap := next(cell.taken.gaps(0, target), None)) is None:
                self._queue.popleft().queued = False
                continue
            if spans and seconds <= 0:
                break
            most, whole = seconds, self._cost(cell) * target
            if cell.cost is None and whole > _SAMPLED_SECONDS:
                most = min(seconds, whole * _SAMPLE_SHARE)
            if id in spans and spans[id][-1].stop == gap[0]:
                break
            span, cost = self.take_from(cell, gap, most)
            spans.setdefault(id, []).append(span)
            seconds -= cost
            if span.stop < gap[1]:
                # Cells take turns. So every cell is timed early, and a slow cell delays no other.
                self._queue.rotate(-1)
        return tuple(span for each in spans.values() for span in each)

    def take_from(
        self, cell: CellState, gap: tuple[int, int], seconds: float
    ) -> tuple[Span, float]:
        """Take about `seconds` of work from the start of `gap`. Also return its expected time."""
        cost, start, unit = self._cost(cell), gap[0], cell.step
        stop = min(gap[1], ((start + int(seconds / cost)) // unit + 1) * unit)
        self.reserve([span := Span(cell.record.id, start, stop)])
        return span, (stop - start) * cost

    def reserve(self, spans: Iterable[Span]) -> None:
        for id, start, stop in spans:
            with self._changing(self.cells[id]):
                self.cells[id].taken.add(start, stop)

    def finish(self, span: DoneSpan, is_first_call: bool = False) -> None:
        """The time of a process's first call is used only until the cell has a better one."""
        cell = self.cells[span.cell]
        block, computed = cell.record.block, span.stop - span.start
        if not cell.record.divisible:
            computed = (-(-span.stop // block) - span.start // block) * block
        if not is_first_call:
            self.timed_seconds += span.seconds
            kept = min(_MEMORY_SECONDS / (cell.timed_seconds or 1), 1)
            cell.timed_seconds = kept * cell.timed_seconds + span.seconds
            cell.timed_replicates = kept * cell.timed_replicates + computed
        with self._changing(cell):
            cell.done.add(span.start, span.stop)
            cell.taken.add(span.start, span.stop)
            for stripe in cell.other_shards or ():
                cell.done.remove(*stripe)
            cell.cost = max(span.seconds / computed, 1e-9)
            if cell.timed_replicates:
                cell.cost = max(cell.timed_seconds / cell.timed_replicates, 1e-9)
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
        self.reserve(self._held)

    def postpone(self, stopped: Postponed) -> None:
        """Keep a replicate, or its vectorised block, back until all the other work is done."""
        cell, replicate = self.cells.get(stopped.cell), stopped.replicate
        if cell is None or any(a <= replicate < b for a, b in cell.other_shards or ()):
            return
        start = replicate - replicate % cell.step
        span = Span(stopped.cell, start, start + cell.step)
        self._postponed[span] = max(stopped.seconds, self._postponed.get(span, 0))
        self._held.add(span)
        self.reserve([span])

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
            if not cell.step_seconds or (span.cell, start, start + cell.step) in self._postponed:
                return math.inf
            return max(_PATIENCE_FACTOR * cell.step_seconds, _LEAST_PATIENCE_SECONDS)

        return {span: seconds(span) for span in spans} if self.postponed() else {}

    def _undone_in(self, span: Span) -> int:
        cell = self.cells[span.cell]
        return sum(b - a for a, b in cell.done.gaps(span.start, min(span.stop, cell.record.target)))

    def decide(self, cell: CellState, target: int, verdict: Verdict) -> None:
        with self._changing(cell):
            cell.record = replace(cell.record, target=target, verdict=verdict)
            cell.likely = 0

    def expect(self, cell: CellState, likely: int) -> None:
        with self._changing(cell):
            cell.likely = likely

    def _cost(self, cell: CellState) -> float:
        return cell.cost or (self._block_seconds or _GUESSED_BLOCK_SECONDS) / cell.record.block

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
        self._untaken_count += sign * untaken
        undone, likely = wanted - done, untaken
        if cell.likely > target:
            undone = cell.likely - cell.done.count_below(cell.likely)
            likely = cell.likely - cell.taken.count_below(cell.likely)
        self._likely_count += sign * likely
        self._undone.add(cell, sign * undone)
        self._untaken.add(cell, sign * likely)
        if cell.cost is not None:
            self._timed_cells += sign
            self._timed_blocks += sign * cell.cost * cell.record.block
        if untaken and not cell.queued:
            cell.queued = True
            self._queue.append(cell)
