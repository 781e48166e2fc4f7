"""Chooses where calls run, and starts and stops the workers there."""

import logging
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, redirect_stdout
from dataclasses import dataclass

from estimators.errors import InputError
from orchestrator.execution.executor import Executor
from orchestrator.execution.local_executor import LocalExecutor
from orchestrator.execution.machine import available_cores, available_memory, slots_in
from orchestrator.execution.ray.cluster import (
    check_head_answers,
    check_open_session,
    host_and_port,
    joined,
)
from orchestrator.execution.ray.local import RayDidNotStart, local_ray
from orchestrator.execution.table_pool import TablePool
from orchestrator.study.resources import ResourceKeys
from results_store.cache.cached_source import Answer, Job
from workers import guard
from workers.calls import Loading
from workers.task import Context

log = logging.getLogger("mcstudy")
#: About what it costs to start a local Ray and its workers, and to stop them.
RAY_SECONDS = 6.0
#: A run moves to Ray if that costs less than this share of its remaining time.
_SMALL_SHARE = 0.05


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


def is_worth_ray(seconds_left: float, step_seconds: float) -> bool:
    """Whether to move to Ray. Before the move, the workers finish replicates of `step_seconds`."""
    return RAY_SECONDS + step_seconds < _SMALL_SHARE * seconds_left


class Workers(ExitStack):
    """The workers of one command. They stop when the `with` block ends, or on `close`.

    This is also the pool for tables. With --workers or on a cluster, a table starts the workers if
    it has enough rows.
    """

    def __init__(self, where: Where, kind: str, needs: ResourceKeys | None = None) -> None:
        super().__init__()
        self._where, self._kind, self._needs = where, kind, needs or ResourceKeys()
        self.executor: Executor | None = None
        self._pool: TablePool | None = None
        self._context: Context | None = None
        #: Whether the executor is local processes that Ray may still replace.
        self.may_move = False

    @property
    def starts_on_ray(self) -> bool:
        where = self._where
        # Only Ray can count the GPUs, and give each task its own.
        needs_ray = where.workers is not None or (bool(self._needs.gpus) and not where.serial)
        return where.is_cluster or needs_ray

    def start(self, context: Context | None, on_ray: bool = False) -> Executor:
        """Return the executor, and start it if need be. Without `context` it only builds tables."""
        if context and not self._context:
            self.close()
        if self.executor is None:
            self._context = context
            self.callback(self._forget)
            self.callback(guard.dismiss)
            self.executor = self._connect(on_ray or self.starts_on_ray)
            self._pool = self.enter_context(closing(TablePool(self.executor)))
        return self.executor

    def move_to_ray(self) -> Executor:
        self.close()
        log.info("Moving the run to Ray, on this machine")
        return self.start(self._context, on_ray=True)

    def slots(self, nbytes: int) -> int:
        is_asked_for = self._where.is_cluster or self._where.workers is not None
        if is_asked_for and nbytes >= Executor.least_job_bytes:
            self.start(None)
        return self._pool.slots(nbytes) if self._pool else 0

    def answers(self, jobs: Iterable[Job]) -> Iterator[Answer]:
        assert self._pool is not None
        return self._pool.answers(jobs)

    def _forget(self) -> None:
        self.executor, self._pool, self.may_move = None, None, False

    def _connect(self, on_ray: bool) -> Executor:
        where, context = self._where, self._context
        needs = self._needs if context else ResourceKeys()
        if where.serial:
            return LocalExecutor(1)
        # Ray reports lost workers on standard output, which we reserve for tables.
        self.enter_context(redirect_stdout(sys.stderr))
        if where.is_cluster:
            return self._on_cluster(needs)
        slots, runs_user_code = where.local_slots(needs), bool(context and context.code)
        if on_ray:
            try:
                self.enter_context(local_ray(slots * needs.cpus, runs_user_code, bool(needs.gpus)))
            except RayDidNotStart as error:
                log.warning(f"Ray could not start: {error}. Going on without it.")
                slots = 1 if needs.gpus else slots
            else:
                from orchestrator.execution.ray.executor import RayExecutor

                return RayExecutor(self._kind, needs)
        self.may_move = not on_ray and slots > 1
        # A user's code may crash, so it never runs in the driver. One worker takes the trial, and a
        # second starts beside it. With `timeout`, a child of each worker loads the code.
        at_first = slots if on_ray else 2 * runs_user_code
        loading = Loading(context) if context and context.timeout is None else None
        return self.enter_context(closing(LocalExecutor(slots, needs.cpus, at_first, loading)))

    def _on_cluster(self, needs: ResourceKeys) -> Executor:
        where, context = self._where, self._context
        if where.workers is not None and where.workers < needs.cpus:
            raise InputError(
                f"--workers {where.workers} is too few for [resources] cpus = {needs.cpus}."
            )
        if not (is_open := _has_open_session()):
            self.enter_context(joined(where.address or "auto", bool(context and context.code)))
        elif where.address and where.address != "auto":
            check_open_session(where.address)
        from orchestrator.execution.ray.executor import RayExecutor
        from orchestrator.execution.ray.nodes import Checks

        if checks := Checks(context) if context else None:
            checks.before_work()
        executor = RayExecutor(self._kind, needs, where.workers, checks, is_cluster=True)
        if is_open:
            # Leave nothing running in a Ray that outlives the run.
            self.callback(executor.cancel_all)
        return executor


def _has_open_session() -> bool:
    return "ray" in sys.modules and sys.modules["ray"].is_initialized()
