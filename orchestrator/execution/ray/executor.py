"""Runs calls on the Ray that this process is connected to."""

import logging
import pickle
import threading
import time
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import ray

from estimators.errors import InputError
from orchestrator.durations import in_words
from orchestrator.execution.executor import C, Executor, Submitted
from orchestrator.execution.machine import slots_in
from orchestrator.execution.ray.nodes import Checks, living_nodes, size_in_words
from orchestrator.execution.ray.remote_call import NODE_LOST, outcome, remote_call
from orchestrator.study.resources import ResourceKeys
from results_store.storage.protocol import PATIENCE_SECONDS, NoAnswer
from workers.calls import TableJob, run_in_worker

log = logging.getLogger("mcstudy")
_REMINDER_SECONDS = 60.0
_CANCELLING_SECONDS = 2.0
#: How long an autoscaler has to add a node on which a task fits.
FIT_PATIENCE_SECONDS = 600.0


@dataclass
class _Attempt:
    reference: Any = None
    nodes_lost: int = 0
    unanswered_since: float | None = None


class RayExecutor(Executor):
    """The second call that waits for each slot also shows an autoscaler that there is demand."""

    # The workers are running, and their machines may be much larger than the driver's.
    least_job_bytes = 4 << 20

    def __init__(
        self,
        kind: str,
        needs: ResourceKeys,
        most_cores: int | None = None,
        checks: Checks | None = None,
        is_cluster: bool = False,
    ) -> None:
        self._needs, self._most_cores, self._checks = needs, most_cores, checks
        self._is_cluster = is_cluster
        asked = {"num_cpus": needs.cpus, "num_gpus": needs.gpus, "memory": needs.memory}
        asked = {name: value for name, value in asked.items() if value}
        # Ray must not retry a task. The driver does, in a way that shows which replicate is to
        # blame. Without `max_calls=0`, Ray ends a worker that has a GPU after each task.
        self._remote = remote_call(kind, max_retries=0, max_calls=0, **asked)
        self._remote_job = remote_call(kind, max_retries=0, num_cpus=1)
        self._unfinished: set[Submitted[Any]] = set()
        self._nodes, self._following = living_nodes(), threading.Lock()
        self._counted = self._told = time.monotonic()
        self._unfit_since: float | None = None
        self._count_slots()

    def slots(self) -> int:
        # Only a cluster changes its size.
        if self._is_cluster and time.monotonic() - self._counted > 1:
            with self._following:
                self._follow_nodes()
        most = self._most_cores // self._needs.cpus if self._most_cores else self._slots
        return max(min(self._slots, most), 1)

    def capacity(self, for_tables: bool = False) -> int:
        slots, there = self.slots(), self._slots
        if for_tables:
            there = self._cores
            slots = min(there, self._most_cores or there)
        # With --workers on a larger cluster, a second call would not wait, but take another core.
        return slots if slots < there else 2 * slots

    def submit(self, call: C) -> Submitted[C]:
        self._send(submitted := Submitted(call, _Attempt()))
        self._unfinished.add(submitted)
        return submitted

    def wait(
        self, calls: Collection[Submitted[C]], seconds: float
    ) -> list[tuple[Submitted[C], Any]]:
        by_reference = {each.handle.reference: each for each in calls}
        ready, rest = ray.wait(list(by_reference), timeout=seconds)
        if ready and rest:
            ready += ray.wait(rest, num_returns=len(rest), timeout=0)[0]
        ended = []
        for each in map(by_reference.__getitem__, ready):
            if self._is_worth_repeating(each.handle, result := outcome(each.handle.reference)):
                self._send(each)
            else:
                self._unfinished.discard(each)
                ended.append((each, result))
        return ended

    def cancel(self, calls: Collection[Submitted[C]]) -> None:
        references = [each.handle.reference for each in calls]
        self._unfinished.difference_update(calls)
        for reference in references:
            ray.cancel(reference, force=True)
        if references:
            # A task that went on could write a part after the run has been compacted.
            ray.wait(references, num_returns=len(references), timeout=_CANCELLING_SECONDS)

    def cancel_all(self) -> None:
        self.cancel(list(self._unfinished))

    def _send(self, submitted: Submitted[C]) -> None:
        remote = self._remote_job if isinstance(submitted.call, TableJob) else self._remote
        submitted.handle.reference = remote.remote(pickle.dumps((run_in_worker, submitted.call)))

    def _is_worth_repeating(self, attempt: _Attempt, result: Any) -> bool:
        """Whether the call was not at fault, and should be sent again unchanged."""
        if isinstance(result, NoAnswer):
            # A new worker cannot tell an outage from a wrong endpoint, and gives up early.
            attempt.unanswered_since = attempt.unanswered_since or time.monotonic()
            return time.monotonic() - attempt.unanswered_since < PATIENCE_SECONDS
        attempt.nodes_lost += result is NODE_LOST
        return result is NODE_LOST and attempt.nodes_lost < 3

    def _follow_nodes(self) -> None:
        before, nodes = self._nodes, living_nodes()
        self._nodes, self._counted = nodes, time.monotonic()
        if set(before) - set(nodes):
            self.node_lost_at = self._counted
        if self._checks:
            self._checks.follow(nodes)
        had, has = (sum(node.cores for node in each) for each in (before, nodes))
        if has != had or (not has and self._counted - self._told > _REMINDER_SECONDS):
            self._told = self._counted
            log.info(f"The cluster now has {size_in_words(nodes)}")
        self._count_slots()

    def _count_slots(self) -> None:
        nodes, needs, now = self._nodes, self._needs, time.monotonic()
        self._slots = sum(slots_in(needs, node.cores, node.memory, node.gpus) for node in nodes)
        self._cores = sum(node.cores for node in nodes)
        # A cluster with no cores may still grow. But an autoscaler adds no node for a request that
        # none of its node types can meet. So only a request for one core alone waits for ever.
        is_modest = needs.cpus == 1 and not needs.memory and not needs.gpus
        if self._slots or (is_modest and not self._cores):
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
        if not self._is_cluster or now - since > FIT_PATIENCE_SECONDS:
            raise InputError(f"{problem} Ask for less, or run on a larger machine.")
        if is_news or now - self._told > _REMINDER_SECONDS:
            self._told, left = now, in_words(FIT_PATIENCE_SECONDS - (now - since))
            log.warning(f"{problem} Waiting up to {left} for such a node to join.")
