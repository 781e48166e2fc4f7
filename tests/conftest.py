import os
import shutil
import subprocess
import sys
import textwrap
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")

COMMAND = str(Path(sys.executable).with_name("mcstudy"))
NORMAL = """\
import numpy as np

def generate(rng, n):
    return rng.normal(size=n)

def truth():
    return 0.0

def mean(data, n):
    return {"estimate": data.mean(), "se": data.std(ddof=1) / n**0.5}

def median(data):
    return np.median(data)
"""


def pytest_collection_modifyitems(items):
    """The files that start Ray take longest and wait most, so they go first."""
    slow = ("test_slurm.py", "test_faults.py", "test_running.py", "test_local_ray.py")
    items.sort(key=lambda item: item.path.name not in slow)


@pytest.fixture(scope="session")
def reference_data():
    """The folder of other people's data with known answers."""
    folder = os.environ.get("MCSTUDY_REFERENCE_DATA")
    if not folder:
        pytest.skip("MCSTUDY_REFERENCE_DATA is not set")
    return Path(folder)


@pytest.fixture(scope="session")
def rscript():
    """Skips a test where R, lme4 or survival is missing."""
    found = "invisible(find.package('lme4')); invisible(find.package('survival'))"
    if not shutil.which("Rscript") or subprocess.run(["Rscript", "-e", found]).returncode:
        pytest.skip("R, with lme4 and survival, is not installed")


@pytest.fixture
def mcstudy(tmp_path, monkeypatch, capsys):
    """Runs the command in this process, in `tmp_path`, and gives its exit code and output."""
    from orchestrator.cli.app import main

    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        arguments = [str(argument) for argument in arguments]
        capsys.readouterr()
        with pytest.raises(SystemExit) as ended:
            main(arguments)
        return subprocess.CompletedProcess(arguments, ended.value.code or 0, *capsys.readouterr())

    return call


@pytest.fixture
def write_study(tmp_path):
    """Writes a study of the kind `python` with its module, and gives the study file's path."""

    def write(code=NORMAL, keys="", *, methods=("mean",), replicates=100, grid="n = [5, 10]"):
        (tmp_path / "model.py").write_text(textwrap.dedent(code), "utf-8")
        path = tmp_path / "study.toml"
        path.write_text(
            f'kind = "python"\nmodule = "model.py"\nmethods = {list(methods)}\nseed = 7\n'
            f"replicates = {replicates}\n{keys}\n[[grid]]\n{grid}\n",
            "utf-8",
        )
        return path

    write.normal = NORMAL
    return write


@pytest.fixture
def rows_of():
    """Gives a run's replicates in a fixed order, to compare bit for bit."""

    def rows(run):
        from results_store import open_run

        frame = (open_run(run) if isinstance(run, Path) else run).replicates().collect()
        keys = ("cell", "replicate", "method", "estimand", "step")
        return frame.sort(key for key in keys if key in frame.columns)

    return rows


@pytest.fixture
def edit_manifest():
    """Changes fields of a run's `study.json`, as another release or machine would have set them."""

    def edit(run, **fields):
        from results_store.manifest import NAME, encode, read_manifest
        from results_store.storage import open_storage

        storage = open_storage(run)
        storage.write(NAME, encode(replace(read_manifest(storage), **fields)))

    return edit


@pytest.fixture
def cells_read(monkeypatch):
    """The cells whose rows this process has read for a table."""
    from results_store.parts.scan import Scan

    cells, rows = set(), Scan._rows

    def noting(self, files):
        files = list(files)
        cells.update(span.cell for selection, _ in files for span in selection.wanted)
        return rows(self, files)

    monkeypatch.setattr(Scan, "_rows", noting)
    return cells
