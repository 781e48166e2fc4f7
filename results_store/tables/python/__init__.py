"""The tables of the kind `python`."""

from results_store.tables.python import timing, warning_counts

TABLES = (timing.TABLE, warning_counts.TABLE)
