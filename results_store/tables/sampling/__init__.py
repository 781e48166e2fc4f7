"""The tables of the kind `sampling`."""

from results_store.tables.sampling import dispersion

TABLES = (dispersion.TABLE,)
