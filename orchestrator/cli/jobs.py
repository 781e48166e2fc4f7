"""The commands for Ray Jobs: submit, logs and cancel."""

import logging
from typing import Annotated

import typer

from estimators.errors import shell_word
from orchestrator.cli.run import (
    ReplicatesOption,
    RestartOption,
    SeedOption,
    StudyArgument,
    TimeLimitOption,
)

log = logging.getLogger("mcstudy")
AddressOption = Annotated[
    str, typer.Option(metavar="URL", help="Ray's Jobs server, such as http://127.0.0.1:8265.")
]
JobArgument = Annotated[str, typer.Argument(metavar="JOB", help="The name that submit printed.")]


def submit(
    study: StudyArgument,
    address: AddressOption,
    out: Annotated[
        str, typer.Option(metavar="RUN", help="s3://BUCKET/PREFIX, or a path on the shared disk.")
    ],
    replicates: ReplicatesOption = None,
    seed: SeedOption = None,
    time_limit: TimeLimitOption = None,
    restart: RestartOption = False,
) -> None:
    """Run, resume or extend a study as a Ray Job, which goes on without this machine."""
    from orchestrator.execution.ray.jobs import submission

    job = submission.submit(
        study,
        address,
        out,
        replicates=replicates,
        seed=seed,
        time_limit=time_limit,
        restart=restart,
    )
    print(job, flush=True)
    there = f"{job} --address {shell_word(address)}"
    log.info(
        f"  mcstudy logs {there} --follow\n"
        f"  mcstudy cancel {there}\n"
        f"  mcstudy status {shell_word(out)}"
    )


def logs(
    job: JobArgument,
    address: AddressOption,
    follow: Annotated[
        bool, typer.Option("--follow", help="Stay until the job ends, and exit as it did.")
    ] = False,
) -> None:
    """Print a job's log."""
    from orchestrator.execution.incomplete import Incomplete
    from orchestrator.execution.ray.jobs.submission import show_log

    try:
        show_log(job, address, follow, lambda text: print(text, end="", flush=True))
    except Incomplete as error:
        log.warning(f"{error}\nNothing finished is lost: submit the study again to go on.")
        raise typer.Exit(3) from None


def cancel(job: JobArgument, address: AddressOption) -> None:
    """Stop a job. Submitting the study again goes on from there."""
    from orchestrator.execution.ray.jobs import submission

    submission.cancel(job, address)
