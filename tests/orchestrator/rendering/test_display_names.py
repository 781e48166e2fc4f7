"""`--rename`, in tables and in figures."""

import re
from xml.etree import ElementTree

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from estimators.errors import InputError
from orchestrator.rendering import render
from orchestrator.rendering.display_names import Renaming
from orchestrator.report.wording import wrapped

TABLE = pl.DataFrame(
    {
        "sigma": [1.0, 1.0, 2.5, 2.5],
        "df": 3,
        "method": ["mean", "trimmed_mean"] * 2,
        "replicates": 100,
        "bias": [0.1, 0.2, 0.3, 1e-9],
        "bias_mcse": [0.05, 0.05, 0.05, 5e-10],
    }
)


@pytest.mark.parametrize(
    ("pairs", "text", "expected"),
    [
        (["bias=Bias"], "bias, relative_bias, biased", "Bias, relative_bias, biased"),
        (["bias=Bias"], "relative_\nbias", "relative_\nbias"),
        (["a=b", "b=a"], "a b", "b a"),
        (["mean=M", "mean area=A"], "mean area, mean", "A, M"),
        (["x=x (m)"], "x", "x (m)"),
        (["a.b=\\1 & k = 2"], "a.b a-b", "\\1 & k = 2 a-b"),
        (["a=\x1b[2J"], "a", "\\x1b[2J"),
        ([], "a", "a"),
    ],
)
def test_whole_words_are_replaced_once_and_as_plain_text(pairs, text, expected):
    assert Renaming(pairs)(text) == expected


@settings(derandomize=True, max_examples=100)
@given(st.from_regex(r"[a-zσ]{1,12}([_ ][a-zσ]{1,12}){0,4}", fullmatch=True), st.integers(3, 30))
def test_a_name_is_found_however_its_label_is_broken(name, width):
    assert Renaming([f"{name}=new"])(wrapped(name, width)) == "new"


@pytest.mark.parametrize("pair", ["bias", "=Bias", "0.5=half"])
def test_a_pair_needs_a_name_and_an_equals_sign(pair):
    with pytest.raises(InputError, match="--rename"):
        Renaming([pair])


@pytest.mark.parametrize("format", ["table", "markdown", "latex"])
def test_a_table_gets_new_names_and_keeps_its_numbers(format):
    rename = Renaming(["sigma=Spread", "bias=Error", "mean=Plain", "df=Freedom", "e=E"])
    before, after = (
        render(TABLE, format, wide=["method"], width=80, rename=each) for each in (None, rename)
    )
    assert all(word in after for word in ("Spread", "Error", "Plain", "Freedom = 3", "trimmed"))
    assert not re.search("sigma|bias|df", after)
    number = re.compile(r"\d[\d.]*(?:e-\d+)?")
    assert number.findall(after) == number.findall(before)


def test_the_commands_rename_and_warn_of_a_name_that_is_absent(mcstudy, write_study, tmp_path):
    study = write_study()
    refused = mcstudy("run", study, "--serial", "--format", "csv", "--rename", "rmse=RMSE")
    assert refused.returncode == 2 and not (tmp_path / "runs").exists()
    names = ["--rename", "mean=Average & co", "--rename", "n=Size", "--rename", "absent=x"]
    for command in (["run", study, "--serial"], ["table", "runs/study", "efficiency"]):
        done = mcstudy(*command, "--columns", "rmse", "--format", "latex", *names)
        assert r"Average \& co" in done.stdout and "Size" in done.stdout
        assert done.stderr.count("is not in the table") == 1 and "'absent'" in done.stderr


@pytest.mark.slow
def test_figure_files_get_the_new_names(mcstudy, write_study, tmp_path):
    mcstudy("run", write_study(), "--serial")
    names = ["--rename", "mean=Average & co", "--rename", "n=Size", "--rename", "absent=x"]
    done = mcstudy("report", "runs/study", "--figures", "figures", *names)
    texts = {*ElementTree.parse(tmp_path / "figures/rmse.svg").getroot().itertext()}
    assert "Average & co" in texts and "mean" not in texts
    assert any(text.startswith("Size") for text in texts)
    assert done.stderr.count("is not in any plot") == 1
    assert mcstudy("report", "runs/study", *names).returncode == 2
