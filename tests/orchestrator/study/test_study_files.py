import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from orchestrator import InputError
from orchestrator.study.data_hash import hash_arrays
from orchestrator.study.resolution import resolve
from results_store.hashes import hash_values

HEAD = 'kind = "spacing"\nseed = 1\nreplicates = 10\n'
POISSON = '[parameters]\nmodel = "poisson"\n'
PACKING = '[[grid]]\nmodel = "packing"\n'
WIDE = list(range(10, 1010))


def ids(study):
    return [cell.id for cell in resolve(study).cells]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (HEAD + "[parameters]\nmodel = poisson", ["line 5", "model = poisson", "quotes"]),
        (HEAD + "[parameters]\nmodel = “poisson”", ["line 5", "straight quotes"]),
        (HEAD.replace("replicates", "replicats"), ["replicats", "Did you mean 'replicates'"]),
        (HEAD.replace("spacing", "spaceing"), ["Did you mean 'spacing'"]),
        (HEAD.replace("seed = 1\n", ""), ["seed is missing"]),
        (HEAD.replace("10", '"ten"'), ['replicates = "ten"', "whole number"]),
        (HEAD.replace("10", "10.5"), ["replicates = 10.5", "whole number"]),
        (HEAD.replace("10", "true"), ["replicates = true", "whole number"]),
        (HEAD.replace("10", "-5"), ["replicates = -5", "at least 1"]),
        (HEAD + "level = 95\n" + POISSON, ["level = 95", "below 1"]),
        (HEAD + POISSON + "seed = 2", ["seed", "Move it to the top"]),
        (HEAD + PACKING + "densty = 0.1", ["[[grid]] block 1", "Did you mean 'density'"]),
        (HEAD + PACKING + "density = [0.1, 0.9]", ["[[grid]] block 1", "density = 0.9", "jams"]),
        (HEAD + PACKING + "density = []", ["density = []"]),
        (HEAD + PACKING + "density = nan", ["density = nan"]),
        (HEAD + POISSON + "points = [10, 20]", ["[parameters]", "list them under [[grid]]"]),
        (HEAD + POISSON + PACKING, ["model is also in [parameters]"]),
        (HEAD + POISSON + 'observed = "none.csv"', ["no file 'none.csv'"]),
        (HEAD + POISSON + "[stop]\nclark_evan = 0.1", ["[stop]", "Did you mean 'clark_evans'"]),
        (HEAD + POISSON + "[read]\nshet = 1", ["[read]", "Did you mean 'sheet'"]),
        (HEAD + 'methods = ["a"]\n' + POISSON, ["methods does not apply"]),
        (HEAD + "[[grid]]\n" + "".join(f"{k} = {WIDE}\n" for k in "abcdef"), ["limit is 100,000"]),
    ],
    ids=lambda value: value[0] if isinstance(value, list) else "",
)
def test_a_bad_study_is_refused_by_name_and_nothing_is_written(mcstudy, tmp_path, text, words):
    (tmp_path / "s.toml").write_text(text, "utf-8")
    done = mcstudy("run", "s.toml", "--serial")
    assert done.returncode == 2
    assert all(word in done.stderr for word in ["s.toml: ", *words]), done.stderr
    assert not (tmp_path / "runs").exists()


@pytest.mark.parametrize(
    "encode",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("cp1252"),
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: text.replace("\n", "\r").encode(),
        lambda text: text.replace("1000000", "1e6").encode(),
        lambda text: text.replace("field/new", "field\\new").encode(),
        lambda text: text.replace("field/new", "field\\\\new").encode(),
        lambda text: text.replace('"field/new.csv"', "'field\\new.csv'").encode(),
    ],
)
def test_a_study_file_reads_the_same_however_it_was_saved(tmp_path, encode):
    folder = tmp_path / "étude [1] 調査"
    (folder / "field").mkdir(parents=True)
    (folder / "field/new.csv").write_text("distance\n" + "\n".join(map(str, range(1, 60))), "utf-8")
    text = "# Itô\n" + HEAD.replace("10", "1000000") + POISSON + 'observed = "field/new.csv"\n'
    (folder / "clean.toml").write_text(text, "utf-8")
    (folder / "other.toml").write_bytes(encode(text))
    assert ids(folder / "other.toml") == ids(folder / "clean.toml")
    assert resolve(folder / "other.toml").keys.replicates == 10**6


def test_cells_are_the_union_of_blocks_and_ids_ignore_spelling_order_and_defaults():
    head = {"kind": "spacing", "seed": 1, "replicates": 10}
    first = [{"model": "poisson", "points": [20, 500]}, {"model": "packing", "density": 0.1}]
    second = [
        {"density": np.array([0.1]), "model": "packing", "points": 500.0},
        {"model": "poisson"},
        {"points": range(20, 21), "model": "poisson"},
        {"points": 500, "model": "poisson"},
    ]
    assert len(ids(head | {"grid": first})) == 3
    assert ids(head | {"grid": first}) == ids(head | {"grid": second})[::-1]


def test_the_hash_that_keys_streams_is_fixed():
    # Every released run depends on it. This is `printf '[{"a":1,"b":[0.5]},null]' | sha256sum`.
    assert hash_values([{"b": [0.5], "a": 1.0}, None]) == "4989266545fc273e4117bf061fbfa283"


@given(st.lists(st.integers(-(10**9), 10**9), min_size=1, max_size=8))
def test_the_hash_of_data_follows_values_not_types(values):
    whole, real = np.array(values), np.array(values, float)
    assert hash_arrays({"x": whole}) == hash_arrays({"x": np.where(real == 0, -0.0, real)})
    assert hash_arrays({"x": whole}) != hash_arrays({"x": whole + 1})


def test_a_missing_study_file_suggests_its_neighbour(tmp_path):
    (tmp_path / "gulls.toml").touch()
    with pytest.raises(InputError, match=r"Did you mean 'gulls\.toml'"):
        resolve(tmp_path / "gull.toml")
