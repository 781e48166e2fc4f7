"""The unstable names of polars still do what the run folder needs."""

import io
from collections.abc import Iterator

import polars as pl
import pyarrow.parquet as pq

from results_store import polars_names

TABLE = pl.DataFrame({"x": [1, 2, 3], "y": [4, 5, 6]})


def test_metadata_is_stored_as_plain_text_in_the_footer() -> None:
    content = polars_names.parquet_bytes(TABLE, {"mcstudy": "some text"})
    assert b"some text" in content
    assert pq.read_metadata(io.BytesIO(content)).metadata[b"mcstudy"] == b"some text"
    assert polars_names.parquet_metadata(content)["mcstudy"] == "some text"


def test_sql_sees_the_tables_by_name() -> None:
    assert polars_names.run_sql("SELECT sum(x) FROM t", {"t": TABLE.lazy()}).collect().item() == 6


def test_a_source_is_told_the_columns_and_the_filter() -> None:
    asked = []

    def fetch(
        columns: list[str] | None, keep: pl.Expr | None, limit: int | None, _: int | None
    ) -> Iterator[pl.DataFrame]:
        asked.append((columns, keep is not None))
        yield TABLE.filter(True if keep is None else keep).select(columns)

    source = polars_names.register_io_source(fetch, schema=TABLE.schema)
    assert source.filter(pl.col("x") > 1).select("x").collect()["x"].to_list() == [2, 3]
    assert asked == [(["x"], True)]
