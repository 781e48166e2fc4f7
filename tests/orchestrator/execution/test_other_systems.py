"""What Windows, macOS and NFS do differently, emulated on Linux."""

import errno
import os
import sys
import tempfile
import threading
from dataclasses import replace
from pathlib import Path

import pytest

import orchestrator
from orchestrator import InputError
from orchestrator.execution import machine
from orchestrator.execution.ray import local
from results_store.storage import StorageError, folder, open_storage
from workers import task

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")


def in_use(path):
    """Whether this process has the file, or one in the folder, mapped or open."""
    links = [os.path.realpath(link) for link in Path("/proc/self/fd").iterdir()]
    return str(path) in "\n".join([Path("/proc/self/maps").read_text(), *links])


@pytest.mark.slow
def test_a_run_deletes_and_replaces_no_file_that_it_has_open(write_study, tmp_path, monkeypatch):
    touched = {}

    def watched(name):
        original = getattr(Path, name)

        def call(path, *more, **options):
            for each in (path, *more):
                touched[Path(each).name] = touched.get(Path(each).name) or in_use(each)
            return original(path, *more, **options)

        monkeypatch.setattr(Path, name, call)

    for name in ("unlink", "replace", "rename"):
        watched(name)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    study, out = write_study(keys="timeout = 60"), tmp_path / "run"
    for options in ({}, {"replicates": 40}, {"restart": True}):
        orchestrator.run(study, out, serial=True, **options).query("SELECT * FROM replicates")
    assert any(name.startswith("mcstudy-guard-") for name in touched)
    assert [name for name, is_used in touched.items() if is_used] == []


@pytest.mark.parametrize(
    ("code", "on_windows", "is_waited_out"),
    [(errno.EACCES, True, True), (errno.EACCES, False, False), (errno.ESTALE, False, True)],
)
@pytest.mark.parametrize(
    ("name", "action"),
    [
        ("replace", lambda storage: storage.write("file", b"new")),
        ("unlink", lambda storage: storage.delete("file")),
        ("open", lambda storage: storage.read("file")),
        ("rename", lambda storage: storage.set_aside()),
    ],
)
def test_a_locked_file_or_a_stale_handle_is_waited_out(
    tmp_path, monkeypatch, name, action, code, on_windows, is_waited_out
):
    storage, original = open_storage(tmp_path / "run"), getattr(Path, name)
    storage.write("file", b"old")
    faults = [OSError(code, os.strerror(code)) for _ in range(2)]

    def faulty(*arguments, **options):
        if faults:
            raise faults.pop()
        return original(*arguments, **options)

    monkeypatch.setattr(folder, "_OPEN_FILES_ARE_LOCKED", on_windows)
    monkeypatch.setattr(Path, name, faulty)
    if is_waited_out:
        action(storage)
        assert not faults
    else:
        with pytest.raises(StorageError, match="Permission denied"):
            action(storage)


def test_a_run_needs_none_of_the_calls_that_only_linux_has(write_study, tmp_path, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.EPERM, "no hard links on this disk")

    for name in ("sched_getaffinity", "sched_getscheduler", "sysconf"):
        monkeypatch.delattr(os, name)
    monkeypatch.setattr(os, "link", unsupported)
    monkeypatch.setattr(machine, "_CGROUP", tmp_path / "absent")
    with local._as_batch_work():
        assert orchestrator.run(
            write_study(keys='[resources]\nmemory = "1G"'), tmp_path / "r"
        ).finished


def test_a_worker_on_another_machine_waits_out_the_cache_of_nfs(tmp_path, monkeypatch):
    context = task.Context("0" * 16, str(tmp_path), "", "python", 1, 0.95, None, {}, None, 1, "far")
    late = threading.Timer(0.2, open_storage(tmp_path).write, [f"drivers/{'0' * 16}.json", b"{}"])
    late.start()
    task.check_storage(context)
    late.join()
    monkeypatch.setattr(task, "NFS_CACHE_SECONDS", 0.1)
    with pytest.raises(InputError, match="cannot see the run"):
        task.check_storage(replace(context, driver="1" * 16))
