"""Tables from kept sums are those that the rows give, whatever has happened to the run."""

import pickle
import shutil
import tempfile
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

import orchestrator
from results_store import open_run
from results_store.run import read_snapshot
from results_store.tables import tables_of
from results_store.tables.efficiency import efficiency
from results_store.tables.source import Source, SourceCell
from workers import task

MODULE = """
import numpy as np

def generate(rng, centre):
    return centre + rng.normal(size=2)

def truth(centre):
    return centre

def mean(data):
    return {"estimate": data.mean(), "se": 0.3, "gap": data[0] - data[1]}

def fragile(data):
    if data[0] - data[1] > 1:
        raise ValueError("too far apart")
    return {"estimate": data[0], "lower": data.min(), "upper": data.max()}

def later(data):
    return data[1]
"""
STEPS = st.one_of(
    st.tuples(st.sampled_from(["run", "overlap"]), st.integers(20, 120)),
    st.tuples(st.sampled_from(["lose", "method", "cell", "stale"]), st.integers(0, 50)),
)


class History:
    def __init__(self, folder, monkeypatch):
        self.folder, self.out, self.monkeypatch = folder, folder / "run", monkeypatch
        self.methods, self.grid = ["mean", "fragile"], [{"centre": [0.5, 1e9]}]
        (folder / "model.py").write_text(MODULE)
        monkeypatch.setattr(task, "_SUMMED_ROWS", 0)
        monkeypatch.setattr(task, "_BATCH_SECONDS", 0)
        self.run(60)
        shutil.copytree(self.out / "sums", folder / "first-sums")

    def run(self, replicates, out=None):
        # Tasks end early, at places that differ from one run to the next.
        self.monkeypatch.setattr(task, "MOST_BYTES", 40 * replicates)
        study = {"kind": "python", "module": str(self.folder / "model.py"), "seed": 3}
        study |= {"methods": self.methods, "grid": self.grid, "replicates": replicates}
        return orchestrator.run(study, out or self.out, serial=True, progress=False)

    def overlap(self, replicates):
        other = Path(self.run(replicates, tempfile.mkdtemp(dir=self.folder)).path)
        for name in ("failures", "replicates"):
            shutil.copytree(other / name, self.out / name, dirs_exist_ok=True)

    def lose(self, number):
        if len(parts := sorted((self.out / "replicates").iterdir())) > 2:
            parts[number % len(parts)].unlink()

    def method(self, number):
        self.methods = ["mean", "fragile", "later"][:: 1 if number % 2 else -1]
        self.run(40 + number)

    def cell(self, number):
        """A new parameter, for which every part is rewritten."""
        self.grid = [self.grid[0], {"centre": [-3.0], "label": [f"x{number}"]}]
        self.run(60)

    def stale(self, _):
        shutil.copytree(self.folder / "first-sums", self.out / "sums", dirs_exist_ok=True)

    def check(self):
        run = open_run(self.out)
        rows = run.replicates().collect()

        def compare(snapshot):
            results = rows.lazy().drop("centre", "label", strict=False)
            plain = snapshot.source.with_batches(lambda: iter([results]))
            for name in ("efficiency", "comparisons", "measures", "sensitivity", "joint"):
                want = tables_of("python")[name].build(plain)
                assert_frame_equal(snapshot.build(name), want, rel_tol=1e-5, abs_tol=1e-6)

        read_snapshot(run, compare)
        for row in run.table("efficiency").filter(pl.col("replicates") > 1).to_dicts():
            own = rows.filter(cell=row["cell"], method=row["method"])
            x = own["estimate"].to_numpy() - row["centre"]
            assert row["replicates"] == len(x) == own["replicate"].n_unique()
            assert row["empirical_se"] == pytest.approx(x.std(ddof=1), rel=1e-9)
            if row["method"] == "fragile":
                low, high = (own[end].to_numpy() - row["centre"] for end in ("lower", "upper"))
                held = np.mean((low <= x.mean()) & (x.mean() <= high))
                assert row["bias_eliminated_coverage"] == pytest.approx(held)
        failed = run.query("SELECT DISTINCT cell, replicate FROM failures").height
        assert run.table("cells")["failures"].sum() == failed > 0


def follow(monkeypatch, steps):
    with tempfile.TemporaryDirectory() as folder:
        history = History(Path(folder), monkeypatch)
        for name, number in steps:
            getattr(history, name)(number)
            history.check()


@pytest.mark.slow
@settings(max_examples=1, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.lists(STEPS, min_size=1, max_size=2))
@example([("overlap", 90), ("lose", 1), ("method", 3), ("stale", 0)])
def test_kept_sums_agree_with_the_rows(monkeypatch, steps):
    follow(monkeypatch, steps)


@pytest.mark.slow
@settings(max_examples=20, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.lists(STEPS, min_size=3, max_size=5))
def test_kept_sums_agree_with_the_rows_after_longer_histories(monkeypatch, steps):
    follow(monkeypatch, steps)


@settings(max_examples=25)
@given(
    seed=st.integers(0, 10**6),
    sizes=st.lists(st.sampled_from([1, 4, 7, 300, 3000]), min_size=1, max_size=4),
    shape=st.sampled_from(["normal", "whole", "rare", "cauchy", "drifting"]),
)
def test_intervals_that_hold_the_mean_are_counted_exactly(seed, sizes, shape):
    rng, count = np.random.default_rng(seed), sum(sizes)
    x = {
        "normal": rng.normal(size=count),
        "whole": rng.integers(3, size=count).astype(float),
        "rare": (rng.random(count) < 0.002).astype(float),
        "cauchy": rng.standard_cauchy(count),
        "drifting": np.sort(rng.normal(size=count)),
    }[shape]
    # Some intervals are points, some are empty and some have no end.
    lower, upper = x - rng.choice([0, 1, np.inf], count), x + rng.choice([-0.5, 0, 1], count)
    rows = pl.DataFrame({"replicate": range(count), "estimate": x, "lower": lower, "upper": upper})
    rows = rows.with_columns(cell=pl.lit("c"), method=pl.lit("m"), estimand=pl.lit("e"), truth=0.0)
    starts = np.cumsum([0, *sizes])

    def batches():
        return (rows.slice(start, size).lazy() for start, size in zip(starts, sizes, strict=False))

    cells = [SourceCell("c", {}, ("m",), count)]
    row = efficiency.build(Source(cells, batches, None, None, None, 0.95, "general", None))
    mean = row["mean_estimate"].item()
    assert mean == pytest.approx(x.mean(), abs=1e-9)
    held = np.mean((lower <= mean) & (mean <= upper))
    assert row["bias_eliminated_coverage"].item() == pytest.approx(held)


def test_tasks_sum_their_own_rows(write_study, tmp_path, monkeypatch, cells_read):
    monkeypatch.setattr(task, "_SUMMED_ROWS", 0)
    study = write_study(keys="[stop]\nbias = 0.01", methods=["mean", "median"], replicates=5000)
    run = orchestrator.run(study, tmp_path / "run", serial=True)
    shutil.rmtree(tmp_path / "run/tables")
    assert open_run(run.path).table("efficiency")["replicates"].min() > 500
    assert not cells_read


@pytest.mark.parametrize(
    ("kind", "grid", "name", "values"),
    [
        ("sampling", {"means": [[1, 4]]}, "units", [20, 30]),
        ("spacing", {"model": "packing", "points": 30}, "density", [0.1, 0.2]),
    ],
)
def test_a_new_cell_is_the_only_one_read(tmp_path, cells_read, kind, grid, name, values):
    def run(values, out):
        study = {"kind": kind, "seed": 1, "replicates": 50, "grid": [grid | {name: values}]}
        return orchestrator.run(study, tmp_path / out, serial=True)

    [first] = run(values[:1], "grown").table("cells")["cell"]
    cells_read.clear()
    grown = run(values, "grown")
    assert len(cells_read) == 1 and first not in cells_read
    whole = run(values, "whole")
    for table in whole.tables:
        assert_frame_equal(grown.table(table), whole.table(table))


def test_other_settings_do_not_use_the_old_sums(write_study, tmp_path):
    for keys in ("", 'reference = "median"', "[tests]\nagainst = 0.4", "[tests]\nalpha = [0.2]"):
        study = write_study(keys=keys, methods=["mean", "median"])
        again = orchestrator.run(study, tmp_path / "run", serial=True)
        fresh = orchestrator.run(study, tempfile.mkdtemp(dir=tmp_path), serial=True)
        for table in ("efficiency", "tests", "comparisons"):
            assert_frame_equal(again.table(table), fresh.table(table))


def test_a_run_can_be_sent_to_another_process(write_study, tmp_path):
    run = orchestrator.run(write_study(), tmp_path / "run", serial=True)
    assert_frame_equal(pickle.loads(pickle.dumps(run)).table("robust"), run.table("robust"))


def test_the_sums_of_shards_are_joined(write_study, tmp_path, monkeypatch, cells_read):
    monkeypatch.setattr(task, "_SUMMED_ROWS", 0)
    study = write_study(replicates=400)
    for shard in ("1/2", "2/2", None):
        run = orchestrator.run(study, tmp_path / "run", serial=True, shard=shard)
    assert not cells_read
    assert [file.name for file in (tmp_path / "run/sums").iterdir()] == ["efficiency.parquet"]
    whole = orchestrator.run(study, tmp_path / "whole", serial=True)
    assert_frame_equal(run.table("efficiency"), whole.table("efficiency"))
