"""Runs that were written by the first release's rules, and go on under today's."""

from contextlib import contextmanager
from functools import partial

import numpy as np
import polars as pl
import pytest

import orchestrator
from results_store import open_run
from results_store.parts import part as parts
from workers import user_code
from workers.kinds.python.collector import Collector

CODE = """
from functools import partial

def generate(rng, n):
    return rng.random()

def test(data, n):
    return {"estimate": data if data < 1 / n else float("inf"), "p_value": data}

shifted = partial(lambda data, n: data + n, n=100)
"""


@pytest.fixture
def as_released(monkeypatch):
    add_one = Collector.add_one

    def add_finite_estimate(self, position, method, estimates, *more):
        kept = {
            name: row if np.isfinite(row["estimate"]) else {} for name, row in estimates.items()
        }
        add_one(self, position, method, kept, *more)

    @contextmanager
    def rules():
        with monkeypatch.context() as patch:
            patch.setattr("workers.task.write_part", partial(parts.write_part, revision=0))
            patch.setattr(Collector, "add_one", add_finite_estimate)
            patch.setattr("workers.kinds.python.functions._bound", lambda call: frozenset())
            patch.setattr("workers.block.gave_result", lambda rows: np.True_)
            patch.setattr("workers.rows.NOT_FINITE", "")
            yield
        user_code.load.cache_clear()

    return rules


@pytest.mark.parametrize("method", ["test", "shifted"])
def test_what_the_old_rules_spoilt_is_computed_again(
    write_study, tmp_path, rows_of, as_released, caplog, method
):
    study = write_study(CODE, methods=[method], replicates=300, grid="n = [1, 1.1, 2, 1e6]")
    run = partial(orchestrator.run, study, serial=True)
    with as_released():
        old = run(tmp_path / "old")
        spoilt, states = rows_of(old), old.table("cells")["cell_state"]
    assert ("abandoned" in states) == (method == "test")
    mended = run(tmp_path / "old")
    assert rows_of(mended).equals(rows_of(run(tmp_path / "new"))) and not rows_of(mended).equals(
        spoilt
    )
    assert mended.table("failures").is_empty()
    run(tmp_path / "old")
    assert caplog.text.count("are computed again") == 1


def test_a_built_in_kinds_old_gaps_are_failures_as_its_new_ones_are(tmp_path, as_released):
    study = {"kind": "sampling", "seed": 1, "parameters": {"means": [0.1], "units": 10}}
    run = partial(orchestrator.run, study, serial=True)
    with as_released():
        run(tmp_path / "old", replicates=50)
    assert not list(tmp_path.glob("old/failures/*"))
    for done in (open_run(tmp_path / "old"), run(tmp_path / "old", replicates=100)):
        counts = done.table("efficiency").filter(pl.col("estimand") != "mean")["failures"]
        assert done.table("cells")["failures"].item() == counts.max() > 0
    assert done.table("failures").equals(run(tmp_path / "new", replicates=100).table("failures"))
