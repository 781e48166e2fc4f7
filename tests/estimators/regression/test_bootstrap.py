from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

from estimators.regression.bootstrap import Bootstrap
from estimators.regression.cholesky import Precision
from estimators.regression.design import build_design
from estimators.regression.determinant import tabulate
from estimators.regression.fit import fit_design
from estimators.regression.model import Model, Squares
from estimators.regression.moments import power_transform


def bootstrap_of(squares, model, scheme="parametric"):
    design = build_design(squares, model)
    fit, table = fit_design(design), None
    if model.neighbours:
        table = tabulate(Precision(design.neighbours), fit.rho, fit.rho_covariance)
    return design, fit, Bootstrap(design, fit, scheme, table)


def rng():
    return np.random.default_rng(7)


@pytest.mark.parametrize(
    ("theta", "rho", "curves"),
    [
        (0, [0.15], ()),
        (0.05, [0.15, 0.05], ()),
        # At the edge of the positive definite region.
        (0, [0.26], ()),
        (0.02, [-0.2, 0.06], ()),
        (0.05, [0.15], ("g3a",)),
        (0, [0.15], ("hs2",)),
    ],
)
@pytest.mark.slow
def test_fast_refits_match_exact_fits_from_scratch(dense, theta, rho, curves):
    squares = dense.squares(14, rho, theta, sd=0.4, mean=lambda x: np.log(np.maximum(x / 4, 1)))
    model = Model("power" if theta else "logit", len(rho), (3,), curves)
    design, _, bootstrap = bootstrap_of(squares, model)
    draws = bootstrap.draw(rng(), 2 if curves else 10)
    refits = bootstrap.refit(draws)
    thetas, apart = int(theta != 0), design.neighbours[:, :0]
    for number, response in enumerate(draws.responses.T):
        exact = fit_design(replace(design, response=response))
        assert np.max(abs(refits["spatial"].estimates[number] - exact.estimates) / exact.se) < 5e-3
        np.testing.assert_allclose(refits["spatial"].se[number], exact.se, rtol=5e-3)
        plain = fit_design(replace(design, response=response, neighbours=apart))
        estimates, se = np.delete([plain.estimates, plain.se], thetas, axis=1)
        assert np.max(abs(refits["naive"].estimates[number] - estimates) / se) < 5e-3


def test_theta_matches_scipy_where_it_ranges_widely():
    # Shares that hardly vary say little about θ, and z changes its scale by many powers of ten.
    shares = expit(rng().normal(-3, 0.06, 200))
    _, _, bootstrap = bootstrap_of(Squares(shares, np.empty((200, 0)), ()), Model("power", 0))
    draws = bootstrap.draw(rng(), 40)
    thetas = bootstrap.refit(draws)["spatial"].estimates[:, 0]
    expected = [stats.boxcox_normmax(np.exp(each), method="mle") for each in draws.responses.T]
    assert np.ptp(expected) > 3
    np.testing.assert_allclose(thetas, expected, atol=2e-3)


@pytest.mark.parametrize("scheme", ["parametric", "residual"])
def test_draws_have_the_fitted_mean_and_covariance(dense, scheme):
    squares = dense.squares(6, [0.2, 0.03], -0.02)
    _, fit, bootstrap = bootstrap_of(squares, Model("power", 2, (0,)), scheme)
    errors = power_transform(bootstrap.draw(rng(), 20_000).responses, fit.theta) - fit.mean[:, None]
    precision = dense.precision(squares.places[squares.modelled("logit")], fit.rho)
    white = np.linalg.cholesky(precision / fit.sigma2).T @ errors
    assert np.abs(white.mean(axis=1)).max() < 4.5 / np.sqrt(20_000)
    assert np.abs(np.cov(white) - np.eye(len(white))).max() < 4.5 * np.sqrt(2 / 20_000)


@pytest.mark.slow
def test_spatial_intervals_cover_and_naive_ones_do_not(dense):
    squares = dense.squares(32, [0.17, 0.04], -0.03, mean=lambda x: x / 20)
    design, fit, bootstrap = bootstrap_of(squares, Model("power", 2, (0,)))
    assert np.all(np.abs(fit.estimates[:4] - [-0.03, 0.17, 0.04, 0.64]) < 3 * fit.se[:4])
    refits = bootstrap.refit(bootstrap.draw(rng(), 1500))
    truth = dict(zip(design.estimands, fit.estimates, strict=True))
    coverage = {
        method: np.mean(abs(own.estimates - [truth[e] for e in own.estimands]) < 1.96 * own.se, 0)
        for method, own in refits.items()
    }
    assert np.abs(coverage["spatial"] - 0.95).max() < 4 * np.sqrt(0.95 * 0.05 / 1500)
    assert coverage["naive"][refits["naive"].estimands.index("intercept")] < 0.92


def test_squares_beyond_the_transform_follow_the_truncated_normal_and_are_counted():
    design = build_design(
        Squares(np.linspace(0.02, 0.9, 50), np.empty((50, 0)), ()), Model("power", 0)
    )
    fit = replace(fit_design(design), theta=-0.5, sigma2=1.0, mean=np.full(50, 1.0))
    draws = Bootstrap(design, fit, "parametric", None).draw(rng(), 200)
    drawn = power_transform(draws.responses, -0.5).ravel()
    assert stats.kstest(drawn, stats.truncnorm(-np.inf, 1, loc=1).cdf).pvalue > 0.01
    assert stats.binomtest(draws.redrawn.sum(), 10_000, stats.norm.sf(1)).pvalue > 0.01


@pytest.fixture
def uneven():
    """A straight line with errors that grow along it."""
    x, noise = np.linspace(-1, 4, 80), rng().standard_normal(80)
    return Squares(1 + 2 * x + x**2 * noise, x[:, None], ("x",))


@pytest.mark.parametrize("scheme", ["parametric", "residual", "wild"])
def test_ordinary_bootstraps_match_their_closed_forms(uneven, scheme):
    design, fit, bootstrap = bootstrap_of(uneven, Model("identity", 0, (0,)), scheme)
    refits = bootstrap.refit(bootstrap.draw(rng(), 8000))["spatial"]
    variances = fit.residuals(design) ** 2 if scheme == "wild" else fit.sigma2
    expected = np.sqrt(np.sum(np.linalg.pinv(design.columns) ** 2 * variances, axis=1))
    np.testing.assert_allclose(refits.estimates[:, -2:].std(axis=0), expected, 4 / np.sqrt(16_000))
    assert ("sigma2" in refits.estimands) == (scheme != "wild")


def test_pairs_match_scipy_on_the_resampled_rows(uneven):
    _, _, bootstrap = bootstrap_of(uneven, Model("identity", 0, (0,)), "pairs")
    draws = bootstrap.draw(rng(), 5)
    refits = bootstrap.refit(draws)["naive"]
    for rows, estimates, se in zip(draws.squares.T, refits.estimates, refits.se, strict=True):
        line = stats.linregress(uneven.covariates[rows, 0], uneven.response[rows])
        np.testing.assert_allclose(estimates, [line.intercept, line.slope])
        np.testing.assert_allclose(se, [line.intercept_stderr, line.stderr])


def test_pairs_that_miss_a_rare_level_fail(uneven):
    rare = replace(uneven, covariates=np.eye(80, 1))
    _, _, bootstrap = bootstrap_of(rare, Model("identity", 0, (0,)), "pairs")
    draws = bootstrap.draw(rng(), 50)
    failed = np.isnan(bootstrap.refit(draws)["spatial"].estimates).all(axis=1)
    assert failed.tolist() == np.all(draws.squares != 0, axis=0).tolist()
    assert failed.any()
