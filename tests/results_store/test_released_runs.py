"""Runs that released formats wrote, one of each kind, with the study files that made them.

The archives are never written again: a new format adds one.
"""

import shutil
from pathlib import Path

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import orchestrator
from results_store import open_run
from results_store.manifest import read_manifest
from results_store.storage import open_storage
from results_store.version import FORMAT
from workers.kinds import load_kind

RELEASED = Path(__file__).with_name("released")


@pytest.mark.parametrize("kind", ["spacing", "sampling", "regression", "density", "python"])
@pytest.mark.parametrize("format", range(1, FORMAT + 1))
def test_a_released_run_opens_whole_and_goes_on(tmp_path, rows_of, format, kind):
    shutil.unpack_archive(RELEASED / f"format-{format}.zip", tmp_path)
    folder = tmp_path / "runs" / kind
    written = {file.stem: pl.read_parquet(file) for file in folder.glob("tables/*.parquet")}
    shutil.rmtree(folder / "tables")
    run = open_run(folder)
    assert run.finished
    assert written.keys() >= {run.tables[0], "cells"}
    for name, table in written.items():
        if "percentile_lower" in run.table(name).columns:
            limits = table.select("^(lower|upper)(_mcse)?$").columns
            table = table.rename({limit: f"percentile_{limit}" for limit in limits})
        assert_frame_equal(run.table(name)[table.columns], table, rel_tol=1e-8)
    rows, manifest = rows_of(run), read_manifest(open_storage(folder))
    assert rows.height == pl.read_parquet(folder / "replicates/*.parquet").height
    if manifest.kind_version == load_kind(kind).version:
        more = manifest.replicates + 1
        longer = orchestrator.run(tmp_path / f"{kind}.toml", folder, replicates=more, serial=True)
        assert rows_of(longer).filter(pl.col("replicate") < manifest.replicates).equals(rows)
        assert not (folder / "spare").exists()
