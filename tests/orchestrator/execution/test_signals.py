"""Signals to random processes of a run, at random moments, leave no trace in its results.

MCSTUDY_SIGNAL_RUNS sets the number of runs.
"""

import multiprocessing
import os
import random
import signal
import sys
import time
from contextlib import suppress

import psutil
import pytest

import orchestrator
from orchestrator.execution.incomplete import Incomplete
from tests.orchestrator.execution.ray.rig import LIMIT, rows, wait_for

pytestmark = [pytest.mark.slow, pytest.mark.skipif(sys.platform != "linux", reason="signals")]
RUNS = int(os.environ.get("MCSTUDY_SIGNAL_RUNS", 4))
REPLICATES = 120
CODE = """
import os, subprocess, sys, time
def generate(rng, crashes):
    return rng.random()
def careless(data):
    try:
        if os.path.exists("calls"):
            with open("calls", "a") as calls:
                calls.write(".")
            time.sleep(0.004)
    except:
        return float("nan")
    return data
def fit(data, crashes):
    if crashes and data < 0.03:
        os._exit(1)
    if data > 0.93:
        sys.exit(1)
    if data > 0.8:
        raise ValueError("no convergence")
    if 0.4 < data < 0.5:
        subprocess.run(["sleep", "0.02"], check=True)
    return data
"""
#: The study's name and the options. A study with crashes has a timeout, so it runs in a child.
WAYS = [("plain", {}), ("crashes", {}), ("plain", {"serial": True})] * 3 + [
    ("plain", {"workers": 1})
]


@pytest.fixture(scope="module")
def studies(tmp_path_factory):
    folder = tmp_path_factory.mktemp("signals")
    (folder / "model.py").write_text(CODE)
    for name, more in (("plain", ""), ("crashes", "timeout = 600")):
        (folder / f"{name}.toml").write_text(
            f'kind = "python"\nmodule = "model.py"\nmethods = ["careless", "fit"]\nseed = 3\n'
            f"{more}\nreplicates = {REPLICATES}\n[parameters]\ncrashes = {int(bool(more))}\n"
        )
        run = orchestrator.run(folder / f"{name}.toml", folder / name, serial=True)
        assert {*run.table("failures")["error"]} >= {
            "SystemExit",
            "ValueError",
            *["Crash"] * bool(more),
        }
    return folder


def drive(study, out, options):
    signal.signal(signal.SIGHUP, signal.SIG_DFL)
    os.environ["SLURM_CPUS_ON_NODE"] = "1"  # Ray then starts only where `workers` asks for it.
    try:
        orchestrator.run(study, out, progress=False, **options)
    except KeyboardInterrupt:
        sys.exit(130)
    except Incomplete:
        sys.exit(3)


@pytest.mark.parametrize("seed", range(RUNS))
def test_a_signal_changes_no_row_and_no_failure(studies, tmp_path, seed, record_property):
    choices, (name, options) = random.Random(seed), WAYS[seed % len(WAYS)]
    study, out, calls = studies / f"{name}.toml", tmp_path / "run", studies / "calls"
    calls.write_text("")
    # Each driver is forked from a process that has done the imports, to save time.
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["orchestrator.api", "psutil", "pytest", "polars.testing"])
    driver = context.Process(target=drive, args=(study, out, options))
    driver.start()
    family = [psutil.Process(driver.pid)]
    try:
        moment = max(choices.randrange(-REPLICATES // 8, REPLICATES), 0)
        give_up = time.monotonic() + LIMIT
        while not (out.exists() and calls.stat().st_size >= moment) and driver.is_alive():
            assert time.monotonic() < give_up
            time.sleep(0.005)
        time.sleep(choices.uniform(0, 0.02 if moment else 1))
        number = choices.choice([signal.SIGTERM, signal.SIGINT, signal.SIGHUP, signal.SIGKILL])
        with suppress(psutil.NoSuchProcess):
            family += family[0].children(recursive=True)
            target = choices.choice([each for each in family if runs_the_study(each)])
            target.send_signal(number)
            record_property(
                "signalled", f"{number.name} to {'child' if family.index(target) else 'driver'}"
            )
        driver.join(LIMIT)
        assert driver.exitcode in (0, 130, -number)
    finally:
        for each in family:
            with suppress(psutil.NoSuchProcess):
                each.kill()
    wait_for(lambda: not driver.is_alive())
    calls.unlink()
    orchestrator.run(study, out, serial=True)
    for folder in ("replicates", "failures"):
        assert rows(out, folder).equals(rows(studies / name, folder))


def runs_the_study(process):
    """The driver, a worker, a child or the user's own program, but not Ray's own services."""
    with suppress(psutil.Error):
        words = " ".join(process.cmdline())
        return not any(
            each in words for each in ("raylet", "gcs_server", "agent", "monitor", "Agent")
        )
    return False
