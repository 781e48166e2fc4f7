"""Runs a simulator in a child process, to name the replicate that kills it or hangs."""

import atexit
import ctypes
import mmap
import os
import pickle
import signal
import subprocess
import sys
import tempfile
import threading
import time
import traceback
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import IO, Any

from estimators.errors import InputError
from workers.block import Block, Failure, Results
from workers.kind import Cell, Setting, Simulator
from workers.kinds import load_kind
from workers.threads import ONE_THREAD

TRIES = 3
#: The marker that parent and child share: calls so far in this block, position, method, and
#: whether the call may have to compile its function first.
_MARKER_BYTES = 4 * 8
_COMPILING_SECONDS = 60.0
# Our own folder comes first while our packages load, since a user's may hold a workers.py.
_START = """import sys
sys.path[:] = sys.argv[2:]
from workers.guard import serve
del sys.path[0]
serve()"""


@dataclass(frozen=True)
class Death:
    """Where the child was when it died or was ended: see `Block.announce`."""

    place: tuple[int, int] | None
    error: str
    message: str


def guarded(kind: str, cell: Cell, setting: Setting, timeout: float | None) -> Simulator:
    """A simulator that turns a crash or a hang, once it has recurred, into a failure."""
    recipe = (kind, cell, setting)

    def simulate(block: Block) -> Results:
        deaths: Counter[tuple[int, int] | None] = Counter()
        fatal: dict[tuple[int, int], Failure] = {}
        block = replace(block, fatal=fatal)
        while isinstance(end := attempt(recipe, block, timeout, _COMPILING_SECONDS), Death):
            deaths[end.place] += 1
            if deaths[end.place] < TRIES:
                continue
            if end.place is None:
                raise RuntimeError(f"A cell could not be set up: {end.message}")
            position, method = end.place
            name = cell.methods[method] if method >= 0 else None
            failure = Failure(position, name, end.error, f"{end.message}, in {TRIES} tries")
            if end.place == (-1, -1):
                positions = range(block.first, block.last)
                return Results({}, [replace(failure, replicate=each) for each in positions])
            fatal[end.place] = failure
        return end

    return simulate


def attempt(
    recipe: tuple[str, Cell, Setting], block: Block, timeout: float | None, extra: float = 0
) -> Results | Death:
    """One try at a block, in this process's child. `extra` seconds are allowed for compiling."""
    try:
        end = _child().run(recipe, block, timeout, extra)
    except BaseException:
        dismiss()
        raise
    if isinstance(end, Death):
        dismiss()
    return end


def dismiss() -> None:
    if _child.cache_info().currsize:
        _child().close()
        _child.cache_clear()


class _Child:
    def __init__(self) -> None:
        descriptor, name = tempfile.mkstemp(prefix="mcstudy-guard-")
        os.write(descriptor, bytes(_MARKER_BYTES))
        self._marker = memoryview(mmap.mmap(descriptor, _MARKER_BYTES)).cast("q")
        os.close(descriptor)
        self._marker_file = Path(name)
        self._process = subprocess.Popen(
            [sys.executable, "-c", _START, name, str(Path(__file__).parents[1]), *sys.path],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | ONE_THREAD,
        )
        self._talker = ThreadPoolExecutor(1)
        self._recipe: object = None

    def run(
        self, recipe: object, block: Block, timeout: float | None, extra: float
    ) -> Results | Death:
        self._marker[0] = 0
        news, self._recipe = (None if recipe is self._recipe else recipe), recipe
        reply = self._talker.submit(self._exchange, (news, block))
        calls, since = 0, time.monotonic()
        while True:
            try:
                answer = reply.result(0.05)
                break
            except TimeoutError:
                if self._marker[0] != calls:
                    calls, since = self._marker[0], time.monotonic()
                allowed = (timeout or 0) * (block.size if self._marker[1] < 0 else 1)
                if (
                    calls
                    and allowed
                    and time.monotonic() - since > allowed + extra * self._marker[3]
                ):
                    return self._death("Timeout", f"it did not finish within {allowed:g} s")
            except (EOFError, OSError, pickle.UnpicklingError):
                code = self._process.wait()
                how = signal.strsignal(-code) if code < 0 else f"exit code {code}"
                return self._death("Crash", f"it killed its process ({how})")
        if isinstance(answer, Exception):
            raise answer
        return answer

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        self._talker.shutdown(wait=False)
        self._marker_file.unlink(missing_ok=True)

    def _exchange(self, request: object) -> Any:
        assert self._process.stdin and self._process.stdout
        _send(self._process.stdin, request)
        return pickle.load(self._process.stdout)

    def _death(self, error: str, message: str) -> Death:
        calls, position, method, _ = self._marker.tolist()
        return Death((position, method) if calls else None, error, message)


@cache
def _child() -> _Child:
    atexit.register(dismiss)
    return _Child()


def _send(pipe: IO[bytes], message: object) -> None:
    pipe.write(pickle.dumps(message))
    pipe.flush()


def serve() -> None:
    """The child's side: simulate each block that arrives."""
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    _end_with_parent()
    with Path(sys.argv[1]).open("r+b") as file:
        marker = memoryview(mmap.mmap(file.fileno(), _MARKER_BYTES)).cast("q")
    if os.name == "posix":
        Path(sys.argv[1]).unlink()

    called: set[int] = set()

    def announce(position: int, method: int) -> None:
        marker[1], marker[2] = position, method
        marker[3] = method not in called and ("numba" in sys.modules or "jax" in sys.modules)
        called.add(method)
        marker[0] += 1

    while requests.peek(1):
        recipe, block = pickle.load(requests)
        try:
            if recipe:
                name, cell, setting = recipe
                kind = load_kind(name)
                if kind.compile:
                    kind.compile([cell])
                simulate = kind.simulator(cell, setting)
            if not cell.divisible:
                announce(-1, -1)
            _send(replies, simulate(replace(block, announce=announce)))
        except InputError as error:
            _send(replies, InputError(str(error)))
        except Exception:
            _send(replies, RuntimeError(traceback.format_exc()))


def _end_with_parent() -> None:
    if sys.platform == "linux":
        # PR_SET_PDEATHSIG also ends a child that is stuck in compiled code.
        ctypes.CDLL(None).prctl(1, signal.SIGKILL)
    parent = os.getppid()

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
