"""Runs the jobs that build tables on the Ray that this process is connected to."""

import logging
import pickle
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any

import ray

from orchestrator.execution.executor import Lost
from orchestrator.execution.incomplete import Incomplete
from orchestrator.execution.ray.nodes import living_nodes
from orchestrator.execution.ray.remote_call import outcome, remote_call
from results_store.cache.cached_source import Answer, Job
from results_store.storage import StorageError
from workers.task import run_job

log = logging.getLogger("mcstudy")
_TRIES = 3
#: How long a cluster without cores has to gain some, before this machine does the work.
EMPTY_PATIENCE_SECONDS = 60.0


class RayPool:
    """The driver runs any job that the cluster cannot. Call `close` before Ray is shut down."""

    def __init__(self, kind: str, most_cores: int | None) -> None:
        self._remote = remote_call(kind, num_cpus=1, max_retries=0)
        self._most = most_cores
        self._sent: dict[Any, tuple[Job, int]] = {}
        self._lock, self._is_closed = threading.Lock(), False
        self._nodes: dict[str, int] = {}
        self._counted = self._had_cores = 0.0
        self._has_warned = False

    def slots(self, nbytes: int) -> int:
        with self._while_open():
            self._follow_nodes()
        cores = sum(self._nodes.values())
        return max(min(cores, self._most or cores), 1)

    def answers(self, jobs: Iterable[Job]) -> Iterator[Answer]:
        waiting, self._had_cores = iter(jobs), time.monotonic()
        try:
            while True:
                room = self.slots(0) * (1 if self._most else 2) - len(self._sent)
                for job in islice(waiting, max(room, 0)):
                    with self._while_open():
                        self._send(job, 1)
                if not self._sent:
                    return
                with self._while_open():
                    ended = self._ended()
                for job, answer in ended:
                    yield self._settled(job, answer)
        finally:
            with self._lock:
                self._cancel()

    def close(self) -> None:
        self._is_closed = True
        with self._lock:
            self._cancel()

    @contextmanager
    def _while_open(self) -> Iterator[None]:
        # A call from another thread after the shutdown would start a Ray with default settings.
        with self._lock:
            if self._is_closed:
                raise Incomplete("The workers have been stopped.")
            yield

    def _send(self, job: Job, tries: int) -> None:
        self._sent[self._remote.remote(pickle.dumps((run_job, pickle.dumps(job))))] = job, tries

    def _cancel(self) -> list[tuple[Job, int]]:
        sent, self._sent = self._sent, {}
        for reference in sent:
            ray.cancel(reference)
        return list(sent.values())

    def _ended(self) -> list[tuple[Job, Any]]:
        if time.monotonic() - self._had_cores > EMPTY_PATIENCE_SECONDS and not self._nodes:
            return [(job, Lost("the cluster has no cores.")) for job, _ in self._cancel()]
        ended = []
        for reference in ray.wait(list(self._sent), timeout=0.25)[0]:
            job, tries = self._sent.pop(reference)
            try:
                answer = outcome(reference)
            except StorageError as error:
                answer = Lost(str(error))
            if isinstance(answer, Lost) and tries < _TRIES:
                self._send(job, tries + 1)
            else:
                ended.append((job, answer))
        return ended

    def _follow_nodes(self) -> None:
        if time.monotonic() - self._counted < 1:
            return
        before, self._nodes = self._nodes, {n.id: n.cores for n in living_nodes() if n.cores}
        self._counted = time.monotonic()
        if self._nodes:
            self._had_cores = self._counted
        # Ray can take many minutes to give up on the jobs of a node that vanished.
        for job, tries in self._cancel() if before.keys() - self._nodes.keys() else ():
            self._send(job, tries)

    def _settled(self, job: Job, answer: Any) -> Answer:
        answer = answer or Lost("its copy of mcstudy differs from this one.")
        if isinstance(answer, Lost | FileNotFoundError):
            why = answer.reason if isinstance(answer, Lost) else f"it cannot see {job.location}."
            answer = job()
            if not isinstance(answer, Exception) and not self._has_warned:
                self._has_warned = True
                log.warning(f"This machine reads rows for a table in place of a worker: {why}")
        if isinstance(answer, Exception):
            raise answer
        return answer
