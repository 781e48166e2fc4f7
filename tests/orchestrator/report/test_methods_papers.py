"""Paired verdicts, power curves, the nested-loop plot and the outlying replicates."""

import shlex
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from scipy import stats

import orchestrator
from orchestrator.examples import files_of
from orchestrator.report.contents import read_contents
from orchestrator.report.drawing import panel_figure
from orchestrator.report.page import page

CODE = """
import numpy as np

def generate(rng, size, a, b, c):
    return rng.normal(0, a + b + c, size)

def truth():
    return 0.0

def plain(data):
    return {"estimate": data, "se": abs(data) / 2}

def wider(data):
    return 1.01 * data

def picky(data):
    return np.where(abs(data) < 1, 1.5 * data, np.nan)
"""


@pytest.fixture
def study(write_study, tmp_path):
    def of(methods, grid="a = 1\nb = 0\nc = 0"):
        path = write_study(CODE, methods=methods, grid=grid, replicates=200)
        run = orchestrator.run(path, tmp_path / "run", serial=True)
        return run, read_contents(run).findings

    return of


def axes_of(findings, name, at=0):
    plot = next(plot for plot in findings.plots if plot.name == name)
    return panel_figure(plot.panels[at]).axes[0]


def test_pairing_settles_a_lead_far_inside_each_methods_own_error(study):
    run, findings = study(["wider", "plain"])
    table = run.table("efficiency")
    assert table["rmse"].diff().abs().max() < table["rmse_mcse"].min() / 2
    assert findings.answer == ["“plain” has the smallest RMSE."]


def test_the_answer_says_when_failures_change_the_best_method(study):
    verdict, caveat = study(["plain", "picky"])[1].answer
    assert verdict == "“plain” has the smallest RMSE."
    assert "own successes the RMSE is smallest for “picky”" in caveat


def test_the_farthest_replicate_comes_with_its_replay_command(study, mcstudy, rows_of):
    run, findings = study(["plain"])
    rows = rows_of(run)
    command = [run.path if word == "RUN" else word for word in shlex.split(findings.replays[0][1])]
    assert int(command[-1]) == (rows["estimate"] - rows["estimate"].mean()).abs().arg_max()
    assert mcstudy(*command[1:]).returncode == 0
    points = axes_of(findings, "standard_errors").lines[0].get_xydata()
    np.testing.assert_array_equal(points, rows["estimate", "se"].to_numpy())


def test_a_grid_too_large_for_panels_gets_a_nested_loop_plot(study):
    run, findings = study(["plain"], "a = [5, 1, 2, 3, 4]\nb = [0, 1, 2, 3]\nc = [0, 1, 2, 3]")
    steps = axes_of(findings, "nested_loop").lines[0].get_ydata()[:-1]
    np.testing.assert_array_equal(steps, run.table("efficiency").sort("b", "c", "a")["rmse"])


def test_the_example_of_tests_has_the_known_power_and_its_curves(tmp_path):
    run = orchestrator.run(files_of("tests")[0], tmp_path / "run", serial=True, replicates=2000)
    student = run.table("tests").filter(method="student", sd=1)
    shift, critical = student["shift"].to_numpy() * 7.5**0.5, stats.t.ppf(0.975, 38)
    power = stats.nct.sf(critical, 38, shift) + stats.nct.sf(critical, 38, -shift)
    assert (abs(student["rejection_rate"] - power) < 4 * student["rejection_rate_mcse"]).all()
    contents = read_contents(run)
    assert "too often by “student” and “rank”" in contents.findings.answer[0]
    curve = axes_of(contents.findings, "power").containers[0].lines[0].get_xydata()
    np.testing.assert_array_equal(
        curve, student.select(pl.col("shift", "rejection_rate")).to_numpy()
    )
    text = page(replace(contents, findings=replace(contents.findings, plots=[])))
    assert "The main columns of <code>tests</code>" in text
