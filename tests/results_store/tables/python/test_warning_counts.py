"""The table `warnings`, against counts taken from the replicates' own rows."""

from functools import partial

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mcstudy
from results_store.parts import part as parts
from results_store.parts.warning_rows import MOST_MESSAGES, pattern_of

CODE = """
import warnings
def generate(rng, n):
    if (data := rng.random()) < 0.05:
        warnings.warn("<b>tiny</b> data", RuntimeWarning)
    return data
def value(data):
    return data
def fit(data):
    for step in range(2 * (data > 0.7)):
        warnings.warn(f"Hessian is singular at step {step}: {data:.3e}")
    return data / (data < 0.9)
def chatty(data):
    warnings.warn("".join(chr(97 + int(digit)) for digit in f"{data:.9f}"[2:]))
    return data
"""


@pytest.fixture
def run(write_study, tmp_path):
    def go(methods, replicates=300, **options):
        study = write_study(CODE, methods=methods, replicates=replicates, grid="n = 1")
        return mcstudy.run(study, tmp_path / "run", serial=True, **options)

    return go


def assert_exact(run):
    data = run.replicates().filter(method="value").collect()
    high, low = (
        data.filter(condition)["replicate"]
        for condition in (pl.col("estimate") > 0.7, pl.col("estimate") < 0.05)
    )
    assert run.table("failures").height > 0
    table = run.table("warnings")
    assert table["method", "category", "count", "first_replicate"].rows() == [
        ("fit", "UserWarning", 2 * len(high), high.min()),
        (None, "RuntimeWarning", len(low), low.min()),
    ]
    assert table["message"][0].startswith("Hessian is singular at step 0: ")


def test_counts_are_exact_whatever_happens_to_the_run(run):
    for shard in ("1/2", "1/3"):  # These overlap.
        run(["value", "fit"], shard=shard)
    assert_exact(run(["value", "fit"]))
    assert_exact(run(["value", "fit"], replicates=170))
    assert_exact(run(["value", "fit"], replicates=400, retry_failures=True))
    run(["value", "fit", "chatty"], replicates=100)
    assert_exact(run(["fit", "value"], replicates=500))


def test_rows_that_are_copied_keep_their_warnings(run):
    before = run(["fit"]).table("warnings")
    assert run(["value", "fit"]).table("warnings").equals(before)


def test_messages_beyond_the_limit_are_counted_together(run):
    run(["chatty"], replicates=100)
    table = run(["chatty"]).table("warnings").filter(method="chatty")
    assert (table.height, table["count"].sum()) == (MOST_MESSAGES + 1, 300)
    assert table.filter(message="(other messages)")["count"].item() == 300 - MOST_MESSAGES


def test_a_released_run_has_the_counts_without_the_text(run, monkeypatch):
    def as_released(*arguments, warnings, **options):
        return parts.write_part(*arguments, **options, revision=1)

    monkeypatch.setattr("workers.task.write_part", as_released)
    done = run(["chatty"])
    table = done.table("warnings")
    assert table["count"].item() == done.query("SELECT sum(warnings) FROM replicates").item()
    assert "did not keep the text" in table["message"].item()


def test_the_report_shows_them_as_text(run, tmp_path):
    mcstudy.report(run(["value", "fit"]), tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "Hessian is singular at step 0" in page
    assert "&lt;b&gt;tiny" in page and "<b>tiny" not in page


@given(st.floats() | st.integers(), st.floats() | st.integers())
def test_messages_that_differ_only_in_numbers_are_one(first, second):
    message = partial(str.format, "step {0}: gradient [{0:12}] too large")
    assert pattern_of(message(first)) == pattern_of(message(second)) != pattern_of("step 1: done")
