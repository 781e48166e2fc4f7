"""A table whose rows have a place on a map: a layer's polygons, or a raster's cells."""

from dataclasses import dataclass
from typing import Any, Protocol, cast, runtime_checkable

from estimators.arrays import FloatArray
from workers.sheet import Sheet


@dataclass(frozen=True, eq=False)
class MapTable:
    """Stands wherever a `Sheet` can."""

    table: Sheet
    #: The coordinate system, in words that pyproj reads. None: the file does not say.
    crs: str | None
    #: Of polygons: shapely's geometry for each row, or None where a feature has none.
    polygons: Any = None
    #: Of a raster: the matrix that takes (x, y, 1), as a row, to a cell's column and row.
    to_grid: FloatArray | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self.table, name)

    def __len__(self) -> int:
        return len(self.table)


@runtime_checkable
class _MayHoldPolygons(Protocol):
    def polygon_table(self) -> MapTable | None: ...


def with_polygons(sheet: Sheet) -> Sheet:
    """The table of a GIS file's polygons, if that is what it holds. Any other table as it is."""
    found = sheet.polygon_table() if isinstance(sheet, _MayHoldPolygons) else None
    return sheet if found is None else cast(Sheet, found)
