"""What `run` ends by printing: the short form of the run's main table."""

from orchestrator.rendering import render
from orchestrator.rendering.assumptions import assumptions
from results_store.run import Run, main_name, main_table, manifest_of

_MOST_ROWS = 200


def headline(run: Run) -> str:
    table, whole = main_table(run), run.table(main_name(run))
    more = f"… and {table.height - _MOST_ROWS:,} more rows\n" if table.height > _MOST_ROWS else ""
    # The author of a method is told of every assumption, also behind figures that are left out.
    notes = assumptions(whole, (whole if manifest_of(run).code else table).columns)
    return render(table.head(_MOST_ROWS), "table", notes=notes) + more
