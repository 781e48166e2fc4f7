"""The table of a study with `[solve]`, for any kind that has `efficiency`."""

from results_store.tables.solving import solution

TABLES = (solution.TABLE,)
