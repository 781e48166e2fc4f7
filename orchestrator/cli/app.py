"""The command's entry point: its subcommands, its messages and its exit codes."""

import faulthandler
import io
import logging
import sys
from contextlib import suppress
from typing import Annotated, NoReturn

import typer

from estimators.errors import InputError
from orchestrator.cli import inspecting, jobs, running
from orchestrator.cli.report import report
from orchestrator.cli.summarise import summarise
from orchestrator.execution.incomplete import Incomplete
from orchestrator.kinds import presentation_of
from results_store.storage import StorageError
from results_store.version import VERSION
from workers.kinds import KINDS

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    running.example,
    running.plan,
    running.run,
    inspecting.status,
    inspecting.table,
    inspecting.query,
    report,
    inspecting.replay,
    inspecting.verify,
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


class _StandardError(logging.Handler):
    """Looks `sys.stderr` up each time, since a progress bar replaces it."""

    def emit(self, record: logging.LogRecord) -> None:
        print(record.getMessage(), file=sys.stderr, flush=True)


def main(arguments: list[str] | None = None) -> None:
    log, handler = logging.getLogger("mcstudy"), _StandardError()
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    if arguments is None:
        # A file of results is UTF-8 whatever the locale; a terminal shows what it can.
        if isinstance(sys.stdout, io.TextIOWrapper):
            encoding = None if sys.stdout.isatty() else "utf-8"
            sys.stdout.reconfigure(encoding=encoding, errors="backslashreplace")
        # A user's segfault under --serial or replay then names their line.
        with suppress(OSError, RuntimeError):
            faulthandler.enable()
    try:
        app(arguments, prog_name="mcstudy")
    except (InputError, StorageError) as error:
        _exit(2, str(error))
    except Incomplete as error:
        _exit(3, f"{error}\n{running.how_to_go_on('--restart' in (arguments or sys.argv))}")
    finally:
        log.removeHandler(handler)
        log.setLevel(logging.NOTSET)


def _exit(code: int, message: str) -> NoReturn:
    print(message, file=sys.stderr)
    sys.exit(code)
