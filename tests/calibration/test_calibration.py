"""The calibration studies in short, and the judging of intervals whose coverage is known."""

import shutil

import pytest
from scipy import stats

from calibration import page
from calibration.__main__ import FOLDER, main

STUDIES = sorted(FOLDER.glob("*.toml"))
MODULE = '''"""Normal means.

The limits are z, whatever n is.
"""
import logging

from listening import listening, sheet_of
from scipy import stats


def generate(rng, n, setting):
    return rng.normal(size=n)


def truth():
    return 0.0


def silent(data, n):
    mean, se = data.mean(), data.std(ddof=1) / n**0.5
    p = 2 * stats.norm.sf(abs(mean) / se)
    return {"estimate": mean, "lower": mean - 1.96 * se, "upper": mean + 1.96 * se, "p_value": p}


def careful(data, n):
    with listening() as heard:
        if len(sheet_of(height=data)) < 5:
            logging.getLogger("mcstudy").warning("Too few")
    return silent(data, n) | {"warned": bool(heard)}


def broken(data, n):
    return silent(data, n) if n > 2 else 1 / 0
'''


def calibrate(folder, methods, replicates):
    shutil.copy(FOLDER / "listening.py", folder)
    (folder / "means.py").write_text(MODULE)
    (folder / "means.toml").write_text(
        f'kind = "python"\nmodule = "means.py"\nmethods = {methods}\nseed = 1\n'
        f"replicates = {replicates}\n"
        '[[grid]]\nsetting = "many"\nn = 50\n[[grid]]\nsetting = "two"\nn = 2\n'
    )
    (folder / "page.md").write_text(f"Introduction\n{page.MARK}\nOld results", "utf-8")
    code = main(["--serial"], folder, folder / "page.md")
    return code, page.recorded(folder / "means.toml"), (folder / "page.md").read_text("utf-8")


def test_a_silent_miss_fails_and_is_measured_as_students_t_says(tmp_path):
    code, rows, text = calibrate(tmp_path, ["silent"], 600)
    assert code == 1
    assert text.startswith("Introduction") and "## Normal means" in text and "Old" not in text
    assert (text.count("inside"), text.count("FAILS")) == (2, 2)
    for row in rows.iter_rows(named=True):
        size = 2 * stats.t.sf(1.96, {"many": 49, "two": 1}[row["setting"]])
        expected = size if row["measure"] == "size" else 1 - size
        assert abs(row["value"] - expected) < 4 * row["mcse"]


@pytest.mark.slow
def test_a_miss_with_a_warning_passes(tmp_path):
    code, rows, text = calibrate(tmp_path, ["careful"], 100)
    assert code == 0 and text.count("| 100% | warns |") == 2
    assert rows.filter(setting="many")["warned"].to_list() == [0, 0]


def test_a_method_that_gives_nothing_fails(tmp_path):
    code, _, text = calibrate(tmp_path, ["broken", "careful"], 30)
    assert code == 1 and "| two | 0 of 30 |" in text


@pytest.mark.slow
@pytest.mark.parametrize("study", STUDIES, ids=lambda study: study.stem)
def test_every_figure_holds_its_level_in_a_short_run(study):
    assert main([study.stem, "--short", "--serial"]) == 0
