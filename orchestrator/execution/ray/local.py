"""A Ray that stays on this machine. The product, the tests and the benchmarks all start it here.

Left to itself, Ray listens on every interface, points a socket at a public DNS server to learn
its own address, and asks three cloud metadata addresses where it is, even with usage statistics
off.
"""

import logging
import os
import secrets
import shutil
import site
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, chdir, contextmanager, suppress
from pathlib import Path

from orchestrator.execution.interruption import uninterrupted
from orchestrator.execution.ray.private_names import (
    keeping_files_in,
    reread_environment,
    without_api_server,
)
from workers.threads import ONE_THREAD, environment

#: Tells workers the user's real home, which Ray's own processes do not get.
REAL_HOME = "MCSTUDY_REAL_HOME"
#: Ray's housekeeping takes its time from the workers. Only a dashboard would read the records,
#: and only an autoscaler or other nodes the reports.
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


def loopback_variables(home: Path) -> dict[str, str | None]:
    """The environment for any Ray process on this machine. `home` is an empty folder of ours."""
    # Ray asks the metadata addresses only where this file is missing.
    (home / "ray_bootstrap_config.yaml").write_text("{}")
    return {
        "HOME": str(home),
        REAL_HOME: os.environ.get(REAL_HOME) or str(Path.home()),
        "PYTHONUSERBASE": site.getuserbase(),
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # Keeps to loopback, on Linux too.
        "RAY_USAGE_STATS_ENABLED": "0",
        "RAY_AUTH_MODE": "token",  # Other users of the machine cannot submit work.
        "RAY_AUTH_TOKEN": secrets.token_hex(32),
        "RAY_ENABLE_AUTO_CONNECT": "0",
        "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",  # Under `uv run`, Ray would upload this folder.
        "RAY_ADDRESS": None,
        # Ray would add 15, and beside any other busy process its workers would hardly run.
        "RAY_worker_niceness": "0",
    }


@contextmanager
def loopback_only() -> Iterator[Path]:
    """Keeps any Ray that is started inside on loopback. Gives a folder for Ray's own files."""
    # Ray's sockets live below this folder, and their paths must stay under 108 bytes.
    short = len(os.fsencode(tempfile.gettempdir())) <= 24 or os.name != "posix"
    folder = Path(tempfile.mkdtemp(prefix="mcstudy-", dir=None if short else "/tmp"))
    with ExitStack() as stack:
        stack.callback(shutil.rmtree, folder, ignore_errors=True)
        stack.callback(reread_environment)
        stack.enter_context(environment(loopback_variables(folder)))
        import ray  # noqa: F401

        reread_environment()
        yield folder


@contextmanager
def local_ray(workers: int | None, show_output: bool) -> Iterator[None]:
    with loopback_only() as folder:
        import ray

        # Ray puts the current folder on its workers' import path, where a user's random.py would
        # break them. The API server is what asks the metadata addresses, and nothing here needs it.
        try:
            with (
                uninterrupted(),
                chdir(folder),
                environment(ONE_THREAD | _QUIET),
                _as_batch_work(),
                without_api_server(),
            ):
                ray.init(
                    address="local",
                    num_cpus=workers or available_cores(),
                    num_gpus=0,
                    include_dashboard=False,
                    object_store_memory=100 << 20,
                    log_to_driver=show_output,
                    logging_level=logging.ERROR,
                    **keeping_files_in(folder),
                )
            with environment({"HOME": os.environ[REAL_HOME]}):
                yield
        finally:
            with uninterrupted():
                ray.shutdown(wait_for_processes=True)


def available_cores() -> int:
    """The cores that this process may use, within its affinity and its container's quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    for names in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):
        try:
            quota, period = " ".join(Path("/sys/fs/cgroup", n).read_text() for n in names).split()
            if int(quota) > 0:
                return max(1, min(cores or 1, int(quota) // int(period)))
        except (OSError, ValueError):
            continue
    return cores or 1


@contextmanager
def _as_batch_work() -> Iterator[None]:
    """On Linux, threads and processes started inside wait their turn instead of cutting in.

    Ray's threads wake a thousand times a second, and each would interrupt a worker.
    """
    with ExitStack() as stack:
        with suppress(AttributeError, OSError):
            if os.sched_getscheduler(0) == os.SCHED_OTHER:
                os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
                stack.callback(os.sched_setscheduler, 0, os.SCHED_OTHER, os.sched_param(0))
        yield
