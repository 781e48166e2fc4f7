"""A folder for each kind that has commands or a part of the report. It defines `PRESENTATION`."""

from importlib import import_module
from importlib.util import find_spec

from orchestrator.presentation import Presentation


def presentation_of(kind: str) -> Presentation:
    folder = f"{__name__}.{kind}"
    has_one = kind.isidentifier() and find_spec(folder)
    return import_module(folder).PRESENTATION if has_one else Presentation()
