"""A child process that answers requests one at a time, and ends when its parent does."""

import ctypes
import io
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
import traceback
from collections.abc import Callable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import IO, Any, NoReturn

from estimators.errors import InputError
from results_store.storage import StorageError

# Our own folder is first on the path while our packages load, because a user's folder may hold a
# file with the name of one of them, such as workers.py.
_START = """import signal, sys
signal.signal(signal.SIGINT, signal.SIG_IGN)
sys.path[:] = sys.argv[3:]
from {module} import {function} as main
del sys.path[0]
main(sys.argv[2])"""
#: Other systems have no `fork`, or have libraries that are not safe after one.
CAN_FORK = sys.platform == "linux"
#: How long a child has after SIGTERM to store its finished replicates.
_CLOSING_SECONDS = 2.0
_EXHAUSTED = 199
#: Windows has no signals for crashes. It gives the process an exit code from this one upwards.
_WINDOWS_ERROR = 0xC0000000
_WINDOWS_CRASHES = {0xC0000005: "Access violation", 0xC00000FD: "Stack overflow"}


class ChildDied(Exception):
    """The message says how the child died, such as "Segmentation fault" or "exit code 3"."""


class Child:
    """A new Python process that runs `main(argument)`. That function must call `serve`."""

    def __init__(
        self,
        main: Callable[[str], None],
        argument: str = "",
        variables: Mapping[str, str] | None = None,
    ) -> None:
        start = _START.format(module=main.__module__, function=main.__name__)
        path = [str(Path(__file__).parents[1]), *map(str, sys.path)]
        self._process = subprocess.Popen(
            [sys.executable, "-c", start, str(os.getpid()), argument, *path],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**os.environ, **(variables or {})},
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
        if sys.platform == "win32":
            _kill_descendants(self._process.pid)
        else:
            self._process.terminate()
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(_CLOSING_SECONDS)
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
            raise _died(self._process.wait()) from None


def _kill_descendants(process: int) -> None:
    """Windows cannot kill a process group. In a virtual environment, Python is itself a child."""
    import psutil

    with suppress(psutil.Error):
        descendants = psutil.Process(process).children(recursive=True)
        for each in descendants:
            with suppress(psutil.Error):
                each.kill()
        psutil.wait_procs(descendants, _CLOSING_SECONDS)


def exit_exhausted() -> NoReturn:
    """End this process at once, in a way that tells its parent that it lacked a resource."""
    os._exit(_EXHAUSTED)


def _died(code: int) -> ChildDied:
    if code == _EXHAUSTED:
        return ChildDied("out of memory or another resource")
    if code >= _WINDOWS_ERROR:
        return ChildDied(_WINDOWS_CRASHES.get(code, f"Windows error 0x{code:X}"))
    return ChildDied(signal.strsignal(-code) if code < 0 else f"exit code {code}")


class Fork:
    """A copy of this process that answers requests. Needs `CAN_FORK`.

    It starts in milliseconds, where a `Child` must first import numpy and our own packages.
    """

    def __init__(self, answer: Callable[[Any], object]) -> None:
        (their_requests, requests), (replies, their_replies) = os.pipe(), os.pipe()
        parent, self._id = os.getpid(), os.fork()
        if not self._id:
            try:
                signal.signal(signal.SIGTERM, signal.SIG_DFL)
                os.setpgid(0, 0)
                os.close(requests)
                os.close(replies)
                _end_with(parent)
                _answer_all(their_requests, their_replies, answer)
            finally:
                os._exit(1)
        os.close(their_requests)
        os.close(their_replies)
        self._requests, self._replies = os.fdopen(requests, "wb"), os.fdopen(replies, "rb")

    def ask(self, request: object) -> Any:
        """Return the answer. If the copy dies, close it and return `ChildDied`."""
        try:
            _send(self._requests, request)
            return pickle.load(self._replies)
        except (EOFError, OSError, pickle.UnpicklingError):
            return _died(self.close())

    def kill(self) -> None:
        """Kill the copy, and any processes that it has started."""
        for kill in (os.killpg, os.kill):
            with suppress(OSError):
                kill(self._id, signal.SIGKILL)

    def close(self) -> int:
        """Kill the copy if it is alive, and return its exit code."""
        self.kill()
        for pipe in (self._requests, self._replies):
            with suppress(OSError):
                pipe.close()
        return os.waitstatus_to_exitcode(os.waitpid(self._id, 0)[1])


def log_in_utf8() -> None:
    """Write standard error in UTF-8. For a file or a pipe, Windows would use a narrow code page."""
    if sys.platform == "win32" and isinstance(sys.stderr, io.TextIOWrapper):
        sys.stderr.reconfigure(encoding="utf-8", errors="backslashreplace")


def serve(answer: Callable[[Any], object]) -> None:
    """The child's side: answer each request that arrives."""
    requests, replies = os.dup(0), os.dup(1)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    if sys.platform == "win32":
        import msvcrt

        # Otherwise a crash may open a dialogue box, and the process would wait for a click.
        msvcrt.SetErrorMode(msvcrt.SEM_FAILCRITICALERRORS | msvcrt.SEM_NOGPFAULTERRORBOX)
    log_in_utf8()
    _end_with(int(sys.argv[1]))
    try:
        _answer_all(requests, replies, answer)
    except (BrokenPipeError, EOFError, pickle.UnpicklingError):
        os._exit(1)  # The parent has died in the middle of an exchange.


def _answer_all(request_pipe: int, reply_pipe: int, answer: Callable[[Any], object]) -> None:
    requests, replies = os.fdopen(request_pipe, "rb"), os.fdopen(reply_pipe, "wb")
    if sys.platform != "win32":
        # Close the reply pipe in any process that is forked from this one. While a copy of the pipe
        # is open, the parent cannot see that this process has died.
        nothing = os.open(os.devnull, os.O_RDONLY)
        os.register_at_fork(after_in_child=lambda: os.dup2(nothing, reply_pipe))
    while requests.peek(1):
        request = pickle.load(requests)
        try:
            reply = answer(request)
        except InputError as error:
            reply = InputError(str(error))
        except StorageError as error:
            reply = error
        except MemoryError:
            exit_exhausted()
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
