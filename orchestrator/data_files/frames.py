"""The values of a map's features or cells, as a `Sheet`."""

import io
from collections.abc import Sequence
from dataclasses import replace

import polars as pl

from estimators.arrays import IntArray
from orchestrator.data_files.body import name_columns
from orchestrator.data_files.codes import without_codes
from orchestrator.data_files.data_file import DataFile
from orchestrator.data_files.headers import Heading
from orchestrator.data_files.options import ReadOptions
from orchestrator.data_files.parquet import read_parquet
from orchestrator.data_files.sheet import GridSheet
from workers.sheet import Sheet


def sheet_of_frame(
    name: str,
    frame: pl.DataFrame,
    options: ReadOptions,
    exact: Sequence[str],
    cells: IntArray | None = None,
) -> Sheet:
    """A map has no row of totals. Codes for missing values do not apply to the columns `exact`.

    `cells` are the numbers by which messages speak of a raster's cells.
    """
    frame.write_parquet(content := io.BytesIO(), compression="uncompressed")
    headers, grid = read_parquet(content.getvalue(), DataFile(name, options.checked()))
    if cells is not None:
        grid = replace(grid, data_file=replace(grid.data_file, counted_in="cell"), lines=cells)
    keys, cleaned = [str(headers.index(column)) for column in exact], without_codes(grid)
    assert grid.stored is not None
    assert cleaned.stored is not None
    grid = replace(
        cleaned,
        cells=cleaned.cells.with_columns(grid.cells[keys]),
        stored=cleaned.stored.with_columns(grid.stored[keys]),
    )
    nothing = [""] * len(headers)
    return GridSheet(grid, *name_columns(Heading(headers, nothing, nothing), grid))
