import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import CubicSpline

from estimators.regression.curves import CURVES
from estimators.regression.knots import placed_term, search_knots, standardised
from estimators.regression.terms import Term, natural_spline


def test_columns_are_natural_cubic_splines():
    knots, x = np.array([1.0, 2.0, 3.5, 5.0]), np.linspace(1, 5, 30)
    expected = CubicSpline(knots, natural_spline(knots, knots), bc_type="natural")(x)
    np.testing.assert_allclose(natural_spline(x, knots), expected, atol=1e-12)


def logistic(x, b1, b2, b3, b4=1):
    return b1 / (1 + np.exp(b2 - b3 * x**b4)) - b1 / (1 + np.exp(b2))


TABLE_1 = {
    "g1a": ((0.3,), lambda x, a: -a * np.log1p(x)),
    "g1b": ((0.3, 1.4), lambda x, a, b: -a * np.log1p(x) ** b),
    "g2a": ((2, 1.5, 0.7), lambda x, *b: -logistic(np.log1p(x), *b)),
    "g2b": ((2, 1.5, 0.7, 1.2), lambda x, *b: -logistic(np.log1p(x), *b)),
    "g3a": ((0.5, 0.2), lambda x, c, a: c * (1 - np.exp(a * np.log1p(x)))),
    "g3b": ((0.5, 0.2, 1.3), lambda x, c, a, b: c * (1 - np.exp(a * np.log1p(x) ** b))),
    "hs1": ((0.8, 12), lambda x, d, t: np.where(x > t, d * np.log(np.abs(x - t) + 1), 0)),
    "hs2": ((0.8, 12), lambda x, d, t: np.where(x > t, d * np.log((x + 1e-300) / t), 0)),
    "h1": ((3, 0.1, 2), lambda x, a, b, c: c * np.exp(-a * np.exp(-b * x)) - c * np.exp(-a)),
    "h2": ((2, 1.5, 0.1), logistic),
    "h3": ((2, 1.5, 0.1, 0.8), logistic),
}


@pytest.mark.parametrize("name", CURVES)
def test_curves_match_table_1(name):
    parameters, formula = TABLE_1[name]
    x, term = np.linspace(0, 60, 25), Term("x", 60, curve=name)
    assert len(term.estimands) == len(parameters)
    found = term.effect(np.array([parameters] * 2), x)
    np.testing.assert_allclose(found, [formula(x, *parameters)] * 2, atol=1e-12)


@pytest.mark.parametrize("seed", range(3))
def test_knot_search_matches_refitting_every_candidate(seed):
    rng = np.random.default_rng(seed)
    covariates, counts = np.expm1(rng.uniform(0, 5, (150, 2))), rng.poisson(1, (150, 1))
    response = np.sin(np.log1p(covariates) * [2, 1.2]).sum(axis=1) + rng.normal(0, 0.3, 150)

    def aic(columns):
        errors = response - columns @ np.linalg.lstsq(columns, response)[0]
        return 150 * np.log(errors @ errors) + 2 * columns.shape[1]

    ranked = []
    for knots in itertools.product(range(3, 11), repeat=2):
        splines = [
            Term("", x.max(), k).columns(x) for x, k in zip(covariates.T, knots, strict=True)
        ]
        columns = np.column_stack([np.ones(150), counts, *splines])
        smaller = min(aic(np.delete(columns, at, axis=1)) for at in range(2, columns.shape[1]))
        ranked.append((smaller < aic(columns), aic(columns), knots))
    drops, _, knots = min(ranked)
    chosen = search_knots(response, counts, covariates, "paper")[0]
    assert (chosen.knots, chosen.set_aside) == (knots, drops)


@pytest.mark.parametrize("name", CURVES)
def test_the_limits_of_the_search_are_known_from_the_parameters(name):
    curve, term = CURVES[name], Term("x", 300.0, curve=name)
    for ends in itertools.product((0, 0.4, 1), repeat=len(curve.axes)):
        position = [a.low + end * (a.high - a.low) for a, end in zip(curve.axes, ends, strict=True)]
        shape = curve.shape_parameters(np.array(position), float(curve.argument(np.array(300.0))))
        found = term.at_limits(np.insert(shape, curve.amplitude, 2))
        assert np.delete(found, curve.amplitude).tolist() == [end != 0.4 for end in ends]
        assert not found[curve.amplitude]


@given(st.integers(3, 8), st.sampled_from([-500.0, 200.0, 1e6]), st.integers(0, 99))
def test_knots_far_from_zero_span_scipys_spline_through_quantiles(count, start, seed):
    x = start + np.random.default_rng(seed).uniform(0, 1800, 60)
    term, scaled = placed_term("x", x, count, "auto"), x if start < 0 else np.log1p(x)
    knots = np.quantile(scaled, np.linspace(0, 1, count))
    expected = CubicSpline(knots, np.eye(count), bc_type="natural")(scaled)
    columns = np.column_stack([np.ones(60), standardised(term.columns(x))])
    np.testing.assert_allclose(columns @ np.linalg.lstsq(columns, expected)[0], expected, atol=1e-6)


@pytest.mark.parametrize(("smallest", "moved"), [(0, False), (30, False), (33, True)])
def test_the_papers_knots_stay_where_the_data_begin_in_their_lower_half(smallest, moved):
    # Half of log(1 + 1023) is log(1 + 31).
    term = placed_term("x", np.repeat([smallest, 500.0, 1023.0], 10), 3, "auto")
    assert bool(term.positions) == moved


def test_tied_values_give_distinct_knots():
    x = np.r_[np.zeros(90), np.arange(1.0, 11)]
    assert np.diff(placed_term("x", x, 5, "quantiles").positions).min() > 1
