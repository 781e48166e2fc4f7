"""`--over` gives plain means, and compares only what can be compared."""

import io
from itertools import product

import numpy as np
import polars as pl
import pytest

from estimators.errors import InputError
from orchestrator.rendering.averaging import averaged


@pytest.fixture
def table():
    rows = [
        (f"{n}{df}", n, df, method, "value", 100, 1, float(n + df + (method == "b")), df / 10)
        for n, df, method in product([10, 20], [3, 4], "ab")
    ]
    names = ["cell", "n", "^df$", "method", "estimand", "replicates", "failures", "bias"]
    return pl.DataFrame(rows, [*names, "bias_mcse"], orient="row")


def test_errors_add_in_squares_and_counts_add_up(table):
    means, notes = averaged(table, ["^df$"])
    assert means.columns[:6] == ["n", "method", "estimand", "replicates", "failures", "cells"]
    assert means.row(1) == (10, "b", "value", 200, 2, 2, 14.5, pytest.approx(0.5 / 2))
    assert (averaged(table, ["all"])[0]["bias"].to_list(), notes) == ([18.5, 19.5], [])


@pytest.mark.parametrize("failed", [False, True])
def test_a_missing_or_failed_cell_is_left_out_for_every_method_and_level(table, failed):
    gap = pl.int_range(pl.len()) == 7
    if failed:
        table = table.with_columns(pl.when(~gap).then("bias"))
    means, (note,) = averaged(table if failed else table.filter(~gap), ["^df$"])
    assert means["bias", "cells"].rows() == [(13, 1), (14, 1), (23, 1), (24, 1)]
    assert "leave out 3 of 7 rows" in note


def test_a_figure_that_one_cell_lacks_has_no_mean(table):
    table = table.with_columns(power=pl.when(n=20).then(0.5), power_mcse=0.1)
    means, (note,) = averaged(table, ["n"])
    assert means["power"].count() == 0 and "mean of power is left empty" in note


@pytest.mark.parametrize(
    ("over", "words"), [("method", "`joint`"), ("estimand", "`joint`"), ("m", "no parameter 'm'")]
)
def test_what_is_no_parameter_is_refused(table, over, words):
    with pytest.raises(InputError, match=words):
        averaged(table, [over])


def test_a_parameter_that_moves_with_the_one_averaged_is_named(table):
    with pytest.raises(InputError, match="or name twice too"):
        averaged(table.insert_column(2, (2 * table["n"]).alias("twice")), ["n"])


def test_another_tools_replicates_are_averaged_and_the_assumption_is_stated(mcstudy, tmp_path):
    values = np.random.default_rng(1).normal(size=(4, 50))
    rows = {"alpha": np.arange(4).repeat(50), "estimate": values.ravel(), "method": "m"}
    pl.DataFrame(rows).write_csv(tmp_path / "fits.csv")
    command = "summarise", "fits.csv", "--by", "alpha", "--truth", "0", "--format", "csv"
    for more, name in ((["--over", "all"], "bias"), (["--table", "overview"], "mean")):
        done = mcstudy(*command, *more)
        row = pl.read_csv(io.StringIO(done.stdout)).row(0, named=True)
        mcse = np.sqrt(values.var(1, ddof=1).sum() / 50) / 4
        assert (row[name], row[f"{name}_mcse"]) == pytest.approx((values.mean(), mcse))
        assert "no two cells share their data" in done.stderr
