import csv
import json
import math
from pathlib import Path

import numpy as np
import pytest

DISTANCES = np.array([[1.5, 2.0, 0.5, 3.0], [2.5, 1.0, 4.0, 1.5], [0.8, 3.5, 2.2, 1.1]])
POLLARD = 4 * 11 / (math.pi * np.sum(DISTANCES**2)) * 10_000
BODY = "".join(",".join(map(str, row)) + "\n" for row in DISTANCES)
WIDE = "q1,q2,q3,q4\n" + BODY
ROWS = [f"{i + 1},{j + 1},{r}\n" for (i, j), r in np.ndenumerate(DISTANCES)]
LONG = "point,quarter,distance\n" + "".join(ROWS)


@pytest.fixture
def command(mcstudy):
    def call(sheet, *options):
        if isinstance(sheet, str):
            Path("sheet.csv").write_text(sheet, encoding="utf-8")
            sheet = "sheet.csv"
        done = mcstudy("estimate", "density", sheet, *options, "--format", "json")
        done.rows = json.loads(done.stdout) if done.returncode == 0 else []
        done.by_method = {row["method"]: row for row in done.rows}
        return done

    return call


@pytest.mark.parametrize(
    ("file", "order", "method", "column", "want"),
    [
        ("lamington.csv", 1, "pollard", "density", "2160.95"),
        ("lamington.csv", 1, "pollard", "lower", "1676.98"),
        ("lamington.csv", 1, "pollard", "upper", "2787.47"),
        ("lamington.csv", 1, "cottam_curtis", "density", "2200.70"),
        ("lamington.csv", 1, "morisita_2", "density", "2078.42"),
        ("lamington-vacant.csv", 1, "warde_petranka", "density", "2024.03"),
        ("pauoa.csv", 1, "cottam_curtis", "density", "3156.17"),
        ("ito.csv", 3, "morisita_1", "density", "2771.749"),
        ("ito.csv", 3, "morisita_2", "density", "1942.823"),
        ("ito.csv", 3, "pollard", "density", "1280.569"),
    ],
)
def test_published_surveys(command, reference_data, file, order, method, column, want):
    got = command(reference_data / file, "--order", order).by_method[method][column]
    assert round(got, len(want.partition(".")[2])) == float(want)


@pytest.mark.parametrize("point", [(), ("--point", "Id_transect,Id_point")])
def test_tenerifes_twelve_groups(command, reference_data, point):
    rows = command(reference_data / "tenerife.csv", "--by", "Id_transect,Id_layer", *point).rows
    got = {(row["Id_transect"], row["Id_layer"], row["method"]): row["density"] for row in rows}
    _, *expected = csv.reader((reference_data / "tenerife-expected.csv").read_text().splitlines())
    assert len(expected) == 12
    for *key, density in expected:
        assert round(got[tuple(key)], 1) == float(density)


@pytest.mark.parametrize(
    "sheet",
    [
        WIDE,
        LONG,
        "Qtr 1,Qtr 2,Qtr 3,Qtr 4\n" + BODY,
        "NE,SE,SW,NW\n" + BODY,
        "I,II,III,IV\n" + BODY,
        "dist_1,dist_2,dist_3,dist_4\n" + BODY,
        "Q1 distance (m),Q2 distance (m),Q3 distance (m),Q4 distance (m)\n" + BODY,
        "V1,V2,V3,V4\n" + BODY,
        BODY,
        "Q1 metres,Q2 metres,Q3 metres,Q4 metres\n" + BODY,
        "Distance (NE),Distance (SE),Distance (SW),Distance (NW)\n" + BODY,
        "Quarter (1),Quarter (2),Quarter (3),Quarter (4)\n" + BODY,
        "Sample Pt,Qtr No,Distance m\n" + "".join(sorted(ROWS, key=lambda row: row[2:])),
        "station,dbh,dist\n" + "".join(ROWS),
        "transect,point,q1,q2,q3,q4\n"
        + "".join(f"{i},1,{r}\n" for i, r in enumerate(BODY.split())),
    ],
)
def test_wide_and_long_sheets_agree_with_the_formula(command, sheet):
    row = command(sheet).by_method["pollard"]
    assert row["density"] == pytest.approx(POLLARD)
    assert (row["order"], row["sectors"], row["points"], row["per"]) == (1, 4, 3, "ha")


@pytest.mark.parametrize(
    ("header", "options", "factor"),
    [
        ("Distance (ft)", (), 0.3048**-2),
        ("Distance cm", (), 1e4),
        ("DistanceFt", (), 0.3048**-2),
        ("distcm", (), 1e4),
        ("distance in feet", (), 0.3048**-2),
        ("Distance links", ("--per", "acre"), 100_000 / 10_000),
        ("Distance (Feet)", ("--unit", "ft", "--per", "acres"), 43_560 / 10_000),
        ("Distance", ("--unit", "links", "--per", "acre"), 100_000 / 10_000),
        ("Distance (paces)", ("--unit", "m", "--per", "m²"), 1e-4),
    ],
)
def test_units_are_honoured(command, header, options, factor):
    done = command(LONG.replace("distance", header), *options)
    assert done.by_method["pollard"]["density"] == pytest.approx(POLLARD * factor)


def test_a_unit_in_one_wide_header_covers_the_others_and_is_reported(command):
    done = command(WIDE.replace("q1", "q1 (cm)"))
    assert done.by_method["pollard"]["density"] == pytest.approx(POLLARD * 1e4)
    assert "cm is assumed" in done.stderr


def test_area_gives_the_total(command):
    row = command(WIDE, "--area", 2.5).by_method["pollard"]
    assert (row["total"], row["total_upper"]) == pytest.approx((2.5 * POLLARD, 2.5 * row["upper"]))


@pytest.mark.parametrize(
    "sheet",
    [
        WIDE.replace("4.0", ""),
        WIDE.replace("4.0", "NA"),
        WIDE.replace("4.0", "Vacant"),
        LONG.replace("4.0", ""),
        LONG.replace("2,3,4.0\n", ""),
    ],
)
def test_a_vacant_sector_leaves_warde_petranka_alone(command, sheet):
    done = command(sheet)
    limit = math.log(12)
    gamma = math.erf(limit**0.5) - 2 * (limit / math.pi) ** 0.5 / 12
    want = 10_000 * (gamma / (11 / 12) / DISTANCES[DISTANCES != 4].mean()) ** 2
    assert done.by_method.pop("warde_petranka")["density"] == pytest.approx(want)
    for row in done.by_method.values():
        assert (row["density"], row["vacant"], row["note"]) == (None, 1, "withheld: vacant sectors")
    assert "a vacant sector" in done.stderr


def test_a_point_with_every_sector_vacant_is_kept_or_reported(command):
    row = command(WIDE + "NA,NA,NA,NA\n").by_method["warde_petranka"]
    assert (row["points"], row["vacant"]) == (4, 4)
    assert "empty row" in command(WIDE.replace("2.5,", ",,,\n2.5,")).stderr


def test_a_vacant_sector_at_a_higher_order_withholds_everything(command):
    rows = command(WIDE.replace("4.0", ""), "--order", 3).rows
    assert [row["density"] for row in rows] == [None] * 4


@pytest.mark.parametrize("sheet", [WIDE, LONG])
def test_an_edge_sector_is_left_out(command, sheet):
    row = command(sheet.replace("4.0", "Edge")).by_method["pollard"]
    assert row["density"] == pytest.approx(4e4 * 10 / (math.pi * (np.sum(DISTANCES**2) - 16)))
    assert (row["edge"], row["vacant"]) == (1, 0)


def test_a_distance_of_zero_is_explained(command):
    done = command(WIDE.replace("4.0", "0"), "--order", 3)
    want = 4e4 * 35 / (math.pi * (np.sum(DISTANCES**2) - 16))
    assert done.by_method["pollard"]["density"] == pytest.approx(want)
    assert done.by_method["morisita_1"]["density"] is None
    assert done.by_method["morisita_1"]["note"] == "withheld: distance of 0"
    assert "line 3: a distance of 0" in done.stderr


def layered(*groups):
    body = "".join(f"{name},{row}" for name, rows in groups for row in rows)
    return "layer,point,quarter,distance\n" + body


def test_a_point_that_one_group_lacks_is_reported(command):
    done = command(layered(("tree", ROWS[:8]), ("shrub", ROWS)), "--by", "layer")
    assert "layer = tree has no row for point = 3" in done.stderr
    assert {row["layer"]: row["points"] for row in done.rows} == {"tree": 2, "shrub": 3}


def test_groups_with_points_of_their_own_raise_no_alarm(command):
    done = command(layered(("a", ROWS[:8]), ("b", ROWS[:8]), ("c", ROWS[8:])), "--by", "layer")
    assert done.returncode == 0
    assert "no row" not in done.stderr


def test_a_group_named_like_a_result_keeps_both(command):
    row = command(layered(("007", ROWS)).replace("layer", "order"), "--by", "order").rows[0]
    assert (row["group_order"], row["order"]) == ("007", 1)


TREES = """point,quarter,species,distance,DBH (mm)
1,1,oak,2,200
1,2,oak,2,200
1,3,ash,2,100
1,4,oak,2,200
2,1,oak,2,200
2,2,oak,2,200
2,3,oak,2,200
2,4,oak,2,200
"""


def test_species_match_a_sum_by_hand(command):
    options = ("--species", "species", "--diameter", "dbh", "--method", "cottam_curtis")
    oak, ash = command(TREES, *options).rows
    assert (oak["species"], oak["individuals"], ash["species"]) == ("oak", 7, "ash")
    assert (oak["density"], ash["density"]) == pytest.approx((2500 * 7 / 8, 2500 / 8))
    assert ash["basal_area"] == pytest.approx(2500 / 8 * math.pi * 0.05**2)
    assert ash["importance_value"] == pytest.approx(100 * (1 / 8 + 1 / 3 + 1 / 29))
    assert oak["importance_value"] + ash["importance_value"] == pytest.approx(300)


def test_feet_and_inches_give_square_feet_per_acre(command):
    options = ("--diameter", "dbh", "--unit", "ft", "--per", "acre")
    done = command(TREES.replace(" (mm)", "").replace("00\n", "\n"), *options)
    mean_square_feet = math.pi / 4 * (7 * 4 + 1) / 8 / 144
    assert done.by_method["cottam_curtis"]["basal_area"] == pytest.approx(10_890 * mean_square_feet)
    assert "in is assumed" in done.stderr


def test_species_in_a_wide_sheet(command):
    sheet = "d1,s1,d2,s2,d3,s3,d4,s4\n2,oak,2,oak,2,ash,2,oak\n2,oak,2,,2,oak,2,oak\n"
    done = command(sheet, "--species", "s1,s2,s3,s4", "--method", "cottam_curtis")
    got = {row["species"]: row["density"] for row in done.rows}
    assert got == pytest.approx({"oak": 1875, "ash": 312.5, None: 312.5})
    assert "no species" in done.stderr


def test_local_densities_come_with_their_coordinates(command):
    body = "".join(f"P{i},{10 * i},5,{row}\n" for i, row in enumerate(BODY.split()))
    options = ("--per-point", "--order", 3, "--method", "morisita_2")
    rows = command("point,x,y,q1,q2,q3,q4\n" + body, *options).rows
    assert [(row["point"], row["x"]) for row in rows] == [("P0", 0), ("P1", 10), ("P2", 20)]
    want = 4e4 * 11 / (math.pi * np.sum(DISTANCES**2, axis=1))
    assert [row["density"] for row in rows] == pytest.approx(want)


@pytest.mark.parametrize(
    ("sheet", "options", "words"),
    [
        (WIDE.replace("4.0", "-4.0"), (), "line 3: q3 = -4.0 is negative"),
        (WIDE.replace("4.0", "1e300"), (), "line 3: q3 = 1e300 is too long"),
        (WIDE.replace("4.0", "far"), (), "line 3: q3"),
        (
            LONG.replace("2,3,4.0\n", "").replace("2,4,", "2,2,"),
            (),
            "line 8: the sector quarter = 2",
        ),
        (LONG.replace("quarter", "tag") + "3,9,1.0\n", (), "5 rows for 4 sectors"),
        (LONG.replace("2,3,4.0\n", "").replace("3,4,", "3,5,"), (), "quarter = 5 makes 5 names"),
        ("point,q1,q2,q3,q4\n1,1,2,3,4\n1,2,3,4,5\n", (), "point = 1 is listed twice"),
        ("point,sector,distance\n1,1,2\n1,2,3\n2,1,2\n2,2,1\n", (), "Give --sectors 2"),
        ("q1,q2,q3\n1,2,3\n", (), "Give --sectors 3"),
        ("distance\n1\n2\n", (), "name one with --point"),
        ("V1,V2,V3,V4\n1,1,2.5,10.5\n1,2,3.5,12.5\n", (), "--distance"),
        ("distance,q1,q2,q3,q4\n0,1,2,3,4\n", (), "distance or q1,q2,q3,q4"),
        (TREES, ("--by", "species"), "Use --species species"),
        (TREES, ("--species", "distance", "--distance", "distance"), "named twice"),
        (TREES.replace(",100", ",-1"), ("--diameter", "dbh"), "is negative"),
        (LONG.replace("distance", "distance (ft)"), ("--unit", "m"), "says ft, and --unit says m"),
        (LONG.replace("distance", "distance (paces)"), (), "Give --unit"),
        (WIDE, ("--method", "morisita_1"), "morisita_1 needs order 2 or more"),
        (WIDE, ("--method", "polard"), "Did you mean 'pollard'"),
        (WIDE, ("--order", 0), "--order 0"),
        (WIDE, ("--level", 95), "--level 95"),
        (WIDE, ("--area", "nan"), "--area nan"),
        (WIDE, ("--per", "plot"), "--per plot"),
    ],
)
def test_bad_input_is_refused_by_name(command, sheet, options, words):
    done = command(sheet, *options)
    assert done.returncode == 2
    assert words in done.stderr
