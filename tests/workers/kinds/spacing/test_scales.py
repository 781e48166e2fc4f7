"""Synthetic maps that are judged at every scale, from the study to the report."""

import json
from dataclasses import replace
from importlib import import_module
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import shapely
from matplotlib.figure import Figure
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist

import orchestrator
from calibration.spacing_maps import in_degrees, packed, thomas, uniform
from estimators.errors import InputError
from orchestrator.kinds.spacing.report.samples import samples_of
from orchestrator.rendering.headline import headline
from orchestrator.report.contents import read_contents
from results_store import open_run
from results_store.tables.spacing import global_test

SQUARE = shapely.box(0, 0, 100, 100)
POISSON = {"model": "poisson"}
HALVES = {"poor": shapely.box(-5, -5, 60, 105), "rich": shapely.box(60, -5, 105, 105)}


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def call(data, *grid, replicates=199, out="run", **parameters):
        columns = data if isinstance(data, dict) else {"x (m)": data[:, 0], "y (m)": data[:, 1]}
        pl.DataFrame(columns).write_csv("nests.csv")
        parameters = {"observed": "nests.csv", "window": [0, 100, 0, 100]} | parameters
        keys = {
            "kind": "spacing",
            "seed": 1,
            "replicates": replicates,
            "grid": [*grid] or [POISSON],
        }
        given = {name: value for name, value in parameters.items() if value is not None}
        return orchestrator.run(keys | {"parameters": given}, out=out, serial=True)

    return call


def case(name):
    return pl.read_csv(Path(__file__).parent / "cases" / f"{name}-synthetic.csv").to_numpy()


def nearest(points):
    return KDTree(points).query(points, k=2)[0][:, 1]


def on_a_step(rng, count):
    points = uniform(rng, SQUARE, 5 * count)
    return points[(points[:, 0] > 60) | (rng.random(len(points)) < 0.25)][:count]


def write_habitat(classes, name="habitat.csv", column="habitat", convert=lambda columns: columns):
    points, owners = shapely.get_coordinates(list(classes.values()), return_index=True)
    columns = convert({"x": points[:, 0], "y": points[:, 1]})
    pl.DataFrame(columns | {column: np.array(list(classes))[owners]}).write_csv(name)


def test_loose_clumps_are_rejected_where_the_classes_miss_them(study, caplog):
    points = case("loose-clumps")
    run = study(points)
    (row,) = run.table("best_fit").to_dicts()
    assert row["verdict"] == "rejected" and row["classes_p_value"] > 0.05
    assert "give poisson a habitat" in caplog.text
    scales = run.table("scales")
    pairs, near = scales.filter(curve="pairs"), scales.filter(curve="nearest")
    assert pairs["distance"].to_list() == list(range(1, 26))
    assert pairs["observed"].to_list() == [np.sum(pdist(points) <= r) for r in pairs["distance"]]
    assert near["observed"].to_list() == [np.sum(nearest(points) <= r) for r in near["distance"]]
    # The chance that two uniform points in a unit square lie within r of each other.
    r, n = pairs["distance"].to_numpy() / 100, len(points)
    expected = n * (n - 1) / 2 * (np.pi * r**2 - 8 / 3 * r**3 + r**4 / 2)
    assert (np.abs(pairs["mean"] - expected) < 4 * pairs["mean_mcse"]).all()
    findings = read_contents(run).findings
    assert findings.answer[0].startswith("Clumped ") and findings.answer[0].endswith(" m.")
    findings.plots[0].panels[0].draw(axes := Figure().add_subplot())
    besag = 100 * r * (np.sqrt(pairs["observed"].to_numpy() / expected) - 1)
    assert axes.lines[0].get_ydata() == pytest.approx(besag, abs=0.06)
    (index,) = run.table("indices").to_dicts()
    assert index["clark_evans_observed"] == pytest.approx(nearest(points).mean() * n**0.5 / 50)
    below = (run.replicates().collect()["clark_evans"] <= index["clark_evans_observed"]).sum()
    assert index["clark_evans_p_value"] == pytest.approx(2 * (below + 1) / 200)


def test_steps_and_gaps_do_not_change_what_each_row_is_tested_against(study, rng, monkeypatch):
    run = study(uniform(rng, SQUARE, 40), {"model": "adjustment", "steps": 2}, replicates=30)
    rows = run.replicates().filter(pl.col("replicate") >= 10).collect()
    whole = read_contents(run).evidence.source
    source = whole.with_batches(lambda: iter([rows.lazy()]))
    monkeypatch.setattr(global_test, "_MOST_COUNTS", 1)
    tests = global_test.global_tests(replace(source, cells=[replace(*whole.cells, attempted=20)]))
    assert sorted(tests["step", "replicates"].rows()) == [(0, 20), (1, 20), (2, 20)]
    for step, means in tests["step", "mean"].rows():
        assert means[:25] == pytest.approx(np.mean(rows.filter(step=step)["pairs"].to_list(), 0))


def test_the_report_ranks_adjustment_with_the_other_models_of_its_map(study, rng):
    adjustment = {"model": "adjustment", "steps": 2}
    run = study(uniform(rng, SQUARE, 40), POISSON, adjustment, replicates=30)
    (sample,) = samples_of(read_contents(run).evidence)
    assert {row["label"] for row in sample.models} == {"poisson", "adjustment"}


def test_one_stray_point_hides_nothing(study):
    run = study(case("one-stray"))
    assert run.table("best_fit")["verdict"].item() == "rejected"
    assert run.table("envelope")["observed_count"].max() < 50


@pytest.mark.slow
def test_the_answer_names_both_scales(study, rng):
    patches = shapely.union_all([shapely.Point(*xy).buffer(14) for xy in [(25, 25), (70, 65)]])
    answer = read_contents(study(packed(rng, patches, 100, 2.1))).findings.answer[0]
    assert answer.startswith("Regular below 2 m, and clumped from 3 to 25 m")


@pytest.mark.slow
def test_uneven_ground_is_random_within_its_habitat(study, mcstudy):
    points = case("uneven-habitat")
    write_habitat(HALVES)
    run = study(points, POISSON, POISSON | {"habitat": [10, "habitat.csv"]}, replicates=399)
    best = run.table("best_fit")
    assert best["verdict"][0] == "rejected" and (best["p_value"][1:] > 0.05).all()
    smooth = run.table("scales").filter(cell=best["cell"][1])
    assert set(smooth["curve"]) == {"pairs"} and smooth["distance"].max() == 5
    mcstudy("replay", "run", "--cell", best["cell"][2], "--replicate", 3, "--data", "one.csv")
    assert (pl.read_csv("one.csv")["x"] > 60).sum() == np.sum(points[:, 0] > 60)
    assert "not rejected for the data with habitat = 10" in str(read_contents(run).findings.details)


def test_rounded_nests_on_a_border_are_shared_by_the_densities_of_its_classes(study, rng):
    # The node x = 60 stands for 57.5 to 62.5. Of its nests, 1 in 9 come from the poor side.
    x = np.r_[rng.uniform(0, 60, 300), rng.uniform(60, 100, 1600)]
    points = (np.column_stack([x, rng.uniform(0, 100, len(x))]) / 5).round() * 5
    write_habitat(HALVES)
    run = study(points, habitat="habitat.csv", replicates=19)
    (arrays,) = Path("run/inputs/data").glob("*.npz")
    poor, rich = np.load(arrays)["habitat_counts"]
    assert poor + rich == 1900 and abs(poor - 300) < 4 * (112 / 9) ** 0.5
    assert "the data with habitat = habitat.csv" in " ".join(read_contents(run).findings.answer)
    assert "habitat.csv" in headline(run)


@pytest.mark.slow
@pytest.mark.parametrize("habitat", ["habitat.csv", 12])
def test_a_true_habitat_holds_its_level_on_coarsely_rounded_maps(study, rng, habitat):
    points = (np.vstack([on_a_step(rng, 170) for _ in range(60)]) / 4).round() * 4
    data = {"sample": np.repeat(range(60), 170), "x": points[:, 0], "y": points[:, 1]}
    write_habitat(HALVES)
    p_values = study(data, habitat=habitat, replicates=99).table("best_fit")["p_value"]
    assert len(p_values) == 60 and (p_values <= 0.05).mean() < 0.05 + 3 * (0.0475 / 60) ** 0.5


def test_clusters_are_rejected_in_a_smooth_habitat(study, rng):
    run = study(thomas(rng, SQUARE, 300, 5, 2), habitat=10)
    assert run.table("best_fit")["verdict"].item() == "rejected"


@pytest.mark.slow
def test_a_gis_habitat_in_degrees_is_projected_with_the_map(study, rng):
    def degrees(xy):
        return np.column_stack([*in_degrees({"x": xy[:, 0], "y": xy[:, 1]}).values()])

    def feature(shape, **properties):
        geometry = json.loads(shapely.to_geojson(shapely.transform(shape, degrees)))
        return {"type": "Feature", "geometry": geometry, "properties": properties}

    features = [feature(shape, cover=name, id=name[0]) for name, shape in HALVES.items()]
    Path("cover.geojson").write_text(
        json.dumps({"type": "FeatureCollection", "features": features})
    )
    Path("plot.geojson").write_text(json.dumps(feature(SQUARE)))
    points = on_a_step(rng, 200)
    data = in_degrees({"x": points[:, 0], "y": points[:, 1]})
    files = {"window": None, "outline": "plot.geojson", "habitat": "cover.geojson"}
    with pytest.raises(InputError, match=r"columns = \{habitat"):
        study(data, **files)
    run = study(data, columns={"habitat": "cover"}, **files)
    assert run.table("best_fit")["p_value"].item() > 0.05
    (arrays,) = Path("run").rglob("*.npz")
    assert np.load(arrays)["habitat_counts"].tolist() == np.bincount(points[:, 0] > 60).tolist()


@pytest.mark.slow
def test_a_coarse_grid_is_unclear_and_a_finer_one_gives_a_confidence_set(study, caplog):
    points = packed(np.random.default_rng(2), SQUARE, 200, 100 * (0.3 / 200) ** 0.5)
    (row,) = study(points, {"model": "packing", "density": [0.1, 0.5]}).table("best_fit").to_dicts()
    assert (row["verdict"], row["accepted_values"]) == ("unclear", [])
    assert row["untried_between"] == [0.1, 0.5] and "too coarse" in caplog.text
    run = study(points, {"model": "packing", "density": [0.1, 0.3, 0.5]})
    (row,) = run.table("best_fit").to_dicts()
    assert (row["best_value"], row["accepted_values"]) == (0.3, [0.3])
    (row,) = (
        study(points, {"model": "packing", "density": [0.05, 0.1]}).table("best_fit").to_dicts()
    )
    assert row["verdict"] == "rejected"


def test_rounded_ties_count_alike_in_the_data_and_the_patterns(study, rng):
    points = np.rint(uniform(rng, SQUARE, 300))
    window = [500_000, 500_100, 4_800_000, 4_800_100]
    run = study(points + window[::2], {"model": "packing", "density": 1e-7}, window=window)
    pairs = run.table("scales").filter(curve="pairs")
    assert pairs["observed"].to_list() == [np.sum(pdist(points) <= r) for r in range(1, 26)]
    # Five nodes lie within one step of a node, and only itself lies nearer.
    assert pairs["mean"][0] == pytest.approx(300 * 299 / 2 * 5 / 100**2, rel=0.08)


def test_distances_in_a_known_ground_have_the_nearest_curve(study, rng, caplog):
    distances = nearest(uniform(rng, SQUARE, 200))
    pl.DataFrame({"x (m)": [0, 100, 100, 0], "y (m)": [0, 0, 100, 100]}).write_csv("plot.csv")
    run = study({"distance (cm)": (10 * distances).round() * 10}, window=None, outline="plot.csv")
    scales = run.table("scales")
    assert set(scales["curve"]) == {"nearest"} and not scales["outside"].any()
    assert scales["observed"].to_list() == [np.sum(distances <= r) for r in scales["distance"]]
    run = study({"distance": distances}, window=[0, 1, 0, 1], out="shape")
    assert "different units" in caplog.text
    assert run.table("best_fit")["curve_distance"].item() is None


@pytest.mark.parametrize("points", [np.mgrid[5:100:10, 5:100:10].reshape(2, -1).T, None])
def test_a_lattice_and_a_few_points_need_no_classes(study, rng, points):
    run = study(uniform(rng, SQUARE, 6) if points is None else points)
    assert (run.table("best_fit")["p_value"].item() <= 0.05) == (points is not None)


@pytest.mark.slow
def test_a_map_that_was_judged_by_classes_says_so_until_it_is_run_again(
    study, rng, monkeypatch, caplog
):
    points = uniform(rng, SQUARE, 60)
    with monkeypatch.context() as released:
        released.setattr(
            import_module("workers.kinds.spacing.cells"), "judged_by_curves", lambda *_: ({}, {})
        )
        study(points, replicates=20)
    assert "weaker test" in " ".join(read_contents(open_run("run")).notes)
    assert "weaker test" not in " ".join(read_contents(study(points, replicates=20)).notes)
    with pytest.raises(InputError, match=r"the data in nests\.csv have changed"):
        study(points[1:], replicates=20)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"reach": 0}, "reach"),
        ({"reach": 1e9}, r"reach = 1e\+09 is more than the 141 across"),
        ({"habitat": -1}, "habitat = -1 must be a positive length"),
        ({"habitat": 0.5}, "habitat = 0.5 is far below the points' spacing"),
        ({"habitat": 5000}, "more than the map's longer side"),
        ({"habitat": 10, "points": 50}, "habitat needs patterns of the map's own size"),
        ({"habitat": "overlap.csv"}, "habitat classes 'poor' and 'rich' overlap"),
        ({"habitat": "part.csv"}, r"nests\.csv: line \d+: this point lies in no polygon"),
        ({"habitat": 10, "model": "saturated"}, 'habitat does not apply to model = "saturated"'),
    ],
)
def test_bad_input_is_refused_by_name(study, rng, parameters, message):
    write_habitat(HALVES | {"rich": shapely.box(50, 0, 100, 100)}, "overlap.csv")
    write_habitat({"poor": HALVES["poor"]}, "part.csv")
    with pytest.raises(InputError, match=message):
        study(uniform(rng, SQUARE, 100), POISSON | parameters)


@pytest.mark.slow
def test_a_reach_that_counts_too_many_pairs_is_refused(study, rng):
    with pytest.raises(InputError, match="reach = 90 would count about 200,000,000 pairs"):
        study(rng.uniform(0, 100, (20_000, 2)), reach=90)
