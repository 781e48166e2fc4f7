"""Chooses where tasks run, and starts and stops what that needs."""

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout
from dataclasses import dataclass

from estimators.errors import InputError
from orchestrator.execution.executor import Executor, SerialExecutor
from orchestrator.execution.ray.joining import check_open_session, host_and_port, joined, knock
from orchestrator.execution.ray.local import local_ray
from workers import guard
from workers.task import Context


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

    def check_answers(self) -> None:
        if self.address is not None and self.address != "auto":
            knock(self.address)


@contextmanager
def connect(where: Where, context: Context) -> Iterator[Executor]:
    with ExitStack() as stack:
        if where.serial:
            stack.callback(guard.dismiss)
            yield SerialExecutor()
            return
        # Ray tells of lost workers on standard output, which is for tables.
        stack.enter_context(redirect_stdout(sys.stderr))
        shows_output = context.code is not None
        is_open = "ray" in sys.modules and sys.modules["ray"].is_initialized()
        # Inside a Ray Job, a local Ray would be a second one beside the job's cluster.
        in_job = "RAY_JOB_CONFIG_JSON_ENV_VAR" in os.environ
        is_local = not (is_open or in_job or where.address)
        if is_local:
            stack.enter_context(local_ray(where.workers, shows_output))
        elif not is_open:
            stack.enter_context(joined(where.address or "auto", shows_output))
        elif where.address and where.address != "auto":
            check_open_session(where.address)
        from orchestrator.execution.ray.executor import RayExecutor
        from orchestrator.execution.ray.nodes import Checks

        checks = None if is_local else Checks(context)
        if checks:
            checks.before_work()
        executor = RayExecutor(context, where.workers, checks)
        if is_open:
            stack.callback(executor.cancel)
        yield executor
