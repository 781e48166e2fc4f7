"""Output on a disk that is full, and users' text on standard error."""

import subprocess
import sys
from pathlib import Path

import pytest

COMMAND = str(Path(sys.executable).with_name("mcstudy"))
resource = pytest.importorskip("resource")


def with_room(size, *arguments, **options):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))

    command = [COMMAND, *map(str, arguments)]
    return subprocess.run(command, preexec_fn=limit, stderr=subprocess.PIPE, text=True, **options)


def test_an_example_that_did_not_fit_can_be_copied_again(mcstudy, tmp_path):
    assert "Cannot write" in with_room(10, "example", "location").stderr
    assert not any(tmp_path.iterdir())
    assert mcstudy("example", "location").returncode == 0


@pytest.mark.parametrize("unbuffered", ["", "1"])
def test_output_that_does_not_fit_ends_in_a_message(
    mcstudy, tmp_path, write_study, monkeypatch, unbuffered
):
    monkeypatch.setenv("PYTHONUNBUFFERED", unbuffered)
    mcstudy("run", write_study(), "--serial")
    with (tmp_path / "table.csv").open("w") as file:
        done = with_room(50, "table", "runs/study", "efficiency", "--format", "csv", stdout=file)
    assert done.returncode == 2
    assert done.stderr.startswith("Cannot write the output")
    assert done.stderr.count("\n") == 1


@pytest.mark.slow
def test_a_report_that_does_not_fit_leaves_the_old_one(mcstudy, tmp_path, write_study):
    mcstudy("run", write_study(), "--serial")
    mcstudy("report", "runs/study", "--out", "page.html")
    before = (tmp_path / "page.html").read_bytes()
    done = with_room(5000, "report", "runs/study", "--out", "page.html")
    assert "Cannot write page.html" in done.stderr
    assert (tmp_path / "page.html").read_bytes() == before


def test_control_codes_are_shown_as_text(mcstudy, write_study):
    code = write_study.normal + "\ndef odd(data):\n    import warnings\n"
    code += "    warnings.warn('\\x1b[2J')\n    raise ValueError('\\x1b[2J')\n"
    said = [
        mcstudy("plan", "\x1b[2J.toml").stderr,
        mcstudy("plan", write_study(keys='"\\u001b[2J" = 1')).stderr,
        mcstudy("run", write_study(code, methods=["odd"], grid="n = 5"), "--serial").stderr,
    ]
    replay = [COMMAND, "replay", "runs/study", "--cell", "c", "--replicate", "0"]
    said.append(subprocess.run(replay, capture_output=True, text=True).stderr)
    for text in said:
        assert "\x1b" not in text
        assert "\\x1b[2J" in text
