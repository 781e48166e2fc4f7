"""Study files past the limits, and seeded fuzzing. `MCSTUDY_FUZZ_STUDIES` sets how many."""

import os
import random
import re
import tomllib
from contextlib import suppress

import pytest

from estimators.errors import InputError
from orchestrator.examples import copy_example
from orchestrator.study import limits
from orchestrator.study.resolution import resolve

HEAD = 'kind = "density"\nseed = 1\nreplicates = 10\n[parameters]\n'
PAST = {
    "dotted key": (lambda: "a." * 40_000 + "a = 1", "line 5 is nested"),
    "quoted key": (lambda: '"a" . ' * 40_000 + "a = 1", "line 5 is nested"),
    "header": (lambda: f"[{'a.' * 40_000}a]", "line 5 is nested"),
    "lists": (lambda: "a = " + "[" * 5000 + "]" * 5000, "line 5 is nested"),
    "tables": (lambda: "a = " + "{a=" * 5000 + "1" + "}" * 5000, "line 5 is nested"),
    "integer": (lambda: "a = " + "9" * 5000, "line 5 has a whole number"),
    "hexadecimal": (lambda: "a = 0x" + "f" * 5000, "a has a whole number"),
    "fraction": (lambda: "a = 0." + "1" * 20_000, "line 5 has a number or key"),
    "list": (lambda: f"a = [[1], [\n[2], {'1,' * 1_000_000}]]", "line 5 has a list"),
    "blocks": (lambda: "[[grid]]\n" * 100_001, "blocks than the limit"),
    "cells": (
        lambda: "[[grid]]\n" + "".join(f"a{i} = [1, 2]\n" for i in range(15_000)),
        "over 10.15 cells",
    ),
    "values": (lambda: f"a = [{'1,' * 3_000_000}]", "2,000,000 values"),
    "keys": (lambda: "a=1\n" * 1_000_001, "1,000,000 keys"),
}
VALUES = [
    *("0", "-1", "1", "2.5", "1e308", "1e-320", "inf", "-inf", "nan", "true", "1979-05-27"),
    *('""', '"x"', '"."', '"\\u0000"', "[]", "[[]]", "[0]", '[1, "a"]', "[[1, 2], [3]]"),
    *("{}", "{a = 1}", "[{}]", "9" * 30, "-" + "9" * 299, f'"{"x" * 5000}"'),
    *(
        '"~x/a.csv"',
        '"a.**"',
        '"*"',
        '"\\u001b[2J"',
        "1e30",
        "1e12",
        "1e-9",
        "[1e308, 1e308]",
        "0.5",
    ),
]
KEYS = [
    *("level", "timeout", "reference", "module", "methods", "stop", "read", "tests", "tuning"),
    *("measures", "solve", "resources", "grid", "parameters", "stop.bias", "tests.alpha"),
    *("measures.a", "tuning.mean.a", "tests.null", "tests.against", "read.keep", "read.header"),
    *("read.sheet", "read.encoding", "read.na_values", "resources.memory", "resources.gpus"),
]


@pytest.mark.parametrize("name", PAST)
def test_a_file_past_a_limit_is_refused(tmp_path, name):
    text, message = PAST[name]
    (tmp_path / "study.toml").write_text(HEAD + text())
    with pytest.raises(InputError, match=message):
        resolve(tmp_path / "study.toml")


@pytest.mark.parametrize("name", ["x" * 300, "x" * 300 + "/a.csv", "a.**", "~no-such-user/a.csv"])
def test_a_name_that_no_file_can_have_is_refused(tmp_path, name):
    head = {"seed": 1, "replicates": 10}
    for study in (
        tmp_path / name,
        head | {"kind": "python", "module": name, "methods": ["mean"]},
        head | {"kind": "spacing", "parameters": {"model": "poisson", "observed": name}},
    ):
        with pytest.raises(InputError, match=r"no file|[Nn]o such file|too long"):
            resolve(study)


def test_a_dict_that_holds_itself_is_refused():
    study = {"kind": "python"}
    study["parameters"] = study
    with pytest.raises(InputError, match="nested"):
        resolve(study)


def test_text_and_comments_count_towards_no_limit():
    odd = "[{a." * 100 + ".a" * 100 + " " + "9" * 400
    text = f"a = '{odd}' # {odd}\nb = \"\\\"{odd}\"\nc = '''\n'{odd}''''\nd = 0.{'1' * 400}\n"
    limits.check_text(text)
    assert tomllib.loads(text)["a"] == odd


def test_only_its_own_values_count_towards_the_limit_of_a_list():
    limits.check_text(f"a = [[{'1,' * 1_000_000}], [1, 2]]")


def mutated(text, rng, parameters):
    lines = [line for line in text.splitlines() if line and not line.startswith("#")]
    for _ in range(rng.randint(1, 2)):
        at, choice = rng.randrange(len(lines)), rng.random()
        if choice < 0.2:
            lines.append(f"{rng.choice(parameters)} = {rng.choice(VALUES)}")
        elif choice < 0.6:
            lines[at] = re.sub("=.*", lambda _: f"= {rng.choice(VALUES)}", lines[at])
        elif choice < 0.8:
            lines.insert(0, f"{rng.choice(KEYS)} = {rng.choice(VALUES)}")
        elif choice < 0.9:
            lines[at] = rng.choice([*lines, ""])
        else:
            cut = rng.randint(0, len(lines[at]))
            lines[at] = lines[at][:cut] + rng.choice("[]{}\"'.,=#\\\0é") + lines[at][cut + 1 :]
    return "\n".join(lines)


@pytest.mark.parametrize(
    "example",
    [
        *("location", "power", "stratified", "plotless", "gulls"),
        *(pytest.param(each, marks=pytest.mark.slow) for each in ("tests", "colony", "forest")),
    ],
)
def test_a_mutated_study_is_read_or_refused(tmp_path, example):
    file = copy_example(example, tmp_path)[0]
    text, rng = file.read_text("utf-8"), random.Random(example)
    parameters = sorted({name for cell in resolve(file).cells for name in cell.parameters})
    for _ in range(int(os.environ.get("MCSTUDY_FUZZ_STUDIES", 60))):
        file.write_text(mutated(text, rng, parameters), "utf-8")
        with suppress(InputError):
            assert resolve(file).cells
