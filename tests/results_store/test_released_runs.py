"""Runs that released formats wrote, one of each kind, with the study files that made them.

The archive of a released format is never written again: a new format adds one.
"""

import itertools
import json
import shutil
from contextlib import suppress
from pathlib import Path

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import orchestrator
from results_store import open_run
from results_store.manifest import read_manifest
from results_store.storage import open_storage
from results_store.storage.folder import Folder
from results_store.version import FORMAT
from workers.kinds import load_kind

RELEASED = Path(__file__).with_name("released")
KINDS = ["spacing", "sampling", "regression", "density", "python"]
#: `map` is a spacing study of points in an outline.
RUNS = [
    (format, name)
    for format in range(1, FORMAT + 1)
    for name in (KINDS if format < 3 else [*KINDS, "r", "map"])
]


@pytest.mark.parametrize(("format", "kind"), RUNS)
def test_a_released_run_opens_whole_and_goes_on(tmp_path, rows_of, format, kind):
    shutil.unpack_archive(RELEASED / f"format-{format}.zip", tmp_path)
    folder = tmp_path / "runs" / kind
    written = {file.stem: pl.read_parquet(file) for file in folder.glob("tables/*.parquet")}
    shutil.rmtree(folder / "tables")
    run = open_run(folder)
    assert run.finished
    assert written.keys() >= {run.tables[0], "cells"}
    for name, table in written.items():
        if format == 1 and "percentile_lower" in run.table(name).columns:
            limits = table.select("^(lower|upper)(_mcse)?$").columns
            table = table.rename({limit: f"percentile_{limit}" for limit in limits})
        assert_frame_equal(run.table(name)[table.columns], table, rel_tol=1e-8)
    rows, manifest = rows_of(run), read_manifest(open_storage(folder))
    assert rows.height == pl.read_parquet(folder / "replicates/*.parquet").height
    if kind == "r" and not shutil.which("Rscript"):
        pytest.skip("R is needed to go on")
    if manifest.kind_version == load_kind(manifest.kind).version:
        more = manifest.replicates + 1
        longer = orchestrator.run(tmp_path / f"{kind}.toml", folder, replicates=more, serial=True)
        assert rows_of(longer).filter(pl.col("replicate") < manifest.replicates).equals(rows)
        assert not (folder / "spare").exists()


def contents(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


@pytest.mark.parametrize("kind", KINDS)
def test_an_unfinished_first_format_opens_where_nothing_can_be_written_and_goes_on(
    tmp_path, monkeypatch, kind
):
    shutil.unpack_archive(RELEASED / "format-1.zip", tmp_path)
    folder = tmp_path / "runs" / kind
    stored = json.loads((folder / "study.json").read_text("utf-8"))
    done = stored["replicates"]
    stored["replicates"] = done + 3
    stored["cells"] = [cell | {"target": done + 3} for cell in stored["cells"]]
    (folder / "study.json").write_text(json.dumps(stored), "utf-8")
    before = contents(folder)
    with monkeypatch.context() as patch:
        # Permissions would not stop root.
        patch.setattr(Folder, "write", lambda *_, **__: pytest.fail("it wrote"))
        run = open_run(folder)
        assert not run.finished
        assert set(run.table("cells")["replicates"]) == {done}
        assert set(run.table(run.tables[0])["cell_state"]) == {"unfinished"}
    assert contents(folder) == before
    study = tmp_path / f"{kind}.toml"
    assert orchestrator.run(study, folder, replicates=done + 3, serial=True).finished


@pytest.mark.slow
def test_the_first_formats_python_run_gains_a_method_even_if_it_is_stopped(
    tmp_path, monkeypatch, rows_of
):
    shutil.unpack_archive(RELEASED / "format-1.zip", tmp_path)
    study, old = tmp_path / "python.toml", rows_of(tmp_path / "runs/python")
    study.write_text(study.read_text().replace('"positive"]', '"positive", "last"]'))
    with (tmp_path / "model.py").open("a") as module:
        module.write("\n\ndef last(data):\n    return data[-1]\n")
    fresh = rows_of(orchestrator.run(study, tmp_path / "fresh", serial=True))
    assert fresh.filter(pl.col("method") != "last").equals(old)
    original = {name: getattr(Folder, name) for name in ("write", "delete")}
    for last_step in itertools.count():
        folder, steps = tmp_path / f"stopped-{last_step}", itertools.count()
        shutil.copytree(tmp_path / "runs/python", folder)
        with monkeypatch.context() as patch, suppress(KeyboardInterrupt):
            for name, change in original.items():

                def stopping(
                    self, file, *more, change=change, steps=steps, last=last_step, **named
                ):
                    if not file.startswith("drivers/") and next(steps) >= last:
                        raise KeyboardInterrupt
                    change(self, file, *more, **named)

                patch.setattr(Folder, name, stopping)
            orchestrator.run(study, folder, serial=True)
            break
        open_run(folder).table("efficiency")
        assert rows_of(orchestrator.run(study, folder, serial=True)).equals(fresh)
    assert last_step > 3
    assert rows_of(folder).equals(fresh)
