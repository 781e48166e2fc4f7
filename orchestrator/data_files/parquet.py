"""From a Parquet file to its headers and a grid of its rows."""

from dataclasses import replace
from itertools import compress

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from orchestrator.data_files import limits
from orchestrator.data_files.data_file import DataFile, listed
from orchestrator.data_files.grid import Grid


def read_parquet(content: bytes, data_file: DataFile) -> tuple[list[str], Grid]:
    data_file = replace(data_file, counted_in="row")
    try:
        about = pq.read_metadata(pa.BufferReader(content))
        limits.check_shape(data_file, about.num_rows, about.num_columns)
        size = sum(about.row_group(at).total_byte_size for at in range(about.num_row_groups))
        limits.check_unpacked(
            data_file, max(size, about.num_rows * about.num_columns), len(content)
        )
        # polars panics on some damaged pages, where pyarrow raises an error.
        paths = [about.schema.column(at).path for at in range(about.num_columns)]
        table = pq.ParquetFile(pa.BufferReader(content), read_dictionary=paths).read()
        table.validate(full=True)
        limits.check_bytes(data_file, sum(map(_shared_text, table.columns)), "unpacks to")
        names = table.column_names
        columns = [pl.Series("", column) for column in table.columns]
    except (pa.ArrowException, OSError, UnicodeError, pl.exceptions.PolarsError):
        raise data_file.error("the Parquet file is damaged or cut short. Copy it again.") from None
    flat = [_is_flat(column.dtype) for column in columns]
    if nested := [name for name, kept in zip(names, flat, strict=True) if not kept]:
        data_file.note(
            f"left out {listed(nested)}, whose cells are neither numbers, text nor dates."
        )
    cells, stored = [], []
    for at, column in enumerate(compress(columns, flat)):
        column = column.alias(str(at))
        if isinstance(column.dtype, pl.Datetime):
            column = column.dt.replace_time_zone(None)
        cells.append(text := column.cast(pl.String))
        if column.dtype.is_numeric():
            # By way of text, a 32-bit 0.1 becomes the 0.1 that its CSV would hold.
            values = (column if column.dtype == pl.Float64 else text).cast(pl.Float64)
            stored.append(values.set(~values.is_finite(), None))
    lines = np.arange(1, about.num_rows + 1)
    numbers = pl.DataFrame(stored) if stored else None
    return list(compress(names, flat)), Grid(data_file, pl.DataFrame(cells), lines, numbers)


def _shared_text(column: pa.ChunkedArray) -> int:
    """The bytes that a column takes once each cell has its own copy of a text stored once."""
    if not pa.types.is_dictionary(column.type):
        return 0
    sizes = (pc.binary_length(part.dictionary).take(part.indices) for part in column.chunks)
    return sum(pc.sum(size).as_py() or 0 for size in sizes)


def _is_flat(dtype: pl.DataType) -> bool:
    texts = (pl.String, pl.Categorical, pl.Enum, pl.Boolean, pl.Null)
    return dtype.is_numeric() or isinstance(dtype, (*texts, pl.Date, pl.Datetime, pl.Time))
