"""Decides which failures must repeat in a fresh process before they count against a method.

A failure belongs to a method only if the data cause it. But a signal, a memory leak or a lost disk
can also make a method raise, and libraries wrap such causes in exceptions of their own. So:

- An error that comes from the operating system must repeat every time that it occurs.
- Any other error must repeat the first time that a worker sees it at a given line of code.
"""

import subprocess
import sys
from concurrent.futures import BrokenExecutor

CRASH, TIMEOUT = "Crash", "Timeout"
SYSTEM_ERRORS = (MemoryError, OSError, EOFError, SystemExit, BrokenExecutor)


class Unhealthy(Exception):
    """A failure did not repeat in a fresh process, so this process must run no more user code."""


def has_memory_limit() -> bool:
    """Whether this process runs under `ulimit -v` or `ulimit -d`."""
    if sys.platform != "linux":
        return False
    import resource

    limits = (resource.getrlimit(each)[0] for each in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    return any(limit != resource.RLIM_INFINITY for limit in limits)


def is_from_system(error: BaseException) -> bool:
    """Whether the error, or any error that led to it, may have a cause outside the data."""
    waiting: list[BaseException | None] = [error]
    seen = set()
    while waiting:
        if (each := waiting.pop()) is None or id(each) in seen:
            continue
        seen.add(id(each))
        if isinstance(each, SYSTEM_ERRORS):
            return True
        # A shell reports a program that a signal has killed with an exit code above 128.
        if isinstance(each, subprocess.CalledProcessError) and not 0 <= each.returncode <= 128:
            return True
        waiting += [each.__cause__, each.__context__]
        waiting += each.exceptions if isinstance(each, BaseExceptionGroup) else ()
    return False
