"""The decorator that compiles a kernel and keeps the machine code between runs."""

import functools
import getpass
import hashlib
import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile on first use. No `fastmath`, which would make results depend on the processor."""
    return _compile(function)


def inlined(function: Function) -> Function:
    """A small step of a kernel, merged into its callers so that arrays pass at no cost."""
    return _compile(function, inline="always")


def _compile(function: Function, **options: str) -> Function:
    # numba's cache watches only the file that defines a kernel, and would go on running old code
    # of one that it calls in the next file. The cache goes by name, so the name says which code.
    function.__qualname__ += f"_{_digest(Path(function.__code__.co_filename).parent)}"

    def jit(cache: bool) -> Function:
        return numba.njit(cache=cache, nogil=True, error_model="numpy", **options)(function)

    # numba raises RuntimeError if it can write neither beside the source nor in the home folder.
    with suppress(RuntimeError):
        return jit(cache=True)
    with suppress(RuntimeError, OSError, KeyError):
        numba.config.CACHE_DIR = str(_private_folder())
        return jit(cache=True)
    return jit(cache=False)


@functools.cache
def _digest(folder: Path) -> str:
    sources = b"".join(file.read_bytes() for file in sorted(folder.glob("*.py")))
    return hashlib.sha256(sources).hexdigest()[:8]


def _private_folder() -> Path:
    folder = Path(tempfile.gettempdir()) / f"mcstudy-kernels-{getpass.getuser()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    # The cache holds code that gets run, so nobody else may be able to write to it.
    found = folder.lstat()
    if hasattr(os, "getuid") and (found.st_uid != os.getuid() or found.st_mode & 0o077):
        raise PermissionError(folder)
    return folder
