"""A GeoTIFF, an ASCII grid or a folder of aligned ones, as a table with a row for each cell."""

import re
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from estimators.arrays import FloatArray
from orchestrator.data_files import ReadOptions, limits
from orchestrator.data_files.frames import sheet_of_frame
from workers.kind import DataError
from workers.maps.map_table import MapTable

#: Cells that hold data. The sparse factor of a regression takes about 2 GB at this size.
MOST_CELLS = 1_000_000
#: By how many cells the corners of aligned rasters may differ.
_SLACK = 0.01
_SUFFIXES = (".tif", ".tiff", ".asc", ".txt", ".grd")
_SMALLER = "Crop it or make its cells larger in a GIS."


@dataclass(frozen=True)
class _Raster:
    name: str
    #: Rows and columns.
    shape: tuple[int, int]
    #: Takes (column, row, 1), as a row, to (x, y, 1). Rows are counted as the file stores them.
    to_map: FloatArray
    #: rasterio's coordinate system, or None.
    crs: Any
    #: Each band's header, and its cells row by row, with NaN where there are no data.
    bands: list[tuple[str, FloatArray]]


def rasters_at(path: Path) -> list[Path]:
    """The file if it is a raster, or the rasters in a folder. Otherwise none."""
    try:
        files = sorted(path.iterdir()) if path.is_dir() else [path]
        named = (each for each in files if each.suffix.lower() in _SUFFIXES and each.is_file())
        return [each for each in named if _driver(each)]
    except (OSError, ValueError):
        # The reader of tables says why the path cannot be read.
        return []


def raster_files(path: Path) -> list[Path]:
    """`rasters_at`, with the files beside them that give their place or their no-data cells."""
    rasters = rasters_at(path)
    names = {each.stem + end for each in rasters for end in (".prj", ".tfw", ".wld")}
    names |= {each.name + end for each in rasters for end in ("", ".aux.xml", ".msk")}
    return [file for name in sorted(names) if (file := rasters[0].with_name(name)).is_file()]


def read_rasters(path: Path, options: ReadOptions) -> MapTable:
    """The columns are `x` and `y`, which are the centre of each cell, and then every band."""
    name, (first, *others) = path.absolute().name, rasters_at(path)
    rasters = [_read(first, 0)]
    for file in others:
        rasters.append(_read(file, sum(each.size for r in rasters for _, each in r.bands)))
        _check_aligned(name, rasters[-1], rasters[:-1])
    bands = [(raster.name, *band) for raster in rasters for band in raster.bands]
    cells = np.flatnonzero(np.any([np.isfinite(values) for *_, values in bands], axis=0))
    if len(cells) > MOST_CELLS:
        raise DataError(
            f"{name}: {len(cells):,} cells hold data, and the limit is {MOST_CELLS:,}. {_SMALLER}"
        )
    if not len(cells):
        raise DataError(f"{name}: every cell is marked as having no data. Export the raster again.")
    to_map, (row, column) = rasters[0].to_map, np.divmod(cells, rasters[0].shape[1])
    centres = (column[:, None] + 0.5) * to_map[0] + (row[:, None] + 0.5) * to_map[1] + to_map[2]
    columns = {"x": centres[:, 0], "y": centres[:, 1]}
    headers = ["x", "y", *(header.casefold() for _, header, _ in bands)]
    for at, (source, header, values) in enumerate(bands, 1):
        unique = (
            header if headers.count(header.casefold()) == 1 else f"{Path(source).stem}_{header}"
        )
        columns[f"{unique}_{at}" if unique in columns else unique] = values[cells]
    # The grid's columns and rows are counted towards the east and the north.
    to_grid = np.linalg.inv(to_map)[:, :2].astype(np.float64)
    to_grid[2] -= 0.5
    to_grid *= np.where(to_map.diagonal()[:2] < 0, -1, 1)
    crs = next((raster.crs.to_wkt() for raster in rasters if raster.crs), None)
    table = sheet_of_frame(name, pl.DataFrame(columns), options, exact=["x", "y"], cells=cells + 1)
    return MapTable(table, crs, to_grid=to_grid)


def _driver(path: Path) -> str | None:
    """GDAL is told the format, since it would open any of its formats under these names."""
    with path.open("rb") as file:
        start = file.read(200)
    if start[:4] in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"):
        return "GTiff"
    return "AAIGrid" if re.match(rb"(?i)\s*ncols\s+\d+\s+nrows\s", start) else None


def _read(path: Path, held: int) -> _Raster:
    """`held` is the number of values that earlier files have given."""
    try:
        import rasterio
    except ImportError:
        raise DataError(
            f'{path.name}: rasters need the extra gis. Install it with pip install "mcstudy[gis]".'
        ) from None
    try:
        # A TIFF with no place on a map draws a warning. GDAL would round text to single precision.
        with (
            warnings.catch_warnings(action="ignore"),
            rasterio.Env(AAIGRID_DATATYPE="Float64"),
            rasterio.open(path.absolute(), driver=_driver(path)) as file,
        ):
            if held + file.count * file.width * file.height > limits.CELLS:
                raise DataError(
                    f"{path.name}: the bands hold more than the limit of {limits.CELLS:,} values. "
                    + _SMALLER
                )
            to_map = np.reshape(file.transform, (3, 3)).T
            if not np.isfinite(to_map).all() or not np.linalg.det(to_map):
                raise DataError(f"{path.name}: the cells have no size. Export the raster again.")
            bands = [_band(file, path.stem, number) for number in range(file.count)]
            return _Raster(path.name, file.shape, to_map, file.crs, bands)
    except (rasterio.errors.RasterioError, rasterio.errors.CRSError, UnicodeError):
        raise DataError(
            f"{path.name}: the raster is damaged or cut short. Copy it again."
        ) from None


def _band(file: Any, stem: str, number: int) -> tuple[str, FloatArray]:
    """The only band of a file takes the file's name. Others take their own, or their number."""
    header = stem if file.count == 1 else file.descriptions[number] or f"{stem}_{number + 1}"
    if (unit := file.units[number]) and not header.endswith(")"):
        header += f" ({unit})"
    stored = file.read(number + 1, masked=True).ravel()
    if stored.dtype.kind == "c":
        raise DataError(f"{stem}: the raster holds complex numbers. Export their size or a part.")
    # Single precision is kept, so that a stored 0.1 is read as 0.1.
    values = (stored if stored.dtype.kind == "f" else stored.astype(float)).filled(np.nan)
    if (file.scales[number], file.offsets[number]) != (1, 0):
        values = values.astype(float) * file.scales[number] + file.offsets[number]
    return header, values


def _check_aligned(folder: str, raster: _Raster, earlier: list[_Raster]) -> None:
    first = earlier[0]
    rows, columns = first.shape
    corners = np.array([[0, 0, 1], [columns, 0, 1], [0, rows, 1], [columns, rows, 1]])
    apart = np.abs(corners @ raster.to_map @ np.linalg.inv(first.to_map) - corners).max()
    stated = next((each for each in earlier if each.crs), None)
    if raster.crs and stated and not _same_system(raster.crs, stated.crs):
        problem = f"it is in another coordinate system than {stated.name}"
    elif raster.shape != first.shape:
        problem = (
            f"it has {raster.shape[0]:,} rows and {raster.shape[1]:,} columns, and {first.name} "
            f"has {rows:,} and {columns:,}"
        )
    elif apart > _SLACK:
        problem = f"its corners lie up to {apart:.3g} cells from those of {first.name}"
    else:
        return
    raise DataError(
        f"{folder}: {raster.name} is not aligned with the other rasters: {problem}. Resample it "
        "to their grid in a GIS, or move it out of the folder."
    )


def _same_system(one: Any, other: Any) -> bool:
    """The .prj file of an ASCII grid words a system differently from a GeoTIFF."""
    import pyproj

    first, second = (pyproj.CRS(each.to_wkt()) for each in (one, other))
    return (
        first.equals(second, ignore_axis_order=True) or (first.to_epsg() or 0) == second.to_epsg()
    )
