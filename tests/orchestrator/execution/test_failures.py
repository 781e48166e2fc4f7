"""A failure is stored only if the data cause it, and a run always makes progress."""

import signal
import sys
from functools import partial

import pytest

import orchestrator
from results_store import open_run
from results_store.parts import part as parts
from results_store.postponed import read_postponed
from results_store.storage import open_storage
from tests.orchestrator.execution.ray.rig import SCRIPTS, wait_for
from workers import guard, user_code

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses signals and ulimit")
COMMAND = SCRIPTS / "mcstudy"
ONE_CORE = {"SLURM_CPUS_ON_NODE": "1"}
HEAD = """
import errno, os, signal, subprocess, sys, time
def generate(rng, n):
    return rng.random()
def value(data):
    return data
def once(name):
    if not os.path.exists(name):
        open(name, "w").close()
        return True
"""


@pytest.fixture
def study_of(write_study):
    """A study whose method `risky` has these lines before it returns its uniform datum."""

    def write(*lines, replicates=40, grid="n = 1", keys=""):
        body = "".join(f"    {line}\n" for line in (*lines, "return data"))
        code = f"{HEAD}def risky(data, n):\n{body}"
        return write_study(code, keys, methods=["value", "risky"], replicates=replicates, grid=grid)

    return write


def above(run, limit):
    """The replicates whose datum is above the limit, by the method that cannot fail."""
    rows = run.query(f"SELECT * FROM replicates WHERE method = 'value' AND estimate > {limit}")
    assert rows.height
    return sorted(rows["replicate"])


def failures(run):
    return run.table("failures").select("replicate", "method", "error").rows()


@pytest.mark.parametrize(
    "fault",
    [
        "raise OSError(errno.ENOSPC, 'No space left on device')",
        "raise RuntimeError('the fit failed') from MemoryError()",
        "subprocess.run('kill -TERM $$', shell=True, check=True)",
    ],
    ids=["full disk", "wrapped lack of memory", "program killed"],
)
def test_a_passing_fault_of_the_system_is_no_failure(study_of, tmp_path, fault):
    study = study_of("if data > 0.9 and once('seen'):", f"    {fault}")
    run = orchestrator.run(study, tmp_path / "run", serial=True)
    assert (tmp_path / "seen").exists()
    assert (failures(run), run.table("cells")["replicates"].item()) == ([], 40)


@pytest.mark.parametrize(
    ("fault", "error"), [("sys.exit(1)", "SystemExit"), ("bytearray(1 << 60)", "MemoryError")]
)
def test_a_system_error_that_the_data_cause_still_counts(study_of, tmp_path, fault, error):
    run = orchestrator.run(
        study_of("if data > 0.9:", f"    {fault}"), tmp_path / "run", serial=True
    )
    assert failures(run) == [(each, "risky", error) for each in above(run, 0.9)]


@pytest.mark.slow
def test_in_a_worker_any_error_must_repeat_once(machine, study_of, tmp_path):
    study = study_of(
        "if 0.8 < data < 0.9 and once('seen'):",
        "    raise RuntimeError('CUDA out of memory')",
        "if data > 0.9:",
        "    raise RuntimeError('no convergence')",
    )
    machine.run(COMMAND, "run", study, **ONE_CORE)
    run = open_run(tmp_path / "runs/study")
    assert (tmp_path / "seen").exists()
    assert failures(run) == [(each, "risky", "RuntimeError") for each in above(run, 0.9)]


@pytest.mark.slow
@pytest.mark.parametrize("option", ["", "--serial"])
def test_a_leak_under_a_memory_limit_fails_no_replicate(machine, study_of, tmp_path, option):
    leak = "sys.__dict__.setdefault('leak', []).append(__import__('numpy').empty(12_000_000))"
    study = study_of(leak, replicates=200)
    machine.run("bash", "-c", f"ulimit -v 6000000; {COMMAND} run {study} {option}", **ONE_CORE)
    cells = open_run(tmp_path / "runs/study").table("cells")
    assert cells["replicates", "failures"].rows() == [(200, 0)]


def test_a_leak_that_gets_its_process_killed_fails_no_replicate(study_of, tmp_path):
    study = study_of(
        "sys.calls = getattr(sys, 'calls', 0) + 1",
        "if sys.calls > 6: os.kill(os.getpid(), signal.SIGKILL)",
        keys="timeout = 60",
    )
    run = orchestrator.run(study, tmp_path / "run", serial=True)
    assert (failures(run), run.table("cells")["replicates"].item()) == ([], 40)


def test_a_signal_that_the_method_swallows_stops_the_run_and_keeps_its_work(study_of, tmp_path):
    study = study_of(
        "try:",
        "    if data > 0.97 and once('seen'): signal.raise_signal(signal.SIGTERM); time.sleep(9)",
        "except: return float('nan')",
        replicates=100,
    )
    with pytest.raises(KeyboardInterrupt):
        orchestrator.run(study, tmp_path / "run", serial=True)
    kept = open_run(tmp_path / "run").table("cells")["replicates"].item()
    run = orchestrator.run(study, tmp_path / "run", serial=True)
    assert 0 < kept <= above(run, 0.97)[0]
    assert failures(run) == []


@pytest.mark.slow
def test_sigterm_to_a_ray_worker_is_no_failure(machine, study_of, tmp_path):
    study = study_of(
        "if data > 0.9 and 'RAY_JOB_ID' in os.environ and once('seen'):",
        "    os.kill(os.getpid(), signal.SIGTERM); time.sleep(9)",
    )
    machine.run(COMMAND, "run", study, "--workers=1")
    assert (tmp_path / "seen").exists()
    cells = open_run(tmp_path / "runs/study").table("cells")
    assert cells["replicates", "failures"].rows() == [(40, 0)]


@pytest.mark.slow
def test_a_method_that_is_killed_in_many_cells_is_named(machine, study_of, tmp_path):
    study = study_of(
        "if n > 1: os.kill(os.getpid(), signal.SIGKILL)",
        replicates=1000,
        grid=f"n = {[*range(1, 21)]}",
    )
    # Fewer tries in each cell keep the test short.
    with (machine.audit / "sitecustomize.py").open("a") as file:
        file.write("import workers.guard; workers.guard.HOPELESS_REPLICATES = 2\n")
    _, errors = machine.run(COMMAND, "run", study, **ONE_CORE)
    assert "risky killed its process in each of the first 2 replicates" in errors
    run = open_run(tmp_path / "runs/study")
    counts = run.query("SELECT method, error, count(*) FROM failures GROUP BY method, error")
    assert counts.rows() == [("risky", "Crash", 19_000)]
    assert run.table("efficiency").filter(method="value")["replicates"].to_list() == [1000] * 20


def test_a_method_that_survives_one_first_replicate_is_tried_on_all(
    study_of, tmp_path, monkeypatch
):
    monkeypatch.setattr(guard, "HOPELESS_REPLICATES", 8)
    study = study_of("if data > 0.4: os._exit(3)", replicates=12, keys="timeout = 60")
    run = orchestrator.run(study, tmp_path / "run", serial=True)
    assert failures(run) == [(each, "risky", "Crash") for each in above(run, 0.4)]


@pytest.mark.slow
def test_slow_replicates_are_named_and_the_others_are_stored(machine, study_of, tmp_path, rows_of):
    study = study_of(
        "while data > 0.97 and os.path.exists('slow'): time.sleep(0.1)", replicates=100
    )
    whole = orchestrator.run(study, tmp_path / "whole", serial=True)
    slow = above(whole, 0.97)
    assert len(slow) > 1
    (tmp_path / "slow").touch()
    # Each run gets further, however slow the machine is.
    for limit in (3, 8, 15, 30, 60):
        process = machine.start(COMMAND, "run", study, f"--time-limit={limit}", **ONE_CORE)
        errors = process.communicate(timeout=240)[1]
        assert process.returncode == 3, errors
        if "All the others are done" in errors:
            break
    assert all(f"replicate {each} of the cell" in errors for each in slow), errors
    stored = rows_of(tmp_path / "runs/study")
    assert sorted({*range(100)} - {*stored["replicate"]}) == slow

    process = machine.start(COMMAND, "run", study, "--time-limit=1", **ONE_CORE)
    assert "This run stored nothing" in process.communicate(timeout=240)[1]
    (tmp_path / "slow").unlink()
    assert rows_of(orchestrator.run(study, tmp_path / "runs/study", serial=True)).equals(
        rows_of(whole)
    )
    assert not (tmp_path / "runs/study/postponed").exists()


def test_a_long_replicate_that_a_signal_stops_is_computed_last(study_of, tmp_path, monkeypatch):
    monkeypatch.setattr("workers.task._LONG_REPLICATE_SECONDS", 0)
    first = above(orchestrator.run(study_of(), tmp_path / "whole", serial=True), 0.9)[0]
    stop = "if 'run' in sys.__dict__ and data == sys.run: signal.raise_signal(signal.SIGTERM)"
    data = open_run(tmp_path / "whole").query(f"SELECT * FROM replicates WHERE replicate = {first}")
    monkeypatch.setattr(sys, "run", data["estimate"][0], raising=False)
    monkeypatch.setattr("orchestrator.resume.kept_rows.KeptRows.check", lambda *_, **__: None)
    for _ in range(2):
        with pytest.raises(KeyboardInterrupt):
            orchestrator.run(study_of(stop), tmp_path / "run", serial=True)
    assert {each.replicate for each in read_postponed(open_storage(tmp_path / "run"))} == {first}
    assert open_run(tmp_path / "run").table("cells")["replicates"].item() == 39


def test_none_is_a_failure_unless_the_method_can_return_nothing_else(
    study_of, mcstudy, write_study
):
    assert mcstudy("run", study_of("if data > 0.9: return"), "--serial").returncode == 0
    run = open_run("runs/study")
    assert failures(run) == [(each, "risky", "ReturnedNone") for each in above(run, 0.9)]
    forgetful = write_study(HEAD + "def lost(data):\n    data + 1\n", methods=["value", "lost"])
    done = mcstudy("run", forgetful, "--serial", "--restart")
    assert (done.returncode, "Is a `return` missing?" in done.stderr) == (2, True)


@pytest.mark.parametrize("keys", ["", "[stop]\nempirical_se = 0.001"])
def test_retry_failures_computes_only_the_chosen_ones_again(
    study_of, mcstudy, tmp_path, rows_of, keys
):
    study = study_of(
        "if os.path.exists('broken') and data > 0.9: raise ValueError",
        "if os.path.exists('broken') and data < 0.1: raise KeyError",
        keys=keys,
    )
    whole = rows_of(orchestrator.run(study, tmp_path / "whole", serial=True))
    (tmp_path / "broken").touch()
    command = partial(mcstudy, "run", "--serial")
    command(study)
    (tmp_path / "broken").unlink()

    def errors():
        return {*open_run("runs/study").table("failures")["error"]}

    assert "KeyError" in command(study, "--retry-failures", "Timeout").stderr
    assert errors() == {"KeyError", "ValueError"}
    command(study, "--retry-failures", "KeyError")
    assert errors() == {"ValueError"}
    assert command("--retry-failures", study).returncode == 0
    assert errors() == set()
    assert rows_of(tmp_path / "runs/study").equals(whole)
    assert command(study, "--retry-failures", "--shard=1/2").returncode == 2


def test_retry_failures_reopens_an_abandoned_cell(write_study, tmp_path):
    code = HEAD + "def risky(data, n):\n    return 1 / (n > 1 or os.path.exists('mended'))\n"
    run = partial(orchestrator.run, write_study(code, methods=["risky"], grid="n = [1, 2]"))
    assert "abandoned" in run(tmp_path / "run", serial=True).table("cells")["cell_state"]
    (tmp_path / "mended").touch()
    cells = run(tmp_path / "run", serial=True, retry_failures=True).table("cells")
    assert cells["replicates", "failures", "cell_state"].rows() == [(100, 0, "complete")] * 2


def test_a_released_run_computes_its_doubtful_failures_again(study_of, tmp_path, monkeypatch):
    study = study_of(
        "if data > 0.9 and once('seen'): sys.exit(1)",
        "if data < 0.1: raise ValueError",
    )
    with monkeypatch.context() as released:
        released.setattr("workers.task.write_part", partial(parts.write_part, revision=1))
        released.setattr("workers.kinds.python.collector.is_from_system", lambda error: False)
        before = failures(orchestrator.run(study, tmp_path / "run", serial=True))
    user_code.load.cache_clear()
    assert {error for *_, error in before} == {"SystemExit", "ValueError"}
    run = orchestrator.run(study, tmp_path / "run", serial=True)
    assert failures(run) == [each for each in before if each[2] == "ValueError"]
    assert run.table("cells")["replicates"].item() == 40


@pytest.mark.slow
def test_a_fault_in_stopping_ray_does_not_fail_a_finished_run(machine, study_of):
    script = """
from orchestrator.execution.ray import local
start = local._start
def fail(**_):
    raise OSError("no console")
def start_and_break(*arguments):
    start(*arguments)
    __import__("ray").shutdown = fail
local._start = start_and_break
from orchestrator.cli.entry import main; main()
"""
    out, errors = machine.run(sys.executable, "-c", script, "run", study_of(), "--workers=1")
    assert "risky" in out
    assert "Ray did not stop cleanly (OSError: no console)" in errors
    wait_for(lambda: not machine.processes())


@pytest.mark.parametrize("module", ["typer", "numpy"])
def test_ctrl_c_during_an_import_exits_with_130(machine, study_of, module):
    # A compiled library may turn the interruption into an error of its own, as this does.
    script = f"""
import signal, sys
def hook(event, arguments):
    if event == "import" and arguments[0] == {module!r}:
        try:
            signal.raise_signal({signal.SIGINT:d})
        except KeyboardInterrupt:
            raise ImportError("initialisation failed") from None
sys.addaudithook(hook)
from orchestrator.cli.entry import main; main()
"""
    process = machine.start(sys.executable, "-c", script, "run", study_of(), "--serial")
    assert (process.communicate(timeout=240)[1], process.returncode) == ("", 130)


def test_failures_whose_part_was_never_written_do_not_stay_on_disk(write_study, tmp_path):
    code = write_study.normal + "def fragile(data):\n    return 1 / int(data[0] > 0)"
    study, out = write_study(code, methods=["fragile"], replicates=10), tmp_path / "run"
    orchestrator.run(study, out, serial=True)
    files = sorted((out / "failures").iterdir())
    files[0].with_stem(files[0].stem[:-8] + "0" * 8).write_bytes(files[0].read_bytes())
    orchestrator.run(study, out, serial=True)
    assert sorted((out / "failures").iterdir()) == files
