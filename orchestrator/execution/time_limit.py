"""Explains why a run that reached its time limit made little or no progress."""

from orchestrator.durations import in_words
from orchestrator.planning.scheduler import Scheduler
from results_store.parameter_columns import describe

_MOST_NAMED = 20


def explain_time_limit(scheduler: Scheduler, stored: int) -> list[str]:
    """The warnings to show. `stored` is the number of replicates that this run has added."""
    lines, postponed = [], sorted(scheduler.postponed())
    if postponed:
        named = []
        for id, replicate, seconds in postponed[:_MOST_NAMED]:
            cell = scheduler.cells[id]
            what = "replicate" if cell.step == 1 else "the block from replicate"
            values = f" ({describe(cell.record.parameters)})" if cell.record.parameters else ""
            named.append(f"{what} {replicate} of the cell {id}{values}, after {in_words(seconds)}")
        named += [f"… and {len(postponed) - _MOST_NAMED:,} more"] * (len(postponed) > _MOST_NAMED)
        lines.append("\n  ".join(["These replicates were stopped before they finished:", *named]))
        lines.append(
            "All the others are done. Give the run more time, or set `timeout` in the study to "
            "count slow replicates as failures."
            if scheduler.has_only_postponed
            else "The next run computes the others first."
        )
    if not stored:
        lines.append("This run stored nothing: no replicate finished within its time limit.")
    return lines
