import json
from pathlib import Path

import pytest


@pytest.fixture
def estimate(mcstudy):
    """Runs `estimate dispersion` on a file, or on the text of one."""

    def call(table, *options):
        if isinstance(table, str):
            Path("field.csv").write_text(table, "utf-8")
            table = "field.csv"
        done = mcstudy("estimate", "dispersion", table, "--format", "json", *options)
        done.rows = json.loads(done.stdout) if done.returncode == 0 else None
        return done

    return call


@pytest.fixture
def case():
    return lambda name: Path(__file__).parent / "cases" / f"{name}-synthetic.csv"
