"""Chooses where tasks run, and starts and stops what that needs."""

import logging
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout
from dataclasses import dataclass
from typing import TYPE_CHECKING

from estimators.errors import InputError
from orchestrator.execution.child_executor import ChildExecutor
from orchestrator.execution.executor import Executor, SerialExecutor
from orchestrator.execution.growing import GrowingExecutor
from orchestrator.execution.machine import available_cores, available_memory, slots_in
from orchestrator.execution.ray.joining import check_open_session, host_and_port, joined, knock
from orchestrator.execution.ray.local import RayDidNotStart, local_ray
from orchestrator.study.resources import ResourceKeys
from workers import guard
from workers.task import Context

if TYPE_CHECKING:
    from orchestrator.execution.ray.executor import RayExecutor

log = logging.getLogger("mcstudy")


@dataclass(frozen=True)
class Where:
    workers: int | None = None
    address: str | None = None
    serial: bool = False

    def __post_init__(self) -> None:
        if (self.workers is not None) + (self.address is not None) + self.serial > 1:
            raise InputError("Choose one of --workers, --address and --serial.")
        if self.workers is not None and self.workers < 1:
            raise InputError(f"--workers {self.workers} is too few. Give 1 or more.")
        if self.address is not None and self.address != "auto":
            host_and_port(self.address)

    @property
    def is_cluster(self) -> bool:
        # Inside a Ray Job, a local Ray would be a second one beside the job's cluster.
        in_job = "RAY_JOB_CONFIG_JSON_ENV_VAR" in os.environ
        return not self.serial and (bool(self.address) or in_job or _has_open_session())

    def check(self, needs: ResourceKeys) -> None:
        """Refuse what can be seen to fail without starting anything."""
        if self.address is not None and self.address != "auto":
            knock(self.address)
        if not self.serial and not self.is_cluster:
            self.local_slots(needs)

    def local_slots(self, needs: ResourceKeys) -> int:
        cores, memory = self.workers or available_cores(), available_memory()
        if slots := slots_in(needs, cores, memory, None):
            return slots
        has = f"{cores} core{'s' * (cores > 1)}"
        if memory and needs.memory:
            has += f" and {memory / (1 << 30):,.1f} GB"
        raise InputError(
            f"[resources] asks for {needs.in_words()} for each task, and this run has {has}. "
            "Ask for less, or run on a larger machine. --serial runs it here regardless."
        )


@contextmanager
def connect(where: Where, context: Context, needs: ResourceKeys) -> Iterator[Executor]:
    with ExitStack() as stack:
        stack.callback(guard.dismiss)
        if where.serial:
            yield SerialExecutor()
            return
        # Ray tells of lost workers on standard output, which is for tables.
        stack.enter_context(redirect_stdout(sys.stderr))
        if where.is_cluster:
            yield _on_cluster(stack, where, context, needs)
        else:
            yield _on_this_machine(stack, where, context, needs)


def _on_this_machine(
    stack: ExitStack, where: Where, context: Context, needs: ResourceKeys
) -> Executor:
    runs_user_code = context.code is not None

    def start_ray(slots: int) -> "RayExecutor | None":
        try:
            stack.enter_context(local_ray(slots * needs.cpus, runs_user_code, bool(needs.gpus)))
        except RayDidNotStart as error:
            log.warning(f"Ray could not start: {error}. Going on without it, one task at a time.")
            return None
        from orchestrator.execution.ray.executor import RayExecutor

        return RayExecutor(context, needs, None, None)

    slots = where.local_slots(needs)
    executor: GrowingExecutor | ChildExecutor
    # Only Ray can count the GPUs, and give each task its own.
    if where.workers is None and not needs.gpus:
        executor = GrowingExecutor(slots, needs.cpus, runs_user_code, start_ray)
    elif (on_ray := start_ray(slots)) is not None:
        return on_ray
    else:
        executor = ChildExecutor(needs.cpus)
    stack.callback(executor.close)
    return executor


def _on_cluster(stack: ExitStack, where: Where, context: Context, needs: ResourceKeys) -> Executor:
    if where.workers is not None and where.workers < needs.cpus:
        raise InputError(
            f"--workers {where.workers} is too few for [resources] cpus = {needs.cpus}."
        )
    if not (is_open := _has_open_session()):
        stack.enter_context(joined(where.address or "auto", context.code is not None))
    elif where.address and where.address != "auto":
        check_open_session(where.address)
    from orchestrator.execution.ray.executor import RayExecutor
    from orchestrator.execution.ray.nodes import Checks

    checks = Checks(context)
    checks.before_work()
    executor = RayExecutor(context, needs, where.workers, checks)
    if is_open:
        # Leave nothing running in a Ray that outlives the run.
        stack.callback(executor.cancel)
    return executor


def _has_open_session() -> bool:
    return "ray" in sys.modules and sys.modules["ray"].is_initialized()
