"""The points of a GIS file as a table, so that it can stand wherever a table of x and y can."""

import tempfile
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, cast

import numpy as np
import polars as pl

from orchestrator.data_files import ReadOptions, read_sheet
from orchestrator.data_files.gal import read_gal
from orchestrator.data_files.polygon_tables import polygon_table
from orchestrator.data_files.rasters import rasters_at, read_rasters
from workers.kind import DataError
from workers.maps.gis import GisFile, is_gis_file
from workers.maps.map_table import MapTable
from workers.sheet import Sheet


def read_table(path: str | Path, options: ReadOptions) -> Sheet:
    """What `read_sheet` gives, or the points of a GIS file, the cells of rasters or a GAL file."""
    if rasters_at(Path(path)):
        return cast(Sheet, read_rasters(Path(path), options))
    if Path(path).suffix.lower() == ".gal":
        return read_gal(Path(path), options)
    if is_gis_file(Path(path)):
        return cast(Sheet, _PointSheet(Path(path), options))
    return read_sheet(path, options)


class _PointSheet(GisFile):
    """A row for each point, with `x`, `y` and its attributes.

    The table is made on first use, since a file of outlines is asked only for its layer.
    """

    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path, options.sheet)
        self._options = replace(options, sheet=None)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._sheet, name)

    def __len__(self) -> int:
        return len(self._sheet)

    def polygon_table(self) -> MapTable | None:
        return self._polygons

    @cached_property
    def _polygons(self) -> MapTable | None:
        # This is the layer that the option `sheet` names, or else the one that the file offers.
        return polygon_table(self.name, self.layer("points"), self._options)

    @cached_property
    def _sheet(self) -> Sheet:
        import shapely

        layer = self.layer("points")
        parts, features = shapely.get_parts(layer.geometries, return_index=True)
        if not len(parts) or (shapely.get_dimensions(parts) > 0).any():
            raise DataError(
                f"{self.name}: a layer of points is needed, and this one holds "
                f"{'lines or polygons' if len(parts) else 'nothing'}. Give polygons as the outline."
            )
        # A feature without a position keeps its row, and is reported as missing.
        points, owners = shapely.get_coordinates(parts, return_index=True)
        absent = np.setdiff1d(np.arange(len(layer.geometries)), features[owners])
        features = np.concatenate([features[owners], absent])
        points = np.concatenate([points, np.full((len(absent), 2), np.nan)])
        order = np.argsort(features, kind="stable")
        columns = {"x": pl.Series(points[order, 0]), "y": pl.Series(points[order, 1])}
        for name, values in layer.attributes.items():
            key = f"attribute {name}" if name.casefold() in columns else name
            columns[key] = pl.Series(values, dtype=pl.String)[features[order]]
        with tempfile.TemporaryDirectory() as folder:
            # The reader goes by a file's content, and speaks of it by its name.
            pl.DataFrame(columns).write_parquet(copy := Path(folder, self.name))
            return read_sheet(copy, self._options)
