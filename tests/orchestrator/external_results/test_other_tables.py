import io

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from results_store import open_run

CODE = """
def generate(rng, shift):
    return rng.normal(shift, 1, 4)

def truth(shift):
    return shift

def mean(data):
    return {"estimate": data.mean(), "se": data.std(ddof=1) / 2, "dof": 3, "up": data[0] > 1}

def first(data):
    return {"estimate": data[0] if data[1] < 2 else float("nan"), "se": 1.0}
"""
KEYS = """[tests]
alpha = [0.05, 0.2]
against = 0.5
null = { shift = 0.5 }
[measures]
top = "max(estimate)"
"""
OPTIONS = "--by shift --alpha 0.05,0.2 --against 0.5 --null shift=0.5 --measure top=max(estimate)"


@pytest.mark.slow
def test_each_table_is_that_of_the_run_that_made_the_file(write_study, mcstudy, tmp_path, rows_of):
    mcstudy(
        "run",
        write_study(CODE, KEYS, methods=["mean", "first"], grid="shift = [0.5, 2]"),
        "--serial",
    )
    run = open_run(tmp_path / "runs/study")
    rows = rows_of(run).sort("shift", "replicate", "method", descending=[False, False, True])
    rows.drop("cell", "warnings", "lower", "upper", "p_value").write_csv(tmp_path / "fits.csv")
    for name in ("tests", "comparisons", "robust", "measures", "sensitivity"):
        done = mcstudy("summarise", "fits.csv", "--table", name, *OPTIONS.split(), "--format=csv")
        found, wanted = (
            pl.read_csv(io.StringIO(done.stdout)),
            run.table(name).drop("cell", "cell_state"),
        )
        assert_frame_equal(found, wanted, check_dtypes=False, check_column_order=False)


def test_p_values_alone_are_enough(mcstudy, tmp_path):
    (tmp_path / "p.csv").write_text("method,p_value\na,0.05\na,0.5\nb,0.01\nb,0.02\n")
    done = mcstudy("summarise", "p.csv", "--table=tests", "--wide=method", "--format=csv")
    assert pl.read_csv(io.StringIO(done.stdout))["rejection_rate_a", "rejection_rate_b"].row(0) == (
        0.5,
        1,
    )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--table=test", "Did you mean 'tests'"),
        ("--alpha=5", "between 0 and 1"),
        ("--null=n=3", "matches no cell"),
        ("--measure=max(se)", "has no name"),
        ("--table=comparisons", "paired"),
    ],
)
def test_bad_options_are_refused(mcstudy, tmp_path, options, words):
    (tmp_path / "f.csv").write_text("method,estimate\na,1\na,2\nb,3\n")
    done = mcstudy("summarise", "f.csv", options)
    assert done.returncode == 2 and words in done.stderr
