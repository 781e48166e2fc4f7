"""`--wide`, `--where`, and the lines under a table."""

import io
import json
import shutil
import subprocess

import polars as pl
import pytest

from estimators.errors import InputError
from orchestrator.rendering import render
from orchestrator.rendering.row_filter import filtered

TABLE = pl.DataFrame(
    {
        "cell": ["c1", "c1", "c2", "c2", "c3"],
        "n": [10, 10, 20, 20, 40],
        "df": 3,
        "method": ["a&b", "z_%", "a&b", "z_%", "a&b"],
        "replicates": 100,
        "bias": [0.1, 0.2, 0.3, -0.4, 0.5],
        "bias_mcse": 0.05,
        "coverage": [0.9, None, 0.8, None, 0.7],
        "coverage_mcse": 0.03,
        "coverage_basis": ["t", None, "t", None, "t"],
    }
)


def test_programs_get_every_figure_under_its_key():
    wide = pl.read_csv(io.StringIO(render(TABLE, "csv", columns=["bias"], wide=["method"])))
    assert wide["n", "bias_a&b", "bias_z_%", "bias_z_%_mcse"].rows() == [
        (10, 0.1, 0.2, 0.05),
        (20, 0.3, -0.4, 0.05),
        (40, 0.5, None, None),
    ]
    by_size = json.loads(render(TABLE, "json", wide=["n"]))
    assert [(row["method"], row["bias_20"]) for row in by_size] == [("a&b", 0.3), ("z_%", -0.4)]


def test_people_get_spanning_headers_and_the_constants_below():
    assert render(TABLE, "table", wide=["method"], width=80).splitlines() == [
        "    --------- bias ----------   coverage",
        " n          a&b           z_%          a&b",
        "--  -----------  ------------  -----------",
        "10  0.10 (0.05)   0.20 (0.05)  0.90 (0.03)",
        "20  0.30 (0.05)  -0.40 (0.05)  0.80 (0.03)",
        "40  0.50 (0.05)   -            0.70 (0.03)",
        "",
        "df = 3, replicates = 100",
        "For a&b, coverage comes from se, by the t distribution.",
    ]
    assert "| bias: a&amp;b: n = 10 |" in render(TABLE, "markdown", wide=["method", "n"])
    assert "comes from" not in render(TABLE, "table", columns=["bias"])


@pytest.mark.parametrize("width", [20, 32, 45])
def test_a_narrow_terminal_cuts_no_figure(width):
    text = render(TABLE, "table", wide=["method"], width=width)
    assert all(f"{value:.2f} (0.05)" in text for value in TABLE["bias"])


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_a_wide_latex_table_compiles_with_no_package(tmp_path):
    tables = [render(TABLE, "latex", wide=keys) for keys in (["method"], ["n", "method"])]
    assert r"\multicolumn{2}{c}{bias}" in tables[0]
    (tmp_path / "t.tex").write_text(
        rf"\documentclass{{article}}\begin{{document}}{''.join(tables)}\end{{document}}"
    )
    subprocess.run(
        ["pdflatex", "-halt-on-error", "t.tex"], cwd=tmp_path, check=True, capture_output=True
    )


def test_wide_takes_only_keys_that_tell_rows_apart():
    with pytest.raises(InputError, match="Did you mean 'method'"):
        render(TABLE, "csv", wide=["methd"])
    with pytest.raises(InputError, match="several rows have the same"):
        render(pl.concat([TABLE, TABLE]), "table", wide=["method"])


def test_where_keeps_rows():
    assert filtered(TABLE, "n >= 20 AND method = 'a&b' OR bias = 0.1")["n"].to_list() == [
        10,
        20,
        40,
    ]


@pytest.mark.parametrize(
    ("condition", "words"),
    [
        ("method = mean", "single quotes"),
        ("n + 1", "not a condition"),
        ("n = ", "not valid SQL"),
        ("n IN (SELECT n FROM read_csv('x.csv'))", "only its own rows"),
    ],
)
def test_a_bad_condition_is_refused(condition, words):
    with pytest.raises(InputError, match=words):
        filtered(TABLE, condition)


def test_real_numbers_left_of_the_widened_column_of_a_query_are_keys():
    answer = pl.DataFrame({"sd": [0.5, 0.5, 1.5, 1.5], "method": [*"abab"], "bias": [1.0, 2, 3, 4]})
    assert render(answer, "csv", wide=["method"]) == "sd,bias_a,bias_b\n0.5,1.0,2.0\n1.5,3.0,4.0\n"
