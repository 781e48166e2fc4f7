"""Whatever has happened to a study and its run, the run ends with the rows of a fresh one.

`MCSTUDY_HISTORIES=300` tries that many longer histories.
"""

import os
import random
import signal
import subprocess
import sys

import numpy as np
import pytest

import mcstudy as library

MODULE = """
import os
import proj

def generate(rng, n):
    return rng.normal(size=n)

def _helper():
    return {module}

def plain(data):
    return data[0]

def by_module(data):
    return data[0] + _helper()

def by_package(data):
    return data[0] + proj.shift()

def by_script(data):
    return data[0] + float(os.popen("sh fit.sh").read())

def by_data(data):
    return data[0] + float(open("shift" + str(len(data) // 100)).read())
"""
METHODS = ["by_module", "by_package", "by_script", "by_data"]
LONG = int(os.environ.get("MCSTUDY_HISTORIES", "0"))


def write(root, state):
    files = {
        "study/s.py": MODULE.format(module=state["by_module"]),
        "src/proj/__init__.py": "from .fit import shift",
        "src/proj/fit.py": f"def shift():\n    return {state['by_package']}",
        "study/fit.sh": f"echo {state['by_script']}",
        "study/shift0": str(state["by_data"]),
        "study/s.toml": 'kind = "python"\nmodule = "s.py"\nseed = 3\n'
        f"methods = {['plain', *state['methods']]}\nreplicates = {state['replicates']}\n"
        f"[[grid]]\nn = {state['n']}",
    }
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)


def changed(state, choices):
    what = choices.choice([*METHODS, "methods", "n", "replicates"])
    if what in METHODS:
        return state | {what: choices.randrange(3)}
    if what == "replicates":
        return state | {what: choices.randint(1, 8)}
    among = METHODS if what == "methods" else [2, 3, 4]
    return state | {what: choices.sample(among, choices.randint(1, len(among)))}


def killed(root, writes):
    """Runs the study in a process that dies by `kill -9` just before one of its writes."""
    script = f"""
import itertools, os, signal, mcstudy
from results_store.storage.folder import Folder
count, write = itertools.count(), Folder.write
def dying(*arguments, **named):
    if next(count) == {writes}:
        os.kill(os.getpid(), signal.SIGKILL)
    write(*arguments, **named)
Folder.write = dying
mcstudy.run("study/s.toml", "run", serial=True, progress=False)
"""
    variables = os.environ | {"PYTHONPATH": f"{root / 'src'}:{os.environ.get('PYTHONPATH', '')}"}
    code = subprocess.run([sys.executable, "-c", script], cwd=root, env=variables).returncode
    assert code in (0, -signal.SIGKILL)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(LONG or 3))
def test_a_random_history_ends_with_the_rows_of_a_fresh_run(seed, tmp_path, monkeypatch, rows_of):
    monkeypatch.syspath_prepend(tmp_path / "src")
    choices, study = random.Random(seed), tmp_path / "study/s.toml"
    states = [dict.fromkeys(METHODS, 0) | {"methods": METHODS, "n": [2, 3], "replicates": 4}]

    def run(out="run", **options):
        return library.run(study, tmp_path / out, serial=True, progress=False, **options)

    # A killed process is slow to start, so only some histories have one.
    kill_at = choices.randrange(6) if seed % 3 == 0 else None
    for step in range(10 if LONG else 6):
        is_undone = choices.random() < 0.25
        states.append(choices.choice(states) if is_undone else changed(states[-1], choices))
        write(tmp_path, state := states[-1])
        way = choices.choice(["whole", "shard", "time limit"])
        if step == kill_at:
            killed(tmp_path, choices.randrange(1, 9))
        elif way == "shard":
            run(shard=f"{choices.randint(1, 3)}/3")
        else:
            run(time_limit=0.001 if way == "time limit" else None)
            rows = rows_of(tmp_path / "run")
            wide = rows.pivot("method", index=["cell", "replicate"], values="estimate")
            for method in state["methods"] if rows.height else ():
                assert np.allclose(wide[method] - wide["plain"], state[method])
    assert rows_of(run()).equals(rows_of(run("fresh")))
