"""The tables that sum up all the cells of a study that compares methods."""

from results_store.tables.across_cells import factors, overview, rules

TABLES = (overview.TABLE, factors.TABLE, rules.TABLE)
