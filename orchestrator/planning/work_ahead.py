"""Chooses replicates beyond the cells' targets, for slots that would otherwise be idle.

`[stop]` judges a cell only at fixed counts, its checkpoints, and a check must wait for the slowest
replicate. Meanwhile the other slots compute what is likeliest to be wanted next. No decision reads
those replicates early, so the results do not change. Replicates that prove unwanted are spare.
"""

import heapq

from orchestrator.planning.scheduler import MOST_SPANS, CellState, Scheduler
from orchestrator.planning.stop_rules import next_checkpoint
from results_store.parts.ranges import Span

#: The *reach* of some replicates is the checkpoint before them, over the number of replicates that
#: the cell is forecast to need. They are wanted if the true reach is below 1. Below `LIKELY` they
#: are nearly sure to be wanted, and above `POSSIBLE` nearly sure not to be.
LIKELY, POSSIBLE = 0.8, 1.5


class WorkAhead:
    def __init__(self, scheduler: Scheduler, cap: int) -> None:
        self._scheduler, self._cap = scheduler, cap
        self._needed: dict[str, float] = {}
        #: The cells by the reach of their next replicates. An entry in the heap is outdated unless
        #: it is also in `_reach`.
        self._heap: list[tuple[float, str]] = []
        self._reach: dict[str, float] = {}

    def forecast(self, cell: CellState, needed: float) -> None:
        """Record about how many replicates the cell will need."""
        self._needed[cell.record.id], likely = needed, cell.record.target
        while likely < min(LIKELY * needed, self._cap):
            likely = next_checkpoint(likely, self._cap)
        self._scheduler.expect(cell, likely)
        self.review(cell)

    def review(self, cell: CellState) -> None:
        """Call this when a cell may have gained replicates that are not taken."""
        id, found = cell.record.id, self._next(cell)
        if found is None:
            self._reach.pop(id, None)
        elif self._reach.get(id) != found[0]:
            self._reach[id] = found[0]
            heapq.heappush(self._heap, (found[0], id))

    def take(self, seconds: float, most_reach: float) -> tuple[Span, ...]:
        """About `seconds` of work.

        A task gets one span of each cell, between two checkpoints. A check can then use all of the
        task's sums for that cell, or none.
        """
        spans: dict[str, Span] = {}
        while self._heap and len(spans) < MOST_SPANS and (seconds > 0 or not spans):
            reach, id = self._heap[0]
            cell = self._scheduler.cells[id]
            found = self._next(cell)
            if self._reach.get(id) != reach or found is None or found[0] != reach:
                heapq.heappop(self._heap)
            elif reach > most_reach or id in spans:
                break
            else:
                spans[id], cost = self._scheduler.take_from(cell, found[1], seconds)
                seconds -= cost
            self.review(cell)
        return tuple(spans.values())

    def _next(self, cell: CellState) -> tuple[float, tuple[int, int]] | None:
        """The reach and the range of the first replicates beyond the target that are not taken."""
        record, cap = cell.record, self._cap
        if record.verdict != "unfinished" or cell.first_success is None:
            return None
        if (gap := next(cell.taken.gaps(record.target, cap), None)) is None:
            return None
        checkpoint = record.target
        while (following := next_checkpoint(checkpoint, cap)) <= gap[0]:
            checkpoint = following
        if record.id in self._needed:
            reach = checkpoint / self._needed[record.id]
        else:
            # Before a first check, any number of replicates is possible, and none is sure.
            reach = POSSIBLE - (POSSIBLE - LIKELY) * record.target / following
        return reach, (gap[0], min(gap[1], following))
