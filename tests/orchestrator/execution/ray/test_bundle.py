"""A study that is unpacked on another machine is the same study."""

import shutil
import zipfile
from pathlib import PurePosixPath

import pytest
from hypothesis import given
from hypothesis import strategies as st

from orchestrator import InputError
from orchestrator.examples import copy_example, descriptions
from orchestrator.execution.ray.jobs import bundle
from orchestrator.execution.ray.jobs.bundle import _toml, write_bundle
from orchestrator.study.file import parse_file
from orchestrator.study.resolution import resolve


def travelled(file, tmp_path):
    """The study before and after, and the names of the files that were sent."""
    before = resolve(file)
    inside = write_bundle(before, file, tmp_path / "bundle.zip")
    shutil.rmtree(tmp_path / "laptop")
    with zipfile.ZipFile(tmp_path / "bundle.zip") as bundle:
        bundle.extractall(tmp_path / "head")
        names = sorted(PurePosixPath(name).name for name in bundle.namelist())
    return before, resolve(tmp_path / "head" / inside), names


@pytest.mark.slow
@pytest.mark.parametrize("name", descriptions())
def test_each_example_arrives_as_it_left(name, tmp_path, request):
    if name in ("clusters", "cox"):
        request.getfixturevalue("rscript")
    before, after, _ = travelled(copy_example(name, tmp_path / "laptop")[0], tmp_path)
    assert (after.name, after.keys, after.cells) == (before.name, before.keys, before.cells)
    assert after.fingerprints == before.fingerprints


@pytest.mark.parametrize(
    ("text", "is_kept"),
    [
        ("../../data/gulls.csv", True),
        ("./../../data/gulls.csv", True),
        (r"..\..\data\gulls.csv", True),
        ("../b/../../data/gulls.csv", False),
        ("{laptop}/data/gulls.csv", False),
        ("~/data/gulls.csv", False),
    ],
)
def test_data_outside_the_studys_folder_travel(text, is_kept, tmp_path, monkeypatch):
    laptop = tmp_path / "laptop"
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(laptop))
    file = copy_example("gulls", laptop / "a/b")[0]
    (laptop / "data").mkdir()
    (laptop / "a/b/gulls.csv").rename(laptop / "data/gulls.csv")
    file.write_text(file.read_text().replace('"gulls.csv"', f"'{text.format(laptop=laptop)}'"))
    for folder in ("a/b", "data"):
        (laptop / folder / ".env").write_text("KEY=secret")
    before, after, names = travelled(file, tmp_path)
    assert names == ["gulls.csv", "gulls.toml"]
    assert [cell.key for cell in after.cells] == [cell.key for cell in before.cells]
    assert (after.cells == before.cells) == is_kept


@pytest.mark.parametrize("module", ["../code/model.py", "{laptop}/code/model.py"])
def test_a_module_brings_its_neighbours_and_data(module, write_study, tmp_path):
    code = tmp_path / "laptop/code"
    code.mkdir(parents=True)
    (code / "model.py").write_text(f"import shift\n{write_study.normal}")
    (code / "shift.py").write_text("from pathlib import Path\nBY = Path('by.txt').read_text()")
    (code / "by.txt").write_text("1")
    (code / "credentials.json").write_text("{}")
    file = code.parent / "studies/study.toml"
    file.parent.mkdir()
    file.write_text(
        write_study().read_text().replace("model.py", module.format(laptop=code.parent))
    )
    before, after, names = travelled(file, tmp_path)
    assert names == ["by.txt", "model.py", "shift.py", "study.toml"]
    assert (after.fingerprints, after.cells) == (before.fingerprints, before.cells)


def test_a_bundle_is_limited_to_what_rays_server_takes(tmp_path, monkeypatch):
    from ray._private.ray_constants import DASHBOARD_CLIENT_MAX_SIZE

    assert bundle._MOST_BYTES == DASHBOARD_CLIENT_MAX_SIZE
    monkeypatch.setattr(bundle, "_MOST_BYTES", 100)
    with pytest.raises(InputError, match="more than a job can carry"):
        travelled(copy_example("gulls", tmp_path / "laptop")[0], tmp_path)


texts = st.text() | st.text('\\"nu0 ').map(lambda text: f"{text}.csv")
scalars = texts | st.booleans() | st.integers() | st.floats(allow_nan=False)
values = st.recursive(
    scalars, lambda inner: st.lists(inner) | st.dictionaries(texts, inner), max_leaves=4
)


@given(st.dictionaries(texts, values, max_size=2))
def test_keys_are_read_back_as_they_were(tmp_path_factory, keys):
    file = tmp_path_factory.getbasetemp() / "written.toml"
    file.write_text(_toml(keys, {}), "utf-8")
    assert repr(parse_file(file)) == repr(keys)


@pytest.mark.parametrize("text", ["layers", "{laptop}/layers"])
def test_a_folder_of_rasters_travels_whole(text, tmp_path):
    pytest.importorskip("rasterio")
    (folder := tmp_path / "laptop/layers").mkdir(parents=True)
    header = "ncols 3\nnrows 3\nxllcorner 0\nyllcorner 0\ncellsize 1\n"
    (folder / "z.asc").write_text(header + "3 1 4\n1 5 9\n2 6 5\n")
    (folder / "rain.asc").write_text(header + "2 7 1\n8 2 8\n1 8 2\n")
    (file := folder.with_name("study.toml")).write_text(
        'kind = "regression"\nseed = 1\nreplicates = 10\n[parameters]\n'
        f'data = "{text.format(laptop=folder.parent.as_posix())}"\nresponse = "z"\n'
        'covariates = ["rain"]\nknots = [0]\ntransform = "identity"\n'
    )
    before, after, names = travelled(file, tmp_path)
    assert names == ["rain.asc", "study.toml", "z.asc"]
    assert after.cells[0].id == before.cells[0].id
