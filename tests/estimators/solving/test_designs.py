"""`assured` and the cheapest design, with searches answered by draws from exact curves."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

from calibration.solving import cluster_cost, cluster_power, goal, solve, solve_designs, t_power

SIZES = [2, 5, 10, 15, 20, 30, 50, 100]
CURVES = [partial(cluster_power, m) for m in SIZES]
COSTS = [partial(cluster_cost, m) for m in SIZES]
POWER = goal(2, 100, 0.8)


def test_the_curves_have_the_exact_roots():
    roots = [optimize.brentq(lambda k, curve=curve: curve(k) - 0.8, 2, 100) for curve in CURVES]
    assert roots == pytest.approx([52.49, 24.54, 15.25, 12.16, 10.62, 9.08, 7.86, 6.94], abs=0.006)


@pytest.mark.slow
def test_the_cheapest_design_is_found_with_at_most_60_per_cent_of_the_replicates():
    compared = [solve_designs(POWER, CURVES, COSTS, seed) for seed in range(100)]
    alone = [[solve(POWER, curve, seed) for curve in CURVES] for seed in range(10)]
    assert np.mean([found[2].cheapest and found[2].cost == 12_800 for found in compared]) >= 0.9
    assert not any(each.is_contender for found in compared for each in found)
    pairs = [pair for found in compared for pair in zip(CURVES, found, strict=True)]
    assert np.mean([curve(each.assured) >= 0.8 for curve, each in pairs if each.assured]) >= 0.93
    used, usual = ([[each.replicates for each in own] for own in all] for all in (compared, alone))
    assert np.mean(used) <= 0.6 * np.mean(usual)


@pytest.mark.slow
def test_assured_holds_its_level_where_a_whole_value_just_fails():
    def curve(n):
        return t_power(n - 0.24, 0.5)

    assert 0.7999 < curve(64) < 0.8
    found = [solve(goal(10, 1000, 0.8), curve, seed) for seed in range(300)]
    assert abs(np.mean([each.assured > 64 for each in found]) - 0.95) < 3 * 0.0126
    assert abs(np.mean([each.recommended > 64 for each in found]) - 0.5) < 3 * 0.029


def test_on_a_falling_curve_the_assured_value_is_the_smaller():
    def curve(count):
        return t_power(500 - count, 0.2)

    found = solve(goal(1, 400, 0.8), curve, 1)
    assert found.assured < found.recommended <= found.value
    assert solve(goal(1, 300, 0.4), curve, 1).assured == 300


def test_a_design_that_meets_the_target_over_its_whole_range_can_be_the_cheapest():
    curves, costs = (
        [lambda n: t_power(n, 0.5), lambda n: t_power(n, 2)],
        [lambda n: n, lambda n: 3 * n],
    )
    weak, strong = solve_designs(goal(10, 500, 0.8), curves, costs, 1)
    assert (weak.state, weak.cheapest) == ("dearer", False)
    assert (strong.state, strong.cost, strong.cheapest) == ("out_of_range", 30, True)


def test_designs_that_cannot_be_told_apart_use_their_budget_and_stay_unsettled():
    curves = [lambda n: t_power(n, 0.2)] * 2
    found = solve_designs(goal(10, 1000, 0.8, budget=40_000), curves, [float, float], 3)
    assert [each.state for each in found] == ["solved"] * 2
    (contender,) = [each for each in found if each.is_contender]
    assert contender.replicates > 39_000


@settings(max_examples=25)
@given(
    effects=st.lists(st.floats(0.1, 2), min_size=1, max_size=4),
    budget=st.integers(1000, 50_000),
    whole=st.booleans(),
)
def test_any_comparison_ends_within_its_budget_and_names_the_lowest_cost(effects, budget, whole):
    wanted = goal(*((5, 300) if whole else (5.0, 300.0)), 0.8, budget=budget)
    curves = [partial(t_power, d=effect) for effect in effects]
    found = solve_designs(wanted, curves, [partial(np.multiply, d**2) for d in effects], 0)
    assert all(each.replicates <= budget and each.state != "unfinished" for each in found)
    costs = [each.cost for each in found if each.cost]
    assert [each.cheapest for each in found] == [
        each.cost is not None and each.cost == pytest.approx(min(costs), rel=1e-12)
        for each in found
    ]
    assert all(each.least_cost <= each.cost for each in found if each.cost)
