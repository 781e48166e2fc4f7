"""After any edit, a run gives the results of a fresh run, or refuses and names the cause."""

import importlib
import json
import logging
import py_compile
import shutil
import subprocess
import sys
import textwrap
import zipfile
from importlib.metadata import version
from pathlib import Path

import polars as pl
import pytest

import mcstudy as library
from orchestrator.study.fingerprints import dependencies

HEAD = """
import numpy as np

def generate(rng):
    return rng.normal(size=5)

def truth():
    return 0.0

def plain(data):
    return data[0]
"""
WAYS = [
    pytest.param({"serial": True}, id="serial"),
    pytest.param({"workers": 2}, id="ray", marks=pytest.mark.slow),
]


@pytest.fixture
def project(tmp_path, rows_of, caplog):
    caplog.set_level(logging.INFO, "mcstudy")

    class Project:
        root, out = tmp_path, tmp_path / "run"

        def write(self, files):
            for name, text in files.items():
                (path := tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
                path.write_text(textwrap.dedent(text))

        def study(self, code, methods=("plain", "mine"), keys="", head=HEAD):
            self.write({"study/s.py": head + textwrap.dedent(code)})
            top = 'kind = "python"\nmodule = "s.py"\nseed = 1\nreplicates = 4\n'
            self.write({"study/s.toml": f"{top}methods = {list(methods)}\n{keys}"})

        def run(self, **options):
            caplog.clear()
            return library.run(tmp_path / "study/s.toml", self.out, **(options or {"serial": True}))

        def shift(self, **options):
            """What `mine` adds to `plain`. It must be the same in every replicate."""
            rows = rows_of(self.run(**options)).pivot(
                "method", index="replicate", values="estimate"
            )
            (shift,) = {*(rows["mine"] - rows["plain"]).round(6)}
            return shift

    return Project()


MINE = "def mine(data):\n    return data[0] + {}\n"
SCRIPT = "subprocess.check_output([sys.executable, '-S', {}])"
MODULE_FLAG = "'-B', '-m', 'fit'"
#: The study's code, and the file to edit with its content. `{}` stands for the shift.
LAYOUTS = {
    "on the path": (
        "from proj.fit import shift\n" + MINE.format("shift()"),
        {"src/proj/__init__.py": "", "src/proj/fit.py": "def shift():\n    return {}"},
    ),
    "an attribute of a package": (
        "import proj\n" + MINE.format("proj.shift()"),
        {
            "src/proj/__init__.py": "from .fit import shift",
            "src/proj/fit.py": "def shift():\n    return {}",
        },
    ),
    "a namespace package": (
        "import space.inner.fit\n" + MINE.format("space.inner.fit.SHIFT"),
        {"src/space/inner/fit.py": "SHIFT = {}"},
    ),
    "an import in a function": (
        "def mine(data):\n    from proj import fit\n    return data[0] + fit.SHIFT",
        {"src/proj/__init__.py": "", "src/proj/fit.py": "SHIFT = {}"},
    ),
    "a path that the module adds": (
        "import sys\nsys.path.insert(0, '../lib')\nimport extra\n" + MINE.format("extra.SHIFT"),
        {"lib/extra.py": "SHIFT = {}"},
    ),
    "a file of a package": (
        "import proj\n" + MINE.format("proj.shift()"),
        {
            "src/proj/__init__.py": "from pathlib import Path\ndef shift():\n"
            "    return float((Path(__file__).parent / 'data' / 'k.tab').read_text())",
            "src/proj/data/k.tab": "{}",
        },
    ),
    "a script": (
        "import subprocess, sys\n" + MINE.format(f"float({SCRIPT.format(repr('fit.R'))})"),
        {"study/fit.R": "print({})"},
    ),
    "a file that native code reads": (
        "import polars\n" + MINE.format("polars.read_csv(f'shift_{len(data)}.tab').item()"),
        {"study/shift_5.tab": "shift\n{}"},
    ),
}
#: No string names these files, so only observation finds them.
OBSERVED = {
    "a module whose name is built": (
        "import importlib\n" + MINE.format("importlib.import_module('proj.f' + 'it').SHIFT"),
        {"src/proj/__init__.py": "", "src/proj/fit.py": "SHIFT = {}"},
    ),
    "a neighbour whose name is built": (
        MINE.format("__import__('ne' + 'ar').SHIFT"),
        {"study/near.py": "SHIFT = {}"},
    ),
    "a path that is built": (
        MINE.format("float(open('k' + str(len(data))).read())"),
        {"study/k5": "{}"},
    ),
    "a cache that another method has filled": (
        "from functools import cache\n@cache\ndef _shift():\n"
        "    return float(open('k' + '5').read())\n"
        "def first(data):\n    return _shift()\n" + MINE.format("_shift()"),
        {"study/k5": "{}"},
    ),
    "a script that a script runs": (
        "import subprocess, sys\n" + MINE.format(f"float({SCRIPT.format(repr('a.R'))})"),
        {"study/a.R": "exec(open('b.R').read())", "study/b.R": "print({})"},
    ),
    "a module that a command runs, and its neighbour": (
        "import subprocess, sys\n" + MINE.format(f"float({SCRIPT.format(MODULE_FLAG)})"),
        {"study/fit.py": "from helper import SHIFT\nprint(SHIFT)", "study/helper.py": "SHIFT = {}"},
    ),
    "a module that is loaded by its path": (
        "import runpy\n" + MINE.format("runpy.run_path('../li' + 'b/e.py')['SHIFT']"),
        {"lib/e.py": "SHIFT = {}"},
    ),
}


def lay_out(project, layout, shift):
    code, files = (LAYOUTS | OBSERVED)[layout]
    project.study(code, ["first"] * ("def first" in code) + ["plain", "mine"])
    project.write({name: text.replace("{}", str(shift)) for name, text in files.items()})


@pytest.mark.slow
@pytest.mark.parametrize("layout", [*LAYOUTS, *OBSERVED])
def test_an_edit_is_seen_and_can_be_undone(project, layout, monkeypatch, caplog):
    monkeypatch.syspath_prepend(project.root / "src")
    lay_out(project, layout, 100)
    assert project.shift() == 100
    lay_out(project, layout, 200)
    assert project.shift(replicates=5, serial=True) == 200
    assert "mine: keeps 0" in caplog.text
    assert ("plain: keeps 4" in caplog.text) == (layout in LAYOUTS)
    lay_out(project, layout, 100)
    assert project.shift() == 100
    assert "mine: keeps 4" in caplog.text


@pytest.mark.slow
@pytest.mark.parametrize("layout", ["on the path", "a script", "a module whose name is built"])
def test_an_edit_is_seen_on_ray(project, layout, monkeypatch):
    monkeypatch.syspath_prepend(project.root / "src")
    monkeypatch.setenv("PYTHONPATH", str(project.root / "src"), prepend=":")
    lay_out(project, layout, 100)
    assert project.shift(workers=2) == 100
    lay_out(project, layout, 0)
    assert project.shift(workers=2, replicates=8) == 0


@pytest.mark.slow
@pytest.mark.parametrize("layout", [*LAYOUTS, *list(OBSERVED)[:-1]])
def test_a_replicate_is_replayed_after_the_project_has_gone(project, layout, monkeypatch, rows_of):
    monkeypatch.syspath_prepend(project.root / "src")
    lay_out(project, layout, 100)
    rows = rows_of(project.run()).filter(replicate=2)
    for folder in ("src", "lib", "study"):
        shutil.rmtree(project.root / folder, ignore_errors=True)
    importlib.invalidate_caches()
    again = library.replay(project.out, rows["cell"][0], 2)
    assert again.sort("method")["estimate"].equals(rows.sort("method")["estimate"])


@pytest.mark.parametrize("way", WAYS)
def test_one_function_of_a_package_costs_only_its_method(project, caplog, way):
    files = {
        "study/proj/__init__.py": "from .dgp import simulate\nfrom . import fit",
        "study/proj/dgp.py": "def simulate(rng):\n    return rng.normal(size=9)",
        "study/proj/fit.py": "def one(x):\n    return x[0]\ndef two(x):\n    return x[0] + 1",
    }
    code = """
        import proj
        def generate(rng): return proj.simulate(rng)
        def plain(data): return proj.fit.one(data)
        def mine(data): return proj.fit.two(data)
    """
    project.write(files)
    project.study(code, head="")
    assert project.shift(**way) == 1
    project.write({name: text.replace("+ 1", "+ 2") for name, text in files.items()})
    assert project.shift(**way) == 2
    assert "plain: keeps 4" in caplog.text and "two in proj/fit.py has changed" in caplog.text


@pytest.mark.parametrize("way", WAYS[:1])
@pytest.mark.parametrize(
    "code",
    [
        "SHIFT = float(np.loadtxt('shift.asc'))\ndef generate(rng): return SHIFT + rng.random(3)",
        "SHIFT = np.loadtxt('shift' + '.asc')\ndef generate(rng): return SHIFT + rng.random(3)",
        "def generate(rng): return np.loadtxt('shift' + '.asc') + rng.random(3)",
        "def prepare(): return np.loadtxt('shift' + '.asc')\n"
        "def generate(rng, prepared): return prepared + rng.random(3)",
    ],
)
def test_an_edit_to_a_file_behind_the_data_is_refused_by_name(project, code, way):
    project.study(code, ["plain"])
    project.write({"study/shift.asc": "0"})
    project.run(**way)
    project.write({"study/shift.asc": "100"})
    with pytest.raises(library.InputError, match=r"the file shift\.asc has changed"):
        project.run(**way)
    project.write({"study/shift.asc": "0"})
    assert project.run(**way).finished


@pytest.mark.slow
@pytest.mark.parametrize(
    "write",
    [
        "Path('fit.log').open('a').write('x')",
        "logging.FileHandler('fit.log').stream.write('x')",
        "subprocess.run('echo x >> fit.log', shell=True)",
        "subprocess.run(f'echo {data[0]} > fit.log', shell=True); open('fit.log').read()",
        "subprocess.run(f'echo {data[0]} > {data[0]}', shell=True); open(str(data[0])).read()",
    ],
)
@pytest.mark.parametrize("exists", [False, True])
def test_a_file_that_the_code_writes_is_no_dependency(project, write, exists, caplog):
    head = "import logging, subprocess\nfrom pathlib import Path\n"
    code = f"def generate(rng):\n    data = rng.random(3); {write}\n    return data"
    project.study(head + code, ["plain"])
    project.write({"study/fit.log": "old"} if exists else {})
    for replicates in (4, 4, 6, 6, 8):
        assert project.run(replicates=replicates, serial=True).finished
        assert "keeps" not in caplog.text
    assert not (project.out / "spare").exists()


def test_a_file_that_is_edited_during_the_run_stops_it_before_rows_are_mixed(project, monkeypatch):
    # The edit is made only once, as a user's would be.
    edit = "os.environ.pop('EDIT', None) and os.system('echo 2 > k' + '5')"
    code = f"import os\ndef mine(data):\n    shift = float(open('k5').read()); {edit}\n"
    project.study(code + "    return data[0] + shift")
    project.write({"study/k5": "1"})
    monkeypatch.setenv("EDIT", "once")
    with pytest.raises(library.InputError, match="k5 has changed while the run was using it"):
        project.run()
    assert project.shift() == 2


def test_an_optional_file_counts_when_it_comes_and_when_it_goes(project):
    code = """
        from configparser import ConfigParser
        def mine(data):
            (settings := ConfigParser()).read("local.ini")
            return data[0] + settings.getfloat("a", "shift", fallback=1)
    """
    project.study(code)
    assert project.shift() == project.shift() == 1
    project.write({"study/local.ini": "[a]\nshift = 2"})
    assert project.shift() == 2
    (project.root / "study/local.ini").unlink()
    assert project.shift() == 1


def test_modules_without_source_are_watched(project, monkeypatch):
    monkeypatch.syspath_prepend(project.root / "packed.zip")
    monkeypatch.syspath_prepend(project.root / "src")
    project.study(
        "def mine(data):\n    import built, packed\n    return data[0] + built.A + packed.B"
    )

    def build(a, b):
        project.write({"source.py": f"A = {a}", "src/empty": ""})
        py_compile.compile(project.root / "source.py", project.root / "src/built.pyc")
        with zipfile.ZipFile(project.root / "packed.zip", "w") as archive:
            archive.writestr("packed.py", f"B = {b}")
        importlib.invalidate_caches()

    for a, b in [(1, 10), (2, 10), (2, 20)]:
        build(a, b)
        assert project.shift() == a + b


def test_a_file_too_large_to_copy_is_watched_where_it_lies(project, monkeypatch, caplog):
    monkeypatch.setattr(dependencies, "MOST_COPIED_BYTES", 2)
    project.study(MINE.format("float(open('large.bin').read())"))
    for shift in (100, 200):
        project.write({"study/large.bin": str(shift)})
        assert project.shift() == shift
        assert "large.bin is not copied into the run" in caplog.text
    assert not list(project.out.rglob("large.bin"))


def test_functions_from_a_notebook_share_the_discovery(project, monkeypatch, rows_of, caplog):
    monkeypatch.syspath_prepend(project.root / "src")
    monkeypatch.chdir(project.root)
    source = "def simulate(rng):\n    return rng.normal(size=3)\ndef shift():\n    return {}"
    cell = """
def generate(rng): return notebook_package.simulate(rng)
def plain(data): return data[0]
def mine(data): return data[0] + notebook_package.shift() + float(open("k.tab").read())
"""
    for in_package, in_file in [(1, 10), (22, 10), (22, 30)]:
        project.write({"src/notebook_package.py": source.format(in_package), "k.tab": str(in_file)})
        importlib.invalidate_caches()
        monkeypatch.delitem(sys.modules, "notebook_package", raising=False)
        names = {"__name__": "__main__"}
        exec("import notebook_package" + cell, names)
        study = {"kind": "python", "seed": 1, "replicates": 4}
        functions = [names[name] for name in ("generate", "plain", "mine")]
        caplog.clear()
        run = library.run(study, project.out, functions=functions, serial=True)
        means = dict(run.table("efficiency")["method", "mean_estimate"].rows())
        assert means["mine"] - means["plain"] == pytest.approx(in_package + in_file)
        assert in_package == 1 or "plain: keeps 4" in caplog.text
    del sys.modules["notebook_package"]


def test_a_finished_run_is_checked_and_recompute_mends_it(project, monkeypatch, caplog, mcstudy):
    project.study("import os\n" + MINE.format("float(os.environ['SHIFT'])"))
    monkeypatch.setenv("SHIFT", "1")
    assert project.shift() == 1
    monkeypatch.setenv("SHIFT", "2")
    with pytest.raises(library.InputError, match="add --recompute mine to"):
        project.run()
    command = ("run", "study/s.toml", "--out", "run", "--serial", "--recompute")
    assert "Did you mean 'mine'?" in mcstudy(*command, "mime").stderr
    done = mcstudy(*command, "mine")
    assert "plain: keeps 4" in done.stderr and "--recompute asks for it" in done.stderr
    assert project.shift() == 2 and "keeps" not in caplog.text


@pytest.mark.parametrize("keys", ['[parameters]\nform = "{}"', '[tuning.mine]\nform = ["{}"]'])
def test_an_edit_to_a_function_that_the_studys_formula_calls_is_seen(project, keys, caplog):
    code = """
        import patsy
        def capped(x):
            return np.minimum(x, {})
        def mine(data, form):
            return patsy.dmatrix(form, dict(x=data)).sum()
    """
    for cap in (100, 200):
        project.study(code.format(cap), keys=keys.format("0 + capped(x)"))
        project.run()
    assert "computes 4 (capped in the module has changed)" in caplog.text
    assert ("plain: keeps 4" in caplog.text) == ("tuning" in keys)


PREPARED = """
import os, time
from pathlib import Path

def prepare():
    return {}

def generate(rng):
    return rng.normal(size=5)

def plain(data):
    return data[0]

def mine(data, prepared):
    return data[0] + prepared
"""
SUM_OF_FILES = "sum(float(file.read_text()) for file in Path('sites').iterdir())"


@pytest.mark.parametrize(
    "source",
    [SUM_OF_FILES, "len(os.listdir('sites'))", "float(os.environ.get('SHIFT', 1))"],
)
def test_a_change_behind_prepare_that_nothing_can_see_is_refused(project, source, monkeypatch):
    project.study("", head=PREPARED.format(source))
    project.write({"study/sites/a.txt": "1"})
    assert project.shift() == project.shift() == 1
    project.write({"study/sites/b.txt": "1"})
    monkeypatch.setenv("SHIFT", "2")
    with pytest.raises(library.InputError, match=r"`prepare` no longer gives.* mine .*--restart"):
        project.run()
    assert project.shift(serial=True, restart=True) == 2


def test_a_prepare_that_differs_in_every_call_keeps_its_stored_result(project):
    project.study("", head=PREPARED.format("int.from_bytes(os.urandom(3))"))
    assert project.shift() == project.shift()


def test_a_prepare_that_is_slow_or_has_lost_its_files_is_not_checked(project, monkeypatch, caplog):
    project.study("", head=PREPARED.format(f"time.sleep(0.4) or {SUM_OF_FILES}"))
    project.write({"study/sites/a.txt": "1"})
    project.run()
    project.write({"study/sites/b.txt": "1"})
    with monkeypatch.context() as patch:
        patch.setattr("orchestrator.resume.kept_rows._MOST_SECONDS", 0.4)
        assert project.shift() == 1
        assert "`prepare` are used without a check" in caplog.text
    shutil.rmtree(project.root / "study/sites")
    assert project.shift() == 1
    assert "`prepare` are used without a check" in caplog.text


def test_the_check_of_a_slow_finished_study_is_cut_short(project, monkeypatch, caplog):
    monkeypatch.setattr("orchestrator.resume.kept_rows._MOST_SECONDS", 0.01)
    project.study("import time\n" + MINE.format("bool(time.sleep(0.02))"))
    project.run()
    project.run()
    assert "cut short to save time, and left out mine, plain" in caplog.text


def test_libraries_are_recorded_and_a_new_version_is_told(project, monkeypatch, caplog, mcstudy):
    site = project.root / "site"
    monkeypatch.syspath_prepend(site)
    project.study("import yaml\ndef mine(data):\n    import fitter\n    return data[0]")
    for number in ("1.0", "1.1"):
        project.write(
            {
                "site/fitter.py": "",
                "site/fitter-1.dist-info/METADATA": f"Name: fitter\nVersion: {number}",
                "site/fitter-1.dist-info/RECORD": "fitter.py,,",
            }
        )
        importlib.invalidate_caches()
        project.run()
    del sys.modules["fitter"]
    assert "fitter 1.0 is now 1.1" in caplog.text
    status = mcstudy("status", "run").stdout
    assert "fitter 1.0 then 1.1" in status and f"PyYAML {version('PyYAML')}" in status
    assert json.loads((project.out / "study.json").read_text())["code"]["files"] == ["s.py"]


@pytest.mark.parametrize("way", WAYS)
def test_no_outdated_table_stays_on_disk(project, way):
    project.study(MINE.format(1))
    project.run(**way).table("robust")
    pl.DataFrame({"own": [1]}).write_parquet(project.out / "tables/own.parquet")
    project.run()
    assert (project.out / "tables/robust.parquet").exists()
    project.study(MINE.format(2))
    project.run(**way)
    assert not (project.out / "tables/robust.parquet").exists()
    assert (project.out / "tables/own.parquet").exists()


@pytest.mark.slow
@pytest.mark.parametrize("way", WAYS)
def test_a_method_starts_processes_over_its_own_functions(project, way):
    code = """
        import multiprocessing
        from joblib import Parallel, delayed

        def one(x):
            return {}

        def mine(data):
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                first = pool.apply(one, [0])
            return data[0] + first + sum(Parallel(n_jobs=2)(delayed(one)(x) for x in range(2)))
    """
    for shift in (1, 20) if "serial" in way else (1,):
        project.study(code.format(shift))
        assert project.shift(replicates=2, **way) == 3 * shift


@pytest.mark.slow
def test_two_drivers_that_bring_the_same_change_both_finish(project):
    project.study("import time\n" + MINE.format("bool(time.sleep(1))"), ["plain"])
    project.run()
    project.study("import time\n" + MINE.format("bool(time.sleep(1))"))
    command = [sys.executable, "-m", "mcstudy", "run", "study/s.toml", "--out", "run", "--serial"]
    both = [subprocess.Popen(command, cwd=project.root) for _ in range(2)]
    assert [each.wait() for each in both] == [0, 0]
    assert project.shift() == 0


@pytest.mark.parametrize("way", WAYS)
def test_no_column_or_type_is_left_by_a_cell_or_method_that_is_gone(project, way):
    code = """
        def generate(rng, n): return rng.normal(size=n)
        def fit(x, n): return {"estimate": x[0], "steps": "skipped" if n == 5 else n, "ok": n > 9}
        def other(x): return {"estimate": x[1], "steps": 0.5, "ok": "yes", "k": 1}
    """
    history = [
        (["fit", "other"], "n = [5, 20]\n[[grid]]\nn = [9]\nmethods = ['fit']", pl.String),
        (["fit", "other"], "n = [20]\n[[grid]]\nn = [9]\nmethods = ['fit']", pl.Float64),
        (["fit"], "n = [9, 20]", pl.Int64),
    ]
    for methods, grid, steps in history:
        project.study(code, methods, f"[[grid]]\n{grid}", head="")
        project.run(**way)
        rows = pl.read_parquet(project.out / "replicates/*.parquet")
        assert rows.schema["steps"] == steps
    assert "k" not in rows and set(rows["steps", "ok"].rows()) == {(9, False), (20, True)}


@pytest.fixture
def earlier_format(project, monkeypatch):
    """A run that format 2 wrote, of a study with two packages and a file that it did not see."""
    shutil.unpack_archive(Path(__file__).with_name("format-2-with-packages.zip"), project.root)
    monkeypatch.syspath_prepend(project.root / "src")

    def edit(name, old, new):
        project.write({name: (project.root / name).read_text().replace(old, new)})

    return edit


def test_an_earlier_format_takes_up_its_dependencies(project, earlier_format, caplog):
    assert project.shift(replicates=5, serial=True) == 110
    assert "of which 4 are done" in caplog.text
    earlier_format("src/outer/fit.py", "100", "200")
    assert project.shift() == 210 and "plain: keeps 4" in caplog.text
    earlier_format("study/k.asc", "10", "20")
    assert project.shift() == 220 and "plain: keeps 4" in caplog.text
    earlier_format("study/inner/parts.py", "+ 0", "+ 1")
    assert project.shift() == 219 and "mine: keeps 4" in caplog.text


def test_an_earlier_format_goes_on_after_edits_that_it_did_not_see(project, earlier_format, caplog):
    earlier_format("src/outer/fit.py", "100", "200")
    earlier_format("study/inner/parts.py", "+ 0", "+ 1")
    with pytest.raises(library.InputError, match="add --recompute mine to"):
        project.run()
    assert project.shift(recompute="mine", serial=True) == 209
