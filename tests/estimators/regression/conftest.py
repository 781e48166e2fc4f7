"""Small synthetic grids, and the model written out with dense matrices."""

import numpy as np
import pytest
from scipy.special import expit

from estimators.regression.model import Squares


class Dense:
    @staticmethod
    def links(places):
        across, up = np.abs(places[:, None] - places).transpose(2, 0, 1)
        return np.array([across + up == 1, (across == 1) & (up == 1)], dtype=float)

    @classmethod
    def precision(cls, places, rho):
        return np.eye(len(places)) - np.tensordot(rho, cls.links(places)[: len(rho)], 1)

    @staticmethod
    def profile(logits, columns, precision, theta):
        """The log-likelihood of the shares, σ² and β."""
        shares = expit(logits)
        z = np.expm1(theta * logits) / theta if theta else logits
        weighted = precision @ columns
        beta = np.linalg.solve(columns.T @ weighted, weighted.T @ z)
        errors = z - columns @ beta
        sigma2 = errors @ precision @ errors / len(z)
        try:
            half_log_determinant = np.log(np.diag(np.linalg.cholesky(precision))).sum()
        except np.linalg.LinAlgError:
            return -np.inf, sigma2, beta
        jacobian = np.sum(theta * logits - np.log(shares * (1 - shares)))
        height = -len(z) / 2 * np.log(2 * np.pi * np.e * sigma2) + half_log_determinant + jacobian
        return height, sigma2, beta

    @classmethod
    def squares(cls, side, rho, theta=0.0, seed=1, sd=0.8, mean=lambda x: 0.5 * np.log1p(x) - 1):
        """A grid with holes, an island and a few shares of 0 and 1, drawn from the model."""
        rng = np.random.default_rng(seed)
        places = np.indices((side, side)).reshape(2, -1).T
        places = np.vstack([places[rng.random(len(places)) > 0.05], [[side + 3, 0]]])
        x = rng.gamma(1.2, 8, len(places))
        shares = rng.choice([0.0, 1.0, 0.5], len(places), p=[0.03, 0.03, 0.94])
        inner = shares == 0.5
        factor = np.linalg.cholesky(cls.precision(places[inner], np.array(rho)))
        z = mean(x[inner]) + sd * np.linalg.solve(factor.T, rng.standard_normal(inner.sum()))
        shares[inner] = expit(np.log1p(theta * z) / theta if theta else z)
        return Squares(shares, x[:, None], ("x",), places)


@pytest.fixture(scope="session")
def dense():
    return Dense
