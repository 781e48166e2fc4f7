"""The interface between the driver and whatever runs its calls: local processes, or Ray."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

from workers.calls import Call

C = TypeVar("C", bound=Call)


@dataclass(frozen=True)
class Lost:
    """The outcome of a call whose worker died."""

    reason: str


@dataclass(eq=False)
class Submitted(Generic[C]):
    call: C
    #: What the executor keeps about this call.
    handle: Any = None
    #: When the call was submitted, by `time.monotonic`.
    since: float = field(default_factory=time.monotonic)


class Executor(ABC):
    """Each user of an executor waits for its own calls, so two threads can share one executor."""

    #: When a node was last seen to be gone, by `time.monotonic`.
    node_lost_at = -math.inf
    #: Whether calls run outside the driver's process, while the driver goes on.
    is_parallel = True
    #: The driver reads the rows for a table itself, if they take fewer bytes of memory than this.
    least_job_bytes = 32 << 20

    @abstractmethod
    def slots(self) -> int:
        """How many tasks can run at once. Includes local workers that have not started yet."""

    @abstractmethod
    def capacity(self, for_tables: bool = False) -> int:
        """How many calls to keep submitted. A second call for each slot keeps workers from waiting.

        A job for a table takes one core, whatever `[resources]` asks for.
        """

    @abstractmethod
    def submit(self, call: C) -> Submitted[C]: ...

    @abstractmethod
    def wait(
        self, calls: Collection[Submitted[C]], seconds: float
    ) -> list[tuple[Submitted[C], Any]]:
        """Those of `calls` that have ended, as soon as there is one or after `seconds`.

        Each comes with its outcome: its result, `Lost`, or the error that it raised.
        """

    @abstractmethod
    def cancel(self, calls: Collection[Submitted[C]]) -> None:
        """Drop these calls, and end the workers that are running them."""

    def expect(self, seconds: float) -> None:  # noqa: B027
        """Tell the executor how much work is left, in seconds for one slot."""


class Batch(Generic[C]):
    """Runs a series of calls, and submits a lost call again. Call `cancel` at the end."""

    TRIES = 3

    def __init__(self, executor: Executor, calls: Iterable[C | None], for_tables: bool) -> None:
        """An item None in `calls` means that no call is ready yet."""
        self._executor, self._for_tables = executor, for_tables
        self._waiting: Iterator[C | None] | None = iter(calls)
        self._tries: dict[Submitted[C], int] = {}

    @property
    def is_done(self) -> bool:
        return self._waiting is None and not self._tries

    def submit_no_more(self) -> None:
        self._waiting = None

    def step(self, seconds: float) -> list[tuple[C, Any]]:
        """Submit what there is room for, and return the calls that end within `seconds`."""
        executor, tries = self._executor, self._tries
        # Ray can take many minutes to give up on the calls of a node that vanished.
        if stranded := [each for each in tries if each.since < executor.node_lost_at]:
            executor.cancel(stranded)
            for each in stranded:
                tries[executor.submit(each.call)] = tries.pop(each)
        room = executor.capacity(self._for_tables)
        while self._waiting is not None and len(tries) < room:
            try:
                if (call := next(self._waiting)) is None:
                    break
                tries[executor.submit(call)] = 1
            except StopIteration:
                self._waiting = None
        if not tries:
            time.sleep(0 if self.is_done else seconds)
            return []
        ended = []
        for each, outcome in executor.wait(tries, seconds):
            if (count := tries.pop(each)) < self.TRIES and isinstance(outcome, Lost):
                tries[executor.submit(each.call)] = count + 1
            else:
                ended.append((each.call, outcome))
        return ended

    def cancel(self) -> list[C]:
        """Drop the calls that are under way, and return them."""
        sent, self._tries = self._tries, {}
        self._executor.cancel(sent)
        return [each.call for each in sent]
