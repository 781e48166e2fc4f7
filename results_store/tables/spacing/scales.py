"""The table `scales`: a map's curves, beside the global envelope that a model gives them."""

import polars as pl

from results_store.tables.source import Source
from results_store.tables.spacing.global_test import SCALE_COLUMNS, global_tests
from results_store.tables.spacing.rows import with_failures
from results_store.tables.table import Table


def build(source: Source) -> pl.DataFrame:
    rows = global_tests(source).sort("step", maintain_order=True).explode(*SCALE_COLUMNS)
    outside = ~pl.col("observed").is_between("lower", "upper")
    rows = rows.select(
        "cell", "step", *SCALE_COLUMNS[:2], "replicates", *SCALE_COLUMNS[2:], outside=outside
    )
    return with_failures(rows, source.cells)


TABLE = Table(
    name="scales",
    about="A map's pairs and nearest neighbours within each distance, in a global envelope.",
    build=build,
    glossary={"outside": "whether the data leave the envelope here, which rejects the model"},
)
