"""Runs tasks on the Ray that this process is connected to."""

import logging
import pickle
import time
from dataclasses import dataclass
from typing import Any

import ray

from orchestrator.execution.executor import Lost
from orchestrator.execution.ray.nodes import Checks, living_nodes, size_in_words
from orchestrator.execution.ray.remote_call import NODE_LOST, outcome, remote_call
from results_store.storage.s3 import PATIENCE_SECONDS, NoAnswer
from workers.task import Context, Task, TaskResult, run_task

log = logging.getLogger("mcstudy")
_REMINDER_SECONDS = 60.0


@dataclass
class _Sent:
    task: Task
    nodes_lost: int = 0
    unanswered_since: float | None = None


class RayExecutor:
    """Keeps a second task queued for each core: it hides the delay, and the autoscaler sees it."""

    def __init__(self, context: Context, most_workers: int | None, checks: Checks | None) -> None:
        self._most, self._checks = most_workers, checks
        # The driver retries, since it must first find out whether a replicate is to blame.
        self._remote = remote_call(context.kind, num_cpus=1, max_retries=0)
        self._sent: dict[Any, _Sent] = {}
        self._cores = sum(node.cores for node in living_nodes())
        self._counted = self._told = time.monotonic()

    def slots(self) -> int:
        # Only a cluster has checks, and only a cluster changes its size.
        if self._checks and time.monotonic() - self._counted > 1:
            self._count_cores()
        return max(min(self._cores, self._most or self._cores), 1)

    def has_room(self) -> bool:
        held_back = self._most is not None and self._most < self._cores
        return len(self._sent) < self.slots() * (1 if held_back else 2)

    def submit(self, task: Task) -> None:
        self._send(_Sent(task))

    def wait(self, seconds: float) -> list[tuple[Task, TaskResult | Lost]]:
        ready, rest = ray.wait(list(self._sent), timeout=seconds)
        if ready and rest:
            ready += ray.wait(rest, num_returns=len(rest), timeout=0)[0]
        ended = []
        for reference in ready:
            sent = self._sent.pop(reference)
            if (result := self._result(reference, sent)) is None:
                self._send(sent)
            else:
                ended.append((sent.task, result))
        return ended

    def cancel(self) -> None:
        """Leave nothing running in a Ray that outlives the run."""
        for reference in self._sent:
            ray.cancel(reference, force=True)
        self._sent.clear()

    def _send(self, sent: _Sent) -> None:
        self._sent[self._remote.remote(pickle.dumps((run_task, sent.task)))] = sent

    def _result(self, reference: Any, sent: _Sent) -> TaskResult | Lost | None:
        """None where the task is not at fault, and is simply to be sent again."""
        try:
            result = outcome(reference)
        except NoAnswer:
            # A new worker cannot tell an outage from a wrong endpoint, and gives up early.
            sent.unanswered_since = sent.unanswered_since or time.monotonic()
            if time.monotonic() - sent.unanswered_since > PATIENCE_SECONDS:
                raise
            return None
        if result is NODE_LOST:
            sent.nodes_lost += 1
            return None if sent.nodes_lost < 3 else result
        return result

    def _count_cores(self) -> None:
        nodes, before = living_nodes(), self._cores
        self._cores, self._counted = sum(node.cores for node in nodes), time.monotonic()
        if self._checks:
            self._checks.follow(nodes)
        if self._cores != before or (not before and self._counted - self._told > _REMINDER_SECONDS):
            self._told = self._counted
            log.info(f"The cluster now has {size_in_words(nodes)}")
