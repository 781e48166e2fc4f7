"""The tables of any kind that compares methods."""

from results_store.tables.efficiency import efficiency

TABLES = (efficiency.TABLE,)
