"""Synthetic maps and sheets that once gave wrong answers in silence."""

from pathlib import Path

import polars as pl
import pytest

from results_store import open_run

pytestmark = pytest.mark.usefixtures("cases")


@pytest.fixture
def run(mcstudy):
    def call(name, old="[parameters]", new="[parameters]"):
        file = Path(f"{name}.toml")
        file.write_text(file.read_text().replace(old, new))
        done = mcstudy("run", file, "--serial", "--restart")
        assert done.returncode == 0, done.stderr
        return open_run(f"runs/{name}"), done.stderr

    return call


def p_value(result, column="p_value"):
    return result.table("best_fit")[column].item()


@pytest.mark.parametrize(
    ("data", "window", "wrong", "outline"),
    [
        ("slanting-beach.csv", "499993,500071,4800000,4800078", 0.6, "slanting-beach-outline"),
        (
            "two-colonies.csv --by colony",
            "500000,500100,4800000,4800510",
            0.207,
            "two-colonies-outlines",
        ),
    ],
)
def test_a_regular_colony_is_regular_in_its_outline(estimate, data, window, wrong, outline):
    rows, said = estimate(f"{data} --window {window}")
    assert {round(row["clark_evans"], 3) for row in rows} == {wrong}
    assert said.count("of the window is empty") == len(rows) and "--outline" in said
    rows, said = estimate(f"{data} --outline {outline}.csv")
    assert ({round(row["clark_evans"], 3) for row in rows}, said) == ({1.479}, "")


def test_plain_degrees_draw_a_warning_and_crs_projects_them(estimate):
    (row,), said = estimate("degrees.csv --window 22,29,61,66")
    assert round(row["mean_distance"], 4) == 0.2422 and "--crs EPSG:4326" in said
    (row,), said = estimate("degrees.csv --window 22,29,61,66 --crs EPSG:4326")
    assert round(row["mean_distance"], -2) == 17_600 and "in metres" in said


def test_whole_metres_do_not_reject_a_true_model(run):
    result, said = run("whole-metres")
    assert p_value(result) > 0.05 and "rounded to 1." in said
    result, said = run("whole-metres", new="[parameters]\nrounding = 0")
    assert p_value(result, "classes_p_value") < 0.01 and "rounded" not in said


def test_distances_within_a_plot_need_its_window(run):
    result, said = run("plot-distances")
    assert p_value(result) == 0.007 and "no edges" in said and "window =" in said
    # The 90 discs have a diameter of 1, so their true density in the window is 90/196.
    result, said = run("plot-distances", "density = 0.5", "density = 0.46\nwindow = [0, 14, 0, 14]")
    assert p_value(result) > 0.05 and "no edges" not in said


def test_tight_clumps_reject_poisson(run):
    assert run("clumps")[0].table("best_fit")["verdict"].item() == "rejected"


def test_a_stand_is_surveyed_inside_its_outline(run):
    assert "of the window is empty" in run("l-stand")[1]
    result, said = run("l-stand", "window = [0, 100, 0, 100]", 'outline = "l-stand-outline.csv"')
    rows = result.replicates().filter(pl.col("method") == "pollard").collect()
    assert rows["truth"].unique().item() == pytest.approx(0.1)
    assert rows["estimate"].mean() == pytest.approx(0.09, abs=0.003) and "empty" not in said


def test_an_open_class_does_not_reject_a_true_model(run):
    result, said = run("open-class")
    assert p_value(result) > 0.05 and "open class" in said
    data = pl.read_csv("open-class.csv")["count"].to_numpy()
    counts = result.replicates().collect()["counts"].list.to_array(8).to_numpy()
    # Two nests that are each other's neighbours change class together.
    assert set((counts - data) @ range(8)) == {0, 1}


def test_morisita_is_far_too_high_in_tight_clusters(run):
    table = run("tight-clusters")[0].table("efficiency").filter(method="morisita")
    for spread, least, most in [(0.1, 0.62, 0.92), (0.5, 0.15, 0.25)]:
        for row in table.filter(cluster_spread=spread).iter_rows(named=True):
            assert least - 4 * row["bias_mcse"] < row["bias"] < most + 4 * row["bias_mcse"]


@pytest.mark.parametrize("header", ["distance_rank", "NEAR_RANK", "rank", "n"])
def test_only_the_nearest_of_several_neighbours_is_used(estimate, header):
    file = Path("three-neighbours.csv")
    file.write_text(file.read_text().replace("distance_rank", header))
    (row,), said = estimate(file.name)
    assert (row["points"], round(row["mean_distance"], 4)) == (60, 2.5254)
    assert "3 neighbours of each nest" in said


def test_ranks_of_something_else_drop_no_row(estimate):
    rows = pl.read_csv("three-neighbours.csv").select("distance")
    for ranks in (rows["distance"].rank("ordinal"), pl.Series(range(180)) // 60 + 1):
        rows.with_columns(rank=ranks).write_csv("ranked.csv")
        assert estimate("ranked.csv")[0][0]["points"] == 180
