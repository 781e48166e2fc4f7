"""What a kind adds to the command and the report. `orchestrator/kinds/KIND` may define one."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from orchestrator.report.evidence import Evidence
    from orchestrator.report.plot import Findings


@dataclass(frozen=True, kw_only=True)
class Presentation:
    """Every command loads these, so each function imports what it needs only when it is called."""

    #: The subcommands of `mcstudy estimate`, each named after its function.
    commands: tuple[Callable[..., Any], ...] = ()
    #: The report's answer and plots. None: the report shows the tables alone.
    findings: Callable[["Evidence"], "Findings"] | None = None
