"""The polygons of a GIS file as a table, with a row for each feature."""

import numpy as np
import polars as pl

from orchestrator.data_files import ReadOptions
from orchestrator.data_files.frames import sheet_of_frame
from workers.kind import DataError
from workers.maps.gis import Layer
from workers.maps.map_table import MapTable

#: This column ties a row to its polygon, whichever rows the option `keep` leaves.
_NUMBER = "feature number"


def polygon_table(name: str, layer: Layer, options: ReadOptions) -> MapTable | None:
    """None if the layer holds no polygons."""
    import shapely

    dimensions = shapely.get_dimensions(layer.geometries)
    if not (dimensions == 2).any():
        return None
    if (others := np.flatnonzero(np.isin(dimensions, (0, 1)))).size:
        raise DataError(
            f"{name}: row {others[0] + 1}: this feature is a point or a line, among polygons. "
            "Export the polygons alone."
        )
    columns = {
        f"attribute {key}" if key.casefold() == _NUMBER else key: pl.Series(values, dtype=pl.String)
        for key, values in layer.attributes.items()
    }
    columns[_NUMBER] = pl.Series(np.arange(1, len(dimensions) + 1))
    table = sheet_of_frame(name, pl.DataFrame(columns), options, exact=[_NUMBER])
    features = table.numbers(_NUMBER).astype(np.int64) - 1
    return MapTable(table, layer.crs, polygons=layer.geometries[features])
