"""Both batch scripts on a real Slurm, whose three nodes are network namespaces with no way out."""

import os
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest

import orchestrator
from results_store import open_run
from tests.orchestrator.execution.ray.rig import SCRIPTS, HeldStudy, parts, wait_for

pytestmark = pytest.mark.slow

DEPLOY = Path(__file__).parents[2] / "deploy"
PROGRAMS = ("slurmctld", "slurmd", "sbatch", "munged", "ip", "unshare", "nsenter")


class Slurm:
    """A shell on the first node. All that was started ends with it."""

    def __init__(self, folder):
        self._folder = folder
        self._shell = subprocess.Popen(
            [Path(__file__).with_name("tools") / "test-slurm", "3", "bash"],
            cwd=folder,
            env=os.environ | {"PATH": f"{SCRIPTS}:{os.environ['PATH']}"},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )

    def __call__(self, *words):
        print(f'{shlex.join(map(str, words))} </dev/null; echo "exit $?"', file=self._shell.stdin)
        self._shell.stdin.flush()
        lines = []
        while (line := self._shell.stdout.readline()) and not line.startswith("exit "):
            lines.append(line)
        assert line == "exit 0\n", (words, lines)
        return "".join(lines).strip()

    def submit(self, *words):
        return self("sbatch", "--parsable", *words)

    def field(self, job, name):
        words = self("scontrol", "--oneliner", "show", "job", job).split()
        return dict(word.split("=", 1) for word in words if "=" in word)[name]

    def log(self, job):
        file = self._folder / f"slurm-{job}.out"
        return file.read_text() if file.exists() else ""

    def wait_for(self, condition, job):
        """Fails at once if the job has failed."""

        def holds():
            state = self.field(job, "JobState")
            assert state not in ("FAILED", "NODE_FAIL", "CANCELLED"), self.log(job)
            return condition()

        wait_for(holds)

    def completes(self, job):
        self.wait_for(lambda: self.field(job, "JobState") == "COMPLETED", job)
        assert "Traceback" not in self.log(job)

    def close(self):
        self._shell.stdin.close()
        self._shell.wait()


@pytest.fixture
def slurm(tmp_path):
    if missing := [name for name in PROGRAMS if not shutil.which(name)]:
        pytest.skip(f"{missing[0]} is not installed")
    trial = "unshare --net --mount --pid --fork --mount-proc ip link add switch type bridge"
    if subprocess.run(trial.split(), capture_output=True).returncode:
        pytest.skip("namespaces are not allowed here")
    slurm = Slurm(tmp_path)
    yield slurm
    slurm.close()


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return HeldStudy(tmp_path_factory.mktemp("study"))


def test_a_host_that_is_cut_off_neither_cancels_nor_holds_up_the_job(slurm, study, tmp_path):
    study.hold()
    job = slurm.submit("--nodes=3", DEPLOY / "slurm.sh", study.file, "--out", "run")
    slurm.wait_for(lambda: len(set(study.busy().values())) == 3, job)
    assert slurm.field(job, "MinMemoryNode") == "0"

    slurm("on", "host3", "ip", "link", "set", "eth0", "down")
    slurm.wait_for(lambda: "down" in slurm("sinfo", "-h", "--nodes=host3", "--format=%T"), job)
    study.release()
    slurm.completes(job)
    assert slurm.field(job, "Restarts") == "0"
    study.assert_same(tmp_path / "run")


def test_a_requeued_job_restarts_once_and_keeps_its_work(slurm, study, tmp_path):
    out = tmp_path / "run"
    orchestrator.run(study.file, out, seed=1, replicates=10, serial=True)
    old = parts(out)
    study.hold()
    job = slurm.submit("--nodes=2", DEPLOY / "slurm.sh", study.file, "--out", out, "--restart")
    slurm.wait_for(lambda: study.busy() and len(parts(out)) > 2, job)

    slurm("scontrol", "requeue", job)
    slurm.wait_for(lambda: slurm.field(job, "JobState") == "PENDING", job)
    before = parts(out)
    study.release()
    slurm("scontrol", "update", f"JobId={job}", "StartTime=now")
    slurm.completes(job)
    assert slurm.field(job, "Restarts") == "1"
    assert [each.name for each in tmp_path.glob("run.*")] == ["run.old-1"]
    assert parts(tmp_path / "run.old-1") == old
    assert before.keys() < parts(out).keys()
    assert slurm.log(job).count("The earlier run is kept") == 1
    study.assert_same(out)


def test_a_cancelled_job_leaves_no_failure(slurm, study, tmp_path):
    study.hold()
    job = slurm.submit("--nodes=2", DEPLOY / "slurm.sh", study.file, "--out", "run")
    slurm.wait_for(lambda: len(set(study.busy().values())) == 2, job)
    slurm("scancel", job)
    wait_for(lambda: slurm.field(job, "JobState") == "CANCELLED")
    study.release()
    assert not open_run(tmp_path / "run").finished
    orchestrator.run(study.file, tmp_path / "run", serial=True)
    study.assert_same(tmp_path / "run")


def test_a_job_that_reaches_its_time_limit_leaves_no_failure(slurm, study, tmp_path):
    study.hold()
    job = slurm.submit(DEPLOY / "slurm-array.sh", study.file, "--out", "run")
    slurm.wait_for(lambda: study.busy() and parts(tmp_path / "run"), job)
    slurm("scontrol", "update", f"JobId={job}", "EndTime=now+2")
    wait_for(lambda: slurm.field(job, "JobState") == "TIMEOUT")
    study.release()
    assert not open_run(tmp_path / "run").finished
    orchestrator.run(study.file, tmp_path / "run", serial=True)
    study.assert_same(tmp_path / "run")


def test_two_cancelled_shards_of_an_array_can_be_submitted_again(slurm, study, tmp_path):
    words = (DEPLOY / "slurm-array.sh", study.file, "--out", "run")
    study.hold()
    array = slurm.submit("--array=0-5", "--mem=1", *words)
    slurm.wait_for(lambda: len(study.busy()) == 3, f"{array}_1")
    hosts = {slurm.field(f"{array}_{n}", "NodeList") for n in range(3)}
    assert hosts == {"host1", "host2", "host3"}

    for index in (4, 1):
        slurm("scancel", f"{array}_{index}")
    wait_for(lambda: slurm.field(f"{array}_1", "JobState") == "CANCELLED")
    study.release()
    again = slurm.submit("--array=1,4", *words)
    last = slurm.submit(f"--dependency=afterany:{array}:{again}", *words)
    slurm.completes(last)
    for index in range(6):
        task = f"{again if index in (1, 4) else array}_{index}"
        assert slurm.field(task, "JobState") == "COMPLETED"
        assert f"Shard {index + 1}/6 has done its part" in slurm.log(task)
    assert "Computed" not in slurm.log(last)
    assert (tmp_path / "run/tables/efficiency.parquet").exists()
    study.assert_same(tmp_path / "run")
