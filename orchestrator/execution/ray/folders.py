"""The temporary folder of a local Ray, and what is left of one whose driver was killed.

The driver holds a file in its folder for as long as it lives. Unlike a process id, that means
the same in every container, and is never reused.
"""

import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path

from orchestrator.execution.ray.cluster import ray_settings

#: The environment variable from which Python takes the meaning of `~`.
HOME = "USERPROFILE" if sys.platform == "win32" else "HOME"
_PREFIX = "mcstudy-"
_HELD = "held-by-driver"


@contextmanager
def ray_folder() -> Iterator[Path]:
    folder = Path(tempfile.mkdtemp(prefix=_PREFIX, dir=_parent()))
    try:
        # Lock the file before it gets its final name, so that no other run sees it unlocked. On
        # Windows, an open file is locked already.
        first_name = folder / (_HELD if sys.platform == "win32" else "new")
        with first_name.open("wb") as file:
            if sys.platform != "win32":
                import fcntl

                with suppress(OSError):
                    fcntl.flock(file, fcntl.LOCK_EX)
                    first_name.rename(folder / _HELD)
            yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def clear_leftovers() -> None:
    """End the processes, and remove the folders, of this user's drivers that have died."""
    for held in _parent().glob(f"{_PREFIX}????????/{_HELD}"):
        with suppress(OSError):
            _raise_unless_abandoned(held)
            end_processes(held.parent)
            shutil.rmtree(held.parent, ignore_errors=True)


def end_processes(folder: Path) -> None:
    """Kill what is left of the Ray that was started with `folder` as its home."""
    # Ray brings psutil.
    with nullcontext() if "ray" in sys.modules else ray_settings():
        import psutil  # type: ignore[import-untyped, import-not-found, unused-ignore]

    def is_rays(process: "psutil.Process") -> bool:
        with suppress(psutil.Error, OSError):
            # Ray's workers and agents set a process title, which overwrites their environment. So
            # recognise them by their working folder and their open files.
            if "".join(process.cmdline()[:1]).startswith("ray::"):
                files = [process.cwd(), *(file.path for file in process.open_files())]
                return any(Path(file).is_relative_to(folder.resolve()) for file in files)
            return process.environ().get(HOME) == str(folder)
        return False

    found = [each for each in psutil.process_iter() if each.pid != os.getpid() and is_rays(each)]
    for process in found:
        with suppress(psutil.Error):
            process.kill()
    psutil.wait_procs(found, 2)


def _parent() -> Path:
    # Ray's sockets live below the folder, and their paths must stay under 104 bytes.
    usual = tempfile.gettempdir()
    return Path(usual if len(os.fsencode(usual)) <= 24 or os.name != "posix" else "/tmp")


def _raise_unless_abandoned(held: Path) -> None:
    if sys.platform == "win32":
        held.unlink()
    else:
        import fcntl

        if held.parent.is_symlink() or held.parent.stat().st_uid != os.getuid():
            raise PermissionError(held)
        with held.open("r+b") as file:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
