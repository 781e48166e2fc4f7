"""What `run` ends by printing: the short form of the run's main table."""

from orchestrator.rendering import render
from results_store.run import Run, main_table

_MOST_ROWS = 200


def headline(run: Run) -> str:
    table = main_table(run)
    more = f"… and {table.height - _MOST_ROWS:,} more rows\n" if table.height > _MOST_ROWS else ""
    return render(table.head(_MOST_ROWS), "table") + more
