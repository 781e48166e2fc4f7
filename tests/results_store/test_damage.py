"""Each sort of file in a run is flipped, cut short and deleted. No wrong figure may pass."""

import json
import random
import re
import shutil
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import orchestrator
from estimators.errors import InputError
from results_store.array_files import read_arrays, write_arrays
from results_store.cache import table_cache
from results_store.storage import open_storage

RELEASED = Path(__file__).with_name("released")


def harmed(content, rng, turn):
    if turn == 0:
        return None
    if turn == 1:
        return content[: rng.randrange(len(content) - 4)]
    # Every second flip is near the end, where Parquet and zip files describe themselves.
    place = rng.randrange(max(len(content) - 400, 0) * (turn % 2), len(content))
    return flipped(content, 8 * place + rng.randrange(8))


def flipped(content, bit):
    changed = bytearray(content)
    changed[bit // 8] ^= 1 << bit % 8
    return bytes(changed)


def released(tmp_path, format, kind):
    shutil.unpack_archive(RELEASED / f"format-{format}.zip", tmp_path)
    return tmp_path / "runs" / kind


def agree(got, want):
    """A table that is built again agrees to rounding, since sums may take another order."""

    def fields(text):
        real = re.compile(r"-?\d+(\.\d+(e[-+]?\d+)?|e[-+]?\d+)")
        return [float(each) if real.fullmatch(each) else each for each in re.split("[,\n]", text)]

    def near(field):
        return pytest.approx(field, rel=1e-7, abs=1e-7) if isinstance(field, float) else field

    return fields(got) == [near(field) for field in fields(want)]


def check_damage(mcstudy, rows_of, tmp_path, format, kind, turns, report=False):
    folder, rng = released(tmp_path, format, kind), random.Random(24)
    study = tmp_path / f"{kind}.toml"
    if format == 2:
        # Afresh, since the identity of a Python study rests on how this release hashes code.
        assert mcstudy("run", study, "--serial", "--restart").returncode == 0
    stored = json.loads((folder / "study.json").read_text("utf-8"))
    commands = [
        *(["table", folder, name] for name in (stored["tables"][0], "cells", "failures")),
        ["query", folder, "SELECT * FROM replicates ORDER BY ALL"],
        ["replay", folder, "--cell", stored["cells"][0]["id"], "--replicate", 3],
        ["status", folder],
    ]

    def answers():
        return [mcstudy(*command, "--format", "csv") for command in commands]

    right, rows = answers(), rows_of(folder)
    assert [each.returncode for each in right] == [0] * len(commands)
    whole = shutil.copytree(folder, tmp_path / "whole")
    files = sorted(file.relative_to(whole) for file in whole.rglob("*") if file.is_file())
    for file in {(file.parent, file.suffix): file for file in files}.values():
        for turn in turns:
            # Format 1 has no hash of some entries; see the test of those that it has.
            if (format, file.name) == (1, "study.json") and turn > 1:
                continue
            shutil.rmtree(folder)
            shutil.copytree(whole, folder)
            (folder / file).unlink()
            if (content := harmed((whole / file).read_bytes(), rng, turn)) is not None:
                (folder / file).write_bytes(content)
            for got, want in zip(answers(), right, strict=True):
                is_named = any(
                    word in got.stderr + got.stdout
                    for word in ("is damaged", "is missing", "unfinished")
                )
                assert is_named or agree(got.stdout, want.stdout), (file, turn, got)
            if report and turn == 2:
                for command in (["report", folder], ["verify", folder, "--replicates", 2]):
                    got = mcstudy(*command)
                    assert got.returncode == 0 or "damaged" in got.stderr + got.stdout
            assert mcstudy("run", study, "--serial").returncode == 0, (file, turn)
            # What is computed again on another processor may differ in its last bits.
            assert_frame_equal(rows_of(folder), rows, rel_tol=1e-7)
            again = mcstudy(*commands[4], "--format", "csv")
            assert_frame_equal(*(pl.read_csv(x.stdout.encode()) for x in (again, right[4])))
            assert "damaged" not in mcstudy(*commands[0]).stderr


def test_damage_is_named_and_mended(mcstudy, rows_of, tmp_path):
    check_damage(mcstudy, rows_of, tmp_path, 2, "python", turns=[3])


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["python", "regression", "spacing"])
@pytest.mark.parametrize("format", [1, 2])
def test_much_damage_is_named_and_mended(mcstudy, rows_of, tmp_path, format, kind):
    check_damage(mcstudy, rows_of, tmp_path, format, kind, range(8), report=kind == "python")


def test_no_flipped_bit_changes_stored_arrays(tmp_path):
    storage, arrays = open_storage(tmp_path), {"a": np.arange(700.0), "b": np.array(["x", "y"])}
    write_arrays(storage, "x.npz", arrays)
    content = (file := tmp_path / "inputs/x.npz").read_bytes()
    for bit in [*range(0, 8 * 150, 3), *range(8 * (len(content) - 150), 8 * len(content))]:
        file.write_bytes(flipped(content, bit))
        try:
            found = read_arrays(storage, "x.npz")
        except InputError as error:
            assert "missing or damaged" in str(error)
        else:
            np.testing.assert_equal(found, arrays)


def test_no_flipped_bit_passes_in_a_cached_table(tmp_path):
    storage, table = open_storage(tmp_path), pl.DataFrame({"bias": [0.5], '"checksum": "': [1]})
    table_cache.save(storage, "t", "stamp", table, ['"checksum": "'])
    assert table_cache.load(storage, "t", "stamp")[0].equals(table)
    content = (file := tmp_path / "tables/t.parquet").read_bytes()
    for bit in range(0, 8 * len(content), 7):
        file.write_bytes(flipped(content, bit))
        assert table_cache.load(storage, "t", "stamp") is None


@pytest.mark.parametrize(
    ("kind", "was", "now"),
    [
        ("python", '"level": 0.95', '"level": 0.85'),
        ("python", '"seed": 1', '"seed": 3'),
        ("python", '{"n": 6}', '{"n": 7}'),
        ("python", '"target": 12', '"target": 10'),
        ("python", '"format": 1', '"format": 0'),
        ("spacing", '"density": 0.05,', '"density": 0.04,'),
        ("spacing", '"best_fit"', '"best_fiu"'),
        ("regression", '"general"', '"generam"'),
    ],
)
def test_an_edit_of_the_first_format_is_noticed(mcstudy, tmp_path, kind, was, now):
    file = released(tmp_path, 1, kind) / "study.json"
    file.write_text(file.read_text("utf-8").replace(was, now), "utf-8")
    done = mcstudy("table", file.parent, "cells")
    assert (done.returncode, "study.json is damaged" in done.stderr) == (2, True)


@pytest.mark.parametrize("format", [1, 2])
@pytest.mark.parametrize(
    ("file", "was", "now"),
    [("python.toml", "seed = 1", "seed = 2"), ("model.py", "normal(", "random(")],
)
def test_a_lost_manifest_is_not_rebuilt_from_another_study(
    mcstudy, tmp_path, format, file, was, now
):
    folder = released(tmp_path, format, "python")
    (folder / "study.json").unlink()
    (tmp_path / file).write_text((tmp_path / file).read_text().replace(was, now))
    assert "--restart" in mcstudy("run", "python.toml", "--serial").stderr
    assert not (folder / "study.json").exists()
    assert mcstudy("run", "python.toml", "--serial", "--restart").returncode == 0
    assert any(tmp_path.glob("runs/python.old-1/replicates/*"))


def test_rebuilding_mixes_in_no_changed_method_or_data(tmp_path, write_study, rows_of):
    code = write_study.normal + "\ndef shifted(data):\n    return data[0] + np.loadtxt('by.txt')\n"
    (tmp_path / "by.txt").write_text("1")
    study, folder = write_study(code, methods=["shifted"], replicates=5), tmp_path / "run"
    orchestrator.run(study, folder, serial=True)
    (folder / "study.json").unlink()
    (tmp_path / "by.txt").write_text("2")
    with pytest.raises(InputError, match="is missing"):
        orchestrator.run(study, folder, serial=True)
    (tmp_path / "by.txt").write_text("1")
    write_study(code.replace("data[0]", "data[1]"), methods=["shifted"], replicates=5)
    fresh = rows_of(orchestrator.run(study, tmp_path / "fresh", serial=True))
    assert rows_of(orchestrator.run(study, folder, serial=True)).equals(fresh)
