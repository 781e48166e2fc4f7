import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.optimize import brentq, curve_fit, minimize
from scipy.special import expit

from estimators.regression.design import build_design
from estimators.regression.fit import fit_design
from estimators.regression.model import Model, Squares
from estimators.regression.newton import maximise
from estimators.regression.profiles import profile_limits
from estimators.regression.restricted import restricted_fit

FALL = stats.chi2.ppf(0.95, 1) / 2


def limits_of(squares, model, level=0.95):
    design = build_design(squares, model)
    return design, restricted_fit(design, fit_design(design), level)


@pytest.mark.parametrize(("theta", "rho"), [(0, [0.22]), (0.25, []), (-0.2, [0.15, 0.08])])
def test_limits_match_a_dense_restricted_likelihood(dense, theta, rho):
    squares = dense.squares(7, rho, theta)
    design, found = limits_of(squares, Model("power" if theta else "logit", len(rho), (3,)))
    links, thetas = (
        dense.links(squares.places[squares.modelled("logit")])[: len(rho)],
        int(theta != 0),
    )
    columns, logits, free = design.columns, design.response, thetas + len(rho) + 1
    size, freedom = len(columns), len(columns) - columns.shape[1]

    def least_squares(point):
        precision = np.eye(size) - np.tensordot(point[thetas:-1], links, 1)
        z = np.expm1(point[0] * logits) / point[0] if theta else logits
        gram = columns.T @ precision @ columns
        beta = np.linalg.solve(gram, columns.T @ precision @ z)
        return precision, gram, beta, z - columns @ beta

    def depth(point):
        precision, gram, _, errors = least_squares(point)
        try:
            half_log_determinant = np.log(np.linalg.cholesky(precision).diagonal()).sum()
        except np.linalg.LinAlgError:
            return 1e9
        misfit = freedom * point[-1] + errors @ precision @ errors / np.exp(point[-1])
        jacobian = thetas * freedom / size * point[0] * logits.sum()
        return (np.linalg.slogdet(gram)[1] + misfit) / 2 - half_log_determinant - jacobian

    def lowest(function, start):
        return minimize(function, start, method="Nelder-Mead", options={"fatol": 1e-5}).fun

    peak, lower, upper = (
        np.r_[each[: free - 1], np.log(each[free - 1])] for each in vars(found).values()
    )
    assert lowest(depth, peak) == pytest.approx(depth(peak), abs=1e-7)
    for at, limit in [*enumerate(lower), *enumerate(upper)]:

        def held(rest, at=at, limit=limit):
            return depth(np.insert(rest, at, limit))

        # A start must keep A positive definite, which may need another value of the other ρ.
        starts = [np.delete(peak, at)]
        if len(rho) == 2:
            starts += [np.delete([peak[0], v, v, peak[-1]], at) for v in np.linspace(-0.3, 0.3, 31)]
        assert lowest(held, min(starts, key=held)) - depth(peak) == pytest.approx(FALL, abs=2e-3)

    _, gram, beta, _ = least_squares(peak)
    variances = np.exp(peak[-1]) * np.linalg.inv(gram).diagonal()
    if theta:
        # The profile of θ is nearly a parabola, so its limits give its standard error.
        step = np.eye(free)[0] * 1e-6
        slope = (least_squares(peak + step)[2] - beta) / 1e-6
        variances += (slope * (upper[0] - lower[0]) / 3.92) ** 2
    np.testing.assert_allclose(found.estimates[free:], beta, rtol=1e-5)
    reach = stats.t.ppf(0.975, freedom) * np.sqrt(variances)
    np.testing.assert_allclose(found.upper[free:] - beta, reach, rtol=0.02 if theta else 1e-6)


@settings(max_examples=15)
@given(st.integers(4, 60), st.floats(0.5, 0.999), st.floats(-6, 6))
def test_a_straight_line_has_the_textbook_limits(size, level, magnitude):
    x, noise = np.random.default_rng(size).standard_normal((2, size))
    y = (x + noise) * 10**magnitude
    _, found = limits_of(Squares(y, x[:, None], ("x",)), Model("identity", 0, (0,)), level)
    line = stats.linregress(x, y)
    expected = stats.t.interval(level, size - 2, line.slope, line.stderr)
    np.testing.assert_allclose([found.lower[2], found.upper[2]], expected, rtol=1e-7)
    sigma2 = np.sum((y - line.intercept - line.slope * x) ** 2) / (size - 2)

    def excess(ratio):
        return (size - 2) * (np.log(ratio) + 1 / ratio - 1) - stats.chi2.ppf(level, 1)

    expected = sigma2 * np.array([brentq(excess, 1e-3, 1), 1, brentq(excess, 1, 1e6)])
    np.testing.assert_allclose(
        [found.lower[0], found.estimates[0], found.upper[0]], expected, rtol=1e-4
    )


def test_a_curve_has_the_limits_of_nonlinear_least_squares():
    rng = np.random.default_rng(0)
    x = rng.uniform(1, 90, 40)
    y = 1 - 0.3 * np.log1p(x) ** 1.6 + rng.normal(0, 0.1, 40)
    _, found = limits_of(Squares(y, x[:, None], ("x",)), Model("identity", 0, curves=("g1b",)))
    best, covariance = curve_fit(lambda x, c, a, b: c - a * np.log1p(x) ** b, x, y, [1, 0.3, 1.6])
    expected = stats.t.interval(0.95, 37, best, np.sqrt(covariance.diagonal()))
    np.testing.assert_allclose([found.lower[1:], found.upper[1:]], expected, rtol=1e-3)


@pytest.mark.parametrize("seed", range(6))
def test_limits_stay_inside_the_admissible_region_on_a_transect(seed):
    rng, along = np.random.default_rng(seed), np.arange(30)
    shares = expit(np.cumsum(rng.normal(0, 0.3, 30)))
    squares = Squares(shares, along[:, None] + 0.0, ("x",), np.c_[along, 0 * along])
    _, found = limits_of(squares, Model(knots=(4,), knot_positions="quantiles"))
    bound = 1 / (2 * np.cos(np.pi / 31))
    assert -bound < found.lower[0] < found.estimates[0] < found.upper[0] < bound
    assert np.all(found.lower < found.upper)


def test_a_profile_that_does_not_fall_far_enough_ends_at_the_edge():
    def objective(point, which):
        value = np.where(point[:, 0] < 0.5, -np.sum(point**2, axis=1) / 2, np.nan)
        return value, -point, np.tile(-np.eye(2), (len(point), 1, 1))

    limits = profile_limits(objective, maximise(objective, np.zeros((1, 2)), 1e-6), 2)
    np.testing.assert_allclose(limits, [[-2, 0.5], [-2, 2]], atol=1e-3)
