"""GIS files: GeoJSON, shapefiles and GeoPackages, as geometries with their attributes."""

import json
import re
import warnings
import zipfile
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any, Literal

import numpy as np

from estimators.errors import suggestion
from workers.kind import DataError

Content = Literal["points", "polygons"]

#: Of an outline.
MOST_VERTICES = 1_000_000
WGS84 = "EPSG:4326"
_GEOJSON = (".geojson", ".json")
#: How each file begins. GDAL goes by content, and would open any of its formats under these names.
_BEGINNINGS = {".shp": b"\x00\x00\x27\x0a", ".gpkg": b"SQLite format 3\x00", ".zip": b"PK"}
_COMPANIONS = (".shx", ".dbf", ".prj", ".cpg")


@dataclass(frozen=True)
class Layer:
    #: Shapely's geometries, one for each feature. None where a feature has none.
    geometries: Any
    #: Each attribute's values as text, with "" for missing ones.
    attributes: dict[str, list[str]]
    #: The coordinate system, in words that pyproj reads. None: the file does not say.
    crs: str | None


class GisFile:
    """A GIS file that has not been read yet. The orchestrator makes a `Sheet` of its points."""

    def __init__(self, path: Path, layer_name: str | None = None) -> None:
        self.path, self.name, self._layer_name = path, path.name, layer_name
        self._layers: dict[Content, Layer] = {}

    def layer(self, content: Content) -> Layer:
        if content not in self._layers:
            self._layers[content] = _read_layer(self.path, content, self._layer_name)
        return self._layers[content]


def is_gis_file(path: Path) -> bool:
    suffix = path.suffix.lower()
    return (
        bool(_zipped_shapefiles(path)) if suffix == ".zip" else suffix in {*_GEOJSON, *_BEGINNINGS}
    )


def companions(path: Path) -> list[Path]:
    """The files that belong with a shapefile, and must travel with it."""
    if path.suffix.lower() != ".shp":
        return []
    beside = (each for each in path.parent.iterdir() if each.stem == path.stem)
    return sorted(each for each in beside if each.suffix.lower() in _COMPANIONS)


def _read_layer(path: Path, content: Content, name: str | None) -> Layer:
    """The layer of this `name`, or else the file's only layer that can hold `content`."""
    try:
        if path.suffix.lower() in _GEOJSON:
            return _geojson(path, content)
        return _through_gdal(path, content, name)
    except OSError as error:
        raise DataError(f"{path}: cannot be read: {error.strerror}. Check the name.") from None


def _zipped_shapefiles(path: Path) -> list[str]:
    try:
        with zipfile.ZipFile(path) as archive:
            names = [name for name in archive.namelist() if not name.startswith("__MACOSX")]
            return [
                name
                for name in names
                if name.lower().endswith(".shp")
                and archive.open(name).read(4) == _BEGINNINGS[".shp"]
            ]
    except (OSError, RuntimeError, zipfile.BadZipFile):
        return []


def _geojson(path: Path, content: Content) -> Layer:
    import shapely
    from shapely.geometry import shape

    text = path.read_bytes()
    # Parsing takes seconds for each million vertices. The margin is for other lists of numbers.
    beyond = islice(re.finditer(rb"\[\s*-?\d", text), MOST_VERTICES * 11 // 10, None)
    if content == "polygons" and next(beyond, None):
        raise DataError(
            f"{path.name}: the outline has more than the limit of {MOST_VERTICES:,} vertices. "
            "Simplify it in a GIS."
        )
    try:
        top = json.loads(text)
        features = top["features"] if top["type"] == "FeatureCollection" else [top]
        shapes = [each["geometry"] if each["type"] == "Feature" else each for each in features]
        geometries = np.empty(len(shapes), dtype=object)
        with np.errstate(invalid="ignore"):
            geometries[:] = [shape(each) if each else None for each in shapes]
        properties = [each.get("properties") or {} for each in features]
        keys = dict.fromkeys(key for each in properties for key in each)
        attributes = {key: [_text(each.get(key)) for each in properties] for key in keys}
        crs = str(top["crs"]["properties"]["name"]) if top.get("crs") else None
    except json.JSONDecodeError as error:
        raise DataError(
            f"{path.name}: line {error.lineno}: this is not valid JSON ({error.msg}). Export the "
            "layer as GeoJSON again."
        ) from None
    except (
        LookupError,
        TypeError,
        ValueError,
        AttributeError,
        RecursionError,
        shapely.errors.ShapelyError,
    ):
        raise DataError(
            f"{path.name}: this is not GeoJSON, or one of its features has too few coordinates. "
            "Export the layer as GeoJSON again."
        ) from None
    return Layer(geometries, attributes, crs or _unstated_system(geometries))


def _unstated_system(geometries: Any) -> str | None:
    """GeoJSON is in degrees by its standard, but is also used for grids and for local plots."""
    import shapely

    if not len(coordinates := shapely.get_coordinates(geometries)):
        return None
    reach, extent = np.abs(coordinates).max(axis=0), np.ptp(coordinates, axis=0)
    about_origin = (reach <= 2 * extent.max()).all() and 0.5 < extent.max() < 180
    return WGS84 if reach[0] <= 360 and reach[1] <= 90 and not about_origin else None


def _through_gdal(path: Path, content: Content, name: str | None) -> Layer:
    import shapely

    with path.open("rb") as file:
        beginning = file.read(16)
    try:
        import pyogrio.raw
    except ImportError:
        raise DataError(
            f"{path.name}: shapefiles and GeoPackages need the extra gis. Install it with "
            'pip install "mcstudy[gis]", or save the layer as GeoJSON.'
        ) from None
    damaged = (
        f"{path.name}: this is not a whole shapefile or GeoPackage. A shapefile needs its .shx and "
        ".dbf files beside it. Copy them too, or export the layer again."
    )
    if not beginning.startswith(_BEGINNINGS[path.suffix.lower()]):
        raise DataError(damaged)
    sources = [str(path.absolute())]
    if path.suffix.lower() == ".zip":
        sources = [f"/vsizip/{sources[0]}/{member}" for member in _zipped_shapefiles(path)]
    try:
        # GDAL warns of heights that it drops, and of rings that it closes.
        with warnings.catch_warnings(action="ignore"):
            layers = {
                str(layer): (source, shape or "")
                for source in sources
                for layer, shape in pyogrio.list_layers(source)
            }
            name = _chosen(path, {key: shape for key, (_, shape) in layers.items()}, content, name)
            about, _, shapes, values = pyogrio.raw.read(
                layers[name][0], layer=name, force_2d=True, datetime_as_string=True
            )
        geometries = shapely.from_wkb(shapes if shapes is not None else [], on_invalid="fix")
    except (RuntimeError, UnicodeError, shapely.errors.ShapelyError):
        raise DataError(damaged) from None
    attributes = {
        str(field): [_text(value) for value in column.tolist()]
        for field, column in zip(about["fields"], values, strict=True)
    }
    # A GeoPackage must name some system, and has two that stand for none.
    crs = about["crs"] if about["crs"] and "Undefined" not in about["crs"][:40] else None
    return Layer(geometries, attributes, crs)


def _chosen(path: Path, shapes: dict[str, str], content: Content, name: str | None) -> str:
    if name is not None:
        if name not in shapes:
            raise DataError(f"{path.name}: there is no layer {name!r}. {suggestion(name, shapes)}")
        return name
    word = "Point" if content == "points" else "Polygon"
    fitting = [layer for layer, shape in shapes.items() if word in shape] or list(shapes)
    if len(fitting) != 1:
        fix = "Name one with the option sheet" if content == "points" else "Export the one you need"
        raise DataError(
            f"{path.name}: cannot tell which layer holds the {content}: "
            f"{', '.join(map(repr, fitting))}. {fix}."
        )
    return fitting[0]


def _text(value: Any) -> str:
    if value is None or value != value:
        return ""
    return str(int(value) if isinstance(value, float) and value.is_integer() else value).strip()
