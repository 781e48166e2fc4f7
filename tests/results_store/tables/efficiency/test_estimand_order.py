"""Estimands keep the order in which they were returned, and numbers are ordered as numbers."""

import math

import pytest

import mcstudy as library

NAMES = ["slope", "intercept", "b10", "b2"]


def order_of(folder, method, table="efficiency", replicates=40):
    def generate(rng):
        return rng.normal()

    study = {"kind": "python", "seed": 1, "replicates": replicates, "methods": [method.__name__]}
    run = library.run(study, folder, functions=[generate, method], serial=True)
    return run.table(table)["estimand"].unique(maintain_order=True).to_list()


def named(data):
    return dict.fromkeys(NAMES, data)


def numbered(data):
    return dict.fromkeys([0.1, 0.25, -1, 0.05, 1e-5, 10, 2], data)


def fragile(data):
    return {f"t_{k}": data if k != 2 or data > 1.5 else math.nan for k in (1, 2, 3, 10)}


@pytest.mark.parametrize("table", ["efficiency", "tests", "robust", "sensitivity"])
def test_names_keep_their_order_in_every_table(tmp_path, table):
    assert order_of(tmp_path, named, table) == NAMES


def test_numbers_are_ordered_as_numbers(tmp_path):
    assert order_of(tmp_path, numbered) == ["-1", "1e-05", "0.05", "0.1", "0.25", "2", "10"]


def test_a_point_of_a_curve_that_fails_at_first_keeps_its_place(tmp_path):
    assert order_of(tmp_path, fragile, replicates=200) == ["t_1", "t_2", "t_3", "t_10"]


def test_a_run_that_was_extended_has_the_same_order(tmp_path):
    order_of(tmp_path, named, replicates=1)
    assert order_of(tmp_path, named, replicates=700) == NAMES


def test_another_tools_estimands_keep_the_order_of_the_file(mcstudy, tmp_path):
    lines = [f"{replicate},{name},{replicate}" for replicate in (1, 2) for name in NAMES]
    (tmp_path / "fits.csv").write_text("\n".join(["rep,term,estimate", *lines]))
    printed = mcstudy("summarise", "fits.csv", "--format", "csv").stdout.splitlines()
    assert [line.split(",")[0] for line in printed[1:]] == NAMES
