"""Morisita's two-tree estimator, and synthetic sheets whose sectors are misnamed."""

import json

import numpy as np
import polars as pl
import pytest

import orchestrator
from estimators.density.methods import estimate_density


@pytest.fixture
def estimate(mcstudy):
    def call(columns, *options):
        pl.DataFrame(columns).write_csv("sheet.csv")
        done = mcstudy("estimate", "density", "sheet.csv", "--format", "json", *options)
        done.rows = {row["method"]: row for row in json.loads(done.stdout or "[]")}
        return done

    return call


def test_two_sectors_give_the_two_tree_estimator(estimate):
    d1, d2 = np.random.default_rng(1).rayleigh(4, (2, 50))
    done = estimate({"d1": d1, "d2": d2}, "--sectors", "2")
    row = done.rows["morisita_2"]
    assert row["density"] == pytest.approx(np.mean(2 / (np.pi * (d1**2 + d2**2))) * 10_000)
    assert "infinite variance" in row["note"] and "variance is infinite" in done.stderr


def test_the_two_tree_estimator_finds_the_mean_density_of_patches():
    rng = np.random.default_rng(2)
    local = rng.choice([0.2, 1.8], (2000, 200, 1))
    distances = np.sqrt(rng.exponential(2 / (np.pi * local), (2000, 200, 2)))
    found = estimate_density(distances, 1, ["morisita_2"])["morisita_2"]
    assert abs(found.density.mean() - 1) < 4 * found.density.std() / 2000**0.5
    # The figure that docs/evidence/density-methods.md gives.
    assert np.mean((found.lower < 1) & (found.upper > 1)) == pytest.approx(0.87, abs=0.03)


def test_a_study_runs_the_two_tree_estimator_only_if_it_is_named(tmp_path):
    keys = {"kind": "density", "seed": 1, "replicates": 2}
    keys["parameters"] = {"order": 1, "sectors": 2, "individuals": 500}
    for named, expected in (({}, ["pollard"]), ({"methods": ["morisita_2"]}, ["morisita_2"])):
        run = orchestrator.run(keys | named, out=tmp_path / expected[0], serial=True)
        assert run.table("efficiency")["method"].to_list() == expected


def long_sheet(slips):
    quarters = ["NE", "SE", "SW", "NW"] * 10
    for row, name in slips.items():
        quarters[row] = name
    distances = np.random.default_rng(3).rayleigh(5, 40).round(1)
    return {"point": np.repeat(np.arange(1, 11), 4), "quarter": quarters, "distance": distances}


@pytest.mark.parametrize("slips", [{3: "SW", 37: "NE"}, {3: "NWW", 37: "ES"}])
def test_mistyped_sectors_are_listed_and_change_nothing(estimate, slips):
    clean, done = estimate(long_sheet({})), estimate(long_sheet(slips))
    assert done.rows == clean.rows and "mistyped" not in clean.stderr
    assert f"line 5: quarter = {slips[3]}; line 39: quarter = {slips[37]}." in done.stderr


def test_sectors_that_repeat_at_every_point_are_two_surveys_and_no_slips(estimate):
    done = estimate(long_sheet(dict(enumerate(["N", "S"] * 20))))
    assert done.returncode == 2 and "is listed twice" in done.stderr
