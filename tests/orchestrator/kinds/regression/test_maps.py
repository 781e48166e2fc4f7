"""Regression on polygons, scattered points, listed neighbours and rasters. All are synthetic."""

import json
import re

import numpy as np
import polars as pl
import pyproj
import pytest
import shapely
from scipy.spatial.distance import pdist, squareform
from scipy.special import expit

import orchestrator
from orchestrator.data_files import ReadOptions
from orchestrator.data_files.gis_tables import read_table
from orchestrator.report.contents import read_contents
from orchestrator.report.drawing import panel_figure
from workers.kinds.regression.layout import read_layout
from workers.kinds.regression.parameters import RegressionParameters
from workers.maps.map_table import with_polygons

MODEL = "--response share --covariates height --knots 0"
WEST, NORTH = 650_000, 5_300_000


def landscape():
    """9 rows from the north by 12 columns, with a hole and some shares of 0 and 1."""
    rng = np.random.default_rng(0)
    height = rng.uniform(0, 3, (9, 12)).round(3)
    share = expit(height - 1.5 + rng.normal(size=height.shape)).round(4)
    share[2:4, 3:5], share[0, :2], share[7, 5] = np.nan, 0, 1
    return share, height


def cells():
    share, height = landscape()
    row, column = np.nonzero(~np.isnan(share))
    x, y = WEST + 100.0 * column + 50, NORTH - 100.0 * row - 50
    columns = {"x": x, "y": y, "share": share[row, column], "height": height[row, column]}
    return pl.DataFrame(columns).with_columns(name=pl.format("u{}", pl.int_range(pl.len())))


def boxes(table, half=50):
    x, y = table["x", "y"].to_numpy().T
    return shapely.box(x - half, y - half, x + half, y + half)


def write_layer(path, shapes, table=None):
    rows = table.drop("x", "y").to_dicts() if table is not None else [{"n": 1}] * len(shapes)
    features = [
        {"type": "Feature", "properties": row, "geometry": shape and json.loads(shape)}
        for row, shape in zip(rows, shapely.to_geojson(shapes), strict=True)
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}), "utf-8")
    return path


def write_raster(path, bands, west=WEST, crs="EPSG:32632", names=(), dtype="float32"):
    rasterio = pytest.importorskip("rasterio")
    path.parent.mkdir(exist_ok=True)
    values = np.nan_to_num(bands, nan=-9999).astype(dtype)
    count, height, width = values.shape
    driver = "AAIGrid" if path.suffix == ".asc" else "GTiff"
    transform = rasterio.Affine(100, 0, west, 0, -100, NORTH)
    with rasterio.open(
        path, "w", driver, width, height, count, crs, transform, dtype, nodata=-9999
    ) as file:
        file.write(values)
        if names:
            file.descriptions = names
    return path


def write_folder(folder, **changes):
    share, height = landscape()
    write_raster(folder / "share.tif", [share])
    write_raster(folder / "height.asc", **{"bands": [height], "dtype": "float64"} | changes)
    return folder


@pytest.fixture
def estimate(mcstudy):
    def call(file, options="", model=MODEL):
        words = f"{model} {options} --format csv".split()
        done = mcstudy("estimate", "regression", file, *words)
        assert "Traceback" not in done.stderr
        return None if done.returncode else pl.read_csv(done.stdout.encode()), done.stderr

    return call


def assert_same_fit(found, wanted):
    assert found[0] is not None, found[1]
    assert found[0]["estimand"].equals(wanted["estimand"])
    figures = ["estimate", "se", "lower", "upper", "log_likelihood", "moran_before", "moran_after"]
    np.testing.assert_allclose(found[0][figures], wanted[figures], rtol=1e-8)


def links_of(file, **keys):
    sheet = with_polygons(read_table(file, ReadOptions()))
    return read_layout(sheet, RegressionParameters(data="", response="", **keys), None).links


def test_a_grid_has_one_fit_as_a_table_as_polygons_and_as_rasters(estimate, tmp_path):
    table, options = cells(), "--neighbours 2 --corner-counts --transform power"
    table.write_csv(tmp_path / "grid.csv")
    wanted, _ = estimate("grid.csv", f"--x x --y y {options}")
    assert "zero_corners" in wanted["estimand"]
    shuffled = table.sample(fraction=1, shuffle=True, seed=1)
    for file in (
        write_layer(tmp_path / "grid.geojson", boxes(shuffled), shuffled),
        write_raster(tmp_path / "bands.tif", landscape(), names=("share", "height")),
        write_folder(tmp_path / "layers"),
    ):
        assert_same_fit(estimate(file, options), wanted)


def test_a_distance_and_a_list_give_the_fit_of_the_grid(estimate, tmp_path):
    (table := cells()).write_csv(tmp_path / "grid.csv")
    wanted, _ = estimate("grid.csv", "--x x --y y")
    assert_same_fit(estimate("grid.csv", "--within 100"), wanted)
    near = np.argwhere(squareform(pdist(table["x", "y"].to_numpy()) <= 100))
    for pairs in (near, near[near[:, 0] < near[:, 1]]):
        ids = table["name"].to_numpy()[pairs].astype(str)
        columns = {"number": range(len(ids)), "from": ids[:, 0], "to": ids[:, 1]}
        pl.DataFrame(columns).write_csv(tmp_path / "pairs.csv")
        found = estimate("grid.csv", "--neighbour-list pairs.csv --id name --x x --y y")
        assert_same_fit(found, wanted)
        assert "not used: number" in found[1]


def test_rows_that_are_left_out_take_their_polygons_with_them(estimate, tmp_path):
    table = cells()
    table.filter(pl.col("height") > 0.4)[1:].write_csv(tmp_path / "grid.csv")
    shapes = boxes(table)
    shapes[(table["height"] > 0.4).arg_max()] = None
    file = write_layer(tmp_path / "grid.geojson", shapes, table)
    found = estimate(file, "--keep height>0.4 --na-values 7")
    assert_same_fit(found, estimate("grid.csv", "--x x --y y")[0])


def test_digitised_polygons_are_neighbours_within_the_tolerance(tmp_path, caplog):
    shapes, rng = boxes(cells()), np.random.default_rng(1)
    exact = links_of(write_layer(tmp_path / "exact.geojson", shapes))
    corners = shapely.get_coordinates(shapes).reshape(-1, 5, 2)[:, :4]
    shaken = shapely.polygons(corners + rng.uniform(-0.03, 0.03, corners.shape))
    np.testing.assert_array_equal(links_of(write_layer(tmp_path / "a.geojson", shaken)), exact)
    assert "snap" not in caplog.text
    assert not len(links_of(write_layer(tmp_path / "b.geojson", boxes(cells(), 49.7))))
    assert "snap them together" in caplog.text


def test_bricks_holes_and_parts_touch_without_shared_vertices(tmp_path):
    box = shapely.box
    shapes = [
        box(0, 0, 400, 100),
        box(100, 100, 200, 200),
        shapely.Polygon([(300, 100), (350, 150), (250, 150)]),
        box(1000, 0, 1300, 300) - box(1100, 100, 1200, 200),
        box(1100, 100, 1200, 200) | box(400, 20, 500, 80),
        box(2000, 0, 2100, 100),
    ]
    links = links_of(write_layer(tmp_path / "odd.geojson", np.array(shapes)))
    assert links.tolist() == [[0, 1, 0], [0, 2, 1], [0, 4, 0], [3, 4, 0]]


def test_two_surveys_in_one_layer_are_refused(estimate, tmp_path):
    twice = pl.concat([cells(), cells()])
    found, told = estimate(write_layer(tmp_path / "years.geojson", boxes(twice), twice))
    assert found is None
    assert "this polygon is listed twice" in told


def test_degrees_are_measured_in_metres_across_the_date_line(tmp_path):
    rng = np.random.default_rng(2)
    lon, lat = (rng.uniform(175, 185, 60) + 180) % 360 - 180, rng.uniform(60, 70, 60)
    pl.DataFrame({"longitude": lon, "latitude": lat}).write_csv(tmp_path / "sites.csv")
    one, other = np.triu_indices(60, 1)
    metres = pyproj.Geod(ellps="WGS84").inv(lon[one], lat[one], lon[other], lat[other])[2]
    links = links_of(tmp_path / "sites.csv", within=150_000.0)
    np.testing.assert_array_equal(links[:, :2], np.c_[one, other][metres <= 150_000])


@pytest.mark.parametrize("digits", [4, 0])
def test_scattered_plots_are_told_the_least_distance_that_fits_them(estimate, tmp_path, digits):
    rng = np.random.default_rng(3)
    points = rng.uniform(0, 100, (60, 2)).round(digits)
    table = pl.DataFrame({"x": points[:, 0], "y": points[:, 1], "z": rng.normal(size=60)})
    table.write_csv(tmp_path / "plots.csv")
    model = "--response z --transform identity --x x --y y"
    within = float(re.search(r"--within ([\d.]+)", estimate("plots.csv", model=model)[1])[1])
    least = np.sort(squareform(pdist(points)))[:, 1].max()
    assert least <= within < 1.01 * least
    found, told = estimate("plots.csv", f"--within {within}", model)
    assert found["n"][0] == 60
    assert "no neighbour" not in told
    assert "no neighbour: " in estimate("plots.csv", f"--within {0.98 * within}", model)[1]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--within 900", "not sparse. The limit is 100, or half"),
        ("--within 5", "leaves no unit alone is 100 map units"),
        ("--within 0", "is no distance"),
        ("--within nan", "is no distance"),
        ("--within 100 --neighbours 2", "needs corners"),
        ("--within 100 --neighbour-list grid.csv", "Keep one or the other"),
        ("--within 100 --id share --keep share<2", "is the id of an earlier row"),
        ("--neighbour-list absent.gal", "absent.gal"),
    ],
)
def test_options_that_cannot_be_met_are_refused(estimate, tmp_path, options, words):
    cells().write_csv(tmp_path / "grid.csv")
    found, told = estimate("grid.csv", options)
    assert found is None
    assert words in told


@pytest.mark.parametrize(
    ("file", "text", "words"),
    [
        ("a.csv", "from,to\nu0,u1\nu1,v9\n", "a.csv: line 3: to = v9 is an unknown id"),
        ("a.csv", "from,to\nu0,u1\nu1,u0\nu1,u2\n", "line 4: the list is not symmetric: 'u1'"),
        ("a.csv", "u0,u1\nu1,u2\nu2,u3\n", "no headers"),
        ("a.gal", "3\nu0 1\nu1\nu1 1\nu2\nu2 0\n\n", "a.gal: line 3: the list is not symmetric"),
        ("a.gal", "2\nu0 1\nu1\nu1 1\nu0\n", "no entry for the id 'u2'"),
        ("a.gal", "3\nu0 2\nu1\n", "line 3: u0 should have 2 neighbours, and 1 are listed"),
        ("a.gal", "3\nu0 1\nu1\n", "promises 3 units, and it has 1"),
        ("a.gal", "", "does not give the number of units"),
    ],
)
def test_a_bad_list_is_refused_by_name(estimate, tmp_path, file, text, words):
    cells()[: 3 if file.endswith("gal") else 9].write_csv(tmp_path / "grid.csv")
    (tmp_path / file).write_text(text)
    found, told = estimate("grid.csv", f"--neighbour-list {file} --id name")
    assert found is None
    assert words in told


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"west": WEST + 50}, "up to 0.5 cells"),
        ({"bands": np.ones((1, 9, 11))}, "9 rows and 12 columns, and height.asc has 9 and 11"),
        ({"crs": "EPSG:32633"}, "another coordinate system"),
    ],
)
def test_rasters_that_are_not_aligned_are_refused(estimate, tmp_path, changes, words):
    found, told = estimate(write_folder(tmp_path / "layers", **changes))
    assert found is None
    assert "layers: share.tif is not aligned" in told
    assert words in told


def test_a_raster_is_read_with_its_scale_and_is_refused_when_cut_short(estimate, tmp_path):
    rasterio = pytest.importorskip("rasterio")
    file = write_raster(tmp_path / "heat.tif", [[[10, np.nan], [30, 40]]], dtype="int16")
    with rasterio.open(file, "r+") as raster:
        raster.scales, raster.offsets = [0.5], [-1]
    sheet = read_table(file, ReadOptions())
    assert sheet.numbers("heat").tolist() == [4, 14, 19]
    assert sheet.numbers("y").tolist() == [NORTH - 50, NORTH - 150, NORTH - 150]
    assert sheet.place(1) == "heat.tif: cell 3"
    file.write_bytes(file.read_bytes()[:100])
    assert "heat.tif: the raster is damaged" in estimate(file)[1]


def study_of(data, **parameters):
    parameters |= {"data": str(data), "response": "share", "covariates": ["height"], "knots": [0]}
    return {"kind": "regression", "seed": 1, "replicates": 100, "parameters": parameters}


def test_a_study_of_polygons_draws_them_and_says_what_the_covariate_does(estimate, tmp_path):
    table = cells()
    file = write_layer(tmp_path / "grid.geojson", boxes(table), table)
    run = orchestrator.run(study_of(file, id="name"), out=tmp_path / "run", serial=True)
    fitted = run.table("fitted").join(
        table.rename({"x": "east", "y": "north"}), left_on="unit", right_on="name"
    )
    assert fitted["observed", "centre_x"].rows() == fitted["share", "east"].rows()
    once = estimate(file)[0].row(0, named=True)
    for row in run.table("moran").to_dicts():
        assert row["p_value"] == once[f"moran_{row['residuals']}_p_value"]

    findings = read_contents(run).findings
    slope = run.table("intervals").filter(estimand="height_1")["estimate"][0]
    assert f"unit of “height”, the logit of “share” changes by +{slope:#.4g}" in findings.answer[0]
    plot = next(plot for plot in findings.plots if plot.name == "fitted")
    shapes = panel_figure(plot.panels[0]).axes[0].collections[0]
    paths = zip(shapes.get_paths(), shapes.get_array(), strict=True)
    drawn = {(*path.vertices[:4].mean(axis=0), value) for path, value in paths}
    assert drawn == set(fitted["east", "north", "share"].rows())

    # The order of the features, and where each ring starts, are no part of a cell.
    write_layer(file, shapely.reverse(boxes(table[::-1])), table[::-1])
    again = orchestrator.run(study_of(file, id="name"), out=tmp_path / "again", serial=True)
    assert again.table("intervals").equals(run.table("intervals"))


def test_a_study_of_a_folder_maps_it_in_its_own_coordinates(tmp_path):
    run = orchestrator.run(
        study_of(write_folder(tmp_path / "layers")), out=tmp_path / "run", serial=True
    )
    assert (tmp_path / "run/inputs/share.tif").exists()
    plot = next(plot for plot in read_contents(run).findings.plots if plot.name == "fitted")
    image = panel_figure(plot.panels[0]).axes[0].images[0]
    assert list(image.get_extent()) == [WEST, WEST + 1200, NORTH - 900, NORTH]
    assert image.get_array()[0, 0] == landscape()[0][-1, 0]
