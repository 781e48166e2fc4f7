"""Synthetic tables in which an unused column does harm, or does none."""

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import orchestrator
from workers.data_checks.unlike_groups import Pooled

WINDOW = "--window 0,100,0,100"


def seasons(rng, labels=("first", "second"), shuffled=False):
    """A regular colony whose sites are used again, a little to one side."""
    sites = np.indices((10, 10)).reshape(2, -1).T * 10 + 5
    points = np.concatenate([sites + rng.uniform(-1.5, 1.5, sites.shape) for _ in labels])
    order = rng.permutation(len(points)) if shuffled else np.arange(len(points))
    return {"x": points[order, 0], "y": points[order, 1], "k": np.repeat(labels, 100)[order]}


def clark_evans(x, y):
    gaps = np.hypot(x - x[:, None], y - y[:, None]) + np.diag(np.full(len(x), np.inf))
    return gaps.min(axis=1).mean() * 2 * np.sqrt(len(x) / 100**2)


@pytest.mark.parametrize("labels", [("first", "second"), (1, 2, 3), (2001, 2002)])
@pytest.mark.parametrize("shuffled", [False, True])
def test_seasons_on_one_ground_draw_a_warning_whatever_the_header(command, labels, shuffled):
    table = seasons(np.random.default_rng(1), labels, shuffled) | {"site": "A"}
    assert "--by site,k." in command("estimate spacing", table, f"{WINDOW} --by site").warnings
    for by in ("--by site,k", "--by site --by k"):
        done = command("estimate spacing", table, f"{WINDOW} {by}")
        assert done.warnings == "" and len(done.rows) == len(labels)
        for row in done.rows:
            own = table["k"].astype(str) == row["k"]
            assert row["site"] == "A"
            assert row["clark_evans"] == pytest.approx(
                clark_evans(table["x"][own], table["y"][own])
            )


def test_species_get_a_note_years_a_warning_and_ids_and_subplots_nothing(command):
    rng = np.random.default_rng(2)
    x, y = rng.uniform(0, 100, (2, 200))
    table = {"x": x, "y": y, "id": np.arange(200) + 7, "half": np.where(x < 50, "west", "east")}
    table |= {"remark": ["", "", "wet", *[""] * 197], "eggs": rng.poisson(2, 200)}
    assert command("estimate spacing", table, WINDOW).stderr == ""
    done = command("estimate spacing", table | {"k": rng.choice(["oak", "ash"], 200)}, WINDOW)
    assert done.warnings == "" and "--by k." in done.notes
    years = np.repeat([2001, 2002], 100)
    assert "--by k." in command("estimate spacing", table | {"k": years}, WINDOW).warnings
    one_summer = np.repeat([f"2001-12-{day}" for day in range(23, 32)] + ["2002-01-01"], 20)
    assert command("estimate spacing", table | {"k": one_summer}, WINDOW).warnings == ""


def test_studies_name_their_own_options(tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    table = seasons(np.random.default_rng(1)) | {"site": "A", "count": [1, 2] * 50 + [8, 9] * 50}
    pl.DataFrame(table).write_csv("data.csv")
    window = {"window": [0, 100, 0, 100]}
    spacing = {"observed": "data.csv", "model": "poisson", **window}

    def run(kind, out, **parameters):
        caplog.clear()
        keys = {"kind": kind, "seed": 1, "replicates": 1, "parameters": parameters}
        return orchestrator.run(keys, out=out, serial=True)

    run("spacing", "a", **spacing)
    assert 'columns = {sample = "k"}' in caplog.text
    cells = run("spacing", "b", columns={"sample": "site,k"}, **spacing).table("cells")
    assert cells["sample"].to_list() == ["A, first", "A, second"]
    assert "same ground" not in caplog.text
    run("density", "c", population="mapped", stand="data.csv", **window)
    assert "[read] keep" in caplog.text
    run("sampling", "d", counts="data.csv", units=10)
    assert 'stratum = "k"' in caplog.text


def test_replicates_that_share_a_population_get_the_error_of_its_means(command):
    rng = np.random.default_rng(3)
    estimates = rng.normal(1, 0.6, (20, 1)) + rng.normal(0, 0.2, (20, 20))
    table = {"k": np.repeat(np.arange(20), 20), "draw": np.tile(np.arange(20), 20)}
    table |= {"sim": np.arange(400) + 1, "estimate": estimates.ravel()}
    done = command("summarise", table, "--truth 1")
    assert "Rows with the same k are not independent" in done.warnings
    assert f"{stats.sem(estimates.mean(axis=1)):.3g} instead of" in done.warnings
    assert "'draw'" not in done.warnings and "sim" not in done.stderr


@pytest.mark.parametrize("layout", ["blocks", "in turn", "shuffled"])
def test_scenarios_that_differ_only_in_spread_are_found_and_outcomes_are_not(command, layout):
    rng = np.random.default_rng(4)
    n = np.tile([20, 200], 200)
    n = {"blocks": np.sort(n), "in turn": n, "shuffled": rng.permutation(n)}[layout]
    estimates = rng.normal(0, n**-0.5)
    table = {"n": n, "estimate": estimates, "rejected": np.abs(estimates) > 1.96 / n**0.5}
    assert "--by n;" in command("summarise", table, "--truth 0").warnings
    assert command("summarise", table, "--truth 0 --by n").warnings == ""


@pytest.mark.parametrize(
    ("name", "columns", "mended"),
    [
        ("estimate dispersion", ["count"], "--by k"),
        ("estimate dispersion", ["count"], "--stratum k"),
        ("estimate spacing", ["distance"], "--by k"),
        ("estimate density", ["q1", "q2", "q3", "q4"], "--by k"),
        ("estimate overlap", ["oak", "ash"], "--keep k='dry'"),
    ],
)
@pytest.mark.parametrize("written_once", [False, True])
def test_unlike_groups_draw_a_warning_in_each_command(command, name, columns, mended, written_once):
    rng, means = np.random.default_rng(5), np.repeat([9, 20], 40)
    labels = ["dry", *[""] * 39, "wet", *[""] * 39] if written_once else ["dry"] * 40 + ["wet"] * 40
    table = {"k": labels} | {column: rng.poisson(means) for column in columns}
    assert "2 groups of 'k'" in command(name, table).warnings
    assert "'k'" not in command(name, table, mended).warnings


def test_a_doubtful_difference_gets_only_a_note(command):
    values = np.tile(stats.norm.ppf((np.arange(40) + 0.5) / 40), 2) + np.repeat([0, 0.7], 40)
    assert 0.0005 < stats.kruskal(values[:40], values[40:]).pvalue < 0.01
    done = command("summarise", {"k": np.repeat([1, 2], 40), "estimate": values}, "--truth 0")
    assert done.warnings == "" and "may differ between the 2 groups of 'k'" in done.notes


def test_frequency_tables_of_two_sites_are_compared_unit_by_unit(command):
    table = {"k": ["a"] * 3 + ["b"] * 3, "count": [0, 1, 2] * 2, "f": [40, 10, 2, 5, 20, 30]}
    assert "groups of 'k'" in command("estimate dispersion", table, "--frequency f").warnings


def test_rows_that_overlap_adds_together_are_told_apart_by_name(command):
    table = {"kind": ["a", "b"] * 6, "plot": np.tile(np.repeat([1, 2, 3], 2), 2)}
    table |= {"k": np.repeat(["May", "June"], 6), "count": np.arange(12) % 5}
    assert (
        "They differ in k" in command("estimate overlap", table, "--by kind --unit plot").warnings
    )


def test_the_coordinates_of_a_grid_are_no_groups(command):
    x, y = np.indices((10, 10)).reshape(2, -1)
    counts = np.random.default_rng(6).poisson(1 + 2 * x)
    table = {"x": x, "y": y, "metres": 30 * x, "count": counts}
    assert command("estimate dispersion", table).stderr == ""


def test_a_factor_that_a_regression_leaves_out_is_named(command):
    rng, (x, y) = np.random.default_rng(7), np.indices((12, 12)).reshape(2, -1)
    table = {"x": x, "y": y}
    table["k"] = rng.permutation(np.repeat(["a", "b"], 72))
    table["z"] = rng.normal(2.0 * (table["k"] == "a"))
    options = "--response z --x x --y y --transform identity"
    assert "groups of 'k'" in command("estimate regression", table, options).warnings
    assert "'k'" not in command("estimate regression", table, f"{options} --factors k").stderr


@given(st.lists(st.integers(0, 6), min_size=9, max_size=40).filter(lambda v: len(set(v)) > 1))
def test_the_scores_give_the_statistic_of_scipys_kruskal(values):
    values, groups = np.array(values, dtype=float), np.arange(len(values)) % 3
    # Another sample beside it must change nothing.
    both = np.concatenate([values, values[::-1] ** 2])
    pooled = Pooled("values", both, np.arange(len(both)), np.repeat([0, 1], len(values)))
    sums = np.bincount(groups, pooled.scores[0][: len(values)])
    expected = stats.kruskal(*(values[groups == group] for group in range(3))).statistic
    assert np.sum(sums**2 / np.bincount(groups)) == pytest.approx(expected, abs=1e-9)
