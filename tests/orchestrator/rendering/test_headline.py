"""A run ends with one screen of its main table, and says what it left out."""

import re

import pytest

METHODS = ("mean", "median")
FAILING = """
def fussy(data, n):
    if n == 59 and data[0] > 0:
        raise ValueError("no fit")
    return data[0]
"""


@pytest.fixture
def ending(write_study, mcstudy, monkeypatch):
    def run(sizes, *options, methods=METHODS, width=80):
        monkeypatch.setenv("COLUMNS", str(width))
        code, grid = write_study.normal + FAILING, f"n = {list(sizes)}"
        study = write_study(code, methods=methods, replicates=20, grid=grid)
        return mcstudy("run", study, "--serial", *options)

    return run


def sizes_in(text):
    return [int(n) for n in re.findall(r"^ *(\d+)  (?:mean|median|fussy)\b", text, re.M)]


def test_a_table_that_fits_the_screen_is_whole(ending):
    printed = ending(range(10, 25)).stdout
    assert sizes_in(printed) == sorted([*range(10, 25)] * 2)
    assert "Not shown" not in printed


def test_many_cells_end_with_the_first_ones_and_a_command_for_the_rest(ending, mcstudy):
    done = ending(range(10, 60))
    assert sizes_in(done.stdout) == sorted([*range(10, 22)] * 2)
    assert done.stdout.endswith("\nNot shown: 76 more rows.\n")
    command = re.search(r"mcstudy (table .*?)   ", done.stderr)[1].split()
    assert len(mcstudy(*command, "--format", "csv").stdout.splitlines()) == 1 + 100


def test_the_methods_of_a_cell_stay_together(write_study, mcstudy):
    names = list("abcde")
    code = write_study.normal + "".join(f"{name} = median\n" for name in names)
    study = write_study(code, methods=names, replicates=20, grid=f"n = {list(range(10, 20))}")
    assert "Not shown: 30 more rows." in mcstudy("run", study, "--serial").stdout


def test_failures_in_the_hidden_rows_are_counted(ending):
    printed = ending(range(10, 60), methods=("mean", "fussy")).stdout
    assert printed.endswith("In those rows, look at failures (1 row).\n")


def test_a_narrow_terminal_gets_fewer_columns_and_not_more_panels(ending):
    printed = ending(range(10, 60), width=45).stdout
    assert len(sizes_in(printed)) == 24
    assert "Not shown: 76 more rows, and the column coverage." in printed


def test_rows_that_were_asked_for_are_never_cut(ending):
    assert len(sizes_in(ending(range(10, 60), "--columns", "bias").stdout)) == 100
