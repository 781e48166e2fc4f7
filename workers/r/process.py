"""One `Rscript` process that runs `server.R`, and answers requests one at a time."""

import ctypes
import os
import shutil
import signal
import subprocess
import sys
import weakref
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, Any

from estimators.errors import InputError
from workers.r.serialisation import decoded, encoded

_HERE = Path(__file__).parent
#: Starts the names of R packages among a run's libraries.
PACKAGE = "R package "


class Crash(ChildProcessError):
    """R has died. The class's name is the `error` of the failure."""


@dataclass(frozen=True)
class Reply:
    value: Any
    #: R's message and its call, if the request ended in an error.
    error: tuple[str, str | None] | None
    #: The package that the error says is not installed.
    missing_package: str | None
    #: "warning" or "message", with the text.
    conditions: list[tuple[str, str]]
    #: The full paths of the files that R has opened for reading.
    opened: list[str]


class RProcess:
    def __init__(self, folder: Path) -> None:
        if sys.platform == "win32":
            raise InputError("Methods in R do not run on Windows yet. Use WSL.")
        theirs_in, ours_out = os.pipe()
        ours_in, theirs_out = os.pipe()
        pipes = [f"/dev/fd/{theirs_in}", f"/dev/fd/{theirs_out}"]
        self._requests, self._replies = os.fdopen(ours_out, "wb"), os.fdopen(ours_in, "rb")
        # On Linux, PR_SET_PDEATHSIG ends an R that is still computing when this process is killed.
        linux = sys.platform == "linux"
        try:
            self._process = subprocess.Popen(
                [_rscript(), str(_HERE / "server.R"), *pipes, str(_HERE / "results.R")],
                cwd=folder,
                # Messages are stored with the results, so they must not depend on the machine.
                env=os.environ | {"LANGUAGE": "en"},
                stdin=subprocess.DEVNULL,
                stdout=2,
                pass_fds=(theirs_in, theirs_out),
                preexec_fn=partial(ctypes.CDLL(None).prctl, 1, signal.SIGKILL) if linux else None,
            )
        finally:
            os.close(theirs_in)
            os.close(theirs_out)
        self._owner, self._is_idle = os.getpid(), [True]
        self.close = weakref.finalize(
            self, _end, self._process, self._requests, self._owner, self._is_idle
        )

    @property
    def is_usable(self) -> bool:
        """A forked copy of this process must start an R of its own."""
        return self.close.alive and self._owner == os.getpid()

    def ask(self, *request: Any) -> Reply:
        message, self._is_idle[0] = b"\1" + encoded(request), False
        try:
            with suppress(BrokenPipeError):
                self._requests.write(message)
                self._requests.flush()
            length = int.from_bytes(self._replies.read(4), sys.byteorder)
            if not length or len(content := self._replies.read(length)) < length:
                code = self._process.wait()
                how = signal.strsignal(-code) if code < 0 else f"exit code {code}"
                raise Crash(f"it ended R ({how})")
        except BaseException:
            self.close()
            raise
        self._is_idle[0] = True
        value, error, conditions, opened = decoded(content).values
        message_text, call, package = _texts(error) if error else (None, None, None)
        return Reply(
            value,
            (message_text or "", call) if error else None,
            package,
            [(kind, text.strip()) for kind, text in map(_texts, conditions.values)],
            _texts(opened),
        )

    def versions(self, packages: Iterable[str]) -> dict[str, str | None]:
        """Of R, of the packages that are loaded, and of these. None for one that is missing."""
        found = self.ask("versions", list(packages)).value
        names = [name if name == "R" else PACKAGE + name for name in found.attributes["names"]]
        return dict(zip(names, _texts(found), strict=True))


def missing_package(name: str) -> str:
    return f'the R package {name} is not installed. In R, run: install.packages("{name}")'


def _rscript() -> str:
    named = os.environ.get("MCSTUDY_RSCRIPT")
    if found := shutil.which(named or "Rscript"):
        return found
    problem = (
        f"MCSTUDY_RSCRIPT names {named}, which is not a program" if named else "R is not found"
    )
    raise InputError(
        f"{problem}. Install R 4.0 or later, and put Rscript on the path or give its place in "
        "MCSTUDY_RSCRIPT."
    )


def _texts(value: Any) -> list[Any]:
    """The first text of each item in a list, or None for an item that is NULL or empty."""
    return [each.values[0] if each and len(each.values) else None for each in value.values]


def _end(
    process: subprocess.Popen[bytes], requests: IO[bytes], owner: int, idle: list[bool]
) -> None:
    if owner == os.getpid():
        with suppress(OSError, subprocess.TimeoutExpired):
            if idle[0]:
                # An idle R ends by itself, and deletes its temporary folder.
                requests.close()
                process.wait(1)
        process.kill()
        process.wait()
        with suppress(OSError):
            requests.close()
