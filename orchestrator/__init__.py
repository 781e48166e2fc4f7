"""Reads studies and users' data, plans tasks and drives Ray. `run` runs a study."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from estimators.errors import InputError
    from orchestrator.api import replay, run

__all__ = ["InputError", "replay", "run"]
_HOMES = {
    "InputError": "estimators.errors",
    "replay": "orchestrator.api",
    "run": "orchestrator.api",
}


def __getattr__(name: str) -> Any:
    # Imported on first use, so that the command starts quickly.
    if name in _HOMES:
        return getattr(import_module(_HOMES[name]), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
