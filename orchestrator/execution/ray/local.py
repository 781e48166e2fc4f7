"""A Ray that stays on this machine. The product, the tests and the benchmarks all start it here.

Left to itself, Ray listens on every interface, points a socket at a public DNS server to learn
its own address, and asks three cloud metadata addresses where it is, even with usage statistics
off.
"""

import logging
import os
import secrets
import site
import sys
from collections.abc import Iterator
from contextlib import ExitStack, chdir, contextmanager, suppress
from pathlib import Path

from orchestrator.execution.machine import available_cores, available_memory
from orchestrator.execution.ray.cluster import shut_down
from orchestrator.execution.ray.folders import HOME, end_processes, ray_folder
from orchestrator.execution.ray.private_names import (
    node_options,
    reread_environment,
    without_api_server,
    without_console_events,
)
from workers.interruption import uninterrupted
from workers.threads import ONE_THREAD, environment

#: Tells workers the user's real home, which Ray's own processes do not get.
REAL_HOME = "MCSTUDY_REAL_HOME"
#: These settings turn off or slow down Ray's metrics and reports, which take processor time from
#: the workers. A local run has no dashboard, autoscaler or other node to read them.
_QUIET = {
    "RAY_enable_metrics_collection": "0",
    "RAY_task_events_report_interval_ms": "0",
    "RAY_event_stats": "0",
    "RAY_metrics_report_interval_ms": "600000",
    "REPORTER_UPDATE_INTERVAL_MS": "600000",
    "RAY_report_worker_backlog_interval_ms": "60000",
    "RAY_gcs_pull_resource_loads_period_milliseconds": "60000",
    "RAY_raylet_report_resources_period_milliseconds": "1000",
}


class RayDidNotStart(RuntimeError):
    pass


def loopback_variables(home: Path) -> dict[str, str | None]:
    """The environment for any Ray process on this machine. `home` is an empty folder of ours."""
    # Ray asks the metadata addresses only where this file is missing.
    (home / "ray_bootstrap_config.yaml").write_text("{}")
    return {
        HOME: str(home),
        REAL_HOME: os.environ.get(REAL_HOME) or str(Path.home()),
        "PYTHONUSERBASE": site.getuserbase(),
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # Keeps to loopback, on Linux too.
        "RAY_USAGE_STATS_ENABLED": "0",
        "RAY_AUTH_MODE": "token",  # Other users of the machine cannot submit work.
        "RAY_AUTH_TOKEN": secrets.token_hex(32),
        "RAY_ENABLE_AUTO_CONNECT": "0",
        "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",  # Under `uv run`, Ray would upload this folder.
        "RAY_ADDRESS": None,
        # Ray's default niceness for workers is 15. They would then hardly run on a busy machine.
        "RAY_worker_niceness": "0",
    }


@contextmanager
def loopback_only() -> Iterator[Path]:
    """Keeps any Ray that is started inside on loopback. Gives a folder for Ray's own files."""
    with ExitStack() as stack:
        folder = stack.enter_context(ray_folder())
        stack.callback(reread_environment)
        stack.enter_context(environment(loopback_variables(folder)))
        import ray  # noqa: F401

        reread_environment()
        yield folder


@contextmanager
def local_ray(cores: int | None, show_output: bool, with_gpus: bool = False) -> Iterator[None]:
    """Run a local Ray inside the `with` block.

    If Ray fails to start, end its processes and raise `RayDidNotStart`.
    """
    with ExitStack() as stack:
        try:
            folder = stack.enter_context(loopback_only())
            stack.callback(_stop, folder)
            _start(folder, cores or available_cores(), show_output, with_gpus)
        # Ray raises a bare Exception when it times out.
        except Exception as error:
            reason = str(error).strip().split("\n")[0].split(". ")[0].rstrip(".")
            raise RayDidNotStart(reason or type(error).__name__) from error
        stack.enter_context(environment({HOME: os.environ[REAL_HOME]}))
        yield


def _start(folder: Path, cores: int, show_output: bool, with_gpus: bool) -> None:
    import ray

    # Ray puts the current folder on its workers' import path, where a user's random.py would
    # break them. The API server is what asks the metadata addresses, and nothing here needs it.
    with (
        uninterrupted(),
        chdir(folder),
        environment(ONE_THREAD | _QUIET),
        _as_batch_work(),
        without_api_server(),
    ):
        ray.init(
            address="local",
            num_cpus=cores,
            num_gpus=None if with_gpus else 0,
            include_dashboard=False,
            object_store_memory=100 << 20,
            log_to_driver=show_output,
            logging_level=logging.ERROR,
            **node_options(folder, available_memory()),
        )


def _stop(folder: Path) -> None:
    import ray

    with uninterrupted(), without_console_events():
        # `ray.shutdown` does not end the processes of a start that failed. On Windows it kills
        # the node at once, so that the node cannot end its workers.
        leaves_processes = not ray.is_initialized() or sys.platform == "win32"
        if not shut_down(wait_for_processes=True) or leaves_processes:
            end_processes(folder)


@contextmanager
def _as_batch_work() -> Iterator[None]:
    """On Linux, give the threads and processes that start inside the batch scheduling policy.

    They then do not preempt a running process. Ray's threads wake a thousand times a second, and
    would otherwise interrupt a worker each time.
    """
    with ExitStack() as stack:
        with suppress(AttributeError, OSError):
            if os.sched_getscheduler(0) == os.SCHED_OTHER:
                os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
                stack.callback(os.sched_setscheduler, 0, os.SCHED_OTHER, os.sched_param(0))
        yield
