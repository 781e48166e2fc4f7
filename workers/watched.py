"""Computes blocks in a child process, and watches which call that process is in.

So the parent can name the call that crashed or hung, and can end a call that takes too long.
"""

import math
import mmap
import os
import signal
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from workers.blame import CRASH, TIMEOUT
from workers.block import Block, Results
from workers.child import CAN_FORK, Child, ChildDied, Fork, serve
from workers.interruption import Interrupted
from workers.kind import Cell, Setting, Simulator
from workers.kinds import load_kind
from workers.threads import ONE_THREAD, environment

#: A kind's name, a cell and its setting: all that the child needs to make a simulator.
Recipe = tuple[str, Cell, Setting]
#: A new recipe or None, a block, and whether to compute it in a fresh process.
_Request = tuple[Recipe | None, Block, bool]
#: The `error` of a call that was ended for lack of time. It is never stored as a failure.
OVERRUN = "Overrun"
#: The numbers that the child writes to shared memory before each call: how many calls it has made
#: in this block, the position, the method, whether this is the process's first call of that method,
#: and whether a just-in-time compiler is loaded.
_CALLS, _POSITION, _METHOD, _IS_FIRST, _HAS_COMPILER = range(5)
_MARKER_BYTES = 5 * 8
#: A call that has run for less than this is not ended at the cutoff.
_SHORT_CALL_SECONDS = 1.0


@dataclass(frozen=True)
class Limits:
    """When to end a call. All are in seconds."""

    #: For each replicate. A call that takes longer has hung.
    timeout: float | None = None
    #: Added to `timeout` for a first call that may have to compile its function.
    compiling: float = 0.0
    #: A call that takes longer is an overrun: it is ended, and tried again after the other work.
    #: A process's first call of a method is exempt, because it may have to import libraries.
    patience: float = math.inf
    #: The time of day after which any long call is an overrun.
    cutoff: float = math.inf


@dataclass(frozen=True)
class Death:
    """How the child died or was ended."""

    #: The position and method of the call that it was in; see `Block.announce`. None if it had not
    #: made a call yet.
    place: tuple[int, int] | None
    error: str
    message: str
    #: How long that call had run.
    seconds: float


class WatchedChild:
    def __init__(self) -> None:
        descriptor, name = tempfile.mkstemp(prefix="mcstudy-guard-")
        os.write(descriptor, bytes(_MARKER_BYTES))
        self._mapping = mmap.mmap(descriptor, _MARKER_BYTES)
        self._marker = memoryview(self._mapping).cast("q")
        os.close(descriptor)
        self._marker_file = Path(name)
        # Inside `limited_threads`, the child has as many threads as its parent.
        with environment({k: v for k, v in ONE_THREAD.items() if k not in os.environ}):
            self._process = Child(simulate_blocks, name)
        self._recipe: Recipe | None = None
        #: False once the child has died, or is stuck in a call. It must then be closed.
        self.is_usable = True

    def run(self, recipe: Recipe, block: Block, limits: Limits, fresh: bool) -> Results | Death:
        """Compute the block. `fresh` asks for a new process, and works only with `CAN_FORK`."""
        marker, self.is_usable = self._marker, False
        marker[_CALLS] = 0
        is_known, self._recipe = recipe is self._recipe and not fresh, recipe
        reply = self._process.ask((None if is_known else recipe, block, fresh))
        calls, since = 0, time.monotonic()
        while True:
            try:
                answer = reply.result(0.05)
                self.is_usable = True
                break
            except TimeoutError:
                if marker[_CALLS] != calls:
                    calls, since = marker[_CALLS], time.monotonic()
                if calls and (death := self._too_long(time.monotonic() - since, block, limits)):
                    return death
            except ChildDied as how:
                answer = how
                break
            except KeyboardInterrupt:
                raise Interrupted(marker[_POSITION] if calls else -1) from None
        if isinstance(answer, ChildDied):
            self._recipe = None
            return self._death(CRASH, f"it killed its process ({answer})", 0)
        if isinstance(answer, Exception):
            raise answer
        return answer

    def close(self) -> None:
        self._process.close()
        # Windows will not delete a file that is still mapped, or that a virus scanner has open.
        self._marker.release()
        self._mapping.close()
        with suppress(OSError):
            self._marker_file.unlink()

    def _too_long(self, seconds: float, block: Block, limits: Limits) -> Death | None:
        marker = self._marker
        if limits.timeout:
            allowed = limits.timeout * (block.size if marker[_POSITION] < 0 else 1)
            if seconds > allowed + limits.compiling * marker[_IS_FIRST] * marker[_HAS_COMPILER]:
                return self._death(TIMEOUT, f"it did not finish within {allowed:g} s", seconds)
        is_late = time.time() > limits.cutoff and seconds > _SHORT_CALL_SECONDS
        if is_late or (seconds > limits.patience and not marker[_IS_FIRST]):
            return self._death(OVERRUN, "", seconds)
        return None

    def _death(self, error: str, message: str, seconds: float) -> Death:
        calls, position, method, *_ = self._marker.tolist()
        return Death((position, method) if calls else None, error, message, seconds)


def simulate_blocks(marker_file: str) -> None:
    """The child's side: simulate each block that arrives."""
    with Path(marker_file).open("r+b") as file:
        marker = memoryview(mmap.mmap(file.fileno(), _MARKER_BYTES)).cast("q")
    # Delete the file now where the system allows it, so that `kill -9` cannot leave it behind.
    with suppress(OSError):
        Path(marker_file).unlink()

    called: set[int] = set()

    def announce(position: int, method: int) -> None:
        marker[_POSITION], marker[_METHOD] = position, method
        marker[_IS_FIRST] = method not in called
        marker[_HAS_COMPILER] = "numba" in sys.modules or "jax" in sys.modules
        called.add(method)
        marker[_CALLS] += 1

    cell: Cell
    simulate: Simulator

    def answer(request: _Request) -> Results:
        nonlocal cell, simulate
        recipe, block, _ = request
        if recipe:
            name, cell, setting = recipe
            kind = load_kind(name)
            if kind.compile:
                kind.compile([cell])
            simulate = kind.simulator(cell, setting)
        if block.first == block.last:
            return Results({})
        if not cell.divisible:
            announce(-1, -1)
        return simulate(replace(block, announce=announce))

    serve(_in_forks(answer) if CAN_FORK else answer)


def _in_forks(answer: Callable[[_Request], Results]) -> Callable[[_Request], Any]:
    """Pass each request on to a fork, and make a new fork when it dies or a fresh one is wanted.

    This process never loads the user's code, so each new fork is as clean as a new Python.
    """
    fork: Fork | None = None

    def end(number: int, frame: object) -> None:
        if fork:
            fork.kill()
        os._exit(1)

    def relay(request: _Request) -> Any:
        nonlocal fork
        recipe, _, fresh = request
        if recipe:
            load_kind(recipe[0])  # Imported here once, and not in every fork.
        if fork and fresh:
            fork.close()
        if fork is None or fresh:
            fork = Fork(answer)
        if isinstance(reply := fork.ask(request), ChildDied):
            fork = None
        return reply

    signal.signal(signal.SIGTERM, end)
    return relay
