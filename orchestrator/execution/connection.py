"""Chooses where tasks run, and starts and stops what that needs."""

import logging
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager, redirect_stdout
from dataclasses import dataclass
from typing import TYPE_CHECKING

from estimators.errors import InputError
from orchestrator.execution.child_executor import ChildExecutor
from orchestrator.execution.default_executor import DefaultExecutor
from orchestrator.execution.executor import Executor, SerialExecutor
from orchestrator.execution.machine import available_cores, available_memory, slots_in
from orchestrator.execution.ray.cluster import (
    check_head_answers,
    check_open_session,
    host_and_port,
    joined,
)
from orchestrator.execution.ray.local import RayDidNotStart, local_ray
from orchestrator.study.resources import ResourceKeys
from results_store.cache.cached_source import Answer, Job, Pool
from workers import guard
from workers.task import Context

if TYPE_CHECKING:
    from orchestrator.execution.ray.executor import RayExecutor

log = logging.getLogger("mcstudy")
#: Ray is not started for tables whose rows take less memory than this: the driver reads them faster
#: than Ray starts.
WORTH_RAY_BYTES = 32 << 20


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
        """Raise `InputError` for the problems that can be found without starting Ray."""
        if self.address is not None and self.address != "auto":
            check_head_answers(self.address)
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
        # Ray reports lost workers on standard output, which we reserve for tables.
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
    executor: DefaultExecutor | ChildExecutor
    # Only Ray can count the GPUs, and give each task its own.
    if where.workers is None and not needs.gpus:
        executor = DefaultExecutor(slots, needs.cpus, runs_user_code, start_ray)
    elif (on_ray := start_ray(slots)) is not None:
        return _with_pool(stack, on_ray, context.kind, None)
    else:
        executor = ChildExecutor(needs.cpus)
    stack.callback(executor.close)
    return executor


def _on_cluster(stack: ExitStack, where: Where, context: Context, needs: ResourceKeys) -> Executor:
    if where.workers is not None and where.workers < needs.cpus:
        raise InputError(
            f"--workers {where.workers} is too few for [resources] cpus = {needs.cpus}."
        )
    is_open = _has_open_session()
    _join(stack, where, context.code is not None)
    from orchestrator.execution.ray.executor import RayExecutor
    from orchestrator.execution.ray.nodes import Checks

    checks = Checks(context)
    checks.before_work()
    executor = RayExecutor(context, needs, where.workers, checks)
    if is_open:
        # Leave nothing running in a Ray that outlives the run.
        stack.callback(executor.cancel)
    return _with_pool(stack, executor, context.kind, where.workers)


def _with_pool(stack: ExitStack, executor: Executor, kind: str, most: int | None) -> Executor:
    executor.pool = _ray_pool(stack, kind, most)
    return executor


def _ray_pool(stack: ExitStack, kind: str, most: int | None) -> Pool:
    from orchestrator.execution.ray.pool import RayPool

    return stack.enter_context(closing(RayPool(kind, most)))


def _join(stack: ExitStack, where: Where, runs_user_code: bool) -> None:
    if not _has_open_session():
        stack.enter_context(joined(where.address or "auto", runs_user_code))
    elif where.address and where.address != "auto":
        check_open_session(where.address)


class PoolOnDemand(ExitStack):
    """A pool that only builds tables.

    Its workers start if there are enough rows, and stop on exit.
    """

    def __init__(self, where: Where, kind: str) -> None:
        super().__init__()
        self._where, self._kind = where, kind
        self._is_wanted = where.is_cluster or where.workers is not None
        self._pool: Pool | None = None

    def slots(self, nbytes: int) -> int:
        if self._is_wanted and nbytes >= WORTH_RAY_BYTES:
            self._is_wanted, where = False, self._where
            self.enter_context(redirect_stdout(sys.stderr))
            try:
                if is_cluster := where.is_cluster:
                    _join(self, where, runs_user_code=False)
                else:
                    self.enter_context(local_ray(where.workers, show_output=False))
                self._pool = _ray_pool(self, self._kind, where.workers if is_cluster else None)
            except RayDidNotStart as error:
                log.warning(f"Ray could not start: {error}. Going on without it.")
        return self._pool.slots(nbytes) if self._pool else 0

    def answers(self, jobs: Iterable[Job]) -> Iterator[Answer]:
        assert self._pool is not None
        return self._pool.answers(jobs)


def _has_open_session() -> bool:
    return "ray" in sys.modules and sys.modules["ray"].is_initialized()
