import json
import logging
from pathlib import Path

import polars as pl
import pytest


@pytest.fixture
def command(mcstudy, caplog):
    """Runs a command on a table, given as its columns. Adds the `rows`, `warnings` and `notes`."""

    def call(name, columns, options=""):
        pl.DataFrame(columns).write_csv(Path("data.csv"))
        caplog.clear()
        done = mcstudy(*name.split(), "data.csv", *options.split(), "--format", "json")
        assert done.returncode == 0, done.stderr
        done.rows = json.loads(done.stdout)
        done.warnings, done.notes = (
            "\n".join(each.getMessage() for each in caplog.records if each.levelno == level)
            for level in (logging.WARNING, logging.INFO)
        )
        return done

    return call
