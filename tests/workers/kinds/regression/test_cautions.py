import numpy as np
import pytest

from estimators.regression.design import build_design
from estimators.regression.fit import fit_design
from estimators.regression.model import Model, Squares
from workers.kinds.regression.cautions import warn_of_weak_limits

LINE = Model("identity", 0, (0,))


@pytest.fixture
def heard(caplog):
    def call(y, x, scheme, model=LINE):
        caplog.clear()
        design = build_design(Squares(y, x[:, None], ("x",)), model)
        warn_of_weak_limits(design, fit_design(design), scheme)
        return caplog.text

    return call


def test_normal_errors_seldom_draw_a_warning(heard):
    rng = np.random.default_rng(0)
    sizes = np.tile([10, 30, 100, 300], 50)
    warned = [heard(rng.normal(size=size), rng.exponential(size=size), None) for size in sizes]
    assert np.count_nonzero(warned) <= 6


@pytest.mark.parametrize(
    ("size", "scheme", "text"),
    [
        (200, None, "so the limits for sigma2 are too narrow"),
        (200, "residual", "even the bootstrap's limits for sigma2"),
        (2000, "residual", ""),
        (200, "wild", ""),
    ],
)
def test_long_tails(heard, size, scheme, text):
    rng = np.random.default_rng(0)
    told = heard(rng.exponential(size=size), rng.random(size), scheme)
    assert text in told if text else not told


@pytest.mark.parametrize("scheme", [None, "parametric", "residual", "pairs", "wild"])
def test_an_uneven_spread(heard, scheme):
    rng = np.random.default_rng(0)
    x = rng.exponential(size=100)
    told = heard(x * rng.normal(size=100), x, scheme)
    assert ("changes with the covariates" in told) == (scheme not in ("pairs", "wild"))


def test_a_row_that_stands_alone(heard):
    y = np.random.default_rng(0).normal(size=20)
    assert "One row alone" in heard(y, np.eye(20)[0], "wild")
    assert not heard(y, np.eye(20)[0], "residual")


@pytest.mark.parametrize(("spread", "vague"), [(0.05, False), (1.5, True)])
def test_a_vague_curve(heard, spread, vague):
    rng = np.random.default_rng(0)
    x = np.expm1(rng.uniform(0, 4.5, 100))
    y = rng.normal(-0.3 * np.log1p(x) ** 1.6, spread)
    assert ("only roughly" in heard(y, x, None, Model("identity", 0, curves=("g1b",)))) == vague
