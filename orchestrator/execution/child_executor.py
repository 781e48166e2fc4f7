"""Runs tasks in one child process. The child acts as a Ray worker would, but starts much faster."""

import time
from collections import deque
from concurrent import futures
from typing import Any

from orchestrator.execution.executor import Ended, Executor, Lost
from workers.child import Child, ChildDied
from workers.task import Task, serve_tasks
from workers.threads import environment, thread_variables


class ChildExecutor(Executor):
    """Keeps a second task queued, so that the child never waits for the driver."""

    def __init__(self, threads: int) -> None:
        self._threads = threads
        self._sent: deque[tuple[Task, futures.Future[Any]]] = deque()
        self._busy_since: float | None = None
        self._start()

    def __len__(self) -> int:
        return len(self._sent)

    def has_room(self) -> bool:
        return len(self._sent) < 2

    def submit(self, task: Task) -> None:
        if not self._sent:
            self._busy_since = None
        self._sent.append((task, self._child.ask(task)))

    def wait(self, seconds: float) -> Ended:
        ended: Ended = []
        while self._sent and futures.wait([self._sent[0][1]], 0 if ended else seconds).done:
            task, reply = self._sent.popleft()
            self._busy_since = None
            try:
                if isinstance(result := reply.result(), Exception):
                    raise result
            except ChildDied as how:
                result, queued = Lost(f"its worker died ({how})."), [t for t, _ in self._sent]
                self._replace()
                for each in queued:
                    self.submit(each)
            ended.append((task, result))
        if self._busy_since is None and self._started.done():
            self._busy_since = time.monotonic()
        return ended

    def overrun(self) -> float:
        """The seconds by which the running task has exceeded its limit, not counting the child's
        start.
        """
        if not self._sent or self._busy_since is None:
            return 0.0
        return max(time.monotonic() - self._busy_since - self._sent[0][0].seconds, 0.0)

    def take_back(self) -> Task | None:
        """Remove and return the last queued task. Return None if that task has already started."""
        return self._sent.pop()[0] if self._sent and self._sent[-1][1].cancel() else None

    def cancel(self) -> None:
        if self._sent:
            self._replace()

    def close(self) -> None:
        self._child.close()

    def _replace(self) -> None:
        self.close()
        self._sent.clear()
        self._start()

    def _start(self) -> None:
        with environment(thread_variables(self._threads)):
            self._child = Child(serve_tasks)
        self._started = self._child.ask(None)
        self._busy_since = None
