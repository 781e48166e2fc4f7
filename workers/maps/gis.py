"""GIS files: GeoJSON, shapefiles, GeoPackages and KML, as geometries with their attributes."""

import json
import logging
import re
import shutil
import tempfile
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any, Literal

import numpy as np

from estimators.arrays import BoolArray, FloatArray
from estimators.errors import suggestion
from workers.kind import DataError
from workers.maps.coordinates import nearest_distinct

Content = Literal["points", "polygons"]

#: Of an outline.
MOST_VERTICES = 1_000_000
WGS84 = "EPSG:4326"
_GEOJSON = (".geojson", ".json")
#: How each file begins. GDAL goes by content, and would open any of its formats under these names.
_BEGINNINGS = {
    ".shp": re.compile(rb"\x00\x00\x27\x0a"),
    ".gpkg": re.compile(rb"SQLite format 3\x00"),
    ".zip": re.compile(rb"PK"),
    ".kml": re.compile(rb"(\xef\xbb\xbf)?\s*(<\?[^>]*>\s*|<!--[^>]*-->\s*)*<kml\b"),
}
_COMPANIONS = (".shx", ".dbf", ".prj", ".cpg")
#: In degrees.
_LARGEST_COLONY = 2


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
                and _BEGINNINGS[".shp"].match(archive.open(name).read(4))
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
            geometries[:] = [shape(_in_plane(each)) if each else None for each in shapes]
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
    return Layer(geometries, attributes, crs or _unstated_system(path.name, geometries))


def _in_plane(geometry: dict[str, Any]) -> dict[str, Any]:
    """A GeoJSON geometry without the height and the time that may follow x and y."""

    def cut(nested: list[Any]) -> list[Any]:
        if not nested or not isinstance(nested[0], list):
            return nested[:2]
        # Most rings have two numbers for each vertex, and a large one is not copied.
        is_ring = bool(nested[0]) and not isinstance(nested[0][0], list)
        return nested if is_ring and max(map(len, nested)) == 2 else list(map(cut, nested))

    if "geometries" in geometry:
        return geometry | {"geometries": list(map(_in_plane, geometry["geometries"]))}
    return geometry | {"coordinates": cut(geometry["coordinates"])}


def _unstated_system(name: str, geometries: Any) -> str | None:
    """GeoJSON is in degrees by its standard, but is also used for grids and for local plots.

    A local plot spreads about (0, 0). Colonies in several countries may do so too, taken together,
    so each feature is judged by itself.
    """
    import shapely

    if not len(coordinates := shapely.get_coordinates(geometries)):
        return None
    if not (np.abs(coordinates) <= [360, 90]).all():
        return None
    whole = np.concatenate([coordinates.min(axis=0), coordinates.max(axis=0)])
    if not _about_origin(whole[None]).any():
        return WGS84
    parts = shapely.get_parts(geometries)
    bounds = shapely.bounds(parts[shapely.get_dimensions(parts) > 0])
    if not len(bounds):
        return WGS84 if _are_far_colonies(coordinates) else None
    if _about_origin(bounds).any():
        return None
    # A hundredth of a degree is about a kilometre, and no colony is mapped so coarsely.
    precise = (coordinates != coordinates.round(2)).any()
    if precise and np.median(bounds[:, 2:] - bounds[:, :2]) < _LARGEST_COLONY:
        return WGS84
    logging.getLogger("mcstudy").info(
        f"{name}: the coordinates are taken as lengths on a local plot. If they are degrees, give "
        f"the option crs as {WGS84}."
    )
    return None


def _about_origin(bounds: FloatArray) -> BoolArray:
    extent = (bounds[:, 2:] - bounds[:, :2]).max(axis=1)
    return (np.abs(bounds).max(axis=1) <= 2 * extent) & (extent > 0.5) & (extent < 180)


def _are_far_colonies(points: FloatArray) -> bool:
    """Whether neighbours are hundreds of times closer than points spread over a plot would be."""
    distances = nearest_distinct(points)[0]
    return bool(np.median(distances) * len(distances) ** 0.5 < np.ptp(points, axis=0).max() / 500)


def _through_gdal(path: Path, content: Content, name: str | None) -> Layer:
    import shapely

    with path.open("rb") as file:
        beginning = file.read(1000)
    try:
        import pyogrio.raw
    except ImportError:
        raise DataError(
            f"{path.name}: shapefiles, GeoPackages and KML need the extra gis. Install it with "
            'pip install "mcstudy[gis]", or save the layer as GeoJSON.'
        ) from None
    damaged = (
        f"{path.name}: this is not a whole shapefile, GeoPackage or KML file. A shapefile needs "
        "its .shx and .dbf files beside it. Copy them too, or export the layer again."
    )
    if not _BEGINNINGS[path.suffix.lower()].match(beginning):
        raise DataError(damaged)
    try:
        # GDAL warns of heights that it drops, and of rings that it closes.
        with warnings.catch_warnings(action="ignore"), _plainly_named(path) as plain:
            layers = _layers(plain)
            source, layer = layers[_chosen(path, layers, content, name)][:2]
            about, _, shapes, values = pyogrio.raw.read(
                source, layer=layer, force_2d=True, datetime_as_string=True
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


@contextmanager
def _plainly_named(path: Path) -> Iterator[Path]:
    """The file, or a copy of it if its path holds a mark that pyogrio reads as part of a URL."""
    marks = re.compile("[!?#;]")
    if not marks.search(str(path.absolute())):
        yield path.absolute()
        return
    with tempfile.TemporaryDirectory() as folder:
        for each in (path, *companions(path)):
            shutil.copyfile(each, Path(folder, marks.sub("_", each.name)))
        yield Path(folder, marks.sub("_", path.name))


def _layers(path: Path) -> dict[str, tuple[str, str, str]]:
    """Each layer's source, its name there, and its type of geometry.

    The key is its name. Shapefiles of one name in a zip file are told apart by their folders.
    """
    import pyogrio

    sources = {str(path): ""}
    if path.suffix.lower() == ".zip":
        sources = {f"/vsizip/{path}/{member}": member[:-4] for member in _zipped_shapefiles(path)}
    found = [
        (source, str(layer), shape or "")
        for source in sources
        for layer, shape in pyogrio.list_layers(source)
    ]
    names = [layer for _, layer, _ in found]
    return {each[1] if names.count(each[1]) == 1 else sources[each[0]]: each for each in found}


def _shapes_in(source: str, layer: str, declared: str) -> str:
    """A layer's types of geometry. One that declares none is judged by its first features."""
    import pyogrio.raw
    import shapely

    if not declared.startswith(("Unknown", "GeometryCollection")):
        return declared
    shapes = pyogrio.raw.read(source, layer=layer, force_2d=True, max_features=100)[2]
    parts = shapely.get_parts(shapely.from_wkb(shapes, on_invalid="ignore"))
    return " ".join({part.geom_type for part in parts})


def _chosen(
    path: Path, layers: dict[str, tuple[str, str, str]], content: Content, name: str | None
) -> str:
    if name is not None:
        if name not in layers:
            raise DataError(f"{path.name}: there is no layer {name!r}. {suggestion(name, layers)}")
        return name
    shapes = {key: _shapes_in(*layer) for key, layer in layers.items()}
    words = ("Point",) if content == "points" else ("Polygon", "LineString")
    choices = ([layer for layer, shape in shapes.items() if word in shape] for word in words)
    fitting = next(filter(None, choices), list(layers))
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
