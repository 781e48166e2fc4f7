import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")

COMMAND = str(Path(sys.executable).with_name("mcstudy"))


@pytest.fixture(scope="session")
def reference_data():
    """The folder of other people's data with known answers."""
    folder = os.environ.get("MCSTUDY_REFERENCE_DATA")
    if not folder:
        pytest.skip("MCSTUDY_REFERENCE_DATA is not set")
    return Path(folder)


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
