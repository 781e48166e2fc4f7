"""Synthetic maps whose files differ in their units, rings or layers."""

import json
import zipfile
from pathlib import Path

import numpy as np
import polars as pl
import pyogrio.raw
import pyproj
import pytest
import shapely

NESTS = np.random.default_rng(1).uniform(0, 100, (120, 2))
GAPS = np.sort(np.hypot(*(NESTS - NESTS[:, None]).T))[:, 1]
INDEX = GAPS.mean() * 2 * np.sqrt(len(NESTS)) / 100
PLOT = shapely.box(0, 0, 100, 100)
CORNER = np.array([500_000, 6_000_000])
NEW_YORK, ICELAND, NORWAY = (-73.9, 40.7), (-22, 64), (15, 68)


def placed(shapes, crs, centre):
    local = f"+proj=aeqd +lon_0={centre[0]} +lat_0={centre[1]} +datum=WGS84"
    move = pyproj.Transformer.from_crs(local, crs, always_xy=True).transform
    return shapely.transform(np.atleast_1d(shapes), lambda xy: np.column_stack(move(*xy.T)))


def save_layer(name, shapes, crs, layer=None, kind=None):
    kind = kind or shapes[0].geom_type
    pyogrio.raw.write(
        name, shapely.to_wkb(shapes), [], [], geometry_type=kind, crs=crs, layer=layer
    )


def save_geojson(name, shapes, **attributes):
    features = [
        {
            "type": "Feature",
            "geometry": shape if isinstance(shape, dict) else shapely.geometry.mapping(shape),
            "properties": {key: values[at] for key, values in attributes.items()},
        }
        for at, shape in enumerate(shapes)
    ]
    Path(name).write_text(json.dumps({"type": "FeatureCollection", "features": features}))


def save_table(name, points, headers=("x", "y"), **columns):
    table = pl.DataFrame(np.array(points, dtype=float), list(headers), orient="row")
    table.with_columns(pl.Series(key, values) for key, values in columns.items()).write_csv(name)


@pytest.mark.parametrize(("unit", "metres"), [("m", 1), ("cm", 0.01), ("feet", 0.3048)])
@pytest.mark.parametrize("outline", ["feet.gpkg", "degrees.geojson", "yards.csv"])
def test_distances_and_their_outline_may_differ_in_unit(estimate, unit, metres, outline):
    save_layer("feet.gpkg", placed(PLOT, "EPSG:2263", NEW_YORK), "EPSG:2263")
    save_geojson("degrees.geojson", placed(PLOT, "EPSG:4326", ICELAND))
    save_table("yards.csv", shapely.get_coordinates(PLOT) / 0.9144, ("x (yd)", "y (yd)"))
    pl.DataFrame({f"distance ({unit})": GAPS / metres}).write_csv("d.csv")
    (row,), _ = estimate(f"d.csv --outline {outline}")
    assert row["clark_evans"] == pytest.approx(INDEX, rel=1e-4)
    assert row["mean_distance"] == pytest.approx(GAPS.mean() / metres)


def test_a_map_in_feet_says_that_its_figures_are_in_feet(estimate):
    save_layer("nests.shp", placed(shapely.points(NESTS), "EPSG:2263", NEW_YORK), "EPSG:2263")
    save_layer("plot.gpkg", placed(PLOT, "EPSG:32618", NEW_YORK), "EPSG:32618")
    (row,), told = estimate("nests.shp --outline plot.gpkg")
    assert row["mean_distance"] == pytest.approx(GAPS.mean() / 0.3048, rel=1e-3)
    assert "lengths are in ft" in told


def test_a_unit_that_cannot_be_told_is_said_aloud(estimate, caplog):
    def warned():
        return any(each.levelname == "WARNING" for each in caplog.records)

    pl.DataFrame({"distance": GAPS}).write_csv("d.csv")
    assert estimate("d.csv --window 0,100,0,100")[1] == ""
    save_geojson("o.geojson", placed(PLOT, "EPSG:4326", ICELAND))
    assert "assumes that the distances are in m" in estimate("d.csv --outline o.geojson")[1]
    assert not warned()
    save_layer("feet.gpkg", placed(PLOT, "EPSG:2263", NEW_YORK), "EPSG:2263")
    assert "distances are in ft" in estimate("d.csv --outline feet.gpkg")[1] and warned()
    assert "makes that unlikely" in estimate("d.csv --window 0,1,0,1")[1]


def test_points_and_their_outline_may_differ_in_unit(estimate):
    save_table("n.csv", NESTS, ("x (m)", "y (m)"))
    save_table("o.csv", shapely.get_coordinates(PLOT) / 0.3048, ("x (ft)", "y (ft)"))
    (row,), _ = estimate("n.csv --outline o.csv")
    assert (row["area"], row["clark_evans"]) == pytest.approx((10_000, INDEX))
    save_table("km.csv", (NESTS + CORNER) / 1000, ("x (km)", "y (km)"))
    save_layer("o.gpkg", [shapely.box(500_000, 6_000_000, 500_100, 6_000_100)], "EPSG:32630")
    (row,), said = estimate("km.csv --outline o.gpkg")
    assert row["clark_evans"] == pytest.approx(INDEX) and "converted from km to m" in said


def test_far_colonies_in_one_geojson_file_are_in_degrees(estimate):
    names, centres = ["Iceland", "Norway"], (ICELAND, NORWAY)
    save_geojson("o.geojson", [placed(PLOT, "EPSG:4326", c)[0] for c in centres], sample=names)
    samples = np.repeat(names, len(NESTS)).tolist()
    pl.DataFrame({"sample": samples, "distance (m)": np.tile(GAPS, 2)}).write_csv("d.csv")
    nests = np.concatenate([placed(shapely.points(NESTS), "EPSG:4326", c) for c in centres])
    save_geojson("n.geojson", nests, sample=samples)
    for data in ("d.csv --outline o.geojson", "n.geojson --outline hull"):
        rows, _ = estimate(data)
        assert [row["mean_distance"] for row in rows] == pytest.approx([GAPS.mean()] * 2, rel=1e-4)
        assert [row["area"] for row in rows] == pytest.approx([10_000] * 2, rel=0.1)


def test_subplots_in_a_local_geojson_file_stay_lengths(estimate):
    save_geojson("o.geojson", [shapely.box(20, 30, 21, 31), shapely.box(60, 70, 61, 71)])
    pl.DataFrame({"distance": GAPS / 70}).write_csv("d.csv")
    (row,), said = estimate("d.csv --outline o.geojson")
    assert row["area"] == 2 and "taken as lengths" in said


def test_distortion_along_the_diagonal_is_noticed(estimate):
    # Here a step along either axis is right to 1%, and a step along a diagonal is 6% off.
    sinusoidal = "+proj=sinu +datum=WGS84"
    save_layer("n.gpkg", placed(shapely.points(NESTS), sinusoidal, (10, 45)), sinusoidal)
    (row,), _ = estimate("n.gpkg --outline hull")
    assert row["mean_distance"] == pytest.approx(GAPS.mean(), rel=1e-5)


def test_two_layers_of_one_name_must_be_chosen_between(estimate):
    with zipfile.ZipFile("n.zip", "w") as archive:
        for year, count in ((2020, 120), (2021, 50)):
            save_layer("nests.shp", shapely.points(NESTS[:count] + CORNER), "EPSG:32630")
            for suffix in ("shp", "shx", "dbf", "prj"):
                archive.write(f"nests.{suffix}", f"{year}/nests.{suffix}")
    rows, said = estimate("n.zip --outline hull")
    assert rows is None and "'2020/nests', '2021/nests'" in said
    assert estimate("n.zip --outline hull --sheet 2020/nests")[0][0]["points"] == 120


def test_a_height_and_a_time_after_the_coordinates_are_left_out(estimate):
    places = shapely.get_coordinates(placed(shapely.points(NESTS), "EPSG:4326", NORWAY))
    save_geojson("n.geojson", [{"type": "Point", "coordinates": [*xy, 3, 1.7e9]} for xy in places])
    (row,), _ = estimate("n.geojson --outline hull")
    assert row["mean_distance"] == pytest.approx(GAPS.mean(), rel=1e-5)


@pytest.mark.parametrize(("nests", "outline"), [("a.gpkg", "a.gpkg"), ("n.shp", "a.gpkg")])
def test_a_layer_of_no_stated_type_is_read_from_an_oddly_named_folder(estimate, nests, outline):
    Path("plain").mkdir()
    points = placed(shapely.points(NESTS), "EPSG:2263", NEW_YORK)
    save_layer("plain/n.shp", points, "EPSG:2263")
    save_layer("plain/a.gpkg", points, "EPSG:2263", "nests")
    save_layer("plain/a.gpkg", placed(PLOT, "EPSG:2263", NEW_YORK), "EPSG:2263", "plot", "Unknown")
    Path("plain").rename("new!")
    (row,), _ = estimate(f"new!/{nests} --outline new!/{outline}")
    assert row["clark_evans"] == pytest.approx(INDEX, rel=1e-4)


SQUARE, HOLE = [(0, 0), (100, 0), (100, 100), (0, 100)], [(20, 60), (60, 60), (60, 20), (20, 20)]
ROUND = 50 + 50 * np.column_stack([f(np.arange(24) * np.pi / 12) for f in (np.cos, np.sin)])


@pytest.mark.parametrize(
    ("vertices", "columns", "area"),
    [
        (SQUARE + HOLE, {"id": [1] * 4 + [2] * 4, "sign": [1] * 4 + [-1] * 4}, 8400),
        (SQUARE + HOLE[::-1], {"k": ["outer"] * 4 + ["pond"] * 4}, 8400),
        (SQUARE + [(x + 200, y) for x, y in HOLE], {"k": [7] * 4 + [3] * 4}, 11_600),
        (ROUND, {"day": [1] * 12 + [2] * 12}, shapely.Polygon(ROUND).area),
    ],
)
def test_any_column_may_number_the_rings_but_a_stretch_is_none(estimate, vertices, columns, area):
    pl.DataFrame({"distance": GAPS}).write_csv("d.csv")
    save_table("o.csv", vertices, **columns)
    assert estimate("d.csv --outline o.csv")[0][0]["area"] == pytest.approx(area)


def test_outlines_are_matched_to_samples_by_any_of_their_columns(estimate):
    sites, years = np.repeat(["north", "south"], 60), np.tile([1, 2], 60)
    pl.DataFrame({"site": sites, "year": years, "distance": GAPS}).write_csv("d.csv")
    save_table("o.csv", SQUARE + HOLE, title=["north"] * 4 + ["south"] * 4)
    rows, _ = estimate("d.csv --outline o.csv --by site,year")
    assert [row["area"] for row in rows] == [10_000, 10_000, 1600, 1600]
    save_table("o.csv", SQUARE + HOLE, k=[1] * 4 + [2] * 4)
    assert "all samples share the whole outline" in estimate("d.csv --outline o.csv --by year")[1]


def test_polygons_that_overlap_draw_a_warning(estimate):
    save_table("n.csv", NESTS)
    save_geojson("o.geojson", [PLOT, shapely.box(0, 0, 110, 100)], year=[2020, 2021])
    assert "its polygons overlap" in estimate("n.csv --outline o.geojson")[1]
