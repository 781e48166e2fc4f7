"""The tables of any kind that compares methods."""

from results_store.tables.efficiency import (
    comparisons,
    efficiency,
    hypothesis_tests,
    joint,
    own_measures,
    robust,
    sensitivity,
)

TABLES = tuple(
    module.TABLE
    for module in (
        efficiency,
        hypothesis_tests,
        comparisons,
        robust,
        own_measures,
        sensitivity,
        joint,
    )
)
