"""Sees which files a user's code opens, through Python's audit events.

Python reports each file that it opens, and each command that it starts. It does not report what
native code or another process opens. `orchestrator/study/fingerprints/named_files.py` finds those
files from the strings in the code.
"""

import os
import re
import sys
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from importlib.util import source_from_cache
from itertools import accumulate, pairwise
from pathlib import Path
from types import FrameType
from typing import Any

from results_store.manifest import DATA
from workers.user_code.files import ABSENT, file_digest, state_of
from workers.user_code.ownership import is_ours, is_users_data

#: In place of a function, while the modules are first loaded.
LOADING = "<module>"
#: The events that start a command, with the position of the command among their arguments.
_COMMANDS = {"subprocess.Popen": 1, "os.system": 0, "os.posix_spawn": 1}
_EVENTS = frozenset({"open", "os.rename", "ctypes.dlopen", "sqlite3.connect", *_COMMANDS})
_WRITING = os.O_WRONLY | os.O_CREAT | os.O_TRUNC | os.O_APPEND
#: These modules read files to show source code, as in a traceback, or to search for a module.
_SOURCE_READERS = ("tokenize", "linecache", "zipimport")
_WORD = re.compile(r"[^\s'\"(),;=<>|&]+")
_QUOTED = re.compile(r"['\"]([^'\"\n]{1,250})['\"]")
_IMPORT = re.compile(r"^\s*(?:from\s+\.*([\w.]*)\s+)?import\s+\(?([\w., ]+)", re.M)
_LARGEST_SCRIPT = 1 << 18


@dataclass
class SeenFile:
    #: See `state_of`.
    state: tuple[int, int, int] | None
    #: None for a file that the code names and has not opened.
    digest: str | None = None
    #: Whether the file was written after the code was loaded, and before the code first read it.
    is_new: bool = False


class Observer:
    """What one loaded copy of a user's code has read and written. All paths are full paths."""

    def __init__(
        self, folder: str, sources: Iterable[str], named: Iterable[str], code: bytes = b""
    ) -> None:
        """`code` is the text of the user's code, in which the names of absent files are sought."""
        self._code = code
        self._folder, self._sources = folder, set(sources)
        self._began, self._thread = time.time_ns(), 0
        self._is_busy = threading.local()
        #: The user's function that is running now. Whoever calls a method sets this.
        self.function = LOADING
        self.named = set(named)
        self.files = {path: SeenFile(state_of(path)) for path in self.named}
        #: Each file that was read, with the function that was running.
        self.reads: dict[tuple[str, str], None] = {}
        #: The files that were read since `take_opened` was last called.
        self._opened: set[str] = set()
        self.written: set[str] = set()
        #: The name under which a module would travel, by the module's path.
        self.module_names: dict[str, str] = {}

    @contextmanager
    def watching(self) -> Iterator[None]:
        _install_hook()
        self._thread = threading.get_ident()
        _watching.append(self)
        try:
            yield
        finally:
            _watching.pop()
            self.function = DATA

    def take_opened(self) -> set[str]:
        opened, self._opened = self._opened, set()
        return opened

    def read(self, path: str, digest: str | None = None) -> None:
        if path in self.written or path in self._sources:
            return
        if (seen := self.files.get(path)) is None or seen.digest is None:
            if not (is_users_data(path, self._folder) and os.path.isfile(path)):  # noqa: PTH113
                return
            state = state_of(path)
            is_new = not seen and state is not None and self._began < state[0] <= time.time_ns()
            with self.paused():
                digest = digest or file_digest(Path(path))
            if digest is None:
                return
            self.files[path] = SeenFile(seen.state if seen else state, digest, is_new)
        self._opened.add(path)
        self.reads[path, self.function] = None

    def opens(self, path: str) -> None:
        """As `read`. An optional file that the code names is an input even while it is absent."""
        if path not in self.files and not os.path.lexists(path):
            is_named = os.fsencode(Path(path).name) in self._code
            if is_named and is_users_data(path, self._folder) and Path(path).parent.is_dir():
                self.files[path] = SeenFile(None, ABSENT)
        self.read(path)

    def on_event(self, event: str, arguments: tuple[Any, ...], caller: FrameType) -> None:
        if getattr(self._is_busy, "value", False) or self._is_our_thread(caller):
            return
        if event in _COMMANDS:
            folder = arguments[2] if event == "subprocess.Popen" else None
            self._on_command(arguments[_COMMANDS[event]], _full_path(folder or "."))
        elif event == "os.rename":
            self._write(_full_path(arguments[1]))
        elif isinstance(arguments[0], str | bytes | os.PathLike):
            path = _full_path(arguments[0])
            if event == "open" and arguments[2] & _WRITING:
                self._write(path)
            elif caller.f_globals.get("__name__") not in _SOURCE_READERS:
                # A module that is loaded by its path may be read from its cached bytecode alone.
                is_bytecode = path.endswith(".pyc") and "__pycache__" in path
                self.opens(source_from_cache(path) if is_bytecode else path)

    def _write(self, path: str) -> None:
        # To save memory, remember only writes to files that are being watched. If the code later
        # reads another file that it wrote, `SeenFile.is_new` shows that.
        if path in self.files or self.function == LOADING:
            self.written.add(path)

    def _on_command(self, command: Any, folder: str) -> None:
        """Take each file that a command names as read, and each file that such a script names."""
        arguments = command if isinstance(command, list | tuple) else [command]
        texts = [os.fsdecode(argument) for argument in arguments]
        waiting = {*texts, *(word for text in texts for word in _WORD.findall(text))}
        waiting |= {quoted for text in texts for quoted in _QUOTED.findall(text)}
        words = [word for text in texts for word in _WORD.findall(text)]
        waiting |= {f for flag, name in pairwise(words) if flag == "-m" for f in _files_of(name)}
        done: set[str] = set()
        while waiting:
            path = _full_path(Path(folder, waiting.pop()))
            if path not in done:
                done.add(path)
                self.read(path)
                if path in self._opened and not self.files[path].is_new:
                    with self.paused():
                        names = _names_in_script(path, self.files[path].digest)
                    waiting |= {*names, *(str(Path(path).parent / name) for name in names)}

    def _is_our_thread(self, frame: FrameType | None) -> bool:
        """Whether the event comes from one of mcstudy's own background threads."""
        while frame and threading.get_ident() != self._thread:
            if is_ours(frame.f_code.co_filename):
                return True
            frame = frame.f_back
        return False

    @contextmanager
    def paused(self) -> Iterator[None]:
        before, self._is_busy.value = getattr(self._is_busy, "value", False), True
        try:
            yield
        finally:
            self._is_busy.value = before


_watching: list[Observer] = []


@cache
def _install_hook() -> None:
    """An audit hook cannot be removed, so one hook serves all the observers of a process."""

    def hook(event: str, arguments: tuple[Any, ...]) -> None:
        if event in _EVENTS and _watching:
            # Ignore an invalid path here. The audited call raises its own error for it.
            with suppress(OSError, TypeError, ValueError):
                _watching[-1].on_event(event, arguments, sys._getframe(1))

    sys.addaudithook(hook)


def _full_path(path: Any) -> str:
    return os.path.abspath(os.fsdecode(path))  # noqa: PTH100


@cache
def _names_in_script(path: str, digest: str | None) -> frozenset[str]:
    """The files that a small text file may name, as in `source("a.R")` or `import helper`."""
    with Path(path).open("rb") as file:
        content = file.read(_LARGEST_SCRIPT + 1)
    if len(content) > _LARGEST_SCRIPT or b"\0" in content:
        return frozenset()
    text = content.decode(errors="replace")
    names = {each for each in _QUOTED.findall(text) if re.search(r"\w\.[A-Za-z]\w*$", each)}
    for package, listed in _IMPORT.findall(text) if path.endswith(".py") else ():
        for name in re.findall(r"[\w.]+", listed):
            names.update(_files_of(f"{package}.{name}".strip(".")))
    return frozenset(names)


def _files_of(module: str) -> Iterator[str]:
    """The files that Python may load for a dotted name."""
    for stem in accumulate(module.split("."), "{}/{}".format):
        yield from (f"{stem}.py", f"{stem}/__init__.py", f"{stem}/__main__.py")
