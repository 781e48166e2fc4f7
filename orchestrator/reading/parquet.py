"""From a Parquet file to its headers and a grid of its rows."""

import io
from dataclasses import replace

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from orchestrator.reading import limits
from orchestrator.reading.grid import Grid
from orchestrator.reading.source import Source, listed


def read_parquet(content: bytes, source: Source) -> tuple[list[str], Grid]:
    source = replace(source, counted_in="row")
    try:
        about = pq.read_metadata(pa.BufferReader(content))
        limits.check_shape(source, about.num_rows, about.num_columns)
        size = sum(about.row_group(at).total_byte_size for at in range(about.num_row_groups))
        limits.check_unpacked(source, max(size, about.num_rows * about.num_columns), len(content))
        scan = pl.scan_parquet(io.BytesIO(content))
        schema = scan.collect_schema()
        flat = [at for at, dtype in enumerate(schema.dtypes()) if _is_flat(dtype)]
        frame = scan.select(pl.nth(flat)).collect()
    except (pa.ArrowException, OSError, pl.exceptions.PolarsError, pl.exceptions.PanicException):
        raise source.error("the Parquet file is damaged or cut short. Copy it again.") from None
    if nested := [name for name, dtype in schema.items() if not _is_flat(dtype)]:
        source.note(f"left out {listed(nested)}, whose cells are neither numbers, text nor dates.")
    # A text that many cells share is stored once, and copied when it is worked on.
    texts = (column.alias("").str.len_bytes() for column in frame if column.dtype == pl.String)
    limits.check_bytes(source, sum(int(n.cast(pl.Int64).sum()) for n in texts), "unpacks to")
    cells, stored = [], []
    for at, column in enumerate(frame):
        column = column.alias(str(at))
        if isinstance(column.dtype, pl.Datetime):
            column = column.dt.replace_time_zone(None)
        cells.append(text := column.cast(pl.String))
        if column.dtype.is_numeric():
            # By way of text, a 32-bit 0.1 becomes the 0.1 that its CSV would hold.
            values = (column if column.dtype == pl.Float64 else text).cast(pl.Float64)
            stored.append(values.set(~values.is_finite(), None))
    lines = np.arange(1, frame.height + 1)
    numbers = pl.DataFrame(stored) if stored else None
    return frame.columns, Grid(source, pl.DataFrame(cells), lines, numbers)


def _is_flat(dtype: pl.DataType) -> bool:
    texts = (pl.String, pl.Categorical, pl.Enum, pl.Boolean, pl.Null)
    return dtype.is_numeric() or isinstance(dtype, (*texts, pl.Date, pl.Datetime, pl.Time))
