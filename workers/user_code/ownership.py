"""Tells the user's own files from those of Python, installed libraries, the system and mcstudy."""

import os
import re
import sys
import sysconfig
import traceback
from functools import cache
from pathlib import Path

_ROOT = Path(__file__).parents[2]
_WORKERS = f"{_ROOT / 'workers'}{os.sep}"
_OUR_PACKAGES = ("estimators", "mcstudy", "orchestrator", "results_store", "workers")
_OURS = tuple(f"{_ROOT / package}{os.sep}" for package in _OUR_PACKAGES)
#: The bundled examples are users' code, although they lie in one of our packages.
_EXAMPLES = f"{_ROOT / 'orchestrator' / 'examples'}{os.sep}"
#: Windows keeps the compiled modules of the standard library apart, in `DLLs`.
_PYTHON = (
    "<frozen",
    f"{sysconfig.get_path('stdlib')}{os.sep}",
    f"{Path(sys.base_exec_prefix, 'DLLs')}{os.sep}",
)
#: Files in these places describe the machine or the installation, and differ between nodes.
_SYSTEM = (
    *(f"/{name}/" for name in ("proc", "sys", "dev", "etc", "bin", "sbin", "lib", "lib64")),
    *(f"/usr/{name}/" for name in ("bin", "lib", "lib64", "share", "local/bin", "local/lib")),
    *(f"{Path(sys.prefix, name)}{os.sep}" for name in ("bin", "etc", "lib", "share", "Scripts")),
    os.path.expanduser(f"~{os.sep}."),  # noqa: PTH111
)
#: The same on Windows, where the case of a path does not matter. `Library` is conda's.
_WINDOWS_SYSTEM = tuple(
    os.path.normcase(f"{Path(folder)}{os.sep}")
    for folder in (
        *map(os.environ.get, ("SYSTEMROOT", "PROGRAMFILES", "PROGRAMFILES(X86)", "APPDATA")),
        Path(sys.base_prefix, "Library"),
    )
    if folder and sys.platform == "win32"
)
#: Folders in which tools keep their own records, also inside a user's project.
_BOOKKEEPING = re.compile(r"(__pycache__|\.egg-info|\.dist-info|\.git)[/\\]")


def is_ours(file: str) -> bool:
    return file.startswith(_OURS) and not file.startswith(_EXAMPLES)


def is_users_file(file: str | None) -> bool:
    """Whether a file belongs to neither Python, an installed library nor mcstudy."""
    if not file or file.startswith(_PYTHON) or is_ours(file):
        return False
    return file.startswith(_EXAMPLES) or not ("site-packages" in file or "dist-packages" in file)


def is_users_module(name: str, file: str | None) -> bool:
    """Whether the module `name`, which was found at `file`, is the user's own."""
    if not file or not Path(file).is_absolute() or not is_users_file(file):
        return False
    # `pip install --target` puts libraries in a folder of any name, with their metadata.
    levels = name.count(".") + Path(file).name.startswith("__init__.")
    parents = Path(file).parents
    return levels < len(parents) and name.partition(".")[0] not in _installed_in(parents[levels])


def is_users_data(path: str, folder: str) -> bool:
    """Whether a file that the code has opened can be an input of the study in `folder`."""
    if _BOOKKEEPING.search(path) or not is_users_file(path):
        return False
    is_in_system = path.startswith(_SYSTEM) or os.path.normcase(path).startswith(_WINDOWS_SYSTEM)
    return path.startswith(f"{folder}{os.sep}") or not is_in_system


def user_frames(error: BaseException) -> list[traceback.FrameSummary]:
    frames = traceback.extract_tb(error.__traceback__)
    return [frame for frame in frames if not frame.filename.startswith((_WORKERS, "<frozen"))]


def at_users_line(error: BaseException, otherwise: str) -> str:
    """The exception in one line, with the last place in the user's code that it passed."""
    own = [frame for frame in user_frames(error) if is_users_file(frame.filename)]
    place = f"{Path(own[-1].filename).name}: line {own[-1].lineno}" if own else otherwise
    return f"{place}: {type(error).__name__}: {error}"


@cache
def _installed_in(folder: Path) -> set[str]:
    """The top-level names that an installer has put into a folder."""
    records = (record.read_text("utf-8") for record in folder.glob("*.dist-info/RECORD"))
    return {line.split("/")[0].split(".")[0] for text in records for line in text.splitlines()}
