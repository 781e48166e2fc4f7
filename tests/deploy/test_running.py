"""Ray Jobs on the cluster that the Compose file describes, and the other files' commands."""

import json
import os
import shlex
from pathlib import Path

import pytest
import requests
import yaml

from orchestrator.execution.ray.jobs import submission
from orchestrator.execution.ray.jobs.server import jobs_client
from tests.orchestrator.execution.ray.rig import (
    RAY,
    SECRET,
    Command,
    HeldStudy,
    free_port,
    own_ray,
    parts,
    s3_server,
    wait_for,
)
from workers.threads import environment

pytestmark = pytest.mark.slow

DEPLOY = Path(__file__).parents[2] / "deploy"


class Compose:
    def __init__(self, folder):
        self._folder = folder
        self._services = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
        self._port, jobs_port = free_port(), free_port()
        self.address, self.url = f"127.0.0.1:{self._port}", f"http://127.0.0.1:{jobs_port}"
        self.started = {}
        wait_for(
            lambda: "started" in head.output,
            head := self.up("head", f"--dashboard-port={jobs_port}"),
        )

    def up(self, service, *more):
        if service not in self.started:
            line = self._services[service]["command"].replace("head:", "127.0.0.1:")
            ray, *words = shlex.split(line.replace("6379", str(self._port)))
            assert ray == "ray"
            self.started[service] = Command(
                self._folder,
                *RAY,
                *words,
                *more,
                CLIENT_PORT=str(free_port()),
                PYTHONUNBUFFERED="1",
            )
        return self.started[service]

    def demand(self):
        """The cores that the autoscaler would be asked for."""
        from ray.autoscaler.v2.sdk import get_cluster_status

        demands = get_cluster_status(self.address).resource_demands.ray_task_actor_demand
        return sum(
            each.count * each.bundle.get("CPU", 0) for d in demands for each in d.bundles_by_count
        )


@pytest.fixture(scope="module")
def compose(tmp_path_factory):
    with s3_server(), own_ray():
        compose = Compose(tmp_path_factory.mktemp("compose"))
        yield compose
        for command in compose.started.values():
            command.kill()


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return HeldStudy(tmp_path_factory.mktemp("study"))


def test_a_job_outlives_its_client_and_is_followed_cancelled_and_resumed(
    compose, study, mcstudy, tmp_path
):
    out, there = "s3://studies/it's a job", ("--address", compose.url)
    submit = ("submit", study.file, *there, "--out", out)
    study.hold()
    elsewhere = f"http://127.0.0.1:{free_port()}"
    client = Command(
        tmp_path, "mcstudy", *submit, RAY_ADDRESS=elsewhere, RAY_API_SERVER_ADDRESS=elsewhere
    )
    assert "0 cores: waiting for the autoscaler" in client.ends_with(0)
    job = client.stdout.strip()
    wait_for(compose.demand)

    wait_for(lambda: parts(out), compose.up("worker"))
    assert json.loads(mcstudy("status", out, "--format=json").stdout)[0]["state"] == "running"
    follower = Command(tmp_path, "mcstudy", "logs", job, *there, "--follow")
    wait_for(lambda: "now has 2 nodes and 2 cores" in follower.stdout, follower)
    assert "is running" in mcstudy("logs", job, *there).stderr

    assert "was cancelled" in mcstudy("cancel", job, *there).stderr
    assert "submit the study again" in follower.ends_with(3)
    assert json.loads(mcstudy("status", out, "--format=json").stdout)[0]["state"] == "unfinished"
    assert "nothing to cancel" in mcstudy("cancel", job, *there).stderr
    assert f"{job} was cancelled" in mcstudy("logs", "mistyped", *there).stderr

    study.release()
    again = mcstudy(*submit).stdout.strip()
    followed = mcstudy("logs", again, *there, "--follow")
    assert followed.returncode == 0
    assert followed.stdout.count("are done") == 1
    study.assert_same(out)
    with jobs_client(compose.url) as jobs:
        kept = "".join(f"{jobs.get_job_info(j)}{jobs.get_job_logs(j)}" for j in (job, again))
    assert SECRET not in kept
    assert os.environ["RAY_AUTH_TOKEN"] not in kept


@pytest.mark.parametrize(
    ("variables", "words"),
    [
        ({"RAY_AUTH_TOKEN": None}, "There is no token"),
        ({"RAY_AUTH_TOKEN": "a-wrong-token"}, "refused the token"),
        ({"RAY_AUTH_MODE": "disabled"}, "refused the token"),
    ],
)
def test_without_the_token_a_job_is_refused(compose, study, mcstudy, variables, words):
    for command in (
        ("submit", study.file, "--out=s3://studies/no"),
        ("logs", "a"),
        ("cancel", "a"),
    ):
        with environment(variables):
            done = mcstudy(*command, "--address", compose.url)
        assert done.returncode == 2
        assert words in done.stderr
    assert requests.get(f"{compose.url}/api/jobs/", timeout=60).status_code == 401


def test_what_a_job_finds_wrong_comes_back_to_submit(compose, study, mcstudy, monkeypatch):
    submit = ("submit", study.file, "--address", compose.url, "--out", "s3://absent/run")
    done = mcstudy(*submit)
    assert (done.returncode, done.stdout) == (2, "")
    assert "there is no bucket 'absent'" in done.stderr
    monkeypatch.setattr(submission, "VERSION", "0.0.1")
    done = mcstudy(*submit)
    assert done.returncode == 2
    assert "The job needs mcstudy 0.0.1, and the head has mcstudy" in done.stderr


def test_the_two_ports_are_told_apart(compose, study, mcstudy):
    done = mcstudy("run", study.file, "--address", compose.url.removeprefix("http://"))
    assert (done.returncode, "is for `mcstudy submit`" in done.stderr) == (2, True)
    done = mcstudy("logs", "job", "--address", compose.address)
    assert (done.returncode, "usually on port 8265" in done.stderr) == (2, True)


def test_the_rayjob_entrypoint(compose, study, mcstudy):
    compose.up("worker")
    study.release()
    line = yaml.safe_load((DEPLOY / "rayjob.yaml").read_text())["spec"]["entrypoint"]
    line = line.replace(" /study/", f" {study.file.parent}/").replace("BUCKET", "studies")
    with jobs_client(compose.url) as jobs:
        job = jobs.submit_job(entrypoint=line)
    followed = mcstudy("logs", job, "--address", compose.url, "--follow")
    assert followed.returncode == 0, followed.stdout
    study.assert_same("s3://studies/runs/study")


def test_a_search_is_submitted_and_then_gains_a_tuned_method(compose, mcstudy, write_study):
    compose.up("worker")
    code = write_study.normal + "\ndef scaled(data, by):\n    return by * data.mean()\n"
    solve = (
        '[solve]\nvary = "n"\nbetween = [2, 200]\nmeasure = "rmse"\ntarget = 0.2\nprecision = 0.1'
    )
    out, there = "s3://studies/search", ("--address", compose.url)
    for methods, tuning in ((["mean"], ""), (["mean", "scaled"], "\n[tuning.scaled]\nby = [0.5]")):
        file = write_study(code, solve + tuning, methods=methods, replicates=9000, grid="")
        job = mcstudy("submit", file, *there, "--out", out).stdout.strip()
        followed = mcstudy("logs", job, *there, "--follow")
        assert followed.returncode == 0, followed.stdout
    assert "mean: keeps" in followed.stdout
    here = mcstudy("run", file, "--serial", "--columns", "value", "--format", "markdown").stdout
    assert "scaled" in here
    assert (
        mcstudy("table", out, "solution", "--columns", "value", "--format", "markdown").stdout
        == here
    )
