"""Runs the jobs that build tables on the workers of an executor."""

import logging
import pickle
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from orchestrator.execution.executor import Batch, Executor, Lost
from orchestrator.execution.incomplete import Incomplete
from results_store.cache.cached_source import Answer, Job
from results_store.storage import StorageError
from workers.calls import TableJob

log = logging.getLogger("mcstudy")
#: How long a cluster without cores has to gain some, before this machine does the work.
EMPTY_PATIENCE_SECONDS = 60.0


class TablePool:
    """The driver runs any job that the workers cannot. Call `close` before the workers stop."""

    def __init__(self, executor: Executor) -> None:
        self._executor = executor
        self._lock, self._is_closed = threading.Lock(), False
        self._has_warned = False

    def slots(self, nbytes: int) -> int:
        executor = self._executor
        with self._while_open():
            if not executor.is_parallel or nbytes < executor.least_job_bytes:
                return 0
            return max(executor.capacity(for_tables=True) // 2, 1)

    def answers(self, jobs: Iterable[Job]) -> Iterator[Answer]:
        calls = (TableJob(pickle.dumps(job)) for job in jobs)
        batch, had_cores = Batch(self._executor, calls, for_tables=True), time.monotonic()
        try:
            while not batch.is_done:
                with self._while_open():
                    ended = batch.step(0.25)
                    if self._executor.capacity(for_tables=True):
                        had_cores = time.monotonic()
                    elif time.monotonic() - had_cores > EMPTY_PATIENCE_SECONDS:
                        batch.submit_no_more()
                        rest = [*batch.cancel(), *calls]
                        ended += [(call, Lost("the cluster has no cores.")) for call in rest]
                for call, outcome in ended:
                    yield self._settled(call, outcome)
        finally:
            with self._lock:
                if not self._is_closed:
                    batch.cancel()

    def close(self) -> None:
        self._is_closed = True
        with self._lock:
            pass  # Wait until no other thread is using the executor.

    @contextmanager
    def _while_open(self) -> Iterator[None]:
        # A call from another thread after Ray's shutdown would start a Ray with default settings.
        with self._lock:
            if self._is_closed:
                raise Incomplete("The workers have been stopped.")
            yield

    def _settled(self, call: TableJob, answer: Any) -> Answer:
        answer = answer or Lost("its copy of mcstudy differs from this one.")
        if isinstance(answer, Lost | FileNotFoundError | StorageError):
            why = answer.reason if isinstance(answer, Lost) else f"it cannot read them: {answer}"
            answer = pickle.loads(call.job)()
            if not isinstance(answer, Exception) and not self._has_warned:
                self._has_warned = True
                log.warning(f"This machine reads rows for a table in place of a worker: {why}")
        if isinstance(answer, Exception):
            raise answer
        return answer
