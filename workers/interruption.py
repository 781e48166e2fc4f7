"""Turns SIGINT, SIGTERM and SIGHUP into `KeyboardInterrupt`, in the driver and in workers.

The exception can be lost: a user's bare `except` swallows it, and an import may turn it into
another error. So each signal is also recorded, and `check_interruption` raises it again.
"""

import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

_received: list[int] = []


class Interrupted(KeyboardInterrupt):
    """An interruption during a replicate. Its argument is the replicate's position in its block."""


def was_interrupted() -> bool:
    return bool(_received)


def check_interruption() -> None:
    if _received:
        raise KeyboardInterrupt


@contextmanager
def interruptible() -> Iterator[None]:
    """If a signal arrives inside, the `with` block ends in `KeyboardInterrupt` and nothing else."""
    owner = os.getpid()

    def interrupt(number: int, frame: object) -> None:
        if os.getpid() != owner:
            # The user's code has forked this process, which should end as it would without us.
            signal.signal(number, signal.SIG_DFL)
            signal.raise_signal(number)
        _received.append(number)
        raise KeyboardInterrupt

    try:
        with _handled(interrupt):
            yield
    finally:
        if _received:
            _received.clear()
            raise KeyboardInterrupt from None


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Delay an interruption until the block ends. Also undoes the handler that `ray.init` sets."""
    held: list[int] = []
    try:
        with _handled(lambda number, frame: held.append(number)):
            yield
    except SystemExit:  # Ray's own handler raises this on SIGTERM.
        raise KeyboardInterrupt from None
    finally:
        if held:
            raise KeyboardInterrupt from None


@contextmanager
def _handled(handler: Callable[..., Any]) -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    numbers = [signal.SIGINT, signal.SIGTERM]
    # Windows has no SIGHUP, and under `nohup` it must stay ignored.
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        numbers.append(signal.SIGHUP)
    before = {number: signal.signal(number, handler) for number in numbers}
    try:
        yield
    finally:
        for number, earlier in before.items():
            signal.signal(number, signal.SIG_DFL if earlier is None else earlier)
