"""Programs that were written against a release keep working."""

import doctest
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parents[1]
STUDY = {"kind": "spacing", "seed": 1, "replicates": 20, "parameters": {"model": "poisson"}}


def python(*arguments, cwd):
    return subprocess.run([sys.executable, *arguments], cwd=cwd, capture_output=True, text=True)


def test_a_script_that_uses_every_name_of_the_first_release(tmp_path):
    import estimators
    import orchestrator
    import results_store
    from estimators.sampling import dispersion, identities
    from orchestrator.report import figures, report

    options = {"functions": None, "replicates": 10, "seed": 2, "workers": None, "address": None}
    orchestrator.run(
        STUDY, out=tmp_path, serial=True, time_limit=None, restart=False, progress=False, **options
    )
    run = results_store.open_run(tmp_path)
    assert isinstance(run, results_store.Run)
    assert (run.tables[0], run.path, run.finished) == ("indices", str(tmp_path), True)
    assert run.query("SELECT count(*) FROM replicates").item() == 10
    stored = run.replicates().filter(replicate=3).collect()
    again = orchestrator.replay(tmp_path, run.table("cells")["cell"][0], 3)
    assert again["clark_evans"].item() == stored["clark_evans"].item()
    assert Path(report(run)).is_file()
    assert "indices" in figures(run)
    with pytest.raises(orchestrator.InputError):
        run.table("nothing")
    assert issubclass(orchestrator.InputError, ValueError)
    window = estimators.Window(10, 10)
    points = estimators.poisson_points(np.random.default_rng(0), 2, 100, window)
    assert estimators.nearest_distances(points, window).shape == (2, 100)
    assert identities.variance_of_mean(1.0, 4.0, 8) == pytest.approx(0.5)
    assert dispersion.morisita([3, 1, 0, 0]) == pytest.approx(2)


def test_one_import_holds_the_same_objects_and_loads_lazily(tmp_path):
    script = """
import sys, mcstudy
assert not {"polars", "numpy", "matplotlib", "ray"} & sys.modules.keys()
import orchestrator.report, results_store
assert mcstudy.run is orchestrator.run and mcstudy.report is orchestrator.report.report
assert mcstudy.Run is results_store.Run
print(*[getattr(mcstudy, name).__name__ for name in dir(mcstudy)])"""
    done = python("-c", script, cwd=tmp_path)
    assert done.stdout == "InputError Run figures open_run replay report run\n", done.stderr


def test_a_users_own_estimators_file_breaks_no_command_and_is_named_in_a_script(tmp_path):
    (tmp_path / "estimators.py").write_text("MINE = 1")
    assert "gulls" in python("-m", "mcstudy", "example", cwd=tmp_path).stdout
    done = python("-c", "from mcstudy import run", cwd=tmp_path)
    assert "estimators.py hides mcstudy's own package" in done.stderr


def test_a_cached_table_is_built_again_when_a_formula_changes(tmp_path):
    import mcstudy

    before = mcstudy.run(STUDY, tmp_path / "run", serial=True).table("indices")
    for package in ("estimators", "results_store"):
        shutil.copytree(ROOT / package, tmp_path / package, ignore=shutil.ignore_patterns("*.nb?"))
    script = "import results_store as r; t = r.open_run('run').table('indices'); "
    script += "print(t['clark_evans_lower'][0])"
    tally = tmp_path / "results_store/tables/spacing/tally.py"
    tally.write_text(tally.read_text("utf-8").replace("TAIL = 0.025", "TAIL = 0.25"), "utf-8")
    assert float(python("-c", script, cwd=tmp_path).stdout) > before["clark_evans_lower"][0]
    kept = (tmp_path / "run/tables/indices.parquet").read_bytes()
    with (tmp_path / "estimators/spacing/indices.py").open("a") as file:
        file.write("CHANGED = True\n")
    python("-c", script, cwd=tmp_path)
    assert (tmp_path / "run/tables/indices.parquet").read_bytes() != kept


def test_the_example_in_the_help_of_run_works(tmp_path, monkeypatch):
    import mcstudy

    monkeypatch.chdir(tmp_path)
    (example,) = doctest.DocTestFinder().find(mcstudy.run, globs={})
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed
