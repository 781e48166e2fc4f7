"""Every use of a name that polars calls unstable. Check this module for each new polars."""

import io
from collections.abc import Mapping

import polars as pl
from polars.io.plugins import register_io_source

__all__ = ["parquet_bytes", "parquet_metadata", "register_io_source", "run_sql"]


def parquet_bytes(table: pl.DataFrame, metadata: dict[str, str]) -> bytes:
    """The table as a Parquet file, with `metadata` in its footer."""
    table.write_parquet(buffer := io.BytesIO(), metadata=metadata)
    return buffer.getvalue()


def parquet_metadata(content: bytes) -> dict[str, str]:
    return pl.read_parquet_metadata(io.BytesIO(content))


def run_sql(sql: str, tables: Mapping[str, pl.LazyFrame]) -> pl.LazyFrame:
    return pl.SQLContext(tables).execute(sql)
