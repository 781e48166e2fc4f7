import json
import shutil
from pathlib import Path

import pytest

import orchestrator


@pytest.fixture
def cases(tmp_path):
    """Puts the synthetic files of `cases/` in the folder where the command runs."""
    shutil.copytree(Path(__file__).parent / "cases", tmp_path, dirs_exist_ok=True)


@pytest.fixture
def estimate(mcstudy):
    """Runs `estimate spacing`, and gives its rows and what it said. A refusal has no rows."""

    def call(line):
        done = mcstudy("estimate", "spacing", *line.split(), "--format", "json")
        assert done.returncode in (0, 2), done.stderr
        return json.loads(done.stdout) if done.returncode == 0 else None, done.stderr

    return call


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def call(kind, replicates=1, grid=None, out="run", read=None, **parameters):
        keys = {"kind": kind, "seed": 1, "replicates": replicates, "parameters": parameters}
        keys |= {key: value for key, value in {"grid": grid, "read": read}.items() if value}
        return orchestrator.run(keys, out=out, serial=True)

    return call
