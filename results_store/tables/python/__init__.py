"""The tables of the kind `python`."""

from results_store.tables.python import timing

TABLES = (timing.TABLE,)
