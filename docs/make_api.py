"""`python docs/make_api.py` writes the API page from the docstrings of the public names."""

import inspect
import re
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

import estimators
import mcstudy
from estimators.sampling import dispersion, identities

PAGE = Path(__file__).parent / "reference/api.md"
#: Modules of short formulas. Each has one example, and a table of its functions.
FORMULAS = (dispersion, identities)
_FIRST = ("run", "open_run", "Run", "report", "figures", "replay")
_SECTION = re.compile(r"^(\w[\w ]*)\n-{3,}\n", re.M)
_INTRODUCTION = """\
# Python API

<!-- `python docs/make_api.py` writes this page from the docstrings. Edit those. -->

These are all the public names. Programs that use them keep working in later releases. Anything else
in the packages may change. `help(mcstudy.run)` and the like show the same text.

The older names `orchestrator.run`, `orchestrator.replay`, `orchestrator.InputError`,
`orchestrator.report.report`, `orchestrator.report.figures`, `results_store.open_run` and
`results_store.Run` are the same objects as those in `mcstudy`.

Do not keep a file called `estimators.py`, `workers.py`, `orchestrator.py` or `results_store.py`
beside a script that imports `mcstudy`. Python would find yours first, and you would get an error
that names the file. The command `mcstudy` allows such files, and a study may import them."""


def public_names() -> Iterator[tuple[str, Any]]:
    """Each public module, function, class and method, with its name, in the page's order."""
    yield "mcstudy", mcstudy
    for name in dict.fromkeys([*_FIRST, *mcstudy.__all__]):
        yield f"mcstudy.{name}", getattr(mcstudy, name)
        if name == "Run":
            # Its properties are described in the class's own docstring.
            for key, member in vars(mcstudy.Run).items():
                if inspect.isfunction(member) and not key.startswith("_"):
                    yield f"Run.{key}", member
    yield "estimators", estimators
    yield from ((f"estimators.{name}", getattr(estimators, name)) for name in estimators.__all__)
    yield from ((module.__name__, module) for module in FORMULAS)


def page() -> str:
    parts = [_INTRODUCTION]
    for name, value in public_names():
        parts.append(f"{'##' if inspect.ismodule(value) else '###'} `{name}`")
        if inspect.isfunction(value) or value is estimators.Window:
            parts.append(f"`{_call(name, value)}`")
        parts += _markdown(inspect.getdoc(value) or "")
        if value in FORMULAS:
            parts.append(_formulas(value))
    return "\n\n".join(filter(None, parts)) + "\n"


def _call(name: str, function: Any) -> str:
    """The signature without its types, which the docstring gives in words."""
    parameters = [
        each.replace(annotation=each.empty)
        for each in inspect.signature(function).parameters.values()
        if each.name != "self"
    ]
    return f"{name.rpartition('.')[2]}{inspect.Signature(parameters)}"


def _markdown(docstring: str) -> Iterator[str]:
    text, *sections = _SECTION.split(docstring.replace("``", "`"))
    yield text.strip()
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        if title == "Examples":
            yield f"```pycon\n{body.strip()}\n```"
        elif title in ("Notes", "See Also"):
            yield body.strip()
        else:
            yield f"{title}:\n\n" + "\n".join(map(_entry, re.split(r"\n(?=\S)", body.strip())))


def _entry(text: str) -> str:
    """One parameter or result of a numpy-style section, as an item of a list."""
    head, _, meaning = text.partition("\n")
    name, _, kind = head.partition(" : ")
    label = f"`{name}` ({kind})" if kind else head
    return f"- {label}: {' '.join(meaning.split())}".removesuffix(": ")


def _formulas(module: ModuleType) -> str:
    rows = ["| Function | Gives |", "| --- | --- |"]
    for name, value in vars(module).items():
        if inspect.isfunction(value) and value.__module__ == module.__name__ and name[0] != "_":
            summary = " ".join((inspect.getdoc(value) or "").split()).replace("|", "\\|")
            rows.append(f"| `{_call(name, value)}` | {summary} |")
    return "\n".join(rows)


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
