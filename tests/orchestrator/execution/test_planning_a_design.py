"""`[solve]` on joint and own measures, and with a cost, against exact answers."""

import json

import numpy as np
import pytest
from polars.testing import assert_frame_equal
from scipy import optimize, stats

import mcstudy as library
from orchestrator.report.contents import read_contents

MODULE = """
import numpy as np
from scipy import special

def truth():
    return dict.fromkeys("abc", 0.5)

def generate(rng, size, n, m=1, alpha=None):
    se = (2 * (0.05 + 0.95 / m) / n) ** 0.5
    return rng.normal(0.5, se, (3, size)), se, rng.random(size) < 0.1

def z(data):
    return {name: {"estimate": x, "se": data[1]} for name, x in zip("abc", data[0])}

def fragile(data):
    return z(data) | {"c": {"estimate": np.where(data[2], np.nan, data[0][2]), "se": data[1]}}
"""
POWER = {"vary": "n", "between": [2, 400], "measure": "rejection_rate", "target": 0.8}
COST = {"estimand": "a", "cost": "2 * n * (200 + 20 * m)"}


def power(n, m=1, alpha=0.05):
    shift, limit = 0.5 * np.sqrt(n / 2 / (0.05 + 0.95 / m)), stats.norm.isf(alpha / 2)
    return stats.norm.sf(limit - shift) + stats.norm.sf(limit + shift)


@pytest.fixture
def write(tmp_path):
    def write(more="", methods=("z",), **keys):
        (tmp_path / "model.py").write_text(MODULE)
        solve = "\n".join(f"{name} = {json.dumps(value)}" for name, value in (POWER | keys).items())
        (tmp_path / "study.toml").write_text(
            f'kind = "python"\nmodule = "model.py"\nmethods = {list(methods)}\nseed = 1\n'
            f"replicates = 100_000\n[solve]\n{solve}\n{more}\n"
        )
        return tmp_path / "study.toml"

    return write


@pytest.mark.slow
@pytest.mark.parametrize(
    ("more", "keys", "curves"),
    [
        (
            "",
            {"measure": "all_power", "methods": ["z", "fragile"]},
            [lambda n: power(n) ** 3, lambda n: 0.9 * power(n) ** 3],
        ),
        (
            '[families]\ntwo = ["a", "b"]\n[tests]\nalpha = 0.01',
            {"measure": "any_power", "family": "two"},
            [lambda n: 1 - (1 - power(n, alpha=0.01)) ** 2],
        ),
        ('[families]\ntwo = ["a", "b"]', {"family": "two"}, [power, power]),
        (
            '[measures]\nall_power = "avg(abs(estimate - truth) < 0.2)"',
            {"measure": "all_power", "estimand": "a", "precision": 0.02},
            [lambda n: 1 - 2 * stats.norm.sf(0.2 * (n / 2) ** 0.5)],
        ),
    ],
    ids=["every effect", "a family at its alpha", "each of a family", "an own measure"],
)
def test_solutions_match_exact_answers(mcstudy, write, more, keys, curves):
    done = mcstudy("run", write(more, **keys), "--serial", "--format", "json")
    for row, curve in zip(json.loads(done.stdout), curves, strict=True):
        answer = optimize.brentq(lambda n, curve=curve: curve(n) - 0.8, 2, 400)
        assert row["state"] == "solved"
        assert abs(row["value"] - answer) < 4 * row["value_mcse"]
        assert row["recommended"] <= row["assured"] < answer * 1.12


@pytest.mark.slow
def test_each_setting_has_its_cheapest_design_also_in_shards_and_in_the_report(
    mcstudy, write, tmp_path
):
    study = write('[[grid]]\nm = [1, 15, 200]\nalpha = ["u", "v"]', **COST)
    run = library.run(study, tmp_path / "whole", serial=True)
    table = run.table("solution")
    assert table["test_alpha"].to_list() == [0.05] * 6
    assert power(7, 15) < 0.8 < power(8, 15)
    best = table.filter("cheapest")["m", "alpha", "assured", "cost", "state"]
    assert best.rows() == [(15, "u", 8, 8000, "solved"), (15, "v", 8, 8000, "solved")]
    assert set(table.filter(~table["cheapest"])["state"]) == {"dearer"}
    answer = read_contents(run).findings.answer[0]
    assert answer.startswith("For “z” (alpha = u, α = 0.05), the cheapest design is m = 15, n = 8,")
    assert "at a cost of 8,000" in answer
    assert len(library.figures(run)["cost"].axes) == 2
    for shard in ("1/2", "2/2"):
        library.run(study, tmp_path / "shards", serial=True, shard=shard)
    assert "Computed" not in mcstudy("run", study, "--serial", "--out", tmp_path / "shards").stderr
    assert_frame_equal(library.open_run(tmp_path / "shards").table("solution"), table)


def test_a_line_says_when_the_recommended_value_is_not_assured(mcstudy, write):
    done = mcstudy("run", write(estimand="a", precision=0.05), "--serial", "--format", "json")
    (row,) = json.loads(done.stdout)
    assert row["recommended"] < row["assured"]
    assert f"n = {row['assured']} (`assured`) meets it with 95% confidence" in done.stderr


@pytest.mark.parametrize("measure", ["all_power", "rejection_rate"])
def test_a_family_that_no_method_returns_stops_the_search(write, tmp_path, measure):
    with pytest.raises(library.InputError, match="no method returns an estimand of the family 'f'"):
        study = write('[families]\nf = "x*"', measure=measure, family="f")
        library.run(study, tmp_path / "run", serial=True)
    assert library.open_run(tmp_path / "run").table("cells")["replicates"].sum() == 1050


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"cost": "200"}, "names no parameter"),
        ({"cost": ""}, "is not one whole expression"),
        ({"cost": "n * mm"}, "reads mm, which is not a parameter"),
        ({"cost": "n * estimate"}, "reads estimate, which is not a parameter"),
        ({"cost": "n * (SELECT 1)"}, "holds SELECT"),
        ({"cost": "max(n)"}, "may read only the parameters"),
        ({"cost": "n * random()"}, "may read only the parameters"),
        ({"cost": "n - 10 * m"}, "is -18.0 at n = 2, m = 2. It must be a positive number"),
        ({"cost": "n / (m - 5)"}, "must be a positive number"),
        ({"cost": "n > 1"}, "is True at n = 2"),
        ({"cost": "n * current_date"}, "cannot be computed at n = 2"),
        ({"family": "al"}, "is not in [families]. Did you mean 'all'"),
        ({"measure": "all_power", "estimand": "a"}, "estimand does not go with all_power"),
        ({"measure": "all_power", "target": 80}, "not a rate between 0 and 1"),
        ({"family": "all", "estimand": "a"}, "are both given"),
    ],
)
def test_bad_keys_are_refused_before_any_work(write, tmp_path, keys, message):
    with pytest.raises(library.InputError, match=r"study.toml: \[solve\]: ") as error:
        library.run(write("[[grid]]\nm = [2, 5]", **keys), tmp_path / "run")
    assert message in str(error.value)
    assert not (tmp_path / "run").exists()
