"""One colony saved in many ways, and maps that must be refused."""

import json
import sys
import zipfile
from pathlib import Path

import numpy as np
import polars as pl
import pyogrio.raw
import pyproj
import pytest
import shapely

from estimators.errors import InputError

GROUND = shapely.box(0, 0, 90, 60) - shapely.box(50, 30, 90, 60) - shapely.box(10, 10, 25, 20)
GROUND |= shapely.box(100, 0, 120, 20)
DARTS = np.random.default_rng(1).uniform(0, [120, 60], (200, 2))
NESTS = DARTS[shapely.contains_xy(GROUND, DARTS)]
SQUARE = "x,y\n0,0\n120,0\n120,60\n0,60\n"
TRIANGLE = "ring,x,y\n1,0,0\n1,9,0\n1,9,9\n"
BOW = '{"type": "Polygon", "coordinates": [[[0,0],[9,9],[9,0],[0,9]]]}'


def on_earth(points, crs, centre=(-3.2, 56.1)):
    local = f"+proj=aeqd +lon_0={centre[0]} +lat_0={centre[1]} +datum=WGS84"
    return np.column_stack(
        pyproj.Transformer.from_crs(local, crs, always_xy=True).transform(*points.T)
    )


def save(name, shapes, crs=None, layer=None, **attributes):
    """A GIS file, or a table of points or of vertices. `crs` moves the shapes onto the Earth."""
    shapes = np.atleast_1d(shapes)
    if crs:
        shapes = shapely.transform(shapes, lambda points: on_earth(points, crs))
    if name.endswith(".csv"):
        rings = shapely.get_rings(shapely.get_parts(shapes))
        points, ring = shapely.get_coordinates(rings if len(rings) else shapes, return_index=True)
        names = ["Longitude", "Latitude"] if crs == "EPSG:4326" else ["x", "y"]
        table = pl.DataFrame(points, names, orient="row")
        (table.with_columns(ring=ring) if len(rings) else table).write_csv(name)
    elif name.endswith(".geojson"):
        features = [
            {
                "type": "Feature",
                "geometry": shapely.geometry.mapping(shape),
                "properties": {key: values[at] for key, values in attributes.items()},
            }
            for at, shape in enumerate(shapes)
        ]
        Path(name).write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    else:
        pyogrio.raw.write(
            name.replace(".zip", ".shp"),
            shapely.to_wkb(shapes),
            [np.array(values) for values in attributes.values()],
            list(attributes),
            geometry_type=shapes[0].geom_type,
            crs=crs,
            layer=layer,
            driver="KML" if name.endswith(".kml") else None,
        )
        if name.endswith(".zip"):
            with zipfile.ZipFile(name, "w") as archive:
                for suffix in (".shp", ".shx", ".dbf", ".prj"):
                    archive.write(Path(name).with_suffix(suffix))


@pytest.mark.parametrize(
    ("nests", "nests_crs", "outline", "outline_crs", "options"),
    [
        ("n.csv", None, "o.geojson", None, ""),
        ("n.csv", "EPSG:4326", "o.csv", "EPSG:4326", ""),
        ("n.csv", "EPSG:4326", "o.geojson", "EPSG:4326", ""),
        ("n.csv", "EPSG:4326", "o.shp", "EPSG:27700", ""),
        ("n.csv", "EPSG:4326", "o.csv", "EPSG:32630", "--crs EPSG:32630"),
        ("n.csv", "EPSG:32630", "o.geojson", "EPSG:4326", "--crs EPSG:32630"),
        ("n.csv", "EPSG:32630", "o.zip", "EPSG:32630", ""),
        ("n.geojson", "EPSG:4326", "o.gpkg", "EPSG:32630", ""),
        ("n.shp", "EPSG:3857", "o.gpkg", "EPSG:3857", ""),
        ("n.kml", "EPSG:4326", "o.kml", "EPSG:4326", ""),
        ("both.gpkg", "EPSG:4326", "both.gpkg", "EPSG:4326", ""),
    ],
)
@pytest.mark.slow
def test_a_map_is_the_same_however_it_is_saved(
    estimate, nests, nests_crs, outline, outline_crs, options
):
    save("plain.csv", shapely.points(NESTS))
    save("edge.csv", GROUND)
    (expected,), said = estimate("plain.csv --outline edge.csv")
    assert (expected["area"], expected["perimeter"], said) == (GROUND.area, GROUND.length, "")
    save(nests, shapely.points(NESTS), nests_crs, "nests")
    save(outline, GROUND, outline_crs, "ground")
    (row,), said = estimate(f"{nests} --outline {outline} {options}")
    for name in ("points", "mean_distance", "area", "clark_evans"):
        assert row[name] == pytest.approx(expected[name], rel=1e-3)
    assert said == "" or (said.endswith("Results are in metres.\n") and said.count("\n") == 1)


@pytest.mark.parametrize("centre", [(20, 0.1), (180, -17), (-70, 79), (0, 51.5)])
@pytest.mark.parametrize("scale", [1, 3000])
def test_projected_distances_match_geodesics(estimate, centre, scale):
    nests = on_earth((NESTS - [60, 30]) * scale, "EPSG:4326", centre)
    ring = shapely.get_coordinates(shapely.segmentize(shapely.box(-65, -35, 65, 35), 5))
    pl.DataFrame(nests, ["lon", "lat"], orient="row").write_csv("n.csv")
    save("o.geojson", shapely.Polygon(on_earth(ring * scale, "EPSG:4326", centre)))
    first, second = np.indices((len(nests),) * 2).reshape(2, -1)
    arcs = pyproj.Geod(ellps="WGS84").inv(*nests[first].T, *nests[second].T)[2]
    nearest = np.sort(arcs.reshape(len(nests), -1))[:, 1]
    (row,), said = estimate("n.csv --outline o.geojson")
    assert row["mean_distance"] == pytest.approx(nearest.mean(), rel=1e-3), said
    assert row["area"] == pytest.approx(130 * 70 * scale**2, rel=1e-3)


def test_features_are_matched_to_samples_and_keep_leaves_outlines_alone(study):
    left = NESTS[:, 0] < 45
    sides = {"side": np.where(left, "west", "east").tolist(), "year": [2021] * len(NESTS)}
    sides["year"][0] = 2020
    save("n.shp", shapely.points(NESTS), "EPSG:32630", **sides)
    halves = [GROUND & shapely.box(*box) for box in [(0, 0, 45, 60), (45, 0, 120, 60)]]
    save("o.geojson", halves, "EPSG:4326", label=["west", "east"])
    given = {"observed": "n.shp", "outline": "o.geojson", "columns": {"sample": "side"}}
    run = study("spacing", model="poisson", read={"keep": "year = 2021"}, **given)
    counts = dict(run.table("cells").select("sample", "points").rows())
    assert counts == {"west": left[1:].sum(), "east": (~left[1:]).sum()}
    stored = {file.name for file in Path("run/inputs").iterdir()}
    assert stored >= {"n.shp", "n.shx", "n.dbf", "n.prj", "o.geojson"}


def test_an_outline_gives_one_cell_whichever_way_it_runs_and_a_change_is_noticed(study):
    save("n.csv", shapely.points(NESTS))
    ids = []
    for text in (SQUARE, "x,y\n120,60\n120,0\n120,0\n0,0\n0,60\n120,60\n"):
        Path("o.csv").write_text(text)
        run = study("spacing", model="poisson", observed="n.csv", outline="o.csv")
        ids.append(run.table("cells")["cell"].item())
    assert ids[0] == ids[1]
    Path("o.csv").write_text(SQUARE.replace("60", "61"))
    with pytest.raises(InputError, match=r"o\.csv have changed"):
        study("spacing", model="poisson", observed="n.csv", outline="o.csv")


@pytest.mark.parametrize("ground", ["--outline o.csv", "--window 0,120,0,60"])
@pytest.mark.parametrize(("x", "inside"), [(120, True), (120.1, False)])
def test_a_point_on_the_line_or_within_its_rounding_is_inside(estimate, ground, x, inside):
    save("n.csv", shapely.points([*NESTS.round(1), (x, 5)]))
    Path("o.csv").write_text(SQUARE)
    assert bool(estimate(f"n.csv {ground}")[0]) == inside
    Path("o.csv").write_text(SQUARE.replace("120", "119.93"))
    rows, said = estimate(f"n.csv {ground.replace('120', '119.93')}")
    assert bool(rows) == inside and ("lies outside" in said) != inside


@pytest.mark.parametrize(
    ("name", "text", "options", "message"),
    [
        ("o.csv", "x,y\n0,0\n120,60\n120,0\n0,60\n", "", "crosses itself near (60, 30)"),
        ("o.csv", "x,y\n0,0\n1,1\n2,2\n", "", "has no area"),
        ("o.csv", "x,y\n0,0\n1,1\n", "", "has no area"),
        ("o.csv", "x,y\n0,0\n120,0\n,60\n0,60\n", "", "line 4: x = (empty) is missing"),
        ("o.csv", "east,north\n0,0\n9,0\n9,9\n", "", "needs the columns x and y"),
        ("o.csv", SQUARE.replace("120", "80"), "", "lies outside the outline in o.csv"),
        ("o.csv", f"{TRIANGLE}2,5,1\n2,20,1\n2,20,9\n", "", "two rings overlap"),
        ("o.csv", f"{TRIANGLE}2,0,0\n2,9,0\n2,9,9\n", "", "two rings overlap"),
        ("o.csv", "sample,x,y\nb,0,0\nb,120,0\nb,0,99\n", "", "no outline for the sample 'a'"),
        ("o.csv", "lon,lat\n-3.2,56\n-3.1,56\n-3.1,56.1\n", "", "cannot be reconciled"),
        ("o.csv", SQUARE, "--window 0,120,0,60", "takes the place of --window"),
        ("o.csv", SQUARE, "--crs EPSG:0", "not a known coordinate system"),
        ("o.csv", SQUARE, "--crs EPSG:4326", "off by over 1%"),
        ("o.csv", SQUARE, "--rounding 500", "out of all proportion"),
        ("o.csv", SQUARE, "--rounding 1e-320", "out of all proportion"),
        ("o.csv", SQUARE, "--rounding -1", "or 0 for none"),
        ("o.geojson", '{"type": "Polygon",\n[[', "", "line 2: this is not valid JSON"),
        ("o.geojson", "[1, 2]", "", "this is not GeoJSON"),
        ("o.geojson", '{"type": "Point", "coordinates": [1, 2]}', "", "there is no polygon"),
        ("o.geojson", BOW, "", "feature 1: the outline crosses itself"),
        ("o.gpkg", SQUARE, "", "not a whole shapefile, GeoPackage"),
        ("o.shp", "\0\0'\n" + "\0" * 99, "", "needs its .shx"),
    ],
)
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_bad_maps_are_refused_by_name(estimate, name, text, options, message):
    pl.DataFrame(NESTS, ["x", "y"], orient="row").with_columns(sample=pl.lit("a")).write_csv(
        "n.csv"
    )
    Path(name).write_text(text)
    rows, said = estimate(f"n.csv --outline {name} {options}")
    assert rows is None and message in said


def test_limits_and_the_missing_extra_are_named(estimate, monkeypatch):
    save("n.csv", shapely.points(NESTS))
    save("o.gpkg", GROUND, "EPSG:32630")
    assert "a layer of points is needed" in estimate("o.gpkg --outline hull")[1]
    assert "cannot be read" in estimate("n.csv --outline absent.geojson")[1]
    Path("n.gpx").write_text('<?xml version="1.0"?><gpx><wpt lat="1" lon="2"/></gpx>')
    assert "this is an XML file" in estimate("n.gpx --outline hull")[1]
    Path("m.csv").write_text("x (m),y (m)\n1,1\n2,3\n")
    Path("px.csv").write_text(SQUARE.replace("x,y", "x (px),y (px)"))
    assert "m.csv is in m, and px.csv in px" in estimate("m.csv --outline px.csv")[1]
    monkeypatch.setattr("workers.maps.outlines.MOST_VERTICES", 10)
    assert "the limit is 10" in estimate("n.csv --outline o.gpkg")[1]
    monkeypatch.setattr("workers.maps.gis.MOST_VERTICES", 10)
    Path("unread.geojson").write_text("[1, 2], " * 12)
    assert "the limit of 10 vertices" in estimate("n.csv --outline unread.geojson")[1]
    monkeypatch.setitem(sys.modules, "pyogrio.raw", None)
    assert "mcstudy[gis]" in estimate("n.csv --outline o.gpkg")[1]
