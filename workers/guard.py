"""Runs a simulator in a child process, to name the replicate that kills it or hangs."""

import atexit
import mmap
import os
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

from workers.block import Block, Failure, Results
from workers.child import Child, ChildDied, serve
from workers.kind import Cell, Setting, Simulator
from workers.kinds import load_kind
from workers.threads import ONE_THREAD, environment

TRIES = 3
#: The marker that parent and child share: calls so far in this block, position, method, and
#: whether the call may have to compile its function first.
_MARKER_BYTES = 4 * 8
_COMPILING_SECONDS = 60.0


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
        child = _child()
        _child.cache_clear()
        child.close()


class _Watched:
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
        self._recipe: object = None

    def run(
        self, recipe: object, block: Block, timeout: float | None, extra: float
    ) -> Results | Death:
        self._marker[0] = 0
        news, self._recipe = (None if recipe is self._recipe else recipe), recipe
        reply = self._process.ask((news, block))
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
            except ChildDied as how:
                return self._death("Crash", f"it killed its process ({how})")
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

    def _death(self, error: str, message: str) -> Death:
        calls, position, method, _ = self._marker.tolist()
        return Death((position, method) if calls else None, error, message)


@cache
def _child() -> _Watched:
    atexit.register(dismiss)
    return _Watched()


def simulate_blocks(marker_file: str) -> None:
    """The child's side: simulate each block that arrives."""
    with Path(marker_file).open("r+b") as file:
        marker = memoryview(mmap.mmap(file.fileno(), _MARKER_BYTES)).cast("q")
    # Where the name can go now, not even `kill -9` leaves it behind.
    with suppress(OSError):
        Path(marker_file).unlink()

    called: set[int] = set()

    def announce(position: int, method: int) -> None:
        marker[1], marker[2] = position, method
        marker[3] = method not in called and ("numba" in sys.modules or "jax" in sys.modules)
        called.add(method)
        marker[0] += 1

    cell: Cell
    simulate: Simulator

    def answer(request: tuple[tuple[str, Cell, Setting] | None, Block]) -> Results:
        nonlocal cell, simulate
        recipe, block = request
        if recipe:
            name, cell, setting = recipe
            kind = load_kind(name)
            if kind.compile:
                kind.compile([cell])
            simulate = kind.simulator(cell, setting)
        if not cell.divisible:
            announce(-1, -1)
        return simulate(replace(block, announce=announce))

    serve(answer)
