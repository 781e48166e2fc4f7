"""What the command says on standard error, where users' text must not drive the terminal."""

import logging
import re
import sys
import traceback
import warnings
from types import TracebackType

#: Control codes but for tab and newline, and the marks that reorder text.
_CONTROLS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")


def escaped(text: str) -> str:
    return _CONTROLS.sub(lambda found: ascii(found[0])[1:-1], text.replace("\r\n", "\n"))


def say(text: str) -> None:
    """Looks `sys.stderr` up each time, since a progress bar replaces it."""
    print(escaped(text), file=sys.stderr, flush=True)


class StandardError(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())


def say_warning(
    message: Warning | str,
    category: type[Warning],
    filename: str,
    lineno: int,
    *_: object,
    **__: object,
) -> None:
    say(warnings.formatwarning(message, category, filename, lineno).rstrip())


def say_traceback(
    kind: type[BaseException], error: BaseException, trace: TracebackType | None
) -> None:
    say("".join(traceback.format_exception(kind, error, trace)).rstrip())
