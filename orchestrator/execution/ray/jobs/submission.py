"""Starts a run as a Ray Job, reads its log and stops it."""

import logging
import re
import secrets
import shlex
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from estimators.errors import InputError
from orchestrator.durations import parse_duration
from orchestrator.execution.incomplete import Incomplete
from orchestrator.execution.ray.cluster import JOINED
from orchestrator.execution.ray.jobs.server import jobs_client, server_url
from results_store.version import VERSION

log = logging.getLogger("mcstudy")
#: How long `submit` stays to see the job through its checks, and `cancel` to see it end.
_STAY_SECONDS = 60.0
#: Ray kills a cancelled driver after three seconds, and `status` would go on saying "running".
_TIME_TO_STOP = {"RAY_JOB_STOP_WAIT_TIME_S": "30"}


def submit(
    file: str,
    address: str,
    out: str,
    *,
    replicates: float | None = None,
    seed: int | None = None,
    time_limit: str | None = None,
    restart: bool = False,
) -> str:
    """Check the study here, send it, and return the job's name once it has passed its checks."""
    from orchestrator.execution.ray.jobs.bundle import write_bundle
    from orchestrator.study.resolution import resolve

    server_url(address)
    _check_out(out)
    options = [f"--out={out}", *["--restart"] * restart]
    if time_limit is not None:
        parse_duration(time_limit)
        options.append(f"--time-limit={time_limit}")
    study = resolve(file, replicates=replicates, seed=seed)
    job = (
        f"{re.sub(r'[^A-Za-z0-9]+', '-', study.name).strip('-') or 'study'}-{secrets.token_hex(3)}"
    )
    with jobs_client(address) as client, tempfile.TemporaryDirectory() as folder:
        archive = Path(folder, "study.zip")
        inside = write_bundle(study, Path(file).expanduser(), archive)
        client.submit_job(
            entrypoint=_entrypoint(["run", inside, "--address=auto", *options]),
            submission_id=job,
            runtime_env={"working_dir": str(archive), "env_vars": _TIME_TO_STOP},
            metadata={"mcstudy": VERSION, "run": out},
        )
        log.info(f"Sent the job {job}. Waiting for it to check the cluster")
        leave = time.monotonic() + _STAY_SECONDS
        while JOINED not in (text := _log(client, job)) and time.monotonic() < leave:
            if (details := client.get_job_info(job)).status.is_terminal():
                log.info(_log(client, job).rstrip())
                _raise_for(details)
                return job
            time.sleep(0.3)
        log.info(text.rstrip() if JOINED in text else f"{text}The job is still starting.")
    return job


def show_log(job: str, address: str, follow: bool, write: Callable[[str], object]) -> None:
    """Write the job's log.

    With `follow`, continue until the job ends, and raise if it has failed.
    """
    with jobs_client(address) as client:
        shown = 0
        while True:
            details = _details(client, job)
            text = _log(client, job)
            write(text[shown:])
            shown = max(shown, len(text))
            if not follow:
                return log.info(f"The job {job} {_state(details)}.")
            if details.status.is_terminal():
                return _raise_for(details)
            time.sleep(1)


def cancel(job: str, address: str) -> None:
    with jobs_client(address) as client:
        if (details := _details(client, job)).status.is_terminal():
            return log.info(f"There is nothing to cancel: the job {job} {_state(details)}.")
        client.stop_job(job)
        leave = time.monotonic() + _STAY_SECONDS
        while not (details := client.get_job_info(job)).status.is_terminal():
            if time.monotonic() > leave:
                return log.warning(f"The job {job} was told to stop, and has yet to.")
            time.sleep(0.3)
        log.info(f"The job {job} {_state(details)}. Nothing finished is lost: submit it to go on.")


def _check_out(out: str) -> None:
    if out.startswith("s3://"):
        from results_store.storage.s3 import bucket_of

        bucket_of(out)
    elif not out.startswith("/"):
        raise InputError(
            "--out must be s3://BUCKET/PREFIX, or a full path on the cluster's shared disk: "
            "the job's own folder is deleted when it ends."
        )


def _entrypoint(arguments: list[str]) -> str:
    """The job's shell command. It first checks that the head has this release of mcstudy."""
    # Where the cluster shares this disk, Ray may have been started without the environment active.
    scripts = shlex.quote(str(Path(sys.executable).parent))
    return (
        f'PATH="$PATH":{scripts}; has=$(mcstudy --version) || has="no mcstudy on its PATH"; '
        f'[ "$has" = "mcstudy {VERSION}" ] || {{ echo "The job needs mcstudy {VERSION}, and the '
        f'head has $has. Install the same on both."; exit 2; }}; '
        f"exec mcstudy {shlex.join(arguments)}"
    )


def _log(client: Any, job: str) -> str:
    """The job's log, without the lines that Ray adds at the start."""
    text = client.get_job_logs(job)
    return re.sub(r"(?m)^(Running entrypoint for job |.*\tINFO job_manager\.py).*\n?", "", text)


def _details(client: Any, job: str) -> Any:
    jobs = {each.submission_id: each for each in client.list_jobs() if each.submission_id}
    if job not in jobs:
        latest = sorted(jobs.values(), key=lambda each: each.start_time or 0)[-10:]
        lines = "".join(f"\n  {each.submission_id} {_state(each)}" for each in latest)
        raise InputError(f"The cluster has no job {job!r}.{' Its latest:' * bool(lines)}{lines}")
    return jobs[job]


def _state(details: Any) -> str:
    if details.driver_exit_code == 3:
        return "has stopped before the end"
    return {
        "PENDING": "is starting",
        "RUNNING": "is running",
        "STOPPED": "was cancelled",
        "SUCCEEDED": "has finished",
    }.get(details.status.value, "has failed")


def _raise_for(details: Any) -> None:
    words = f"The job {details.submission_id} {_state(details)}."
    if details.driver_exit_code == 2:
        raise InputError(words)
    if details.status.value == "FAILED" and details.driver_exit_code is None:
        raise Incomplete(f"{words} {details.message}")
    if details.status.value != "SUCCEEDED":
        raise Incomplete(words)
