import json

import numpy as np
import pytest
from scipy import stats

GRID = ("--response", "share", "--covariates", "people", "--x", "x", "--y", "y", "--knots", "3")


@pytest.fixture
def rows():
    rng = np.random.default_rng(0)
    return [
        {"x": x, "y": y, "share": round(rng.beta(2, 2), 4), "people": rng.integers(0, 20) ** 2}
        for y in range(6)
        for x in range(6)
    ]


@pytest.fixture
def estimate(mcstudy, tmp_path):
    def call(rows, *arguments):
        lines = [rows[0], *(row.values() for row in rows)]
        (tmp_path / "grid.csv").write_text("\n".join(",".join(map(str, line)) for line in lines))
        return mcstudy("estimate", "regression", "grid.csv", *arguments, "--format", "json")

    return call


def test_ordinary_regression_matches_scipy(estimate, rows):
    options = ("--transform", "identity", "--neighbours", 0, "--knots", 0, "--level", 0.9)
    done = estimate(rows, "--response", "people", "--covariates", "share", *options)
    x, y = (np.array([row[name] for row in rows]) for name in ("share", "people"))
    line = stats.linregress(x, y)
    sigma2, intercept, slope = json.loads(done.stdout)
    errors = y - line.intercept - line.slope * x
    se = line.stderr * np.sqrt(34 / 36)
    assert (sigma2["estimate"], intercept["estimate"]) == pytest.approx(
        (errors.var(), line.intercept)
    )
    assert slope == pytest.approx(
        {
            "estimand": "share_1",
            "estimate": line.slope,
            "se": se,
            "lower": stats.t.ppf(0.05, 34, line.slope, line.stderr),
            "upper": stats.t.ppf(0.95, 34, line.slope, line.stderr),
            "reml_estimate": line.slope,
            "n": 36,
            "log_likelihood": stats.norm.logpdf(errors, 0, errors.std()).sum(),
            "aic": 6 - 2 * stats.norm.logpdf(errors, 0, errors.std()).sum(),
        }
    )


def test_rows_with_missing_values_are_left_out_and_counted(estimate, rows):
    complete = estimate(rows[3:], *GRID)
    rows[0]["share"], rows[1]["people"], rows[2]["x"] = "NA", "", ""
    done = estimate(rows, *GRID)
    assert done.stdout == complete.stdout
    assert json.loads(done.stdout)[0]["n"] == 33
    assert "left out 3 of 36 rows" in done.stderr
    assert "zero_neighbours is 0 in every modelled square" in done.stderr


def test_separate_regions_may_be_any_distance_apart(estimate, rows):
    near, far = (
        estimate([row | {"y": row["y"] + gap * (row["y"] > 2)} for row in rows], *GRID)
        for gap in (1, 10**7)
    )
    assert near.returncode == 0
    assert near.stdout == far.stdout


@pytest.mark.parametrize("offset", [0.5, 0.1])
@pytest.mark.parametrize(("along", "across"), ["xy", "yx"])
def test_regions_that_are_out_of_line_are_refused(estimate, rows, offset, along, across):
    # Taking the offset for the step would part every square from its neighbours on that axis.
    beside = [row | {along: row[along] + offset, across: row[across] + 50} for row in rows]
    done = estimate(rows + beside, *GRID)
    assert (done.returncode, done.stdout) == (2, "")
    assert f"{along} has values {offset} apart, but squares in line" in done.stderr


def test_very_unequal_steps_are_told(estimate, rows):
    plain, apart = (
        estimate([row | {"y": step * row["y"]} for row in rows], *GRID) for step in (1, 500)
    )
    assert apart.stdout == plain.stdout
    assert "1 apart in x, or 500 apart in y" in apart.stderr
    assert "apart" not in plain.stderr


@pytest.mark.parametrize(("exponent", "stopped"), [(3, False), (40, True)])
def test_a_curve_that_stops_at_a_limit_has_no_standard_errors(estimate, rows, exponent, stopped):
    rows = [
        {"z": 9 * (np.log1p(x) / np.log(37)) ** exponent + row["share"], "x": x}
        for x, row in enumerate(rows, 1)
    ]
    options = ("--transform", "identity", "--neighbours", 0, "--curves", "g1b")
    done = estimate(rows, "--response", "z", "--covariates", "x", *options)
    assert [row["se"] is None for row in json.loads(done.stdout)] == [False] * 2 + [stopped] * 2
    assert ("x_2 stopped at the end of the range" in done.stderr) == stopped


@pytest.mark.parametrize(("noise", "accepted"), [(1e-4, True), (5, True), (300, False)])
def test_coordinates_may_carry_a_little_noise(estimate, rows, noise, accepted):
    rng = np.random.default_rng(1)
    noisy = [
        row | {axis: 4_400_500 + 1000 * row[axis] + rng.uniform(-noise, noise) for axis in "xy"}
        for row in rows
    ]
    done = estimate(noisy, *GRID)
    assert done.stdout == (estimate(rows, *GRID).stdout if accepted else "")
    assert ("form no grid" in done.stderr) != accepted


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"share": 1.2}, "is not a share from 0 to 1. Correct it"),
        ({"share": -9999}, "is not a share from 0 to 1. Correct it"),
        ({"x": 0, "y": 0}, "listed twice; the first time is grid.csv: line 2"),
        ({"x": 2.5}, "form no grid"),
        ({"people": -1}, "is negative"),
    ],
)
def test_a_bad_row_is_refused_by_its_line(estimate, rows, change, message):
    rows[8] |= change
    done = estimate(rows, *GRID, "--knot-positions", "paper")
    assert (done.returncode, done.stdout) == (2, "")
    assert "grid.csv: line 10" in done.stderr
    assert message in done.stderr


@pytest.mark.parametrize(
    ("change", "arguments", "message"),
    [
        (lambda row: {"share": 100 * row["share"]}, (), "looks like per cent"),
        (lambda row: {"share": 0.5}, (), "the response is constant"),
        (lambda row: {"share": row["share"] * (row["y"] == 0)}, (), "too few squares: 6 with"),
        (lambda row: {"people": 7}, (), "collinear with the intercept"),
        (
            lambda row: {"people": 900 + row["x"]},
            ("--knot-positions", "paper"),
            "people_2 is collinear with people_1",
        ),
        (lambda row: {"x": 2 * row["x"] + row["y"] % 2, "y": row["y"]}, (), "share an edge"),
        (
            lambda row: {"twice": 2 * row["people"]},
            ("--covariates", "people,twice", "--knots", "0,0"),
            "twice_1 is collinear with people_1",
        ),
        (lambda row: {}, ("--covariates", "share"), "named twice"),
        (lambda row: {}, ("--knots", "many"), "--knots many is not"),
        (lambda row: {}, ("--knot-positions", "1,nan"), "--knot-positions 1,nan is not"),
        (lambda row: {}, ("--knot-positions", "5,3,9"), "2 to 100 rising values"),
        (lambda row: {}, ("--knot-positions", "1,2,3,4"), "does not match knot_positions"),
        (lambda row: {}, ("--level", "95"), "between 0 and 1"),
    ],
)
def test_a_bad_table_is_refused(estimate, rows, change, arguments, message):
    done = estimate([row | change(row) for row in rows], *GRID, *arguments)
    assert done.returncode == 2
    assert message in done.stderr


@pytest.mark.parametrize(
    ("code", "message"),
    [("5132", "8 digits for 1 km"), ("513243001", "another size"), ("51328300", "from 0 to 7")],
)
def test_a_bad_mesh_code_is_refused(estimate, rows, code, message):
    rows = [row | {"code": f"5132-43-{row['y']}{row['x']}"} for row in rows]
    arguments = ("--response", "share", "--mesh-code", "code")
    assert estimate(rows, *arguments).returncode == 0
    rows[8]["code"] = code
    done = estimate(rows, *arguments)
    assert "grid.csv: line 10" in done.stderr
    assert message in done.stderr


def test_dependence_needs_a_grid(estimate, rows):
    assert "neighbours = 1 needs a grid" in estimate(rows, "--response", "share").stderr


def figures(done):
    assert done.returncode == 0, done.stderr
    return [row[name] for row in json.loads(done.stdout) for name in ("estimate", "lower", "upper")]


def test_codes_of_100_m_squares_are_neighbours_across_larger_squares(estimate, rows):
    def code(east, north):
        return f"513243{north // 10}{east // 10}{north % 10}{east % 10}"

    rows = [row | {"code": code(row["x"] + 7, row["y"] + 18)} for row in rows]
    model = ("--response", "share", "--covariates", "people", "--knots", 3)
    done = estimate(rows, *model, "--mesh-code", "code")
    assert done.stdout == estimate(rows, *GRID).stdout
    assert "codes of 100 m squares" in done.stderr


def test_one_bad_quarter_does_not_turn_250_m_into_100_m(estimate, rows):
    rows = [
        row | {"code": f"513243{row['y']}{at % 6 // 4}1{at % 6 % 4 + 1}"}
        for at, row in enumerate(rows)
    ]
    arguments = ("--response", "share", "--mesh-code", "code")
    assert "codes of 250 m squares" in estimate(rows, *arguments).stderr
    rows[8]["code"] = "5132431017"
    assert "line 10: code = 5132431017 is no grid square code" in estimate(rows, *arguments).stderr


@pytest.mark.parametrize(("scale", "told"), [(100, "is in per cent"), (1, "no value is above 1")])
def test_a_header_in_per_cent(estimate, rows, scale, told):
    rows[0]["share"], rows[7]["share"] = 0, 1
    marked = [{"share (%)": scale * row["share"]} | row for row in rows]
    done = estimate([{k: v for k, v in row.items() if k != "share"} for row in marked], *GRID)
    assert figures(done) == pytest.approx(figures(estimate(rows, *GRID)), rel=1e-6)
    assert told in done.stderr
    assert "2 of 36 squares are not modelled: 1 with a share of 0, and 1 with" in done.stderr
    assert "describe only" not in done.stderr


@pytest.mark.parametrize("terms", [("--knots", "0,3"), ("--knots", "3"), ("--curves", "g1a"), ()])
def test_a_factor_goes_with_any_other_term(estimate, rows, terms):
    rows = [row | {"soil": ("sand", "clay", "peat")[at % 5 % 3]} for at, row in enumerate(rows)]
    rows[3]["soil"] = ""
    done = estimate(rows, *GRID[:3], "soil,people", *GRID[4:8], *terms)
    found = json.loads(done.stdout)
    assert [row["estimand"] for row in found][3:6] == ["soil_peat", "soil_sand", "people_1"]
    assert found[0]["n"] == 35
    assert "difference from 'clay'" in done.stderr


@pytest.mark.parametrize(
    ("soil", "knots", "message"),
    [
        (lambda at: "clay", "0", "soil is 'clay' in every modelled square"),
        (lambda at: f"plot {at}", "0", "too few squares"),
        (lambda at: f"{at} cm", "0", "has a unit in the cell"),
        (lambda at: "ab"[at % 2], "3", "soil, which is a factor"),
    ],
)
def test_a_bad_factor_is_refused(estimate, rows, soil, knots, message):
    rows = [row | {"soil": soil(at)} for at, row in enumerate(rows)]
    done = estimate(rows, *GRID, "--covariates", "soil", "--knots", knots)
    assert done.returncode == 2
    assert message in done.stderr


def test_given_knots_match_the_rule_that_gives_the_same(estimate, rows):
    knots = np.expm1(np.arange(1, 4) / 4 * np.log1p(max(row["people"] for row in rows)))
    done = estimate(rows, *GRID[:-2], "--knot-positions", ",".join(map(str, knots)))
    assert figures(done) == pytest.approx(figures(estimate(rows, *GRID)), rel=1e-6)


def test_a_negative_covariate_has_a_spline_in_itself(estimate, rows):
    low, lower = (
        estimate([row | {"people": row["people"] - shift} for row in rows], *GRID)
        for shift in (100, 5000)
    )
    assert "Its spline is in people itself" in low.stderr
    assert figures(low)[-6:] == pytest.approx(figures(lower)[-6:], rel=1e-6)
