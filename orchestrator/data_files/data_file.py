"""The file being read, as notes and errors speak of it."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass, field

from orchestrator.data_files.options import ReadOptions
from workers.kind import DataError

_log = logging.getLogger("mcstudy")


@dataclass(frozen=True)
class DataFile:
    name: str
    options: ReadOptions
    #: What the user's editor numbers: a "line" of text or a "row" of a sheet.
    counted_in: str = "line"
    #: A column may be read many times, and each thing is said of it once.
    said: set[str] = field(default_factory=set)
    #: For a trial reading, of which nothing is said.
    quiet: bool = False

    def place(self, line: int | None) -> str:
        return self.name if line is None else f"{self.name}: {self.counted_in} {line}"

    def error(self, problem: str, line: int | None = None) -> DataError:
        return DataError(f"{self.place(line)}: {problem}")

    def note(self, text: str, line: int | None = None) -> None:
        self._say(logging.INFO, f"{self.place(line)}: {text}")

    def warn(self, text: str, line: int | None = None) -> None:
        self._say(logging.WARNING, f"{self.place(line)}: {text}")

    def _say(self, level: int, message: str) -> None:
        if message not in self.said and not self.quiet:
            self.said.add(message)
            _log.log(level, "%s", message)


def shown(text: str, length: int = 60) -> str:
    """A user's text made fit for a one-line message: short, and with no terminal codes."""
    visible = "".join(c if c.isprintable() else " " if c.isspace() else "�" for c in text[:length])
    return visible.strip() + ("…" if len(text) > length else "")


def listed(texts: Iterable[str], most: int = 30) -> str:
    names = list(texts)
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(shown, names[:most])) + rest


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
