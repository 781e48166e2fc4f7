import json
import sys
import textwrap

import pytest

import orchestrator
from orchestrator.execution.machine import available_cores, available_memory, slots_in
from orchestrator.study.resources import ResourceKeys
from results_store import open_run
from tests.orchestrator.execution.ray.rig import SCRIPTS

GB = 1 << 30
SEEING = """
    import os, time
    from threadpoolctl import threadpool_info

    def generate(rng, n):
        began = time.monotonic()
        time.sleep(0.02)
        gpus = os.environ.get("CUDA_VISIBLE_DEVICES") if "RAY_JOB_ID" in os.environ else None
        with open({log!r}, "a") as log:
            print(began, time.monotonic(), gpus, file=log)
        return rng.random()

    def blas(data):
        return max(each["num_threads"] for each in threadpool_info())

    def openmp(data):
        return int(os.environ["OMP_NUM_THREADS"])
"""


@pytest.fixture
def seeing(write_study, tmp_path):
    """A study whose estimates are the threads that it sees, and that logs its calls."""

    def write(keys, replicates=50):
        code = SEEING.format(log=str(tmp_path / "calls.log"))
        return write_study(code, keys, methods=["blas", "openmp"], replicates=replicates)

    return write


def calls_never_overlap(folder):
    lines = (folder / "calls.log").read_text().splitlines()
    moments = [
        time for call in sorted([*map(float, x.split()[:2])] for x in lines) for time in call
    ]
    return len(moments) > 20 and moments == sorted(moments)


def threads_seen(out):
    return set(open_run(out).replicates().collect()["estimate"])


@pytest.mark.parametrize(
    ("given", "size"),
    [("4 GB", 4 * GB), ("4G", 4 * GB), ("1.5GiB", 1.5 * GB), ("512 mb", GB / 2), (GB, GB)],
)
def test_memory_is_read_as_people_write_it(given, size):
    assert ResourceKeys(memory=given).memory == size


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("memory = 4", "with its unit"),
        ('memory = "a lot"', "with its unit"),
        ("cpus = 0", "at least 1"),
        ("gpus = 1.5", "a whole number, or a share"),
        ("gpu = 1", "gpus"),
        ("cpus = 4000", "asks for 4000 cores for each task, and this run has"),
        ('memory = "900 TB"', "GB of memory for each task, and this run has"),
    ],
)
def test_a_wrong_request_is_named(write_study, mcstudy, line, words):
    done = mcstudy("run", write_study(keys=f"[resources]\n{line}"))
    assert (done.returncode, words in done.stderr) == (2, True), done.stderr


@pytest.mark.parametrize(
    ("needs", "slots"),
    [
        ({}, 8),
        ({"cpus": 3}, 2),
        ({"memory": "5 GB"}, 3),
        ({"gpus": 1}, 2),
        ({"gpus": 0.4}, 4),
        ({"gpus": 3}, 0),
    ],
)
def test_the_scarcest_resource_sets_the_slots(needs, slots):
    assert slots_in(ResourceKeys(**needs), cores=8, memory=16 * GB, gpus=2) == slots


def test_a_slurm_task_keeps_to_what_it_was_granted(monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "1")
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "100")
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "0")
    assert (available_cores(), available_memory()) == (1, 100 << 20)


def test_serial_has_the_threads_too_and_a_change_of_them_is_told(seeing, tmp_path, caplog):
    out = tmp_path / "run"
    orchestrator.run(seeing("[resources]\ncpus = 2", 1), out, serial=True)
    assert threads_seen(out) == {2}
    orchestrator.run(seeing("", 2), out, serial=True)
    assert threads_seen(out) == {1, 2}
    assert "threads 2 is now 1" in caplog.text
    versions = json.loads((out / "study.json").read_text())["versions"]
    assert [each.get("threads") for each in versions] == ["2", None]


@pytest.mark.slow
@pytest.mark.skipif(available_cores() < 2, reason="needs two cores")
@pytest.mark.parametrize(("options", "keys"), [(["--workers=2"], ""), ([], "timeout = 60")])
def test_two_cpus_on_two_cores_run_one_task_with_two_threads(
    machine, seeing, tmp_path, options, keys
):
    file = seeing(f"{keys}\n[resources]\ncpus = 2")
    machine.run(SCRIPTS / "mcstudy", "run", file, *options, SLURM_CPUS_ON_NODE="2")
    assert ("default_worker" in machine.log("processes")) == bool(options)
    assert threads_seen(tmp_path / "runs/study") == {2}
    assert calls_never_overlap(tmp_path)


@pytest.mark.slow
def test_gpus_and_memory_are_asked_of_ray(machine, seeing, tmp_path):
    file = seeing("[resources]\ngpus = 1")
    text = file.read_text()
    for name, line in (("memory", 'memory = "600 MB"'), ("unfit", "gpus = 2")):
        file.with_stem(name).write_text(text.replace("gpus = 1", line))
    script = """
        import logging, os
        import orchestrator
        from orchestrator.execution.ray.local import loopback_only

        logging.basicConfig()
        with loopback_only() as folder:
            import ray
            from orchestrator.execution.ray import executor

            ray.init(
                "local", num_cpus=2, num_gpus=1, include_dashboard=False, _memory=1 << 30,
                _temp_dir=str(folder),
            )
            try:
                for name in ("study", "memory"):
                    orchestrator.run(f"{name}.toml")
                    os.renames("calls.log", f"{name}/calls.log")
                executor.FIT_PATIENCE_SECONDS = 2
                orchestrator.run("unfit.toml")
            except orchestrator.InputError as error:
                print(error)
            finally:
                ray.shutdown()
    """
    out, errors = machine.run(sys.executable, "-c", textwrap.dedent(script))
    assert calls_never_overlap(tmp_path / "study")
    assert calls_never_overlap(tmp_path / "memory")
    assert (tmp_path / "study/calls.log").read_text().split()[2::3].count("0") == 100
    assert "2 GPUs for each task, and no node has that" in out
    assert "for such a node to join" in errors


@pytest.mark.slow
def test_a_request_that_no_node_meets_ends_on_a_cluster_without_cores(machine, seeing):
    seeing("[resources]\ncpus = 16")
    script = """
        import orchestrator
        from orchestrator.execution.ray.local import loopback_only

        with loopback_only() as folder:
            import ray
            from orchestrator.execution.ray import executor

            ray.init("local", num_cpus=0, include_dashboard=False, _temp_dir=str(folder))
            executor.FIT_PATIENCE_SECONDS = 1
            try:
                orchestrator.run("study.toml")
            except orchestrator.InputError as error:
                print(error)
            finally:
                ray.shutdown()
    """
    out, _ = machine.run(sys.executable, "-c", textwrap.dedent(script))
    assert "no node has that. The most on any node: cores 0" in out


@pytest.mark.slow
def test_a_gpu_that_this_machine_lacks_is_refused(machine, seeing):
    process = machine.start(SCRIPTS / "mcstudy", "run", seeing("[resources]\ngpus = 1000"))
    assert "1000 GPUs for each task, and no node" in process.communicate(timeout=240)[1]
    assert process.returncode == 2
