"""Makes sure that a failure repeats in a fresh process before it is recorded.

`workers.blame` says which failures need that, and `workers.watched` provides the process.
"""

import atexit
import time
from collections import defaultdict
from dataclasses import dataclass, field, replace
from functools import cache
from statistics import mode

from results_store.manifest import function_of
from workers.blame import CRASH, Unhealthy
from workers.block import Block, Failure, Results
from workers.child import CAN_FORK
from workers.interruption import check_interruption
from workers.kind import Cell, Setting, Simulator
from workers.watched import OVERRUN, Death, Limits, Recipe, WatchedChild

#: A crash or a hang counts when it has happened this often in one call.
TRIES = 3
#: A method that crashes in this many first replicates of a cell is not tried on the others.
HOPELESS_REPLICATES = 50
_COMPILING_SECONDS = 60.0


@dataclass
class History:
    """What a worker has learnt about the user's code. It outlives the guards of single cells."""

    #: The method, error and site of each exception that has repeated in a fresh process.
    confirmed: set[tuple[str | None, str, str]] = field(default_factory=set)
    #: By `Block.key` and method: the failure of a method that always crashes in the cell. None for
    #: a method that was found to crash only sometimes.
    hopeless: dict[tuple[int, str], Failure | None] = field(default_factory=dict)

    def is_in_doubt(self, failure: Failure) -> bool:
        is_new = (failure.method, failure.error, failure.site) not in self.confirmed
        return failure.is_from_system or (bool(failure.site) and is_new)

    def confirm(self, failure: Failure) -> None:
        self.confirmed.add((failure.method, failure.error, failure.site))


def guarded(kind: str, cell: Cell, setting: Setting, timeout: float | None) -> Simulator:
    """A simulator that computes in a child process. It may return fewer replicates than asked."""
    return Guard((kind, cell, setting), timeout, History()).in_child


class Guard:
    """Guards the replicates of one cell."""

    def __init__(self, recipe: Recipe, timeout: float | None, history: History) -> None:
        self._recipe, self._cell, self._history = recipe, recipe[1], history
        self.limits = Limits(timeout, _COMPILING_SECONDS)
        #: By block index, place and error: the message of each death so far.
        self._deaths: dict[object, list[str]] = defaultdict(list)

    def checked(self, simulate: Simulator, every_error: bool, block: Block) -> Results:
        """Compute in this process. Raise `Unhealthy` if a failure does not repeat in a fresh one.

        Without `every_error`, check only the errors that the operating system may have caused.
        """
        results, repeated = simulate(block), set()
        check_interruption()
        for failure in _within(results, block):
            call = (failure.replicate if self._cell.divisible else 0, failure.method)
            is_due = every_error or failure.is_from_system
            if is_due and self._history.is_in_doubt(failure) and call not in repeated:
                if not self._repeats(failure, block):
                    raise Unhealthy(f"{failure.error} did not repeat in a fresh process.")
                repeated.add(call)
                self._history.confirm(failure)
        return results

    def start_child(self, block: Block) -> None:
        """Start the child if there is none, so that its start is not timed as a replicate."""
        if not _child.cache_info().currsize:
            attempt(self._recipe, replace(block, last=block.first), self.limits)

    def in_child(self, block: Block) -> Results:
        """Compute in the child process, up to the first replicate that needs a fresh process.

        If that is the block's first replicate, compute it alone.
        """
        block, overrun = replace(block, fatal=self._skipped(block)), 0.0
        while isinstance(end := self._attempt(self._recipe, block), Death):
            position = end.place[0] if end.place else -1
            if position <= block.first:
                return self._alone(block, end)
            if end.error == OVERRUN and time.time() > self.limits.cutoff:
                # Starting a new process could use up the time that is left for storing the task.
                lost = position - block.first
                return Results({}, last=block.first, overrun=end.seconds, lost_before_overrun=lost)
            # The replicates before this one were finished, but were lost with the process.
            block, overrun = replace(block, last=position), end.seconds * (end.error == OVERRUN)
        doubts = [each.replicate for each in _within(end, block) if self._history.is_in_doubt(each)]
        if not doubts:
            return self._finished(end, block, overrun)
        if self._cell.divisible and min(doubts) > block.first:
            return self._finished(end, replace(block, last=min(doubts)))
        return self._alone(block, end)

    def _alone(self, block: Block, end: Results | Death) -> Results:
        """Compute one replicate, or one vectorised block, in a fresh process for each try.

        `end` is how the first try ended. The tries go on until every failure has repeated.
        """
        fatal = dict(block.fatal)
        block = replace(self._narrowed(block, block.first), fatal=fatal)
        raised: set[tuple[str | None, str]] = set()
        is_fresh = False
        while True:
            if isinstance(end, Results):
                doubts = [each for each in _within(end, block) if self._history.is_in_doubt(each)]
                if raised >= (errors := {(each.method, each.error) for each in doubts}):
                    break
                raised |= errors
            elif end.error == OVERRUN:
                return Results({}, last=block.first, overrun=end.seconds)
            elif is_fresh and (failure := self._failure(block, end)):
                if end.place == (-1, -1):
                    positions = range(block.first, block.last)
                    return Results({}, [replace(failure, replicate=each) for each in positions])
                assert end.place is not None
                fatal[end.place] = self._hopeless(block, failure) or failure
            end, is_fresh = self._attempt(self._recipe, block, fresh=True), True
        for each in doubts:
            self._history.confirm(each)
        self._deaths.clear()
        return self._finished(end, block)

    def _attempt(self, recipe: Recipe, block: Block, fresh: bool = False) -> Results | Death:
        end = attempt(recipe, block, self.limits, fresh)
        if isinstance(end, Death) and recipe is self._recipe:
            self._deaths[block.index, end.place, end.error].append(end.message)
        return end

    def _failure(self, block: Block, death: Death) -> Failure | None:
        """The failure to record, if the same call has now died often enough."""
        messages = self._deaths[block.index, death.place, death.error]
        if len(messages) < TRIES:
            return None
        if death.place is None:
            raise RuntimeError(f"A cell could not be set up: {death.message}")
        position, method = death.place
        name = self._cell.methods[method] if method >= 0 else None
        return Failure(position, name, death.error, f"{mode(messages)}, in {TRIES} tries")

    def _repeats(self, failure: Failure, block: Block) -> bool:
        try:
            end = self._attempt(self._recipe, self._narrowed(block, failure.replicate), fresh=True)
        except (OSError, RuntimeError):
            return False  # This process has no resources left to start another.
        if not failure.is_from_system:
            dismiss()  # No further check is expected soon, so free the child's memory.
        again = end.failures if isinstance(end, Results) else ()
        return any((each.method, each.error) == (failure.method, failure.error) for each in again)

    def _hopeless(self, block: Block, crash: Failure) -> Failure | None:
        """The failure for all of the cell's replicates, if the method crashes in the first ones.

        Each crash costs a process, so a method that never fits in memory would stall the run.
        """
        if crash.error != CRASH or crash.method is None or not self._cell.divisible:
            return None
        known, key = self._history.hopeless, (block.key, crash.method)
        if key not in known:
            kind, cell, setting = self._recipe
            recipe, messages = (kind, replace(cell, methods=(crash.method,)), setting), []
            for position in range(HOPELESS_REPLICATES):
                one = replace(block, index=0, first=position, last=position + 1, fatal={})
                end = self._attempt(recipe, one, fresh=True)
                if time.time() > self.limits.cutoff:
                    return None
                if isinstance(end, Results) or (end.place, end.error) != ((position, 0), CRASH):
                    return known.setdefault(key, None)
                messages.append(end.message)
            message = (
                f"{mode(messages)} in each of the cell's first {HOPELESS_REPLICATES} replicates, "
                "and was not tried on the others"
            )
            known[key] = replace(crash, message=message)
        return known[key]

    def _skipped(self, block: Block) -> dict[tuple[int, int], Failure]:
        return {
            (position, index): failure
            for index, method in enumerate(self._cell.methods)
            if (failure := self._history.hopeless.get((block.key, method)))
            for position in range(block.first, block.last)
        }

    def _finished(self, results: Results, block: Block, overrun: float = 0.0) -> Results:
        notes = {
            f"In some cells, {method} killed its process in each of the first "
            f"{HOPELESS_REPLICATES} replicates. It was not tried on the other replicates of those "
            "cells, which count as failures too.": function_of(method, self._recipe[2].variants)
            for method in self._cell.methods
            if self._history.hopeless.get((block.key, method))
        }
        return replace(results, notes={**results.notes, **notes}, last=block.last, overrun=overrun)

    def _narrowed(self, block: Block, position: int) -> Block:
        """The least of the block that can be computed for this position."""
        return replace(block, first=position, last=position + 1) if self._cell.divisible else block


def _within(results: Results, block: Block) -> list[Failure]:
    return [each for each in results.failures if block.first <= each.replicate < block.last]


def attempt(recipe: Recipe, block: Block, limits: Limits, fresh: bool = False) -> Results | Death:
    """One try at a block, in this process's child. With `fresh`, no code has run there before."""
    if fresh and not CAN_FORK:
        dismiss()
    child = _child()
    try:
        return child.run(recipe, block, limits, fresh)
    finally:
        if not child.is_usable:
            dismiss()


def dismiss() -> None:
    """End this process's child, if it has one."""
    if _child.cache_info().currsize:
        child = _child()
        _child.cache_clear()
        child.close()


@cache
def _child() -> WatchedChild:
    return WatchedChild()


atexit.register(dismiss)
