"""The commands `plan` and `run`."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from estimators.errors import shell_word
from orchestrator.cli.options import (
    ColumnsOption,
    FormatOption,
    OverOption,
    RenameOption,
    WhereOption,
    WideOption,
    print_main_table,
    print_table,
    renaming_of,
)

log = logging.getLogger("mcstudy")
StudyArgument = Annotated[str, typer.Argument(metavar="STUDY", help="The study file.")]
ReplicatesOption = Annotated[
    float | None, typer.Option(metavar="N", help="Replicates per cell, in place of the file's.")
]
OutOption = Annotated[
    str | None,
    typer.Option(metavar="RUN", help="A folder or s3://BUCKET/PREFIX; runs/NAME by default."),
]
SeedOption = Annotated[int | None, typer.Option(metavar="S", help="In place of the file's seed.")]
TimeLimitOption = Annotated[
    str | None, typer.Option(metavar="T", help="Stop after, say, 90s or 2h, with exit code 3.")
]
RestartOption = Annotated[
    bool, typer.Option("--restart", help="Begin afresh, and keep the old run beside the new.")
]


def plan(
    study: StudyArgument,
    out: OutOption = None,
    replicates: ReplicatesOption = None,
    format: FormatOption = "table",
) -> None:
    """Estimate a study's time and disk, and say what its run would keep."""
    from orchestrator.planning.pilot import make_plan
    from orchestrator.resume.kept_rows import describe_resume
    from orchestrator.study.resolution import resolve

    resolved = resolve(study, replicates=replicates)
    cells, summary = make_plan(resolved)
    print_table(cells, format)
    log.info("\n".join(["", summary, *describe_resume(resolved, out)]))


def run(
    study: StudyArgument,
    out: OutOption = None,
    replicates: ReplicatesOption = None,
    seed: SeedOption = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Start Ray at once, on this many cores.")
    ] = None,
    address: Annotated[
        str | None, typer.Option(metavar="A", help="Join the Ray cluster at HOST:PORT, or auto.")
    ] = None,
    serial: Annotated[
        bool, typer.Option("--serial", help="Run in this process, with no Ray.")
    ] = False,
    shard: Annotated[
        str | None,
        typer.Option(metavar="I/N", help="Compute only the Ith of N parts, as in a job array."),
    ] = None,
    time_limit: TimeLimitOption = None,
    restart: RestartOption = False,
    check: Annotated[
        bool, typer.Option("--check", help="Check every byte of the stored replicates first.")
    ] = False,
    retry_failures: Annotated[
        str | None,
        typer.Option(
            metavar="[ERROR]", help="Compute failed replicates again: all, or one error's."
        ),
    ] = None,
    recompute: Annotated[
        list[str] | None,
        typer.Option(metavar="METHOD", help="Compute this method again. It can be repeated."),
    ] = None,
    format: FormatOption = "table",
    columns: ColumnsOption = None,
    wide: WideOption = None,
    where: WhereOption = None,
    over: OverOption = None,
    rename: RenameOption = None,
) -> None:
    """Run a study, resume it or extend it, and print its main table."""
    from orchestrator.api import run
    from orchestrator.execution.incomplete import Incomplete

    renaming_of(rename, format)  # A mistake in it should not wait for the end of the run.
    # In a Ray Job, this folder may be deleted as soon as the run has left the cluster.
    here = Path.cwd().resolve()
    try:
        results = run(
            study,
            out,
            replicates=replicates,
            seed=seed,
            workers=workers,
            address=address,
            serial=serial,
            shard=shard,
            time_limit=time_limit,
            restart=restart,
            check=check,
            retry_failures=retry_failures is not None and (retry_failures or True),
            recompute=recompute or (),
        )
    except KeyboardInterrupt:
        log.warning(f"\nInterrupted. {how_to_go_on(restart)}")
        raise typer.Exit(130) from None
    if shard is not None:
        return log.info(
            "When all shards have ended, run the same command "
            "without --shard. It fills any gaps and makes the tables."
        )
    if time_limit and not results.finished:
        raise Incomplete(f"The time limit of {time_limit} has passed.")
    name = print_main_table(results, format, columns, wide, where, rename, over)
    path = Path(results.path)
    near = path.is_relative_to(here)
    place = shell_word(str(path.relative_to(here)) if near else results.path)
    log.info(
        f"\nThe results are in {place}\n"
        f"  mcstudy table {place} {name}   prints every row and column\n"
        "    (choose some with --where and --columns; add --format latex or csv)\n"
        f"  mcstudy report {place}   writes the plots to one HTML file"
    )


def with_optional_value(arguments: list[str]) -> list[str]:
    """Give a bare `--retry-failures` an empty value, because typer has no optional values."""
    return [
        f"{word}=" if word == "--retry-failures" and not _is_error_name(following) else word
        for word, following in zip(arguments, [*arguments[1:], ""], strict=False)
    ]


def _is_error_name(word: str) -> bool:
    return word.isidentifier() and not Path(word).is_file()


def how_to_go_on(restarted: bool) -> str:
    command = "it again without --restart" if restarted else "the same command again"
    return f"Nothing finished is lost: run {command} to go on."
