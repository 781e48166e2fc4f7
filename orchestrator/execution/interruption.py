"""Makes SIGTERM end a run as Ctrl-C does, and lets neither leave Ray half started or stopped."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def _handled(handler: Callable[..., Any]) -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = {number: signal.signal(number, handler) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for number, earlier in before.items():
            signal.signal(number, signal.SIG_DFL if earlier is None else earlier)


@contextmanager
def interruptible() -> Iterator[None]:
    with _handled(signal.default_int_handler):
        yield


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold an interruption back until the end. Also undoes the handler that `ray.init` sets."""
    held: list[int] = []
    try:
        with _handled(lambda number, frame: held.append(number)):
            yield
    except SystemExit:  # Ray's own answer to SIGTERM.
        raise KeyboardInterrupt from None
    if held:
        raise KeyboardInterrupt
