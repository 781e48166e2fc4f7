"""The command's entry point. It handles Ctrl-C before it imports anything that takes time."""

import os
import signal
import sys
import threading

from workers.interruption import interruptible

_INTERRUPTED = 130


def main() -> None:
    sys.unraisablehook = _repeat_interruption
    try:
        try:
            with interruptible():
                from orchestrator.cli import app

                app.main()
        finally:
            # The work is over, so Ctrl-C during Python's own clean-up ends the process at once.
            signal.signal(signal.SIGINT, lambda number, frame: os._exit(_INTERRUPTED))
    except KeyboardInterrupt:
        sys.exit(_INTERRUPTED)


def _repeat_interruption(unraisable: "sys.UnraisableHookArgs") -> None:
    """Python prints and drops an exception that occurs in a finaliser. So send Ctrl-C again."""
    if isinstance(unraisable.exc_value, KeyboardInterrupt):
        timer = threading.Timer(0.05, signal.raise_signal, [signal.SIGINT])
        timer.daemon = True
        timer.start()
    else:
        sys.__unraisablehook__(unraisable)
