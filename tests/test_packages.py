"""The wheel, the source package and the citation file."""

import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
import yaml

from results_store.version import VERSION

ROOT = Path(__file__).parents[1]
PACKAGES = ("mcstudy", "orchestrator", "workers", "results_store", "estimators")


def test_the_citation_names_this_release():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text("utf-8"))["version"] == VERSION


@pytest.mark.slow
def test_a_wheel_built_from_the_source_package_is_whole_and_both_pass_twine(tmp_path):
    source, built = tmp_path / "source", tmp_path / "dist"
    for package in PACKAGES:
        shutil.copytree(ROOT / package, source / package, ignore=shutil.ignore_patterns("__pyc*"))
    wanted = {path.relative_to(source).as_posix() for path in source.rglob("*") if path.is_file()}
    for name in ("pyproject.toml", "MANIFEST.in", "README.md"):
        shutil.copy(ROOT / name, source)
    python = [sys.executable, "-m"]
    subprocess.run([*python, "build", "--no-isolation", "--outdir", built, source], check=True)
    subprocess.run([*python, "twine", "check", "--strict", *built.iterdir()], check=True)
    with zipfile.ZipFile(next(built.glob("*.whl"))) as wheel:
        assert wanted - set(wheel.namelist()) == set()
