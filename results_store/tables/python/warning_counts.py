"""The table `warnings`: the Python warnings that a user's functions raised, and how often."""

import polars as pl

from results_store.parts.warning_rows import MOST_MESSAGES, pattern_of
from results_store.tables.source import Source
from results_store.tables.table import Table

_KEYS = ["cell", "method", "category", "message"]
_SCHEMA = pl.Schema(
    dict.fromkeys(_KEYS, pl.String()) | {"count": pl.Int64(), "first_replicate": pl.Int64()}
)
_OTHERS = "(other messages)"


def build(source: Source) -> pl.DataFrame:
    counted = [
        batch.group_by(_KEYS).agg(pl.sum("count"), first_replicate=pl.min("replicate")).collect()
        for batch in source.warnings()
    ]
    rows = pl.concat([pl.DataFrame(schema=_SCHEMA), *counted])
    patterns = [message and pattern_of(message) for message in rows["message"]]
    rows = _merged(rows.with_columns(pattern=pl.Series(patterns, dtype=pl.String)))
    # Each part keeps to the limit by itself, but different parts may keep different messages.
    is_kept = pl.col("message").is_not_null().cum_sum().over("cell", "method") <= MOST_MESSAGES
    rows = _merged(
        rows.with_columns(pl.when(is_kept).then(pl.col("category", "message", "pattern")))
    )
    return rows.select(_SCHEMA.names()).with_columns(pl.col("message").fill_null(_OTHERS))


def _merged(rows: pl.DataFrame) -> pl.DataFrame:
    """One row for each pattern, with its earliest message. The commonest come first."""
    return (
        rows.sort("first_replicate", "message")
        .group_by("cell", "method", "category", "pattern")
        .agg(pl.first("message", "first_replicate"), pl.sum("count"))
        .sort(-pl.col("count"), "first_replicate", *_KEYS, nulls_last=True)
    )


TABLE = Table(
    name="warnings",
    about="The warnings that your functions raised, and how often",
    build=build,
    glossary={"first_replicate": "The first replicate that raised it, for `mcstudy replay`"},
    on_request=lambda manifest: True,
)
