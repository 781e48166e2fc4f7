"""The command's entry point: its subcommands, its messages and its exit codes."""

import logging
import sys
from importlib import import_module
from importlib.util import find_spec

import typer

from estimators.errors import InputError

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
estimate = typer.Typer(no_args_is_help=True, help="Apply the estimators to your own field data.")
app.add_typer(estimate, name="estimate")
for name in ("spacing", "density", "dispersion", "overlap", "regression"):
    if find_spec(f"orchestrator.cli.estimate_{name}"):
        estimate.command(name)(getattr(import_module(f"orchestrator.cli.estimate_{name}"), name))
if find_spec("orchestrator.cli.summarise"):
    app.command()(import_module("orchestrator.cli.summarise").summarise)


def main(arguments: list[str] | None = None) -> None:
    log = logging.getLogger("mcstudy")
    log.handlers = [logging.StreamHandler(sys.stderr)]
    log.setLevel(logging.INFO)
    try:
        app(arguments, prog_name="mcstudy")
    except InputError as error:
        print(error, file=sys.stderr)
        sys.exit(2)
