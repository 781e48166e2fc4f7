"""Synthetic studies, each with a slip or a return shape that once gave a wrong figure or none."""

import shutil
from pathlib import Path

import pytest
from scipy import stats

from orchestrator.execution.trial import try_user_code
from orchestrator.study.resolution import resolve
from results_store import open_run

CASES = Path(__file__).with_name("cases")


@pytest.fixture
def case(mcstudy, tmp_path):
    def run(name, *options, more=""):
        shutil.copy(CASES / f"{name}.py", tmp_path)
        (tmp_path / f"{name}.toml").write_text((CASES / f"{name}.toml").read_text() + more)
        done = mcstudy("run", f"{name}.toml", "--serial", *options)
        done.said = " ".join((done.stdout + done.stderr).split())
        done.run = None if done.returncode else open_run(tmp_path / "runs" / name)
        return done

    return run


def row(done, **keys):
    table = done.run.table("efficiency")
    return (table.filter(**keys) if keys else table).row(0, named=True)


def near(row, name, value):
    return abs(row[name] - value) < 4 * row[f"{name}_mcse"]


def test_p_values_alone_end_with_the_table_of_tests(case):
    done = case("p_value_only", "--replicates", 100)
    size, power = done.run.table("tests").to_dicts()
    assert "alpha" in done.stdout and "rejection_rate" in done.stdout
    assert near(size, "rejection_rate", 0.05) and power["rejection_rate"] > 0.5


def test_an_infinite_odds_ratio_keeps_its_p_value(case):
    done = case("fisher_infinite_statistic", "--replicates", 300)
    fisher = row(done, method="fisher")
    assert near(fisher, "rejection_rate", 0.5586) and "rejection_rate" in done.stdout
    assert fisher["rejection_rate"] == row(done, method="fisher_dummy")["rejection_rate"]
    assert (fisher["replicates"], fisher["failures"]) == (300, 0)


def test_an_interval_under_other_keys_is_warned_of(case):
    done = case("own_interval_ignored", "--replicates", 500)
    assert "other_names returned 'lower_bound', 'upper_bound' and 'p'" in done.said
    assert "Use 'lower', 'upper' and 'p_value'" in done.said
    assert (
        "For other_names, coverage and rejection_rate (a test against 0) come from se" in done.said
    )
    own = row(done, method="documented")
    assert near(own, "coverage", 0.95) and near(own, "rejection_rate", 0.05)


def test_a_method_with_its_own_interval_is_tested_by_it(case):
    done = case("interval_only_power", more="[tests]\nalpha = [0.05, 0.1]")
    for method in ("wide", "no_se"):
        found = row(done, method=method)
        assert near(found, "rejection_rate", 0.05)
        assert found["rejection_rate"] == pytest.approx(1 - found["coverage"])
        rates = done.run.table("tests").filter(method=method)["rejection_rate"]
        assert rates.to_list() == [found["rejection_rate"], None]


def test_the_null_value_is_said_aloud_and_changed_without_simulating(case):
    done = case("ratio_tested_against_zero")
    assert "a test against 0" in done.said and row(done)["rejection_rate"] == 1
    done = case("ratio_tested_against_zero", more="[tests]\nagainst = 1")
    assert "a test against 1" in done.said and "Computed" not in done.said
    assert near(row(done), "rejection_rate", 0.05)


def test_a_p_value_equal_to_alpha_rejects(case):
    assert near(row(case("p_equal_alpha", "--replicates", 1000), B=19), "rejection_rate", 0.05)


def test_a_parameter_alpha_gets_a_note_until_the_tests_use_it(case):
    assert "[tests]" in case("alpha_in_grid", "--replicates", 20).said
    done = case("alpha_in_grid", "--replicates", 20, more="[tests]\nalpha = [0.01, 0.2]")
    assert "[tests]" not in done.said


def test_a_value_bound_by_partial_wins(case):
    done = case("partial_overridden", "--replicates", 30)
    assert row(done, method="heavy")["bias"] < -1.5 and near(row(done, method="light"), "bias", 0)
    assert "[tests]" not in done.said


def test_a_forgotten_axis_is_caught_in_a_cell_of_one_block(case):
    done = case("vector_forgot_axis")
    assert done.returncode == 2 and "no_axis returned one se" in done.said


def test_a_generate_that_seeds_itself_is_warned_of_by_the_trial_too(case, tmp_path):
    assert case("seed_inside_generate", "--replicates", 5).said.count("gives the same data") == 1
    notes = []
    try_user_code(resolve(tmp_path / "seed_inside_generate.toml"), None, notes.extend)
    assert "gives the same data" in notes[0]


def test_a_misnamed_estimand_is_warned_of_whenever_the_run_is_read(case, mcstudy):
    assert "Did you mean 'intercept'?" in case("estimand_misnamed").said
    assert "Did you mean" in mcstudy("table", "runs/estimand_misnamed", "robust").stderr


def test_nan_by_design_abandons_no_cell(case):
    done = case("winners_curse")
    assert done.run.table("cells")["cell_state"].to_list() == ["complete"] * 6
    assert "spare" not in done.said
    assert near(row(done, effect=0), "bias", stats.truncnorm.mean(1.96, 99))
    assert done.run.table("cells")["failures"].equals(done.run.table("efficiency")["failures"])


def test_each_replicate_may_bring_its_own_truth(case):
    assert near(row(case("truth_per_replicate")), "coverage", 0.95)


def test_a_series_gives_estimands_by_name(case):
    table = case("return_series").run.table("efficiency")
    assert table["estimand", "truth"].rows() == [("const", 1), ("x", 2)]
