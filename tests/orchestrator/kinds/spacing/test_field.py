import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

import orchestrator

GULLS = Path(orchestrator.__file__).parent / "examples" / "gulls" / "gulls.csv"
CLASSES = "distance,count\n1,5\n2,12\n3,20\n4,9\n5,6\n"


@pytest.fixture
def command(mcstudy, tmp_path):
    def call(file, *options):
        if isinstance(file, str):
            (tmp_path / "nests.csv").write_text(file, encoding="utf-8")
            file = "nests.csv"
        return mcstudy("estimate", "spacing", file, *options, "--format", "json")

    return call


def rows(result):
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


def csv(header, values):
    return "\n".join([header, *(",".join(map(repr, row)) for row in values.tolist())]) + "\n"


@pytest.mark.parametrize(
    ("options", "points", "mean", "eberhardt", "chi_square", "ratio", "gap"),
    [
        ("fuscus --pool 2,16", 493, 8.069, 1.1327, 131.24, 152.82, 0.1356),
        ("argentatus --pool 3,19", 499, 10.248, 1.1608, 119.10, 131.87, 0.1086),
        ("ridibundus --pool 0.4,2.6", 139, 1.276, 1.2987, 28.98, 29.43, 0.1118),
        (
            "crassirostris --pool .35,1.15 --density .6476",
            315,
            0.63,
            1.0925,
            207.02,
            224.75,
            0.2461,
        ),
    ],
)
def test_gulls_match_table_4(command, options, points, mean, eberhardt, chi_square, ratio, gap):
    (row,) = rows(command(GULLS, "--sample", *options.split()))
    digits = {"mean_distance": 3, "eberhardt": 4, "chi_square": 2, "likelihood_ratio": 2}
    found = [round(row[name], places) for name, places in digits.items()]
    assert (row["points"], *found) == (points, mean, eberhardt, chi_square, ratio)
    assert round(row["ks_distance"], 4) == gap


def test_finpines_match_spatstat(command, reference_data):
    (row,) = rows(command(reference_data / "finpines.csv", "--window", "-5,5,-8,2"))
    assert row["clark_evans"] == pytest.approx(0.889998024, abs=1e-9)
    assert row["clark_evans_donnelly"] == pytest.approx(0.856386168, abs=1e-9)


def test_a_row_for_each_nest_gives_what_the_class_counts_give(command):
    fuscus = pl.read_csv(GULLS, infer_schema_length=None).filter(sample="fuscus")
    raw = np.repeat(fuscus["distance"].to_numpy(), fuscus["count"].to_numpy())
    (found,) = rows(command(csv("distance", raw[:, None]), "--pool", "2,16"))
    assert round(found["chi_square"], 2) == 131.24
    assert round(found["ks_distance"], 4) == 0.1356


def test_raw_distances_match_scipy(command):
    distances = np.random.default_rng(1).rayleigh(2, 200)
    (row,) = rows(command(csv("distance", distances[:, None]), "--density", 0.04))
    model = stats.rayleigh(scale=(2 * np.pi * 0.04) ** -0.5)
    assert row["mean_distance"] == pytest.approx(distances.mean())
    assert row["eberhardt"] == pytest.approx(1 + stats.variation(distances) ** 2)
    assert row["ks_distance"] == pytest.approx(stats.kstest(distances, model.cdf).statistic)


def test_large_map_coordinates_lose_no_precision(command):
    points = np.random.default_rng(2).integers(0, 10_000, (150, 2)) / 1024
    nearest = np.sort(cdist(points, points), axis=1)[:, 1]
    shifted = csv("Easting,Northing", points + np.array([500_000, 6_000_000]))
    (row,) = rows(command(shifted, "--window", "500000,500010,6000000,6000010"))
    assert row["mean_distance"] == pytest.approx(nearest.mean(), rel=1e-14)
    assert row["clark_evans"] == pytest.approx(nearest.mean() * 2 * np.sqrt(1.5), rel=1e-14)


@pytest.mark.parametrize(
    ("text", "options", "note"),
    [
        ("distance,count\n~1,5\n2,12\n3,20\n4,9\n5+,6\n", "", ""),
        ("distance,count\n4,9\n1,5\n5,6\n3,20\n2,12\n", "", ""),
        ("Distance (m),Frequency\n1,5.0\n2,12\n3,20\n4,9\n5,6\n", "", ""),
        (CLASSES.replace("distance,count", "r,n"), "--distance r --count n", ""),
        (CLASSES + "NA,3\n", "", "line 7: 1 row without a distance is left out"),
    ],
)
def test_classes_read_the_same_however_they_are_saved(command, text, options, note):
    result = command(text, *options.split())
    assert rows(result) == rows(command(CLASSES))
    assert note in result.stderr


def test_a_missing_count_keeps_its_class(command):
    result = command(CLASSES.replace("2,12", "2,"))
    assert rows(result) == rows(command(CLASSES.replace("2,12", "2,0")))
    assert "line 3: 1 row without a count is taken to hold no nests" in result.stderr


def test_a_class_that_was_left_out_is_reported(command):
    assert "none lies between 1 and 3" in command(CLASSES.replace("2,12\n", "")).stderr


def test_duplicate_points_are_reported_and_kept(command):
    result = command("x,y\n1,1\n5,1\n1,1\n5,4\n", "--window", "0,9,0,9")
    assert rows(result)[0]["mean_distance"] == 1.5
    assert "line 4: this point is a duplicate" in result.stderr


def test_samples_of_coordinates_are_not_each_others_neighbours(command):
    text = "plot,x,y\nb,1,1\na,1,2\nb,4,1\na,1,7\n"
    found = rows(command(text, "--window", "0,9,0,9", "--by", "plot"))
    assert [(row["sample"], row["mean_distance"]) for row in found] == [("b", 3), ("a", 5)]
    assert "give --by plot" in command(text, "--window", "0,9,0,9").stderr


def test_a_sample_too_small_for_classes_still_gets_its_indices(command):
    result = command("nest,distance\n1,1\n2,2\n3,3\n4,4\n5,5\n")
    (row,) = rows(result)
    assert (row["mean_distance"], row["chi_square"]) == (3, None)
    assert "a single class" in result.stderr


def test_a_unit_in_the_header_shows_that_coordinates_are_lengths(command):
    text = "x (m),y (m)\n40.1,20.1\n40.5,20.1\n"
    assert rows(command(text, "--window", "40,41,20,21"))[0]["mean_distance"] == pytest.approx(0.4)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (CLASSES.replace("3,20", "3,-20"), "", "nests.csv: line 4: count = -20 is negative"),
        (CLASSES.replace("3,20", "3,0.2"), "", "line 4: count = 0.2 is not a whole number"),
        (CLASSES.replace("3,20", "-3,20"), "", "line 4: distance = -3 is negative"),
        (CLASSES.replace("count", "Frequency (%)"), "", "holds shares"),
        (CLASSES.replace("count\n", "n\n~"), "", "name it with --count"),
        ("distance\n1.5\n26+\n3\n", "", "line 3: distance = 26+"),
        (CLASSES + "2,1\n", "", "line 7: the class 2 comes twice"),
        (CLASSES.replace("count", "n"), "", "If 'n' holds the counts, name it with --count"),
        (CLASSES.replace("distance", "gap"), "", "--distance"),
        ("distance,count\n1,0\n2,0\n", "", "no nest at a distance above 0"),
        ("id,distance\n1,NA\n2,NA\n", "", "no row has a distance"),
        (CLASSES, "--sample a", "no column 'sample'"),
        (GULLS, "--sample fuscis", "Did you mean 'fuscus'?"),
        (CLASSES, "--pool 4", "must be two distances"),
        (CLASSES, "--pool 4,2", "the smaller first"),
        (CLASSES, "--density 0", "above 0"),
        ("x,y\n1,1\n5,7\n", "", "Give --window XMIN,XMAX,YMIN,YMAX"),
        ("x,y\n1,1\n5,7\n", "--window 0,0,9,9", "each minimum below its maximum"),
        ("x,y\n1,1\n5,7\n", "--window 0,9,0,nan", "must be XMIN,XMAX,YMIN,YMAX"),
        ("x,y\n1,1\n5,7\n", "--window 0,9,0,6", "line 3: y = 7 lies outside the window"),
        ("x,y\n1,1\n", "--window 0,9,0,6", "no neighbour"),
        ("x,y\n141.557,40.539\n141.558,40.538\n", "--window 141,142,40,41", "Project them"),
        ("x (m),y (cm)\n1,1\n5,7\n", "--window 0,9,0,9", "different units"),
    ],
)
def test_bad_input_is_refused_with_its_place(command, text, options, message):
    result = command(text, *options.split())
    assert result.returncode == 2
    assert message in result.stderr
