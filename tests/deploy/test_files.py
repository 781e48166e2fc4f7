"""What can be checked of the deploy files without Docker, Kubernetes or Slurm."""

import gzip
import os
import re
import shutil
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import jsonschema
import pytest
import yaml

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"


def load(name):
    return yaml.safe_load((DEPLOY / name).read_text())


def closed(schema):
    """The schema, with unknown keys forbidden wherever it lists the known ones."""
    schema = dict(schema)
    if "properties" in schema:
        schema["properties"] = {k: closed(v) for k, v in schema["properties"].items()}
        schema.setdefault("additionalProperties", False)
    for key in ("items", "additionalProperties"):
        if isinstance(schema.get(key), dict):
            schema[key] = closed(schema[key])
    return schema


def test_the_rayjob_fits_kuberays_schema(reference_data):
    with gzip.open(reference_data / "rayjob-crd.yaml.gz") as file:
        definition = yaml.load(file, getattr(yaml, "CSafeLoader", yaml.SafeLoader))["spec"]
    job = load("rayjob.yaml")
    group, name = job["apiVersion"].split("/")
    assert (group, job["kind"]) == (definition["group"], definition["names"]["kind"])
    [schema] = [v["schema"]["openAPIV3Schema"] for v in definition["versions"] if v["name"] == name]
    validator = jsonschema.Draft4Validator(closed(schema))
    validator.validate(job)

    [workers] = job["spec"]["rayClusterSpec"]["workerGroupSpecs"]
    workers["template"]["spec"]["containers"][0]["imagePulPolicy"] = "Always"
    with pytest.raises(jsonschema.ValidationError, match="imagePulPolicy"):
        validator.validate(job)


def test_the_rayjob_scales_has_a_token_and_names_the_images_ray():
    from ray.scripts.scripts import start

    cluster = load("rayjob.yaml")["spec"]["rayClusterSpec"]
    assert cluster["authOptions"]["mode"] == "token"
    assert cluster["enableInTreeAutoscaling"]
    assert cluster["headGroupSpec"]["serviceType"] == "ClusterIP"
    assert f"ray=={cluster['rayVersion']}" in (ROOT / "constraints.txt").read_text().split()
    for group in (cluster["headGroupSpec"], *cluster["workerGroupSpecs"]):
        start.make_context("start", [f"--{k}={v}" for k, v in group["rayStartParams"].items()])


def test_compose_needs_a_token_and_publishes_on_loopback_alone():
    for service in load("compose.yaml")["services"].values():
        assert "RAY_AUTH_MODE=token" in service["environment"]
        assert any("=${RAY_AUTH_TOKEN:?" in line for line in service["environment"])
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", ()))
        assert service["volumes"] == ["runs:/runs"]


@pytest.mark.skipif(not shutil.which("shellcheck"), reason="shellcheck is not installed")
@pytest.mark.parametrize("name", ["slurm.sh", "slurm-array.sh"])
def test_the_slurm_scripts_pass_shellcheck(name):
    done = subprocess.run(["shellcheck", DEPLOY / name], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


@pytest.mark.slow
def test_the_dockerfiles_commands_install_a_working_command(tmp_path):
    """In a folder that stands for the image, offline, and with the dependencies that are here."""
    if int(version("setuptools").split(".")[0]) < 77:
        pytest.skip("an offline build needs setuptools 77")
    source, site = tmp_path / "opt/mcstudy", tmp_path / "site"
    source.mkdir(parents=True)
    (tmp_path / "home").mkdir()
    for name in re.findall(r"(?m)^!(.+)", (ROOT / ".dockerignore").read_text()):
        if (ROOT / name).is_dir():
            shutil.copytree(
                ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__")
            )
        else:
            shutil.copy(ROOT / name, source)
    dockerfile = (DEPLOY / "Dockerfile").read_text()
    variables = os.environ | {
        "PATH": f"{site / 'bin'}:{Path(sys.executable).parent}:{os.environ['PATH']}",
        "PYTHONPATH": str(site),
    }

    def run(line):
        done = subprocess.run(
            line, shell=True, cwd=tmp_path, env=variables, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    offline = f"--no-index --no-deps --no-build-isolation --no-compile --target={site}"
    for line in re.findall(r"(?m)^RUN (.+)", dockerfile):
        line = re.sub(r"(?<=[ '])/(?=opt|runs|home)", f"{tmp_path}/", line)
        run(line.replace("pip install", f"pip install --disable-pip-version-check {offline}"))
    assert (tmp_path / "home/mcstudy/ray_bootstrap_config.yaml").read_text() == "{}\n"
    assert "submit" in run(" ".join(yaml.safe_load(re.search(r"(?m)^CMD (.+)", dockerfile)[1])))
    assert str(site) in run("python -c 'import workers; print(workers.__file__)'")
    run("mcstudy example gulls")
    assert (tmp_path / "gulls.csv").is_file()
