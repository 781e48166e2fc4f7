"""The command: its subcommands, its messages and its exit codes."""

import errno
import faulthandler
import io
import logging
import os
import sys
import warnings
from contextlib import suppress
from typing import Annotated, NoReturn

import typer

from estimators.errors import InputError
from orchestrator.cli import example, jobs, replay, run, status, table
from orchestrator.cli.messages import StandardError, say, say_traceback, say_warning
from orchestrator.cli.plot import plot
from orchestrator.cli.report import report
from orchestrator.cli.summarise import summarise
from orchestrator.execution.incomplete import Incomplete
from orchestrator.kinds import presentation_of
from results_store.storage import StorageError
from results_store.version import VERSION
from workers.child import log_in_utf8
from workers.kinds import KINDS

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    example.example,
    run.plan,
    run.run,
    status.status,
    table.table,
    table.query,
    report,
    plot,
    replay.replay,
    replay.verify,
    jobs.submit,
    jobs.logs,
    jobs.cancel,
    summarise,
):
    app.command()(command)
estimate = typer.Typer(no_args_is_help=True, help="Apply the estimators to your own field data.")
app.add_typer(estimate, name="estimate")
for kind in KINDS:
    for command in presentation_of(kind).commands:
        estimate.command()(command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"mcstudy {VERSION}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Monte Carlo studies, with a Monte Carlo error beside every figure.

    To begin: mcstudy example gulls && mcstudy run gulls.toml
    """


def main(arguments: list[str] | None = None) -> None:
    log, handler = logging.getLogger("mcstudy"), StandardError()
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    if arguments is None:
        # A file of results is UTF-8 whatever the locale; a terminal shows what it can.
        if isinstance(sys.stdout, io.TextIOWrapper):
            encoding = None if sys.stdout.isatty() else "utf-8"
            sys.stdout.reconfigure(encoding=encoding, errors="backslashreplace")
            if isinstance(raw := sys.stdout.buffer, io.FileIO):
                # Under PYTHONUNBUFFERED, output that does not fit on a full disk would be lost
                # without an error. A buffered writer raises one.
                sys.stdout = io.TextIOWrapper(
                    io.BufferedWriter(io.FileIO(raw.fileno(), "w", closefd=False)),
                    sys.stdout.encoding,
                    sys.stdout.errors,
                    line_buffering=True,
                )
        log_in_utf8()
        # If the user's code crashes under --serial or replay, this shows the line.
        with suppress(OSError, RuntimeError):
            faulthandler.enable()
        sys.excepthook, warnings.showwarning = say_traceback, say_warning
    hook = sys.excepthook
    try:
        try:
            words = sys.argv[1:] if arguments is None else arguments
            app(run.with_optional_value(words), prog_name="mcstudy")
        finally:
            sys.excepthook = hook  # typer installs its own.
            with suppress(BrokenPipeError):
                sys.stdout.flush()
    except (InputError, StorageError) as error:
        _exit(2, str(error))
    except Incomplete as error:
        _exit(3, f"{error}\n{run.how_to_go_on('--restart' in (arguments or sys.argv))}")
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        if arguments is None:
            # Python would try to write what is left once more as it exits.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        place = error.filename or "the output"
        _exit(2, f"Cannot write {place}: {error.strerror}. It is incomplete. Free some space.")
    finally:
        log.removeHandler(handler)
        log.setLevel(logging.NOTSET)


def _exit(code: int, message: str) -> NoReturn:
    say(message)
    sys.exit(code)
