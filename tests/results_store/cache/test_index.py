"""A large run has an index, and its parts are checked when they are read."""

import os
import shutil

import polars as pl
import pyarrow.parquet as pq
import pytest
from polars.testing import assert_frame_equal

import orchestrator
from results_store import open_run
from results_store.parts import catalogue
from results_store.storage.folder import Folder
from tests.results_store.test_damage import check_damage, flipped
from workers import task

FRAGILE = """
def fragile(data):
    return 1 / int(data[0] < 1)
"""


@pytest.fixture(autouse=True)
def large(monkeypatch):
    monkeypatch.setattr(catalogue, "SMALL_BYTES", 0)


@pytest.fixture
def study(write_study, monkeypatch):
    monkeypatch.setattr(task, "MOST_BYTES", 4000)
    monkeypatch.setattr(task, "_BATCH_SECONDS", 0)
    code = write_study.normal + FRAGILE
    return write_study(code, methods=["mean", "fragile"], replicates=200, grid="n = [5, 10, 20]")


@pytest.fixture
def folder(study, tmp_path):
    orchestrator.run(study, tmp_path / "runs/study", serial=True)
    assert len(list((tmp_path / "runs/study/replicates").iterdir())) > 5
    return tmp_path / "runs/study"


@pytest.fixture
def parts_read(monkeypatch, folder):
    names, read = set(), Folder.read

    def noting(self, name, start=0):
        names.update([name] * name.startswith(("replicates/", "failures/")))
        return read(self, name, start)

    monkeypatch.setattr(Folder, "read", noting)
    return names


def spoil(folder, keep_date):
    part = sorted((folder / "replicates").iterdir())[1]
    before = part.stat()
    part.write_bytes(flipped(part.read_bytes(), 8 * 200))
    os.utime(part, ns=(before.st_atime_ns, before.st_mtime_ns + (0 if keep_date else 10**9)))
    return part


def test_status_table_and_resuming_visit_no_part(mcstudy, study, folder, parts_read, monkeypatch):
    # The check of a Python study computes a few replicates again, and reads their parts.
    monkeypatch.setattr("orchestrator.resume.kept_rows.KeptRows.check", lambda *_, **__: None)
    shutil.rmtree(folder / "tables")
    assert "600 of 600" in mcstudy("status", folder).stdout
    assert "Something failed in" in mcstudy("table", folder, "efficiency").stderr
    assert mcstudy("run", study, "--serial").returncode == 0
    assert not parts_read


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sql", "is_narrow"),
    [
        ("SELECT count(*) FROM replicates WHERE n = 10", True),
        ("SELECT avg(estimate) FROM replicates WHERE n > 10 AND method = 'mean'", True),
        ("SELECT * FROM replicates WHERE n IN (5) AND replicate < 7 ORDER BY ALL", True),
        ("SELECT n FROM replicates WHERE n = 11", True),
        ("SELECT count(*) FROM (SELECT * FROM replicates LIMIT 3) AS few", True),
        ("SELECT count(*) FROM replicates", False),
        ("SELECT count(*) FROM replicates WHERE n = 10 OR estimate > 0.5", False),
        ("SELECT count(*) FROM replicates WHERE NOT (n = 10 AND estimate > 0)", False),
        ("SELECT n, max(se * n) AS most FROM replicates GROUP BY n ORDER BY n", False),
    ],
)
def test_a_query_reads_only_the_parts_that_it_needs(folder, parts_read, sql, is_narrow):
    plain = pl.SQLContext(replicates=pl.read_parquet(folder / "replicates")).execute(sql)
    assert_frame_equal(open_run(folder).query(sql), plain.collect())
    assert (len(parts_read) < len(list((folder / "replicates").iterdir()))) == is_narrow


@pytest.mark.slow
@pytest.mark.parametrize("finder", ["date", "--check", "query", "table", "verify", "run"])
def test_whoever_finds_damage_has_it_mended(mcstudy, rows_of, study, folder, finder):
    rows, part = rows_of(folder), spoil(folder, keep_date=finder != "date")
    readers = {"query": ["SELECT count(*) FROM replicates"], "table": ["robust"], "verify": []}
    if finder in readers:
        found = mcstudy(finder, folder, *readers[finder], "--format", "csv")
        assert f"{part.name} is damaged" in found.stderr + found.stdout
        assert f"{part.name} is damaged" in mcstudy("status", folder).stderr
    elif finder == "run":
        for cache in ("sums", "tables"):
            shutil.rmtree(folder / cache)
    again = mcstudy("run", study, "--serial", *["--check"] * (finder == "--check"))
    assert again.returncode == 0 and f"{part.name} is damaged" in again.stderr
    assert [file.name for file in (folder / "damaged").iterdir()] == [part.name]
    assert_frame_equal(rows_of(folder), rows)
    assert pl.read_parquet(folder / "tables/cells.parquet")["replicates"].to_list() == [200] * 3


@pytest.mark.slow
@pytest.mark.parametrize("change", ["method", "parameter"])
def test_a_damaged_part_is_not_copied(mcstudy, rows_of, study, folder, change):
    spoil(folder, keep_date=True)
    text = study.read_text()
    added = text.replace("'mean'", "'median', 'mean'")
    study.write_text(added if change == "method" else f"{text}[[grid]]\nn = [3]\nlabel = ['a']\n")
    again = mcstudy("run", study, "--serial")
    assert again.returncode == 0 and "is damaged" in again.stderr
    fresh = orchestrator.run(study, folder.with_name("fresh"), serial=True)
    assert_frame_equal(rows_of(folder), rows_of(fresh))


def test_other_engines_find_statistics_for_the_keys(folder):
    part = next((folder / "replicates").iterdir())
    group, rows = pq.read_metadata(part).row_group(0), pl.read_parquet(part)
    for name in ("cell", "replicate", "n", "method"):
        statistics = group.column(rows.columns.index(name)).statistics
        assert (statistics.min, statistics.max) == (rows[name].min(), rows[name].max())


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["python", "spacing"])
def test_much_damage_in_a_large_run_is_named_and_mended(mcstudy, rows_of, tmp_path, kind):
    check_damage(mcstudy, rows_of, tmp_path, 2, kind, range(6))
