from dataclasses import replace

import numpy as np
import pytest
from scipy.differentiate import hessian
from scipy.optimize import minimize
from scipy.special import expit, logit

from estimators.errors import InputError
from estimators.regression.design import build_design
from estimators.regression.fit import fit_design
from estimators.regression.model import Model, Squares


def bavaria(reference_data):
    table = np.loadtxt(reference_data / "bavaria-south.csv", delimiter=",", skiprows=1)
    return Squares(table[:, 2], table[:, 3:], ("population", "relief"), table[:, :2].astype(int))


@pytest.mark.parametrize(
    ("transform", "theta", "rho", "sigma2", "aic"),
    [
        ("logit", 0, [], 1.94586, -3755.257),
        ("logit", 0, [0.19909], 1.64486, -4249.136),
        ("logit", 0, [0.22505, -0.04039], 1.61910, -4261.960),
        ("power", -0.00474, [], 1.95293, -3754.112),
        ("power", 0.00096, [0.19914], 1.64351, -4247.174),
        ("power", 0.00093, [0.22511, -0.04038], 1.61780, -4259.996),
    ],
)
def test_fits_match_the_bavarian_reference(reference_data, transform, theta, rho, sigma2, aic):
    fit = fit_design(build_design(bavaria(reference_data), Model(transform, len(rho), (5, 7))))
    assert len(fit.mean) == 5367
    assert [fit.theta, *fit.rho, fit.sigma2] == pytest.approx([theta, *rho, sigma2], abs=1e-5)
    assert fit.aic == pytest.approx(aic, abs=1e-3)


def test_knot_search_matches_the_bavarian_reference(reference_data):
    assert [term.knots for term in build_design(bavaria(reference_data), Model()).terms] == [5, 3]


def test_counts_match_dense_sums(dense):
    squares = dense.squares(12, [0.1])
    design = build_design(squares, Model(knots=(0,), corner_counts=True))
    links = dense.links(squares.places)[:, squares.modelled("logit")]
    expected = [order @ (squares.response == share) for order in links for share in (0, 1)]
    assert design.estimands[3:7] == (
        *("zero_neighbours", "one_neighbours", "zero_corners", "one_corners"),
    )
    np.testing.assert_array_equal(design.columns[:, 1:5].T, expected)


@pytest.mark.parametrize(
    ("theta", "rho"), [(0, [0.2]), (0, [-0.2, 0.05]), (0.25, []), (-0.2, [0.15, 0.1])]
)
def test_fit_matches_a_dense_search(dense, theta, rho):
    squares = dense.squares(10, rho, theta)
    design = build_design(squares, Model("power" if theta else "logit", len(rho), (3,)))
    links, thetas = dense.links(squares.places[squares.modelled("logit")]), int(theta != 0)

    def profile(point):
        precision = np.eye(links.shape[1]) - np.tensordot(point[thetas:], links[: len(rho)], 1)
        return dense.profile(design.response, design.columns, precision, point[0] * thetas)

    options = {"xatol": 1e-8, "fatol": 1e-12}
    start = [theta] * thetas + rho
    best = minimize(lambda at: -profile(at)[0], start, method="Nelder-Mead", options=options).x
    height, sigma2, beta = profile(best)
    fit = fit_design(design)
    assert fit.log_likelihood == pytest.approx(height, abs=1e-7)
    assert fit.aic == pytest.approx(2 * (len(best) + 1 + len(beta)) - 2 * height)
    assert np.max(np.abs(fit.estimates - [*best, sigma2, *beta]) / fit.se) < 1e-4


@pytest.mark.parametrize("curves", [(), ("g3a",)])
def test_standard_errors_match_the_curvature_of_the_full_likelihood(dense, curves):
    squares = dense.squares(12, [0.1, 0.05], 0.1, sd=0.1, mean=lambda x: (1 + x) ** 0.3 - 2)
    design = build_design(squares, Model("power", 2, (0,), curves))
    places, fit = squares.places[squares.modelled("logit")], fit_design(design)
    links, fixed = dense.links(places), design.columns.shape[1]

    def height(steps):
        theta, rho1, rho2, sigma2, *beta = fit.estimates + steps * fit.se
        precision = np.eye(len(places)) - rho1 * links[0] - rho2 * links[1]
        errors = np.expm1(theta * design.response) / theta - design.columns @ beta[:fixed]
        if curves:
            errors -= beta[-2] * (1 - (1 + design.covariates[:, 0]) ** beta[-1])
        density = np.linalg.slogdet(precision / sigma2)[1] - errors @ precision @ errors / sigma2
        return density / 2 + theta * design.response.sum()

    bend = hessian(
        lambda steps: np.apply_along_axis(height, 0, steps),
        np.zeros(len(fit.se)),
        initial_step=1e-3,
        order=2,
        maxiter=1,
    ).ddf
    # A curve's standard errors come from its tangent, which leaves out its own curvature.
    np.testing.assert_allclose(np.diag(np.linalg.inv(-bend)), 1, rtol=0.1 if curves else 2e-3)


def test_huge_offsets_cost_no_digits():
    rng = np.random.default_rng(0)
    x, noise = np.round(rng.standard_normal((2, 60)) * 1024) / 1024
    near, far = (
        fit_design(
            build_design(
                Squares(2 * x + noise + shift, x[:, None] + shift, ("x",)),
                Model("identity", 0, (0,)),
            )
        )
        for shift in (0, 1e9)
    )
    np.testing.assert_allclose(far.estimates[[0, 2]], near.estimates[[0, 2]], rtol=1e-6)
    np.testing.assert_allclose(far.se[[0, 2]], near.se[[0, 2]], rtol=1e-6)


@pytest.mark.parametrize(
    ("curve", "truth"),
    [
        ("g1a", [0.5]),
        ("g1b", [0.3, 1.6]),
        ("g2a", [3, 4, 2]),
        ("g2b", [3, 3, 1, 1.5]),
        ("g3a", [-3, -0.5]),
        ("g3b", [-3, -0.2, 2]),
        ("hs1", [0.8, 6]),
        ("hs2", [1.5, 6]),
        ("h1", [4, 0.3, 3]),
        ("h2", [3, 3, 0.4]),
        ("h3", [3, 3, 1, 0.6]),
    ],
)
@pytest.mark.slow
def test_curves_are_recovered_and_a_dense_search_finds_no_better(dense, curve, truth):
    model = Model("logit", 1, curves=(curve,))
    term = build_design(dense.squares(5, [0.0]), replace(model, neighbours=0)).terms[0]
    squares = dense.squares(12, [0.15], sd=0.1, mean=lambda x: term.effect(np.array(truth), x))
    design = build_design(squares, model)
    fit, own = fit_design(design), slice(-len(truth), None)
    assert np.all(np.abs(fit.estimates[own] - truth) < 4 * fit.se[own])

    precision = dense.precision(squares.places[squares.modelled("logit")], fit.rho)
    weighted = precision @ design.columns
    remainder = precision - weighted @ np.linalg.solve(design.columns.T @ weighted, weighted.T)

    def depth(steps):
        parameters = fit.estimates[own] + steps * fit.se[own]
        errors = design.response - term.effect(parameters, design.covariates[:, 0])
        return len(errors) / 2 * np.log(errors @ remainder @ errors / len(errors) / fit.sigma2)

    start = (truth - fit.estimates[own]) / fit.se[own]
    assert depth(0 * start) == pytest.approx(0, abs=1e-6)
    assert minimize(depth, start, method="Nelder-Mead").fun > -1e-5


def test_parameters_that_the_data_cannot_tell_apart_have_no_standard_errors():
    # Every threshold below the smallest x gives log x plus a constant.
    x = np.linspace(5, 50, 100)
    response = np.log(x) - 3 / x + np.random.default_rng(0).normal(0, 0.01, 100)
    design = build_design(
        Squares(response, x[:, None], ("x",)), Model("identity", 0, None, ("hs2",))
    )
    fit = fit_design(design)
    assert np.isnan(fit.se).tolist() == [False, True, False, True]
    np.testing.assert_allclose(fit.mean, np.polyval(np.polyfit(np.log(x), response, 1), np.log(x)))


def test_a_likelihood_with_no_maximum_is_refused():
    # Each pair of neighbours agrees exactly, so the likelihood grows without end as ρ nears 1.
    places = np.array([(3 * pair + side, 0) for pair in range(10) for side in (0, 1)])
    shares = expit(np.repeat(np.linspace(-2, 2, 10), 2))
    design = build_design(Squares(shares, np.empty((20, 0)), (), places), Model())
    assert design.response == pytest.approx(logit(shares))
    with pytest.raises(InputError, match="did not converge"):
        fit_design(design)
