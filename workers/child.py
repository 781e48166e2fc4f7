"""A child process that answers requests one at a time, and ends when its parent does."""

import ctypes
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
import traceback
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

from estimators.errors import InputError
from results_store.storage import StorageError

# Our own folder is first on the path while our packages load, because a user's folder may hold a
# file with the name of one of them, such as workers.py.
_START = """import sys
sys.path[:] = sys.argv[3:]
from {module} import {function} as main
del sys.path[0]
main(sys.argv[2])"""


class ChildDied(Exception):
    """The message says how the child died, such as "Segmentation fault" or "exit code 3"."""


class Child:
    """A new Python process that runs `main(argument)`. That function must call `serve`."""

    def __init__(self, main: Callable[[str], None], argument: str = "") -> None:
        start = _START.format(module=main.__module__, function=main.__name__)
        path = [str(Path(__file__).parents[1]), *map(str, sys.path)]
        self._process = subprocess.Popen(
            [sys.executable, "-c", start, str(os.getpid()), argument, *path],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            # The child gets its own process group. Ctrl-C then reaches only the parent, and killing
            # the group also ends any processes that the user's code has started.
            process_group=None if sys.platform == "win32" else 0,
        )
        self._talker = ThreadPoolExecutor(1)

    def ask(self, request: object) -> Future[Any]:
        """Send a request, and return a future for the answer.

        The future raises `ChildDied` if the child dies. If the child raises an exception, the
        future returns that exception as its result.
        """
        return self._talker.submit(self._exchange, request)

    def close(self) -> None:
        self._talker.shutdown(wait=False, cancel_futures=True)
        if sys.platform != "win32":
            with suppress(OSError):
                os.killpg(self._process.pid, signal.SIGKILL)
        self._process.kill()
        self._process.wait()

    def _exchange(self, request: object) -> Any:
        assert self._process.stdin and self._process.stdout
        try:
            _send(self._process.stdin, request)
            return pickle.load(self._process.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            code = self._process.wait()
            raise ChildDied(signal.strsignal(-code) if code < 0 else f"exit code {code}") from None


def serve(answer: Callable[[Any], object]) -> None:
    """The child's side: answer each request that arrives."""
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(nothing := os.open(os.devnull, os.O_RDONLY), 0)
    if sys.platform != "win32":
        # Close the reply pipe in any process that the user's code forks. While a copy is open, the
        # parent cannot see that this process has died.
        os.register_at_fork(after_in_child=lambda: os.dup2(nothing, replies.fileno()))
    os.dup2(2, 1)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    _end_with(int(sys.argv[1]))
    while requests.peek(1):
        request = pickle.load(requests)
        try:
            reply = answer(request)
        except InputError as error:
            reply = InputError(str(error))
        except StorageError as error:
            reply = error
        except Exception:
            reply = RuntimeError(traceback.format_exc())
        # Flush now, because the parent ends this process by killing it.
        with suppress(OSError, ValueError):
            sys.stdout.flush()
            sys.stderr.flush()
        _send(replies, reply)


def _send(pipe: IO[bytes], message: object) -> None:
    pipe.write(pickle.dumps(message))
    pipe.flush()


def _end_with(parent: int) -> None:
    if sys.platform == "linux":
        # PR_SET_PDEATHSIG also ends a child that is stuck in compiled code.
        ctypes.CDLL(None).prctl(1, signal.SIGKILL)

    def watch() -> None:
        if sys.platform == "win32":
            # On Windows, `getppid` does not change when the parent ends.
            import _winapi

            handle = _winapi.OpenProcess(_winapi.SYNCHRONIZE, False, parent)
            _winapi.WaitForSingleObject(handle, _winapi.INFINITE)
        else:
            while os.getppid() == first:
                time.sleep(1)
        os._exit(1)

    first = os.getppid()
    threading.Thread(target=watch, daemon=True).start()
