"""The run folder: its layout, atomic writes, scans and tables. `open_run` reads one."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from results_store.run import Run, open_run

__all__ = ["Run", "open_run"]


def __getattr__(name: str) -> Any:
    # Workers import this package to write parts. Import `run` late, so that they do not spend time
    # loading polars.
    if name in __all__:
        return getattr(import_module("results_store.run"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
