"""Monte Carlo studies, with a Monte Carlo error beside every figure.

`run` runs a study, and `open_run` opens one that was run before. Both return a `Run`, which holds
the tables. `report` and `figures` draw its plots, and `replay` computes one replicate again.
Notes and warnings go to the logger ``mcstudy``.

Examples
--------
>>> import mcstudy
>>> study = {"kind": "spacing", "seed": 1, "replicates": 100, "parameters": {"model": "poisson"}}
>>> run = mcstudy.run(study, "runs/poisson", serial=True)
>>> round(run.table("indices")["clark_evans"].item(), 1)
1.0
"""

from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from estimators.errors import InputError
    from orchestrator.api import replay, run
    from orchestrator.report import figures, report
    from results_store.run import Run, open_run

__all__ = ["InputError", "Run", "figures", "open_run", "replay", "report", "run"]
_HOMES = {
    "InputError": "estimators.errors",
    "Run": "results_store.run",
    "figures": "orchestrator.report",
    "open_run": "results_store.run",
    "replay": "orchestrator.api",
    "report": "orchestrator.report",
    "run": "orchestrator.api",
}


def __getattr__(name: str) -> Any:
    # Each name is imported on first use, so that `import mcstudy` is quick.
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    _check_nothing_is_hidden()
    globals()[name] = getattr(import_module(_HOMES[name]), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__


def _check_nothing_is_hidden() -> None:
    """Raise if a user's own file, such as `estimators.py`, would be imported in place of ours."""
    root = Path(__file__).resolve().parents[1]
    for package in ("estimators", "orchestrator", "results_store", "workers"):
        spec = find_spec(package)
        if spec and spec.origin and Path(spec.origin).resolve().parent != root / package:
            raise ImportError(
                f"{spec.origin} hides mcstudy's own package {package!r}. Rename it, or run the "
                "study with the command `mcstudy run`, which allows any name."
            )
