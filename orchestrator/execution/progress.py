"""Reports a run's progress: on standard error, and in the heartbeat file that `status` reads."""

import logging
import sys
import threading
import time
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from typing import TYPE_CHECKING

from orchestrator.durations import in_words, per_second
from orchestrator.planning.scheduler import Scheduler
from results_store import heartbeat
from results_store.heartbeat import Heartbeat
from results_store.storage import Storage, StorageError
from workers.task import TaskResult

if TYPE_CHECKING:
    import rich.progress


#: A run counts as stalled when a result is overdue by this many seconds.
STALL_SECONDS = 10.0


class Progress:
    def __init__(self) -> None:
        self.latest = Heartbeat()
        #: Replicates that this driver has computed, and the seconds that workers spent on them.
        self.computed, self.seconds = 0, 0.0
        #: The notes about the user's functions that have already been shown.
        self.told: set[str] = set()
        self._failures = 0
        self._recent: deque[tuple[float, int, float]] = deque()
        self._bar: rich.progress.Progress | None = None
        self._next_line = float("inf")
        self._began = self._last_result = time.monotonic()
        self._longest_task = 0.0

    def tell(self, notes: Iterable[str]) -> None:
        for note in notes:
            if note not in self.told:
                self.told.add(note)
                logging.getLogger("mcstudy").warning(note)

    def count(self, result: TaskResult) -> None:
        self.tell(result.part.notes if result.part else ())
        self.computed += sum(span.stop - span.start for span in result.spans)
        seconds = sum(span.seconds for span in result.spans)
        self.seconds += seconds
        self._longest_task = max(self._longest_task, seconds)
        self._failures += result.failures
        now = self._last_result = time.monotonic()
        if now - self._recent[-1][0] > 0.2:
            self._recent.append((now, self.computed, self.seconds))
        # Tasks get longer as a run goes on, so average the speed over a longer time too.
        while now - self._recent[0][0] > max(30, (now - self._began) / 3) and len(self._recent) > 2:
            self._recent.popleft()

    def update(self, scheduler: Scheduler, slots: int) -> None:
        (start, count, work), (end, count_now, work_now) = self._recent[0], self._recent[-1]
        speed = left = None
        if end > start:
            speed = (count_now - count) / (end - start)
            busy = max((work_now - work) / (end - start), 1e-9)
            left = scheduler.seconds_left / min(busy, max(slots, 1))
        silence = time.monotonic() - self._last_result
        if has_stalled := silence > STALL_SECONDS + 2 * min(self._longest_task, left or 0):
            speed = left = None
        self.latest = Heartbeat(slots, speed, left)
        words = f"{scheduler.done:,} of {scheduler.wanted:,} replicates"
        if self._failures:
            words += f", {self._failures:,} failures"
        if speed is not None and left is not None:
            words += f", {per_second(speed)}, {in_words(left)} left"
        elif has_stalled:
            words += f", no result for {in_words(silence)}"
        if self._bar:
            task = self._bar.task_ids[0]
            self._bar.update(
                task, completed=scheduler.done, total=scheduler.wanted, description=words
            )
        elif (now := time.monotonic()) > self._next_line and scheduler.done < scheduler.wanted:
            print(words, file=sys.stderr, flush=True)
            self._next_line = now + min(max(5, (now - self._began) / 10), 300)

    @contextmanager
    def watching(self, shown: bool) -> Iterator[None]:
        """Measure speed from here on, and show a bar in a terminal or plain lines elsewhere."""
        self._began = self._last_result = time.monotonic()
        self._recent = deque([(self._began, self.computed, self.seconds)])
        with ExitStack() as stack:
            if shown and sys.stderr.isatty():
                self._bar = stack.enter_context(_bar())
            elif shown:
                self._next_line = self._began + 1
            yield
        self._bar = None

    @contextmanager
    def beating(self, storage: Storage, driver: str, code: str = "") -> Iterator[None]:
        ended = threading.Event()

        def beat() -> None:
            heartbeat.beat(storage, driver, replace(self.latest, code=code))

        def keep_beating() -> None:
            while not ended.wait(heartbeat.INTERVAL_SECONDS):
                # If the file is gone, the run was moved. Writing it would create the old folder
                # again.
                with suppress(StorageError):
                    if storage.exists(heartbeat.file_of(driver)) and not ended.is_set():
                        beat()

        beat()
        thread = threading.Thread(target=keep_beating, daemon=True)
        thread.start()
        try:
            yield
        finally:
            ended.set()
            thread.join(1)
            with suppress(StorageError):
                storage.delete(heartbeat.file_of(driver))


def _bar() -> "rich.progress.Progress":
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn

    bar = Progress(
        BarColumn(bar_width=None),
        TextColumn("{task.description}", markup=False),
        console=Console(stderr=True),
        transient=True,
        refresh_per_second=4,
    )
    bar.add_task("starting", total=None)
    return bar
