"""Synthetic files that once went wrong, each with its right answer."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest
from scipy.special import expit, logit

import orchestrator
from estimators.regression.cholesky import Precision
from estimators.regression.design import build_design
from estimators.regression.fit import fit_design
from estimators.regression.model import Model, Squares
from estimators.regression.restricted import restricted_fit

CASES = Path(__file__).with_name("cases")
GRID = "--response share --x x --y y --covariates "


@pytest.fixture
def estimate(mcstudy):
    def call(case, options):
        file = CASES / f"{case}-synthetic.csv"
        done = mcstudy("estimate", "regression", file, *options.split(), "--format", "csv")
        assert done.returncode == 0, done.stderr
        rows = pl.read_csv(done.stdout.encode()).to_dicts()
        return {row["estimand"]: row for row in rows}, done.stderr

    return call


def test_trend_has_the_limits_of_the_restricted_likelihood(tmp_path):
    parameters = {"data": str(CASES / "trend-synthetic.csv"), "response": "share"}
    parameters |= {"covariates": ["a", "b"], "x": "x", "y": "y", "knots": [5, 7]}
    study = {"kind": "regression", "seed": 1, "replicates": 1000, "parameters": parameters}
    run = orchestrator.run(study, out=tmp_path / "run", serial=True)
    rho = run.table("intervals").row(0, named=True)
    # From a search with dense matrices. This file is among the 5% whose limits miss the true 0.15.
    assert rho["upper"] == pytest.approx(0.1146086, abs=1e-5)
    assert rho["percentile_upper"] < 0.07


@pytest.mark.slow
def test_trend_holds_rho_in_95_per_cent_of_such_data_sets():
    table, rng = pl.read_csv(CASES / "trend-synthetic.csv"), np.random.default_rng(0)

    def design_of(shares):
        squares = Squares(
            shares, table["a", "b"].to_numpy(), ("a", "b"), table["x", "y"].to_numpy()
        )
        return build_design(squares, Model(knots=(5, 7)))

    errors = rng.standard_normal((len(table), 400))
    Precision(design_of(table["share"].to_numpy()).neighbours).factor(np.array([0.15])).colour(
        errors, 1.0
    )
    designs = [design_of(expit(each)) for each in errors.T]
    found = [restricted_fit(design, fit_design(design), 0.95) for design in designs]
    covered = np.mean([each.lower[0] < 0.15 < each.upper[0] for each in found])
    assert abs(covered - 0.95) < 3 * np.sqrt(0.95 * 0.05 / 400)


def test_elevation_gets_knots_among_its_data(estimate):
    rows, told = estimate("elevation", GRID + "elevation")
    assert rows["rho1"]["estimate"] == pytest.approx(0.156, abs=0.005)
    assert rows["sigma2"]["estimate"] == pytest.approx(0.21, abs=0.005)
    assert "The knots of elevation are at 207, " in told
    assert "They are quantiles" in told
    rows, _ = estimate("elevation", GRID + "elevation --knot-positions paper")
    assert rows["rho1"]["estimate"] == pytest.approx(0.002, abs=0.001)


def test_near_bound_keeps_rho_admissible(estimate):
    rows, _ = estimate("near-bound", GRID + "c --knots 0")
    # The largest eigenvalue of B₁ on a 10 × 10 grid is 4·cos(π/11).
    assert 0.255 < rows["rho1"]["upper"] < 1 / (4 * np.cos(np.pi / 11))


def test_six_rows_have_t_limits(estimate):
    options = "--response yield --covariates dose --knots 0 --transform identity --neighbours 0"
    rows, _ = estimate("six-rows", options)
    slope = rows["dose_1"]
    assert (slope["lower"], slope["upper"]) == pytest.approx((0.2046, 0.7783), abs=5e-5)
    assert rows["sigma2"]["lower"] > 0


def test_many_zeros_draw_a_warning(estimate):
    _, told = estimate("many-zeros", GRID + "c --knots 0")
    assert "143 of 400 squares are not modelled: 119 with a share of 0, and 24 with" in told
    assert "The coefficients describe only the other 257" in told


def test_per_cent_and_a_factor_match_least_squares(estimate):
    options = "--response forest --covariates elevation,soil --x x --y y --knots 0,0"
    rows, told = estimate("per-cent", options)
    assert "forest (%) is in per cent" in told
    assert "soil is a factor with 3 levels" in told
    assert list(rows) == ["rho1", "sigma2", "intercept", "soil_loam", "soil_sand", "elevation_1"]
    table = pl.read_csv(CASES / "per-cent-synthetic.csv")
    soil = table["soil"]
    columns = np.c_[np.ones(len(table)), soil == "loam", soil == "sand", table["elevation"]]
    expected = np.linalg.lstsq(columns, logit(table["forest (%)"].to_numpy() / 100))[0]
    rows, _ = estimate("per-cent", options + " --neighbours 0")
    assert [row["estimate"] for row in rows.values()][1:] == pytest.approx(expected)
