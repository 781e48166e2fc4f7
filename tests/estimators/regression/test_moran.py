import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import sqrtm
from scipy.spatial.distance import pdist, squareform

from estimators.regression.cholesky import Precision
from estimators.regression.design import build_design
from estimators.regression.determinant import tabulate
from estimators.regression.fit import fit_design
from estimators.regression.model import Model, Squares
from estimators.regression.moments import Basis
from estimators.regression.moran import moran_tests
from estimators.regression.neighbours import as_links, links_among, matrix_of, table_of

POINTS = np.random.default_rng(0).random((80, 2))
EDGES = squareform(pdist(POINTS) < 0.2).astype(float)
BOUND = 1 / np.linalg.eigvalsh(EDGES)[-1]


def fitted(response, rng, draws, table=None):
    links = as_links(np.argwhere(EDGES))
    squares = Squares(response, POINTS[:, :1], ("x",), links=links)
    design = build_design(squares, Model("identity", 1, (0,)))
    fit = fit_design(design)
    return fit, moran_tests(squares, design, fit, rng, table, draws)


def errors(rng, rho):
    return np.linalg.solve(np.linalg.cholesky(np.eye(80) - rho * EDGES).T, rng.normal(size=80))


def test_the_index_after_is_that_of_the_symmetrically_whitened_residuals():
    rng = np.random.default_rng(1)
    response = errors(rng, 0.9 * BOUND)
    fit, tests = fitted(response, rng, 19)
    white = sqrtm(np.eye(80) - fit.rho[0] * EDGES) @ (response - fit.mean)
    usual = EDGES.any(axis=1).sum() / EDGES.sum() * (white @ EDGES @ white) / (white @ white)
    assert tests["after"].index == pytest.approx(usual)


@pytest.mark.slow
def test_the_tests_hold_their_level_and_have_power():
    rng, count = np.random.default_rng(2), 100
    neighbours = table_of(as_links(np.argwhere(EDGES)), 80)[:, :1].copy()
    table = tabulate(Precision(neighbours), np.array([BOUND / 2]), np.array([[BOUND**2 / 4]]))

    def rejected(stage, draw):
        tests = [fitted(draw(), rng, 39, table)[1][stage] for _ in range(count)]
        return np.mean([each.p_value <= 0.1 for each in tests])

    def patchy():
        return (
            2 * np.sin(12 * POINTS[:, 0]) * np.sin(9 * POINTS[:, 1])
            + 4 * np.sin(6 * POINTS[:, 1])
            + rng.normal(size=80)
        )

    slack = 3 * np.sqrt(0.1 * 0.9 / count)
    assert rejected("before", lambda: errors(rng, 0)) == pytest.approx(0.1, abs=slack)
    assert rejected("after", lambda: errors(rng, 0.8 * BOUND)) < 0.1 + slack
    assert rejected("after", patchy) > 0.8


def test_the_error_of_a_p_value_matches_its_spread_across_seeds():
    response = errors(np.random.default_rng(3), 0)
    squares = Squares(response, np.empty((80, 0)), (), links=as_links(np.argwhere(EDGES)))
    design = build_design(squares, Model("identity", 0, ()))
    fit = fit_design(design)
    tests = [
        moran_tests(squares, design, fit, np.random.default_rng(seed), draws=199)["before"]
        for seed in range(200)
    ]
    spread = np.std([each.p_value for each in tests])
    assert np.mean([each.p_value_mcse for each in tests]) == pytest.approx(spread, rel=0.2)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(3, 30), st.floats(0, 1), st.integers(0, 1000))
def test_any_graph_gives_the_figures_of_its_dense_matrices(size, density, seed):
    rng = np.random.default_rng(seed)
    kinds = squareform(rng.choice(3, size * (size + 1) // 2, p=[1 - density, *[density / 2] * 2]))
    pairs, kept = np.argwhere(kinds), rng.permutation(size + 1)[:size]
    links = links_among(as_links(pairs, kinds[tuple(pairs.T)] - 1), kept, size + 1)
    table, dense = table_of(links, size), np.array([kinds[kept][:, kept] == k for k in (1, 2)])
    for order in range(2):
        np.testing.assert_array_equal(matrix_of(table[:, order]).toarray(), dense[order])
    rho, vector = np.array([0.6, -0.3]) / size, rng.normal(size=size)
    exact = np.linalg.slogdet(np.eye(size) - np.tensordot(rho, dense, 1))[1]
    assert Precision(table).log_determinant(rho[None])[0, 0] == pytest.approx(exact, abs=1e-12)
    forms = Basis(np.ones((size, 1)), table).products(vector[:, None, None].copy())[0]
    assert forms[0, 1:, 0, 0] == pytest.approx(dense @ vector @ vector)
