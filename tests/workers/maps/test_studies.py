"""Both kinds inside an outline, from the study to the report."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest
import shapely
from matplotlib.figure import Figure
from scipy.spatial import KDTree

import orchestrator
from calibration.spacing_maps import thomas
from estimators.density.bounded_layouts import lay_out_inside
from estimators.density.bounded_search import bounded_distances, edge_sectors
from estimators.density.search import index_stand
from estimators.errors import InputError
from estimators.patterns.poisson import poisson_points
from estimators.patterns.window import Window
from orchestrator.report.contents import read_contents
from workers.maps.polygons import as_outline, as_polygons

pytestmark = pytest.mark.usefixtures("cases")

L_STAND = shapely.box(0, 0, 100, 100) - shapely.box(40, 40, 100, 100)
HOLED = Window.around(as_outline(L_STAND - shapely.box(9, 9, 20, 30) | shapely.box(70, 70, 90, 99)))
MODELS = [
    {"model": ["poisson", "saturated", "territory"]},
    {"model": "packing", "density": 0.3},
    {"model": "adjustment", "steps": 2},
    {"model": "mixed_packing", "density": 0.004},
    {"model": "clustered", "cluster_size": [3, 6], "cluster_spread": [0.5, 1]},
]


def plots_of(run):
    return {plot.name: plot for plot in read_contents(run).findings.plots}


def drawn(panel):
    panel.draw(axes := Figure().add_subplot())
    return axes.lines[0].get_xydata()


@pytest.mark.parametrize("rounding", [pytest.param(0, marks=pytest.mark.slow), 0.5])
@pytest.mark.slow
def test_every_model_runs_in_an_outline_and_replays_on_the_map(study, mcstudy, rounding):
    files = {"observed": "slanting-beach.csv", "outline": "slanting-beach-outline.csv"}
    run = study("spacing", 30, MODELS, rounding=rounding, **files)
    best = run.table("best_fit")
    assert best["p_value"].null_count() == 0 and best["failures"].sum() == 0
    assert best.filter(model="clustered")["fitted"].to_list() == ["cluster_spread"] * 2
    ground = shapely.Polygon(pl.read_csv(files["outline"]).to_numpy())
    rows = run.replicates().filter(replicate=1).collect().sort("step").unique("cell", keep="last")
    for row in rows.iter_rows(named=True):
        mcstudy(
            "replay", "run", "--cell", row["cell"], "--replicate", 1, "--data", f"{row['cell']}.csv"
        )
        data = pl.read_csv(f"{row['cell']}.csv")
        points = (data.filter(step=2) if "step" in data else data)["x", "y"].to_numpy()
        assert shapely.dwithin(ground, shapely.points(points), rounding + 1e-6).all()
        assert np.allclose(points * 2, np.rint(points * 2), rtol=0, atol=1e-6) == bool(rounding)
        mean = KDTree(points).query(points, k=2)[0][:, 1].mean()
        assert row["clark_evans"] == pytest.approx(2 * mean * (len(points) / ground.area) ** 0.5)


@pytest.mark.slow
@pytest.mark.parametrize(
    "ground",
    [
        shapely.LineString([(0, 0), (900, 700), (1500, 0)]).buffer(0.5),
        shapely.union_all([shapely.Point(9 * k, k % 3).buffer(1 + k % 2) for k in range(12)]),
    ],
)
def test_a_saturated_outline_holds_the_points_asked_for(study, ground):
    Path("o.geojson").write_text(shapely.to_geojson(ground))
    run = study("spacing", 60, model="saturated", points=150, outline="o.geojson")
    assert run.replicates().collect()["nests"].mean() == pytest.approx(150, rel=0.015)


def test_clusters_beat_poisson_on_a_clumped_map(study):
    grid = [{"model": "poisson"}, {"model": "clustered", "cluster_spread": [0.02, 0.05, 0.1, 0.2]}]
    run = study("spacing", 99, grid, observed="clumps.csv", window=[0, 200, 0, 100])
    assert run.table("best_fit")["model"].to_list() == ["clustered", "poisson"]
    assert "discrepancy_cluster_spread" in plots_of(run)


@pytest.mark.slow
def test_the_colony_is_reported_beside_a_simulated_one(mcstudy, caplog):
    mcstudy("example", "colony")
    run = orchestrator.run("colony.toml", replicates=20, serial=True)
    assert not [record for record in caplog.records if record.levelname == "WARNING"]
    assert run.table("best_fit")["model"][0] == "packing"
    plots = plots_of(run)
    data, simulated = map(drawn, plots["map"].panels)
    assert data.shape == simulated.shape == (300, 2)
    assert np.ptp(simulated, axis=0) == pytest.approx(np.ptp(data, axis=0), rel=0.15)


def test_the_pp_plot_shows_the_papers_ks_distance(study, mcstudy):
    mcstudy("example", "gulls")
    run = study("spacing", 2, model="poisson", observed="gulls.csv", sample="fuscus")
    shares = drawn(plots_of(run)["pp"].panels[0])
    assert np.ptp(shares, axis=1).max() == pytest.approx(0.1356, abs=5e-5)


@pytest.mark.parametrize(("sectors", "order"), [(1, 1), (2, 3), (4, 2), (7, 1)])
def test_edges_and_distances_match_a_slow_survey(sectors, order):
    rng, ground = np.random.default_rng(sectors), as_polygons(HOLED.outline)
    trees, points = poisson_points(rng, 2, 40, HOLED)
    rotations = rng.uniform(0, 2 * np.pi, 40)
    edge = edge_sectors(HOLED.outline, points, rotations, sectors, 6)
    found = bounded_distances(
        index_stand(trees, HOLED.width, HOLED.height), points, rotations, order, edge
    )
    assert 0.1 < edge.mean() < 0.9
    for (i, k), distance in np.ndenumerate(found):
        angles = rotations[i] + (k + np.linspace(0, 1, 200)) * 2 * np.pi / sectors
        arc = points[i] + 6 * np.column_stack([np.cos(angles), np.sin(angles)])
        assert edge[i, k] != ground.contains(shapely.Polygon([points[i], *arc][sectors < 3 :]))
        offsets = (trees - points[i]) @ [1, 1j]
        own = (np.angle(offsets) - rotations[i]) % (2 * np.pi) // (2 * np.pi / sectors) == k
        expected = np.sort([*np.abs(offsets[own]), *[np.inf] * order])[order - 1]
        assert distance == pytest.approx(np.nan if edge[i, k] else expected, nan_ok=True)


@pytest.mark.parametrize("layout", ["random", "regular", "stratified"])
def test_layouts_cover_an_outline_without_bias(layout):
    rng, ground = np.random.default_rng(1), as_polygons(HOLED.outline)
    surveys = [lay_out_inside(rng, layout, 23, HOLED) for _ in range(400)]
    assert shapely.contains_xy(ground, np.concatenate(surveys)).all()
    share = (ground & shapely.box(0, 0, 33, 200)).area / ground.area
    counts = np.array([(points[:, 0] < 33).sum() for points in surveys])
    assert abs(counts.mean() - 23 * share) < 4 * counts.std() / 20
    assert (counts.var() < 0.7 * 23 * share * (1 - share)) == (layout != "random")


def test_pollard_is_unbiased_in_random_stands_in_the_l(study):
    run = study("density", 1000, outline="l-stand-outline.csv", individuals=640, order=1)
    row = run.table("efficiency").row(0, named=True)
    assert abs(1 + row["bias"] - 0.995) < 4 * np.hypot(row["bias_mcse"], 0.005)
    assert row["buffer"] == pytest.approx((4 * np.log(100) / np.pi) ** 0.5, abs=1e-3)


def test_every_population_takes_an_outline(study):
    grid = [
        {"population": ["poisson", "packing", "clustered"], "layout": "stratified"},
        {"population": ["hexagonal", "square"]},
        {
            "population": "patches",
            "patch_side": 12,
            "within": ["poisson", "packing"],
            "layout": "regular",
        },
    ]
    run = study("density", 12, grid, outline="l-stand-outline.csv", individuals=2000)
    table = run.table("efficiency").filter(method="morisita")
    assert (table["replicates"] > 0).all() and table["bias"].abs().max() < 0.2
    assert len(drawn(plots_of(run)["map"].panels[0])) == 2000


def test_vacant_sectors_are_failures_with_their_reason(study):
    run = study("density", 5, outline="l-stand-outline.csv", individuals=100, order=1, buffer=0)
    assert set(run.table("failures")["error"]) == {"Vacant"}
    assert run.table("efficiency").filter(replicates=5)["method"].to_list() == ["warde_petranka"]


@pytest.mark.parametrize(
    ("kind", "parameters", "message"),
    [
        ("density", {"buffer": 2}, "buffer applies to a survey inside an outline"),
        ("density", {"outline": "hull"}, "needs coordinates"),
        ("density", {"population": "mapped", "stand": "l-stand.csv"}, "needs window"),
        ("spacing", {"model": "poisson", "rounding": 1}, "applies to a map"),
        ("spacing", {"model": "poisson", "cluster_size": 3}, "does not apply"),
        ("spacing", {"model": "clustered", "points": 10}, "more than the 10 points"),
        ("spacing", {"model": "poisson", "outline": "l-stand.csv"}, "crosses itself"),
        ("spacing", {"model": "poisson", "outline": "absent.shp"}, "there is no file"),
    ],
)
def test_bad_parameters_are_refused(study, kind, parameters, message):
    with pytest.raises(InputError, match=message):
        study(kind, **parameters)


@pytest.mark.slow
def test_clusters_beat_poisson_on_thomas_maps(study):
    rng, ground = np.random.default_rng(1), shapely.box(0, 0, 125, 80)
    maps = [thomas(rng, ground, 200, 5, 0.4 * 50**0.5) for _ in range(40)]
    samples = np.repeat(range(40), [len(points) for points in maps])
    pl.DataFrame(np.concatenate(maps), ["x", "y"]).with_columns(sample=samples).write_csv("n.csv")
    grid = [{"model": "poisson"}, {"model": "clustered", "cluster_size": 5, "cluster_spread": 0.4}]
    best = study("spacing", 99, grid, observed="n.csv", window=[0, 125, 0, 80]).table("best_fit")
    winners = best.unique("sample", keep="first")["model"].to_list()
    assert winners.count("clustered") >= 36


def hard_core(rng, points, least):
    """Random sequential packing in a square of 80, rounded to 0.1."""
    found = np.empty((0, 2))
    while len(found) < points:
        point = rng.uniform(0, 80, 2)
        if (np.hypot(*(found - point).T) >= least).all():
            found = np.vstack([found, point])
    return found.round(1)


@pytest.mark.slow
def test_fine_rounding_does_not_reject_packing_whose_least_distance_is_a_tested_one(study):
    rng, maps = np.random.default_rng(1), 30
    points = np.vstack([hard_core(rng, 160, 4) for _ in range(maps)])
    table = pl.DataFrame(points, ["x", "y"], orient="row")
    table.with_columns(sample=np.repeat(range(maps), 160)).write_csv("m.csv")
    keys = {"observed": "m.csv", "window": [0, 80, 0, 80], "model": "packing", "density": 0.4}
    run = study("spacing", 999, **keys)
    assert (run.table("best_fit")["p_value"] <= 0.05).sum() <= 5
    exact = study("spacing", 999, out="exact", rounding=0, **keys)
    assert (exact.table("best_fit")["p_value"] <= 0.05).sum() > 10


def test_a_grid_that_stops_short_is_named_when_all_is_rejected(study, caplog):
    points = hard_core(np.random.default_rng(1), 160, 4)
    pl.DataFrame(points, ["x", "y"], orient="row").write_csv("m.csv")
    for densities, is_short in ([0.05, 0.2], True), ([0.05, 0.2, 0.4], False):
        caplog.clear()
        grid = [{"model": "packing", "density": densities}]
        study("spacing", 199, grid, observed="m.csv", window=[0, 80, 0, 80]).table("best_fit")
        assert ("packing at density = 0.2. Extend the grid" in caplog.text) == is_short
