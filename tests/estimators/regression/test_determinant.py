import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from estimators.regression.cholesky import Precision
from estimators.regression.determinant import TOLERANCE, log_determinant, tabulate
from estimators.regression.grid import neighbour_table

PLACES = st.sets(st.tuples(st.integers(0, 5), st.integers(0, 5)), min_size=1)
RHO = st.floats(-0.4, 0.4)


def precision_of(places, orders):
    return Precision(neighbour_table(*places.T).reshape(-1, 2, 4)[:, :orders])


@given(PLACES, st.lists(RHO, min_size=1, max_size=2))
def test_log_determinant_and_its_derivatives_match_dense_traces(dense, places, rho):
    places, rho = np.array(sorted(places)), np.array(rho)
    matrix = dense.precision(places, rho)
    value, gradient, hessian = log_determinant(precision_of(places, len(rho)), None, rho[None])
    least = np.linalg.eigvalsh(matrix)[0]
    if least < -1e-9:
        assert np.isnan(value[0])
    elif least > 1e-4:
        solved = np.linalg.solve(matrix, dense.links(places)[: len(rho)])
        assert value[0] == pytest.approx(np.linalg.slogdet(matrix)[1], abs=1e-9)
        np.testing.assert_allclose(gradient[0], -np.einsum("aii->a", solved), 1e-8, 1e-9)
        np.testing.assert_allclose(
            hessian[0], -np.einsum("aij,bji->ab", solved, solved), 1e-8, 1e-9
        )


@given(PLACES)
def test_colouring_gives_the_inverse_and_whitening_undoes_it(dense, places):
    places, rho = np.array(sorted(places)), np.array([0.17, -0.06])
    factor, coloured = precision_of(places, 2).factor(rho), np.eye(len(places))
    factor.colour(coloured, 3.0)
    expected = 9 * np.linalg.inv(dense.precision(places, rho))
    np.testing.assert_allclose(coloured @ coloured.T, expected, atol=1e-10)
    np.testing.assert_allclose(factor.whiten(coloured), 3 * np.eye(len(places)), atol=1e-10)


@pytest.mark.parametrize(
    ("centre", "se"), [([0.1], 0.01), ([0.25], 0.004), ([0.1, 0.03], 0.01), ([0.2, 0.05], 0.004)]
)
@pytest.mark.slow
def test_table_keeps_its_stated_error_between_nodes_and_beyond_the_edge(centre, se):
    precision = precision_of(np.indices((16, 16)).reshape(2, -1).T, len(centre))
    covariance = se**2 * (1.6 * np.eye(len(centre)) - 0.6)
    table = tabulate(precision, np.array(centre), covariance)
    rho = np.random.default_rng(0).multivariate_normal(centre, 4 * covariance, 500)
    value, gradient, _ = log_determinant(precision, table, rho)
    exact, slope, _ = log_determinant(precision, None, rho)
    assert np.mean(np.abs(value - exact) > 0) > 0.3, "the table is hardly used"
    np.testing.assert_allclose(value, exact, rtol=0, atol=5 * TOLERANCE)
    np.testing.assert_allclose(gradient, slope, rtol=1e-3, atol=1e-3 / se)
