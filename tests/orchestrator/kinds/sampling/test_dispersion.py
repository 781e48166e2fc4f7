import numpy as np
import pytest
from scipy import stats

from estimators.sampling.exact import exact_p_value

COUNTS = [0, 0, 1, 0, 14, 9, 0, 2]


def grouped(header, groups):
    rows = [f"{name},{count}" for name, counts in groups.items() for count in counts]
    return "\n".join([f"{header},count", *rows, ""])


def test_aphids_match_vegan(estimate, reference_data):
    (row,) = estimate(reference_data / "aphids.csv", "--count", "i").rows
    assert row["morisita"] == pytest.approx(4.538865786227, rel=1e-11)
    assert row["standardised_morisita"] == pytest.approx(0.528213757368, rel=1e-11)


def test_arthropods_match_vegan_by_date(estimate, reference_data):
    rows = estimate(reference_data / "arthropods.csv", "--count", "i", "--by", "t").rows
    vegan = {
        "1": (1.202400097466, 0.5014757214939, 2.682712738319e-34),
        "2": (1.259556103576, 0.5018588581109, 3.472912016751e-28),
        "3": (1.368167701863, 0.5027109697079, 1.161613376464e-38),
        "4": (1.257479908775, 0.5019113538403, 2.736886712893e-43),
        "5": (1.540594602000, 0.5041260761750, 1.044248613533e-69),
        "6": (1.167359740435, 0.5012660388933, 7.118465420544e-59),
    }
    assert [row["t"] for row in rows] == list(vegan)
    got = [(row["morisita"], row["standardised_morisita"], row["p_value"]) for row in rows]
    np.testing.assert_allclose(got, list(vegan.values()), rtol=1e-11)


def test_iwaos_line_for_arthropods_matches_lm(estimate, reference_data):
    (row,) = estimate(reference_data / "arthropods.csv", "--count", "i", "--by", "t", "--iwao").rows
    got = [row[name] for name in ("groups", "alpha", "alpha_ols_se", "beta", "beta_ols_se")]
    assert got == pytest.approx([6, 4.024474046, 1.451591884, 1.050044601, 0.07139364067])


def test_every_column_by_hand(estimate):
    table = grouped("zone", {"dry": COUNTS[:4], "wet": COUNTS[4:]})
    (row,) = estimate(table, "--stratum", "zone", "--precision", "0.2").rows
    variance, index = np.var(COUNTS, ddof=1), 7 * 256 / (650 - 256)
    between = np.mean([np.mean(x) ** 2 - np.var(x, ddof=1) / 4 for x in (COUNTS[:4], COUNTS[4:])])
    between /= 3.25**2 - variance / 8

    def needed(part, strata):
        units = np.arange(4, 1000)
        error = stats.t.ppf(0.975, units - strata) * np.sqrt((index - part + 1 / 3.25) / units)
        return units[error <= 0.2][0]

    assert row == pytest.approx(
        {
            "units": 8,
            "total": 26,
            "mean": 3.25,
            "variance": variance,
            "morisita": 8 * 256 / 650,
            "se": 8 * (4 * 2688 + 2 * 256 - 98 * 256**2 / 650) ** 0.5 / 650,
            "population_index": index,
            "inverse_k": index - 1,
            "mean_crowding": 3.25 * index,
            "variance_to_mean": variance / 3.25,
            "chi_square": stats.chisquare(COUNTS).statistic,
            "p_value": exact_p_value(8, 26, 128),
            "test": "exact",
            "chi_square_p_value": stats.chisquare(COUNTS).pvalue,
            "standardised_morisita": 0.63481900068705,
            "strata": 2,
            "between_strata": between,
            "within_strata": index / between,
            "units_needed": needed(1, 1),
            "units_needed_stratified": needed(between, 2),
            "reason": None,
        }
    )


def test_strata_need_not_stand_together(estimate):
    mixed = estimate("zone,count\nb,9\na,1\nb,4\na,0\na,2\nb,7\n", "--stratum", "zone")
    tidy = estimate(grouped("zone", {"a": [1, 0, 2], "b": [9, 4, 7]}), "--stratum", "zone")
    assert mixed.rows[0] == pytest.approx(tidy.rows[0])


def test_whatever_is_undefined_has_a_reason(estimate):
    groups = {
        "no individuals": [0, 0],
        "only one individual": [0, 1],
        "all individuals in one unit": [0, 6, 0],
        "only one unit": [4],
        "counts too even for a standard error": [5, 5, 5],
    }
    rows = estimate(grouped("plot", groups), "--by", "plot", "--precision", "0.1").rows
    assert [row["reason"] for row in rows] == list(groups)
    assert [row["mean"] for row in rows] == [0, 0.5, 2, 4, 5]
    assert [row["morisita"] for row in rows] == [None, None, 3, None, pytest.approx(6 / 7)]
    assert [row["units_needed"] for row in rows] == [None, None, None, None, 2]


def test_missing_counts_are_left_out_with_a_warning(estimate):
    done = estimate("quadrat,aphids\nA,3\nB,NA\nC,0\nD,6\n")
    assert (done.rows[0]["units"], done.rows[0]["mean"]) == (3, 3)
    assert "left out: 1 of 4" in done.stderr


def test_a_stratum_of_one_unit_costs_only_its_own_figures(estimate):
    table = "day,zone,count\n1,a,3\n1,a,1\n1,b,9\n2,a,0\n2,a,4\n2,b,2\n2,b,7\n"
    done = estimate(table, "--by", "day", "--stratum", "zone", "--precision", "0.2")
    lone, whole = done.rows
    assert "'b' of 'day' '1' has one unit" in done.stderr
    assert (lone["between_strata"], lone["units_needed_stratified"]) == (None, None)
    assert lone["morisita"] == pytest.approx(3 * 78 / 156) and lone["units_needed"] > 0
    assert lone["reason"] == "a stratum has only one unit"
    assert whole["between_strata"] * whole["within_strata"] == pytest.approx(
        whole["population_index"]
    )


def test_five_individuals_in_a_hundred_units_get_the_birthday_problems_answer(estimate, case):
    done = estimate(case("sparse"))
    (row,) = done.rows
    assert row["p_value"] == pytest.approx(1 - 0.99 * 0.98 * 0.97 * 0.96, rel=1e-10)
    assert (row["test"], round(row["chi_square_p_value"], 4)) == ("exact", 0.0095)
    assert "standardised_morisita" in done.stderr and "10% of samples" in done.stderr


def test_iwaos_errors_are_as_large_as_the_true_spread(estimate, case):
    """The counts are negative binomial with k = 1, so β is 2, and it varies by about 0.29."""
    done = estimate(case("iwao"), "--count", "count", "--by", "date", "--iwao")
    (row,) = done.rows
    assert (round(row["beta"], 3), round(row["beta_ols_se"], 3)) == (1.777, 0.054)
    assert 0.2 < row["beta_se"] < 0.4
    assert row["beta_lower"] < 2 < row["beta_upper"] and row["alpha_lower"] < 0 < row["alpha_upper"]
    assert done.stderr == ""

    header, *lines = case("iwao").read_text("utf-8").splitlines()
    options = "--by", "date", "--iwao"
    assert estimate("\n".join([header, *reversed(lines)]), *options).rows == [row]
    (half,) = estimate(case("iwao"), *options, "--level", "0.5").rows
    assert row["beta_lower"] < half["beta_lower"] < half["beta_upper"] < row["beta_upper"]


@pytest.mark.parametrize(
    "groups",
    [
        {"a": [1, 1], "b": [2, 2], "c": [3, 3]},
        {"a": [0, 1], "b": [0, 0, 1], "c": [0, 0, 0, 1]},
        {"a": [0, 10**15], "b": [0, 1], "c": [10**15, 10**15]},
    ],
)
def test_iwaos_line_of_odd_counts_has_errors_or_a_reason(estimate, groups):
    (row,) = estimate(grouped("day", groups), "--by", "day", "--iwao").rows
    assert row["reason"] or row["beta_lower"] <= row["beta"] <= row["beta_upper"]


@pytest.mark.parametrize(("header", "shown"), [("mean", "group_mean"), ("^a.*$", "^a.*$")])
def test_a_grouping_column_may_have_any_name(estimate, header, shown):
    (row,) = estimate(grouped(header, {"a": COUNTS}), "--by", header).rows
    assert (row[shown], row["mean"]) == ("a", 3.25)


def test_iwaos_line_leaves_out_empty_groups(estimate):
    done = estimate(
        grouped("day", {"a": [0, 0], "b": [0, 2], "c": [1, 5]}), "--by", "day", "--iwao"
    )
    (row,) = done.rows
    assert (row["groups"], row["beta"], row["beta_se"]) == (2, pytest.approx(4 / 3), None)
    assert row["reason"] == "two groups give no standard errors"
    assert "1 of 3" in done.stderr


@pytest.mark.parametrize(
    ("table", "options", "words"),
    [
        ("count\n3\n-1\n", [], ["field.csv", "line 3", "negative"]),
        ("count\n3\n2.5\n", [], ["field.csv", "line 3", "not a whole number", "Horn"]),
        ("count\n3\n1e200\n", [], ["line 3", "too large"]),
        ("a,b\n3,1\n5,0\n", [], ["--count"]),
        ("a,b\n3,1\n5,0\n", ["--count", "a", "--by", "a"], ["cannot both"]),
        ("count\n3\n1\n", ["--total-units", "1"], ["--total-units is 1", "2 units"]),
        ("count\n3\n1\n", ["--total-units", "0"], ["--total-units"]),
        ("zone,count\na,3\na,1\n", ["--stratum", "zone", "--total-units", "9"], ["each stratum"]),
        ("count\n3\n1\n", ["--fit", "--precision", "0.1"], ["--fit"]),
        ("count,freq\n0,0.7\n1,0.3\n", [], ["line 2", "not shares"]),
        ("count,freq (%)\n0,70\n1,30\n", [], ["line 2", "not shares"]),
        ("count,freq\n0,0\n1,0\n", [], ["no counted unit"]),
        ("count,freq\n0,4\n1,-1\n", [], ["line 3", "negative"]),
        ("count,n\n0,4\n1,2\n", ["--count", "n", "--frequency", "n"], ["cannot both"]),
        ("insects,plants\n0,9\n1,4\n2,1\n", [], ["--count"]),
        ("value,count\n0,9\n1,4\n2,1\n", [], ["frequency table", "--frequency"]),
        ("count\n3\n1\n", ["--precision", "10"], ["--precision", "0.1"]),
        ("count\n3\n1\n", ["--level", "95"], ["--level", "0.95"]),
        ("count\n3\n1\n", ["--iwao"], ["--by"]),
        ("zone,count\na,3\na,1\n", ["--iwao", "--by", "zone"], ["two groups"]),
    ],
)
def test_bad_input_is_refused_by_name(estimate, table, options, words):
    done = estimate(table, *options)
    assert done.returncode == 2
    assert [word for word in words if word not in done.stderr] == []
