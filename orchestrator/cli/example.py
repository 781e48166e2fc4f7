"""The command `example`."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from estimators.errors import shell_word
from orchestrator.cli.options import (
    FormatOption,
    print_list,
)

log = logging.getLogger("mcstudy")


def example(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="Which one.")] = None,
    to: Annotated[Path, typer.Option(metavar="DIR", help="Where to copy it.")] = Path(),
    format: FormatOption = "table",
) -> None:
    """List the bundled studies, or copy one out."""
    from orchestrator.examples import copy_example, descriptions

    if name is None:
        print_list(descriptions(), "example", format)
    else:
        copies = copy_example(name, to)
        log.info(f"Wrote {', '.join(map(str, copies))}")
        log.info(f"Next: mcstudy run {shell_word(str(copies[0]))}")
