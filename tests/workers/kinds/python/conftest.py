import logging
from itertools import count

import pytest

import orchestrator


@pytest.fixture
def run_method(tmp_path, caplog):
    """Runs a study of one method. `caplog` then holds its warnings."""
    folders = count()
    caplog.set_level(logging.WARNING, "mcstudy")

    def call(method, truth=None, generate=lambda rng: rng.normal(size=6), replicates=4, **keys):
        functions = {"generate": generate, "method": method} | ({"truth": truth} if truth else {})
        study = {"kind": "python", "seed": 1, "replicates": replicates, **keys}
        return orchestrator.run(
            study, tmp_path / str(next(folders)), functions=functions, serial=True
        )

    return call
