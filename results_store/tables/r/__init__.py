"""The kind `r` has the tables of the kind `python`."""

from results_store.tables.python import TABLES

__all__ = ["TABLES"]
