"""Runs tasks on the Ray that this process is connected to."""

import logging
import pickle
import time
from dataclasses import dataclass
from typing import Any

import ray

from estimators.errors import InputError
from orchestrator.durations import in_words
from orchestrator.execution.executor import Ended, Executor, Lost
from orchestrator.execution.machine import slots_in
from orchestrator.execution.ray.nodes import Checks, living_nodes, size_in_words
from orchestrator.execution.ray.remote_call import NODE_LOST, outcome, remote_call
from orchestrator.study.resources import ResourceKeys
from results_store.storage.protocol import PATIENCE_SECONDS, NoAnswer
from workers.task import Context, Task, TaskResult, run_in_worker

log = logging.getLogger("mcstudy")
_REMINDER_SECONDS = 60.0
#: How long an autoscaler has to add a node on which a task fits.
FIT_PATIENCE_SECONDS = 600.0


@dataclass
class _Sent:
    task: Task
    nodes_lost: int = 0
    unanswered_since: float | None = None


class RayExecutor(Executor):
    """Keeps a second task queued for each slot.

    A worker then never waits for the driver, and the autoscaler sees that there is demand.
    """

    def __init__(
        self, context: Context, needs: ResourceKeys, most_cores: int | None, checks: Checks | None
    ) -> None:
        self._needs, self._checks = needs, checks
        self._most = most_cores and most_cores // needs.cpus
        asked = {"num_cpus": needs.cpus, "num_gpus": needs.gpus, "memory": needs.memory}
        # Ray must not retry a task. The driver does, in a way that shows which replicate is to
        # blame.
        self._remote = remote_call(
            context.kind, max_retries=0, **{name: value for name, value in asked.items() if value}
        )
        self._sent: dict[Any, _Sent] = {}
        self._forgotten: list[Any] = []
        self._nodes = living_nodes()
        self._counted = self._told = time.monotonic()
        self._unfit_since: float | None = None
        self._count_slots()

    def __len__(self) -> int:
        return len(self._sent)

    def slots(self) -> int:
        # Only a cluster has checks, and only a cluster changes its size.
        if self._checks and time.monotonic() - self._counted > 1:
            self._follow_nodes(self._checks)
        return max(min(self._slots, self._most or self._slots), 1)

    def has_room(self) -> bool:
        held_back = self._most is not None and self._most < self._slots
        return len(self._sent) < self.slots() * (1 if held_back else 2)

    def has_idle_slot(self) -> bool:
        return len(self._sent) < self.slots()

    def submit(self, task: Task) -> None:
        self._send(_Sent(task))

    def wait(self, seconds: float) -> Ended:
        ready, rest = ray.wait(list(self._sent), timeout=seconds)
        if ready and rest:
            ready += ray.wait(rest, num_returns=len(rest), timeout=0)[0]
        ended: Ended = []
        for reference in ready:
            sent = self._sent.pop(reference)
            if (result := self._result(reference, sent)) is None:
                self._send(sent)
            else:
                ended.append((sent.task, result))
        return ended

    def cancel(self) -> None:
        for reference in (*self._sent, *self._forgotten):
            ray.cancel(reference, force=True)
        self._sent.clear()
        self._forgotten.clear()

    def forget(self, task: Task) -> None:
        [reference] = (each for each, sent in self._sent.items() if sent.task is task)
        del self._sent[reference]
        self._forgotten.append(reference)

    def _send(self, sent: _Sent) -> None:
        self._sent[self._remote.remote(pickle.dumps((run_in_worker, sent.task)))] = sent

    def _result(self, reference: Any, sent: _Sent) -> TaskResult | Lost | None:
        """The task's outcome.

        None if the task was not at fault, and should be sent again unchanged.
        """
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

    def _follow_nodes(self, checks: Checks) -> None:
        before, nodes = self._nodes, living_nodes()
        self._nodes, self._counted = nodes, time.monotonic()
        if set(before) - set(nodes):
            self.node_lost_at = self._counted
        checks.follow(nodes)
        had, has = (sum(node.cores for node in each) for each in (before, nodes))
        if has != had or (not has and self._counted - self._told > _REMINDER_SECONDS):
            self._told = self._counted
            log.info(f"The cluster now has {size_in_words(nodes)}")
        self._count_slots()

    def _count_slots(self) -> None:
        nodes, needs, now = self._nodes, self._needs, time.monotonic()
        self._slots = sum(slots_in(needs, node.cores, node.memory, node.gpus) for node in nodes)
        # A cluster with no cores may still grow. But an autoscaler adds no node for a request that
        # none of its node types can meet. So only a request for one core alone waits for ever.
        is_modest = needs.cpus == 1 and not needs.memory and not needs.gpus
        if self._slots or (is_modest and not any(node.cores for node in nodes)):
            self._unfit_since = None
            return
        is_news = self._unfit_since is None
        since = self._unfit_since = self._unfit_since or now
        problem = (
            f"[resources] asks for {needs.in_words()} for each task, and no node has that. The "
            f"most on any node: cores {max(node.cores for node in nodes)}, memory "
            f"{max(node.memory for node in nodes) / (1 << 30):,.1f} GB, GPUs "
            f"{max(node.gpus for node in nodes):g}."
        )
        if not self._checks or now - since > FIT_PATIENCE_SECONDS:
            raise InputError(f"{problem} Ask for less, or run on a larger machine.")
        if is_news or now - self._told > _REMINDER_SECONDS:
            self._told, left = now, in_words(FIT_PATIENCE_SECONDS - (now - since))
            log.warning(f"{problem} Waiting up to {left} for such a node to join.")
