"""The search, answered by draws from exact curves."""

import math
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from calibration.solving import CURVES, binomial_power, exact_root, goal, solve, t_power


def medium(n):
    return t_power(n, 0.5)


def test_the_curves_have_the_published_roots():
    roots = [393.406, 63.766, 25.525, 104.928, 81.90, 0.56588, 100]
    assert [exact_root(name) for name in CURVES][:7] == pytest.approx(roots, rel=1e-4)


@pytest.mark.parametrize("setting", CURVES)
@pytest.mark.slow
def test_errors_over_their_mcse_are_standard_normal(setting):
    found = [solve(*CURVES[setting], seed) for seed in range(60)]
    found = [each for each in found if each.state == "solved"]
    assert len(found) >= 58
    assert all(each.value_mcse <= 0.01 * each.value for each in found)
    z = np.array([(each.value - exact_root(setting)) / each.value_mcse for each in found])
    assert abs(z.mean()) < 4 / len(z) ** 0.5
    assert abs(z.std() - 1) < 4 / (2 * len(z)) ** 0.5


def test_one_per_cent_takes_under_twenty_thousand_replicates_and_eight_rounds():
    found = [solve(goal(10, 1000, 0.8), medium, seed) for seed in range(40)]
    assert np.quantile([each.replicates for each in found], 0.95) <= 20_000
    assert max(each.rounds for each in found) <= 8


def test_the_recommended_value_is_on_the_side_that_meets_the_target():
    rising = solve(goal(10, 1000, 0.8), medium, 1)
    assert rising.recommended == math.ceil(rising.value)
    assert abs(rising.achieved - medium(rising.recommended)) < 4 * rising.achieved_mcse
    falling = solve(*CURVES["power that falls with the number of tests"], 1)
    assert falling.recommended == math.floor(falling.value)
    error = solve(*CURVES["RMSE of a mean"], 1)
    assert error.recommended == math.ceil(error.value)
    assert error.achieved <= 0.1


def test_a_sawtooth_is_uneven_and_what_is_recommended_meets_the_target():
    found = [solve(goal(10, 200, 0.8), binomial_power, seed) for seed in range(40)]
    uneven = [each for each in found if each.state == "uneven"]
    assert len(uneven) >= 36
    assert all(each.value is None for each in uneven)
    assert all(binomial_power(each.recommended) >= 0.8 for each in uneven)
    assert max(each.recommended for each in uneven) <= 45


@pytest.mark.parametrize(
    ("wanted", "curve", "states"),
    [
        (goal(10, 40, 0.8), medium, {"out_of_range"}),
        (goal(10, 60, 0.8), medium, {"out_of_range"}),
        (goal(100, 400, 0.8), medium, {"out_of_range"}),
        (goal(1, 100, 0.5), lambda n: 0.9 * math.exp(-(math.log(n / 10) ** 2)), {"uneven"}),
        (goal(0.0, 1.0, 0.5), lambda x: 0.1 if x < 0.37 else 0.9, {"uneven", "capped"}),
        (goal(1, 100, 0.05), lambda n: 0.05, {"capped", "uneven"}),
    ],
    ids=["far short", "just short", "always met", "hump", "jump", "flat"],
)
def test_a_curve_with_no_single_root_gives_no_value(wanted, curve, states):
    found = [solve(wanted, curve, seed) for seed in range(10)]
    assert Counter(each.state for each in found).keys() <= states
    assert all(each.value is None for each in found)


def test_a_measure_without_monte_carlo_error_is_solved_exactly():
    found = solve(goal(2, 1000, 0.5, "any"), lambda n: 3.92 / n**0.5, 0, noise=0)
    assert (found.state, found.recommended) == ("solved", 62)
    assert found.value == pytest.approx((3.92 / 0.5) ** 2, rel=1e-4)


@given(
    low=st.integers(2, 60),
    width=st.integers(1, 10**6),
    target=st.floats(0.06, 0.995),
    budget=st.integers(1000, 50_000),
    whole=st.booleans(),
)
def test_any_search_ends_within_its_budget_and_range(low, width, target, budget, whole):
    ends = (low, low + width) if whole else (low + 0.5, low + 0.5 + width)
    found = solve(goal(*ends, target, budget=budget), medium, 0)
    assert found.replicates <= budget
    assert all(ends[0] <= point.value <= ends[1] for point in found.points)
    if found.value is not None:
        assert ends[0] - 1e-6 <= found.value <= ends[1] + 1e-6
        assert medium(max(found.value - 6 * found.value_mcse, 2)) <= target + 0.005
        assert medium(found.value + 6 * found.value_mcse) >= target - 0.005
