"""Has the workers prepare the cells that need it. Each result is stored as soon as it is made."""

import logging
import math
import time
from collections import deque
from collections.abc import Iterator, Sequence
from itertools import chain, repeat

from estimators.errors import InputError
from orchestrator.execution.executor import Batch, Executor, Lost
from orchestrator.execution.incomplete import Incomplete
from results_store import heartbeat
from results_store.manifest import CellRecord
from results_store.parameter_columns import describe
from results_store.storage import Storage
from workers.calls import Preparation
from workers.interruption import check_interruption
from workers.task import GRACE_SECONDS, Context

log = logging.getLogger("mcstudy")
_PROGRESS_SECONDS = 10.0


def prepare_cells(
    executor: Executor,
    storage: Storage,
    context: Context,
    cells: Sequence[CellRecord],
    label: str,
    deadline: float,
    as_shard: bool,
) -> bool:
    """Return whether all the cells were prepared before the time of day `deadline`."""
    claims = Claims(storage, context.driver)
    turns = claims.in_turn(cells) if as_shard else cells
    began, done = time.time(), 0
    deadline, next_line = max(deadline, began + 0.1), began + _PROGRESS_SECONDS
    # Even with a very short limit, each slot begins one cell, so that repeated runs make progress.
    limits = chain(repeat(math.inf, executor.slots()), repeat(deadline))
    calls = (Preparation(context, cell, next(limits)) if cell else None for cell in turns)
    batch = Batch(executor, calls, for_tables=False)
    log.info(f"Preparing {len(cells):,} cell{'s' * (len(cells) > 1)}")
    try:
        while not batch.is_done and time.time() < deadline + GRACE_SECONDS:
            check_interruption()
            for call, outcome in batch.step(0.25):
                if outcome is not None:
                    _receive(call.cell, outcome, label)
                    done += 1
                    executor.expect((time.time() - began) / done * (len(cells) - done))
            if (now := time.time()) > deadline:
                batch.submit_no_more()
            if now > next_line:
                log.info(f"{done + claims.by_others:,} of {len(cells):,} cells are prepared")
                next_line = now + max(_PROGRESS_SECONDS, (now - began) / 10)
    finally:
        batch.cancel()
        claims.release()
    if left := len(cells) - done - claims.by_others:
        advice = "The next run goes on from there." if done else "Give the run more time."
        log.warning(f"The time limit passed with {left:,} cells still to prepare. {advice}")
    return not left


def _receive(cell: CellRecord, outcome: list[str] | Lost | Exception, label: str) -> None:
    if isinstance(outcome, InputError):
        raise InputError(f"{label}: {outcome}\nThe cell: {describe(cell.parameters)}") from None
    if isinstance(outcome, Exception):
        raise outcome
    if isinstance(outcome, Lost):
        raise Incomplete(
            f"The cell {cell.id} ({describe(cell.parameters)}) could not be prepared in "
            f"{Batch.TRIES} tries: {outcome.reason}"
        )
    for warning in outcome:
        log.warning(f"The cell {cell.id}: {warning}")


class Claims:
    """Keeps shards from preparing the same cell.

    A shard writes its name to a file beside the result that it is making. The other shards wait for
    that result for as long as the first shard is alive.
    """

    def __init__(self, storage: Storage, driver: str) -> None:
        self._storage, self._driver = storage, driver
        self._held: list[str] = []
        #: How many cells other shards have prepared meanwhile.
        self.by_others = 0

    def in_turn(self, cells: Sequence[CellRecord]) -> Iterator[CellRecord | None]:
        """Yield each cell that this shard has claimed, and None while it must wait for others."""
        waiting = deque(cells)
        while waiting:
            for cell in [waiting.popleft() for _ in range(len(waiting))]:
                result = f"inputs/{cell.prepared}"
                is_ours = not self._storage.exists(result) and self._claim(f"{result}.claim")
                # Look again, since the other shard may have finished and left in between.
                if self._storage.exists(result):
                    self.by_others += 1
                elif is_ours:
                    yield cell
                else:
                    waiting.append(cell)
            if waiting:
                yield None

    def release(self) -> None:
        for name in self._held:
            self._storage.delete(name)

    def _claim(self, stem: str) -> bool:
        """If the owner of a claim has died, shards compete for the next number.

        If they overwrote the dead shard's file, two of them could both believe that they own it.
        """
        storage, names = self._storage, list[str]()
        while True:
            names.append(name := f"{stem}{len(names) or ''}")
            try:
                if not storage.exists(name):
                    storage.write(name, self._driver.encode(), replace=False)
                owner = storage.read(name).decode("ascii", "ignore")
            except FileNotFoundError:
                return False
            if owner == self._driver:
                self._held += names
                return True
            if heartbeat.of_driver(storage, owner):
                return False
