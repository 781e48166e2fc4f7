"""Field sheets whose layout could be taken for other data than they hold."""

import json
from itertools import product

import numpy as np
import pytest

SURVEY = "1,1,2.0,20\n1,2,3.0,30\n1,3,1.5,25\n1,4,2.5,15\n"
SURVEY += "2,1,2.2,20\n2,2,3.1,30\n2,3,1.1,25\n2,4,2.9,15\n"
WIDE = "150,120,230,190\n330,70,250,200\n330,230,230,240\n"


@pytest.fixture
def estimate(mcstudy, tmp_path):
    def call(kind, text, *options, refused=False):
        (tmp_path / "sheet.csv").write_text(text, "utf-8")
        done = mcstudy("estimate", kind, "sheet.csv", *options, "--format", "json")
        assert done.returncode == (2 if refused else 0), done.stderr
        return done.stderr if refused else json.loads(done.stdout)

    return call


@pytest.mark.parametrize(
    ("title", "distance", "diameter"),
    [
        ("Distances (m)\n", "Distance", "DBH"),
        ("Hoosier Forest (IN)\n", "Distance", "DBH"),
        ("", "Distance (m) to tree >10 cm", "Diameter (cm) at 1.3 m"),
        ("", "Distance", "Diameter at 1.3 m"),
        ("", "Distance", "DBH1.3m"),
    ],
)
def test_a_length_that_is_no_columns_unit_changes_nothing(estimate, title, distance, diameter):
    plain = estimate("density", f"Point,Quarter,Distance,DBH\n{SURVEY}", "--diameter", "DBH")
    text = f"{title}Point,Quarter,{distance},{diameter}\n{SURVEY}"
    assert estimate("density", text, "--distance", distance, "--diameter", diameter) == plain


@pytest.mark.parametrize(
    "head", ["Distances (cm)\nQ1,Q2,Q3,Q4", "dist_cm_1,dist_cm_2,dist_cm_3,dist_cm_4"]
)
def test_a_unit_in_a_title_or_inside_a_header_is_honoured(estimate, head):
    squares = sum((float(each) / 100) ** 2 for each in WIDE.replace("\n", ",").split(",")[:-1])
    pollard = estimate("density", f"{head}\n{WIDE}")[0]
    assert pollard["density"] == pytest.approx(1e4 * 4 * 11 / (3.14159265 * squares))


def test_a_girth_is_not_taken_for_a_diameter(estimate):
    text = f"Point,Quarter,Distance,GBH (cm)\n{SURVEY}"
    plain = estimate("density", text.replace("GBH", "DBH"), "--diameter", "DBH")[0]["basal_area"]
    named = estimate("density", text.replace("GBH", "size"), "--girth", "size")
    for header in ("GBH", "Circ", "CAP"):
        assert named == estimate("density", text.replace("GBH", header), "--diameter", header)
    assert named[0]["basal_area"] == pytest.approx(plain / 3.14159265**2)


@pytest.mark.parametrize(
    ("head", "first", "columns"),
    [
        ("DBH", "1,1,2.0,12+16", "DBH"),
        ("DBH", '1,1,2.0,"12, 16.0"', "DBH"),
        ("DBH", "1,1,2.0,10;10;10;10", "DBH"),
        ("DBH", "1,1,2.0,12\n1,1,2.0,16", "DBH"),
        ("DBH", "1,1,2.0,12\n1,1,,16", "DBH"),
        ("DBH1,DBH2", "1,1,2.0,12,16", "DBH1,DBH2"),
    ],
)
def test_stems_of_one_tree_add_their_cross_sections(estimate, head, first, columns):
    whole, rest = f"Point,Quarter,Distance,DBH\n{SURVEY}", SURVEY.split("\n", 1)[1]
    split = f"Point,Quarter,Distance,{head}\n{first}\n" + rest.replace(
        "\n", "," * head.count(",") + "\n"
    )
    assert estimate("density", split, "--diameter", columns)[0] == pytest.approx(
        estimate("density", whole, "--diameter", "DBH")[0]
    )
    assert estimate("density", split) == estimate("density", whole)


@pytest.mark.parametrize("again", ["1,1,2.0,20", "1,1,2.4,16"])
def test_a_repeated_row_or_another_tree_is_no_stem(estimate, again):
    text = f"Point,Quarter,Distance,DBH\n{SURVEY}{again}\n"
    assert "listed twice" in estimate("density", text, "--diameter", "DBH", refused=True)


def test_limits_are_never_negative_and_mean_area_is_the_reciprocal(estimate):
    text = "Q1,Q2,Q3,Q4\n0.2,0.3,0.2,0.4\n5,6,4,7\n4,8,5,3\n"
    rows = estimate("density", text, "--order", "3", "--area", "2")
    assert [(row["lower"], row["total_lower"]) for row in rows[1:]] == [(0, 0)] * 3
    assert [row["mean_area"] * row["density"] for row in rows] == pytest.approx([1e4] * 4)
    assert rows[0]["note"] == "clumped: too low"


@pytest.mark.parametrize("head", ["count,quadrats", "aphids,count"])
def test_a_frequency_table_is_not_taken_for_units(estimate, head):
    text = f"{head}\n0,40\n1,22\n2,10\n3,5\n4,2\n"
    assert "frequency table" in estimate("dispersion", text, refused=True)


def test_uneven_classes_are_not_taken_for_nests(estimate):
    text = "distance,nests\n0.5,2\n1,8\n2,20\n4,12\n8,9\n16,5\n"
    assert "'nests' holds the counts" in estimate("spacing", text, refused=True)


@pytest.mark.parametrize("foot", [",12\n,3\n", "All quadrats,12\n"])
def test_unlabelled_sums_and_means_are_left_out(estimate, foot):
    assert estimate("dispersion", f"quadrat,count\n1,0\n2,3\n3,1\n4,8\n{foot}")[0]["mean"] == 3


def test_unlabelled_subtotals_are_left_out(estimate):
    text = "zone,quadrat,count\na,1,3\n,2,4\n,3,0\n,,7\nb,1,8\n,2,1\n,3,2\n,,11\n"
    assert [row["total"] for row in estimate("dispersion", text, "--by", "zone")] == [7, 11]


@pytest.mark.parametrize("last", ["Grand Total", "合計", "everything"])
def test_a_column_of_totals_does_not_enter_the_overlap(estimate, last):
    plain = "site,ant,bee,fly\nA,12,7,0\nB,0,4,9\nC,1,1,1\n"
    summed = f"site,ant,bee,fly,{last}\nA,12,7,0,19\nB,0,4,9,13\nC,1,1,1,3\n"
    assert estimate("overlap", summed, "--by", "site") == estimate("overlap", plain, "--by", "site")


def test_degrees_are_projected_whatever_stands_in_brackets(estimate):
    points = "\n5.1001,65.1002\n5.1007,65.1003\n5.1004,65.1009\n"
    window = ("--window", "5.1,5.101,65.1,65.101")
    for head in ("x (decimal degrees),y (decimal degrees)", "Longitude (WGS84),Latitude (WGS84)"):
        assert estimate("spacing", head + points, *window)[0]["mean_distance"] == pytest.approx(
            43.0, abs=0.05
        )
    assert estimate("spacing", f"Easting (mE),Northing (mN){points}", *window)[0]["points"] == 3


@pytest.fixture
def warns_of_codes(mcstudy, tmp_path):
    def call(distances):
        np.savetxt(tmp_path / "d.csv", distances, "%g", ",", header="q1,q2,q3,q4", comments="")
        done = mcstudy("estimate", "density", "d.csv")
        assert done.returncode == 0, done.stderr
        return "more than chance explains" in done.stderr

    return call


@pytest.mark.parametrize(("code", "count"), [(0, 2), (0, 9), (25, 4), (25, 9)])
def test_a_number_that_stands_for_no_tree_is_warned_of(warns_of_codes, code, count):
    distances = (6 * np.sqrt(np.random.default_rng(1).exponential(size=(20, 4)))).round(2)
    distances[:count, 1] = code
    assert warns_of_codes(distances)


@pytest.mark.slow
def test_rounded_distances_are_seldom_taken_for_codes(warns_of_codes):
    rng, warned = np.random.default_rng(2), 0
    for step, patchiness, points in product([0.01, 0.1, 0.5, 1], [0, 1], [10, 30, 200] * 12):
        scale = 4 * rng.lognormal(0, 0.5 * patchiness, (points, 1))
        distances = scale * np.sqrt(rng.exponential(size=(points, 4)))
        warned += warns_of_codes((distances / step).round() * step)
    assert warned <= 2


@pytest.mark.parametrize(
    ("header", "extra", "value", "option"),
    [
        ("Distance", "Order", "3", "--order 3"),
        ("Distance to 3rd nearest tree", "Site", "A", "--order 3"),
        ("Second-closest (m)", "Site", "A", "--order 2"),
        ("Distance", "Units", "feet", "--unit ft"),
    ],
)
def test_a_design_that_the_sheet_states_is_not_ignored(
    mcstudy, tmp_path, header, extra, value, option
):
    rows = SURVEY.replace("\n", f",{value}\n")
    (tmp_path / "d.csv").write_text(f"Point,Quarter,{header},DBH,{extra}\n{rows}")
    command = ("estimate", "density", "d.csv", "--distance", header)
    assert f"give {option}." in mcstudy(*command).stderr
    done = mcstudy(*command, *option.split())
    assert done.returncode == 0 and f"give {option}." not in done.stderr
