"""The engine's guarantees, as far as one process can show them."""

import json
import shutil
import sys

import polars as pl
import pyarrow.parquet as pq
import pytest
from polars.testing import assert_frame_equal

import orchestrator
from orchestrator import InputError
from results_store import open_run

PACKING = {"model": "packing", "points": 40, "density": 0.1}
ADJUSTMENT = {"model": "adjustment", "points": 20, "steps": 2}


def spacing(*grid, replicates=50, **keys):
    return {"kind": "spacing", "seed": 3, "replicates": replicates, "grid": list(grid), **keys}


def run(study, out, **options):
    return orchestrator.run(study, out, serial=True, **options)


def parts(folder):
    return sorted((folder / "replicates").glob("*.parquet"))


def as_other_tools_read(folder):
    assert len({str(pq.read_schema(part).remove_metadata()) for part in parts(folder)}) == 1
    frame = pl.read_parquet(parts(folder), glob=False)
    return frame.sort(key for key in ("cell", "replicate", "method", "step") if key in frame)


def test_a_run_extended_by_replicates_and_cells_equals_one_made_at_once(tmp_path, rows_of):
    whole = rows_of(run(spacing(ADJUSTMENT, PACKING, replicates=333), tmp_path / "whole"))
    run(spacing(PACKING, replicates=7), tmp_path / "grown")
    run(spacing(PACKING, replicates=100), tmp_path / "grown")
    grown = run(spacing(ADJUSTMENT, PACKING, replicates=333), tmp_path / "grown")
    assert whole.height == 333 * 4
    assert rows_of(grown).equals(whole)
    assert as_other_tools_read(tmp_path / "grown").equals(whole)
    other_seed = rows_of(run(spacing(ADJUSTMENT, PACKING, replicates=333), tmp_path / "o", seed=4))
    assert not set(other_seed["clark_evans"]) & set(whole["clark_evans"])


def test_only_what_is_missing_is_computed(write_study, tmp_path):
    code = write_study.normal.replace("    return rng", "    print('.', file=LOG)\n    return rng")
    code += f"LOG = open({str(tmp_path / 'calls.log')!r}, 'a', buffering=1)\n"
    for replicates, grid, missing in ((30, "n = 5", 30), (50, "n = 5", 20), (50, "n = [6, 5]", 50)):
        (tmp_path / "calls.log").write_text("")
        run(write_study(code, replicates=replicates, grid=grid), tmp_path / "run")
        # Up to six stored replicates are computed again, as a check.
        assert missing <= (tmp_path / "calls.log").read_text().count(".") <= missing + 6


def test_asking_for_less_shows_less_and_loses_nothing(write_study, tmp_path, rows_of, caplog):
    out = tmp_path / "run"
    whole = rows_of(run(write_study(), out))
    less = run(write_study(replicates=40, grid="n = 10"), out)
    expected = whole.filter(pl.col("replicate") < 40, n=10)
    assert rows_of(less).equals(expected)
    assert as_other_tools_read(out).equals(expected)
    with caplog.at_level("INFO"):
        assert rows_of(run(write_study(), out)).equals(whole)
    assert "Computed" not in caplog.text
    assert as_other_tools_read(out).equals(whole)


def test_overlapping_parts_count_once_and_are_tidied(write_study, tmp_path, rows_of):
    code = write_study.normal + "def shaky(data):\n    return 1 / int(data[0] < 1)\n"
    study, out = write_study(code, methods=["mean", "shaky"]), tmp_path / "run"
    results = run(study, out)
    whole, tables = (
        rows_of(results),
        {name: results.table(name) for name in results.tables if name != "timing"},
    )
    run(study, tmp_path / "short", replicates=37)
    for folder in ("replicates", "failures"):
        shutil.copytree(tmp_path / "short" / folder, out / folder, dirs_exist_ok=True)
    assert pl.read_parquet(parts(out)).height > whole.height
    assert rows_of(out).equals(whole)
    assert open_run(out).query("SELECT count(*) FROM replicates").item() == whole.height
    for name, table in tables.items():
        assert_frame_equal(open_run(out).table(name), table, rel_tol=1e-10)
    run(study, out)
    assert as_other_tools_read(out).equals(whole)
    assert pl.read_parquet(out / "failures/*.parquet").height == tables["failures"].height > 0


def flip_a_bit(content):
    return content[:300] + bytes([content[300] ^ 1]) + content[301:]


@pytest.mark.parametrize("spoil", [lambda b: b[: len(b) // 2], lambda b: b"", flip_a_bit])
def test_a_damaged_part_is_named_and_redone(write_study, mcstudy, tmp_path, rows_of, spoil):
    study, out = write_study(), tmp_path / "run"
    whole = rows_of(run(study, out))
    victim = parts(out)[0]
    victim.write_bytes(spoil(victim.read_bytes()))
    shutil.rmtree(out / "tables")
    shown = mcstudy("table", out, "efficiency", "--format", "csv")
    assert victim.name in shown.stderr
    assert "unfinished" in shown.stderr
    assert victim.name in mcstudy("run", study, "--out", out, "--serial").stderr
    assert rows_of(out).equals(whole)
    assert as_other_tools_read(out).equals(whole)


def test_a_part_from_another_seed_is_never_counted(write_study, tmp_path, rows_of):
    whole = rows_of(run(write_study(), tmp_path / "run"))
    run(write_study(), tmp_path / "other", seed=8, replicates=200)
    shutil.copytree(tmp_path / "other/replicates", tmp_path / "run/replicates", dirs_exist_ok=True)
    more = rows_of(run(write_study(), tmp_path / "run", replicates=200))
    assert more.filter(pl.col("replicate") < 100).equals(whole)
    assert not set(more["estimate"]) & set(rows_of(tmp_path / "other")["estimate"])


@pytest.mark.parametrize(
    ("file", "old", "new", "words"),
    [
        ("study.toml", "seed = 7", "seed = 8", "seed was 7 and is now 8"),
        ("study.toml", "seed = 7", "seed = 7\nlevel = 0.9", "level was 0.95 and is now 0.9"),
        ("model.py", "rng.normal", "rng.logistic", "generate in the module has changed"),
        ("runs/study/study.json", "", "", "differently"),
    ],
)
def test_a_change_is_refused_until_restart(
    write_study, mcstudy, edit_manifest, tmp_path, file, old, new, words
):
    study = write_study()
    assert mcstudy("run", study, "--serial").returncode == 0
    before = [part.name for part in parts(tmp_path / "runs/study")]
    (tmp_path / file).write_text((tmp_path / file).read_text().replace(old, new))
    if not old:
        edit_manifest(tmp_path / "runs/study", kind_version=0)
    refused = mcstudy("run", study, "--serial")
    assert refused.returncode == 2
    assert words in refused.stderr
    assert "--restart" in refused.stderr
    assert mcstudy("run", study, "--serial", "--restart").returncode == 0
    assert [part.name for part in parts(tmp_path / "runs/study.old-1")] == before


def test_comments_and_keys_that_only_shape_tables_are_no_change(write_study, tmp_path, rows_of):
    methods = ["mean", "median"]
    whole = rows_of(run(write_study(methods=methods), tmp_path / "run"))
    code = '"""Said."""\n# Why.\n\n' + write_study.normal.replace("n):\n", "n):  # So.\n\n")
    keys = 'reference = "median"\nmcse = "normal"'
    again = run(write_study(code, keys, methods=methods), tmp_path / "run")
    assert rows_of(again).equals(whole)
    assert again.table("efficiency").filter(method="median")["relative_efficiency"][0] == 1


def test_changed_data_are_refused_but_the_same_data_in_another_form_are_not(tmp_path, rows_of):
    values = [f"{1 + n % 17 / 4}" for n in range(60)]

    def study(name, text):
        (tmp_path / name).write_text(text)
        return spacing({"model": "poisson"}, parameters={"observed": tmp_path / name})

    first = rows_of(run(study("a.csv", "\n".join(["distance", *values])), tmp_path / "run"))
    again = rows_of(run(study("b.csv", "\r\n".join(["Distance", *values])), tmp_path / "run"))
    assert again.drop("observed").equals(first.drop("observed"))
    with pytest.raises(InputError, match=r"the data in .*b\.csv have changed"):
        run(study("b.csv", "\n".join(["distance", "2.5", *values[1:]])), tmp_path / "run")


@pytest.mark.parametrize("name", ["notes.txt", "study.json"])
@pytest.mark.parametrize("restart", [False, True])
def test_a_folder_that_is_not_a_run_is_left_alone(tmp_path, name, restart):
    (tmp_path / name).write_text("{}")
    with pytest.raises(InputError, match=name):
        run(spacing(PACKING), tmp_path, restart=restart)
    assert [path.name for path in tmp_path.iterdir()] == [name]


def test_a_copied_run_describes_itself(mcstudy, tmp_path):
    mcstudy("example", "gulls", "--to", "source")
    mcstudy("run", "source/gulls.toml", "--serial", "--replicates", 4, "--out", "source/run")
    expected = open_run("source/run").table("envelope")
    name = "a [copy]" if sys.platform == "win32" else "a [copy] *?"
    copy = shutil.copytree(tmp_path / "source/run", tmp_path / name)
    shutil.rmtree(tmp_path / "source")
    shutil.rmtree(copy / "tables")
    assert_frame_equal(open_run(copy).table("envelope"), expected)
    row = open_run(copy).query("SELECT * FROM replicates WHERE replicate = 3").row(0, named=True)
    replayed = orchestrator.replay(copy, row["cell"], 3).filter(step=row["step"])
    assert replayed.row(0, named=True) == row


def test_a_time_limit_leaves_a_run_that_says_it_is_unfinished(write_study, mcstudy, rows_of):
    study = write_study(replicates=10**9, grid="n = 5")
    assert mcstudy("run", study, "--serial", "--time-limit", "0.1s").returncode == 3
    shown = mcstudy("table", "runs/study", "efficiency", "--format", "json")
    assert "unfinished" in shown.stderr
    (row,) = json.loads(shown.stdout)
    assert (row["cell_state"], row["failures"]) == ("unfinished", 0)
    assert row["replicates"] == rows_of(open_run("runs/study")).height > 0
    assert mcstudy("run", study, "--serial", "--replicates", row["replicates"] + 9).returncode == 0


def test_a_run_resumed_under_other_versions_warns_and_records_both(
    write_study, edit_manifest, tmp_path, caplog
):
    run(write_study(), tmp_path / "run")
    file = tmp_path / "run/study.json"
    (versions,) = json.loads(file.read_text())["versions"]
    edit_manifest(tmp_path / "run", versions=[versions | {"numpy": "0.1"}])
    run(write_study(replicates=110), tmp_path / "run")
    assert "numpy 0." in caplog.text
    assert len(json.loads(file.read_text())["versions"]) == 2


@pytest.mark.parametrize("window", [{}, {"window": [0, 2, 0, 1]}])
def test_no_model_of_spacing_depends_on_where_a_block_was_cut(tmp_path, rows_of, window):
    models = [
        {"model": ["poisson", "saturated", "territory"]},
        {"model": "packing", "density": [0.1, 0.66]},
        {"model": "mixed_packing", "density": 0.005},
        {"model": "adjustment", "steps": 2},
    ]
    study = spacing(*models, replicates=9, parameters={"points": 30, **window})
    run(study, tmp_path / "grown", replicates=4)
    assert rows_of(run(study, tmp_path / "grown")).equals(rows_of(run(study, tmp_path / "whole")))
