"""Runs calls on this machine without Ray: in worker processes, or in the driver's own process."""

import threading
import time
from collections.abc import Callable, Collection
from concurrent import futures
from concurrent.futures import Future, ThreadPoolExecutor
from queue import SimpleQueue
from typing import Any

from orchestrator.execution.executor import C, Executor, Lost, Submitted
from workers.blame import Unhealthy
from workers.calls import Call, serve_tasks
from workers.child import Child, ChildDied
from workers.threads import thread_variables

#: About how long a worker takes to start. More workers start once they would save more than this.
START_SECONDS = 1.5


class LocalExecutor(Executor):
    """Starts `at_first` workers now, and the rest of its `slots` once there is enough work.

    While there are no workers, `wait` runs the calls. Each new worker first runs `loading`.
    """

    def __init__(
        self, slots: int, threads: int = 1, at_first: int = 0, loading: Call | None = None
    ) -> None:
        self._slots, self._threads, self._loading = slots, threads, loading
        self._queue: SimpleQueue[Submitted[Any] | None] = SimpleQueue()
        self._workers: list[_Worker] = []
        self._began = time.monotonic()
        self._grow(min(at_first, slots))

    def slots(self) -> int:
        return self._slots

    def capacity(self, for_tables: bool = False) -> int:
        return 2 * len(self._workers) or 1

    def expect(self, seconds: float) -> None:
        # With `[solve]`, `seconds` covers only one round. A run that has lasted a while is likely
        # to last a while longer.
        expected = max(seconds, min(time.monotonic() - self._began, 20 * seconds) / 2)
        if expected * (1 - 1 / self._slots) > START_SECONDS:
            self._grow(self._slots)

    def submit(self, call: C) -> Submitted[C]:
        submitted = Submitted(call, Future() if self._workers else None)
        if self._workers:
            self._queue.put(submitted)
        return submitted

    def wait(
        self, calls: Collection[Submitted[C]], seconds: float
    ) -> list[tuple[Submitted[C], Any]]:
        if here := [each for each in calls if each.handle is None]:
            return [(each, _outcome_here(each.call)) for each in here]
        done = futures.wait([each.handle for each in calls], seconds, futures.FIRST_COMPLETED).done
        # A very slow call gives no timing until it ends, and others must not wait behind it.
        if not self._queue.empty() and all(each.is_slow for each in self._workers):
            self._grow(self._slots)
        return [(each, each.handle.result()) for each in calls if each.handle in done]

    def cancel(self, calls: Collection[Submitted[C]]) -> None:
        if running := {each for each in calls if each.handle and not each.handle.cancel()}:
            self._for_each_worker(lambda worker: worker.abandon(running))

    def close(self) -> None:
        self._for_each_worker(_Worker.close)
        for _ in self._workers:
            self._queue.put(None)

    def _grow(self, count: int) -> None:
        while len(self._workers) < count:
            self._workers.append(_Worker(self._queue, self._threads, self._loading))
        self.is_parallel = bool(self._workers)

    def _for_each_worker(self, action: Callable[["_Worker"], None]) -> None:
        """Each worker has a moment to store its replicates when it is ended, so end all at once."""
        with ThreadPoolExecutor(len(self._workers) or 1) as pool:
            list(pool.map(action, self._workers))


def _outcome_here(call: Call) -> Any:
    """A lost task is run again in a child process, which this process can replace."""
    try:
        return call.run(is_worker=False)
    except Unhealthy as error:
        return Lost(str(error))
    except MemoryError:
        return Lost("it ran out of memory.")
    except Exception as error:
        return error


class _Worker:
    """A thread that passes calls from the queue to a process, and replaces the process if it dies.

    The thread starts the process itself, because Linux ends a child with the thread that made it.
    """

    def __init__(
        self, queue: "SimpleQueue[Submitted[Any] | None]", threads: int, loading: Call | None
    ) -> None:
        self._queue, self._variables, self._loading = queue, thread_variables(threads), loading
        self._lock, self._is_closed = threading.Lock(), False
        self._child: Child | None = None
        self._running: Submitted[Any] | None = None
        self._running_since = 0.0
        threading.Thread(target=self._serve, daemon=True).start()

    @property
    def is_slow(self) -> bool:
        return bool(self._running) and time.monotonic() - self._running_since > 2 * START_SECONDS

    def abandon(self, calls: Collection[Submitted[Any]]) -> None:
        with self._lock:
            if self._running in calls:
                self._end_child()

    def close(self) -> None:
        with self._lock:
            self._is_closed = True
            self._end_child()

    def _serve(self) -> None:
        if self._loading:
            self._outcome(Submitted(self._loading))
        while submitted := self._queue.get():
            if (outcome := self._outcome(submitted)) is not _CANCELLED:
                submitted.handle.set_result(outcome)

    def _outcome(self, submitted: Submitted[Any]) -> Any:
        try:
            with self._lock:
                if submitted.handle and not submitted.handle.set_running_or_notify_cancel():
                    return _CANCELLED
                if self._is_closed:
                    return Lost("its worker was stopped.")
                self._child = self._child or Child(serve_tasks, variables=self._variables)
                self._running = submitted if submitted.handle else None
                self._running_since, reply = time.monotonic(), self._child.ask(submitted.call)
            return reply.result()
        except (ChildDied, futures.CancelledError, OSError) as how:
            with self._lock:
                self._end_child()
            return Lost(f"its worker died ({how}).")
        except Exception as error:
            return error
        finally:
            self._running = None

    def _end_child(self) -> None:
        child, self._child = self._child, None
        if child:
            child.close()


_CANCELLED = object()
