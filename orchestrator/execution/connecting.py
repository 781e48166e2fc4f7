"""Chooses where tasks run, and starts and stops what that needs."""

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

from estimators.errors import InputError
from orchestrator.execution.executor import Executor, SerialExecutor
from orchestrator.execution.local_ray import local_ray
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


@contextmanager
def connect(where: Where, context: Context) -> Iterator[Executor]:
    with ExitStack() as stack:
        if where.serial:
            stack.callback(guard.dismiss)
            yield SerialExecutor()
            return
        is_open = "ray" in sys.modules and sys.modules["ray"].is_initialized()
        # Inside a Ray Job, a local Ray would be a second one beside the job's cluster.
        in_job = "RAY_JOB_CONFIG_JSON_ENV_VAR" in os.environ
        is_local = not (is_open or in_job or where.address)
        if is_local:
            stack.enter_context(local_ray(where.workers, show_output=context.code is not None))
        elif not is_open:
            import ray

            ray.init(address=where.address or "auto")
            stack.callback(ray.shutdown)
        from orchestrator.execution.ray_executor import RayExecutor

        executor = RayExecutor(where.workers)
        if not is_local:
            stack.callback(executor.cancel)
        yield executor
