"""Classes that a file gives as numbers."""

import numpy as np
import polars as pl
import pytest

import orchestrator
from estimators.regression.design import build_design
from estimators.regression.fit import fit_design
from estimators.regression.model import Model, Squares
from workers.kinds.regression.cautions import warn_of_weak_limits

OPTIONS = "--response z --x x --y y --transform identity --format csv"


@pytest.fixture
def coded(tmp_path):
    """Soils 2, 3 and 10, whose means are 0, 2 and −1. Some codes are written as 2.0."""
    rng = np.random.default_rng(0)
    x, y = np.indices((15, 15)).reshape(2, -1)
    kind = rng.integers(3, size=225)
    soil = [["2", "3", "10"][each] + ".0" * (at % 5 == 0) for at, each in enumerate(kind)]
    z = np.array([0, 2, -1])[kind] + rng.normal(0, 0.5, 225)
    table = pl.DataFrame({"x": x, "y": y, "z": z, "soil": soil})
    table.write_csv(file := tmp_path / "coded.csv")
    return file, np.array([z[kind == each].mean() for each in range(3)])


@pytest.mark.parametrize("knots", ["auto", "0"])
def test_codes_taken_as_a_quantity_draw_a_warning(mcstudy, coded, knots):
    options = f"{OPTIONS} --covariates soil --knots {knots}"
    done = mcstudy("estimate", "regression", coded[0], *options.split())
    assert done.returncode == 0
    assert "--factors soil" in done.stderr


@pytest.mark.parametrize("named", ["--factors soil", "--covariates Soil --factors soil"])
def test_factors_give_the_differences_between_class_means(mcstudy, coded, named):
    file, means = coded
    done = mcstudy("estimate", "regression", file, *f"{OPTIONS} {named} --neighbours 0".split())
    rows = pl.read_csv(done.stdout.encode())[2:]
    assert rows["estimand"].str.to_lowercase().to_list() == ["soil_3", "soil_10"]
    assert rows["estimate"].to_numpy() == pytest.approx(means[1:] - means[0])
    assert "--factors" not in done.stderr


@pytest.mark.parametrize("covariates", ["wet", "wet,height"])
def test_the_search_for_knots_gives_a_covariate_of_two_values_a_line(mcstudy, tmp_path, covariates):
    rng = np.random.default_rng(0)
    x, y = np.indices((15, 15)).reshape(2, -1)
    wet, height = rng.integers(2, size=225), rng.uniform(0, 9, 225)
    z = 2 * wet + np.sin(height / 3) + rng.normal(0, 0.5, 225)
    table = pl.DataFrame({"x": x, "y": y, "z": z, "wet": wet, "height": height})
    table.write_csv(file := tmp_path / "wet.csv")

    def likelihood(*more):
        options = f"{OPTIONS} --covariates {covariates} --neighbours 0".split()
        done = mcstudy("estimate", "regression", file, *options, *more)
        return pl.read_csv(done.stdout.encode())["log_likelihood"][0]

    assert likelihood() == pytest.approx(likelihood("--factors", "wet"))


def test_naming_a_factor_adds_a_cell_to_a_run(coded, tmp_path):
    parameters = {"data": str(coded[0]), "response": "z", "covariates": ["soil"], "knots": [0]}
    parameters |= {"transform": "identity", "neighbours": 0}
    study = {"kind": "regression", "seed": 1, "replicates": 20, "parameters": parameters}
    orchestrator.run(study, out=tmp_path / "run", serial=True)
    parameters["factors"] = ["soil"]
    run = orchestrator.run(study, out=tmp_path / "run", serial=True)
    assert "soil_10" in run.table("intervals")["estimand"]


def test_a_straight_line_in_a_few_doses_is_seldom_questioned(caplog):
    rng, doses = np.random.default_rng(1), np.repeat([0.0, 1, 2, 4, 8], 10)
    for _ in range(200):
        squares = Squares(doses + rng.normal(size=50), doses[:, None], ("dose",))
        design = build_design(squares, Model("identity", 0, (0,)))
        warn_of_weak_limits(design, fit_design(design), None)
    assert sum("--factors" in text for text in caplog.messages) <= 2
