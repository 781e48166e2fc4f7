"""The largest study that is read. Each limit is checked before the time and memory are spent."""

import re
from collections.abc import Mapping
from typing import Any

from estimators.errors import InputError
from orchestrator.study.grid import MOST_CELLS

BYTES = 16 << 20
#: Tables and lists inside one another, and the parts of a dotted key.
DEPTH = 32
DIGITS = 300
#: Characters in any other number, for each of which the parser needs 100 bytes, or in a bare key.
WORD = 10_000
KEYS = 1_000_000
VALUES = 2_000_000
LIST = 1_000_000

# A closing quote is optional, so that a missing one cannot make the search start again.
_TEXT_OR_COMMENT = re.compile(
    r'"""(?:[^"\\]++|\\.|"(?!""))*+"{0,5}'
    r"|'''(?:[^']++|'(?!''))*+'{0,5}"
    r'|"(?:[^"\\\n]++|\\.)*+"?'
    r"|'[^'\n]*+'?"
    r"|#[^\n]*+",
    re.S,
)
_PART = r"\.[ \t]*+[\w-]++[ \t]*+"
_DEEP = f"is nested more than {DEPTH} deep, which is the limit. Use flatter tables and lists."
_LONG = f"has a whole number of over {DIGITS} digits, which is the limit. Use a smaller one."
_WORDY = f"has a number or key of over {WORD:,} characters, which is the limit. Shorten it."
_MANY = "more than a million values, which is the limit. Keep data in a file of its own."
_TOO_LARGE = 10**DIGITS


def check_text(text: str) -> None:
    """Refuse TOML that the parser would need too long for."""
    # Each piece of text costs a call below, so their number is bounded first.
    if sum(map(text.count, "\"'#")) > 3 * VALUES:
        raise _too_many(VALUES, "values")
    bare = _TEXT_OR_COMMENT.sub(lambda found: "s" + "\n" * found[0].count("\n"), text)
    if sum(map(bare.count, ",[{")) > VALUES:
        raise _too_many(VALUES, "values")
    long_number = rf"(?<![\w.])[0-9][0-9_]{{{DIGITS},}}+(?![.eE])"
    for pattern, problem in (
        (f"(?:{_PART}){{{DEPTH}}}", _DEEP),
        (long_number, _LONG),
        (rf"\b\w{{{WORD + 1}}}", _WORDY),
    ):
        if found := re.search(pattern, bare):
            raise _on_line(bare, found.start(), problem)
    if bare.count("=") + re.subn(rf"{_PART}(?=[.=])", "", bare)[1] > KEYS:
        raise _too_many(KEYS, "keys")
    if bare.count("[[grid]]") > MOST_CELLS:
        raise InputError(
            f"it has more [[grid]] blocks than the limit of {MOST_CELLS:,} cells. Split the study."
        )
    _check_brackets(bare)


def _check_brackets(bare: str) -> None:
    # For each bracket that is open: its place, and the commas so far that are its own.
    opened: list[list[int]] = []
    done = 0
    for found in re.finditer(r"[][{}]", bare):
        at = found.start()
        if opened:
            opened[-1][1] += bare.count(",", done, at)
        done = at
        if found[0] in "[{":
            opened.append([at, 0])
            if len(opened) > DEPTH:
                raise _on_line(bare, at, _DEEP)
        elif not opened:
            return  # The parser stops here too.
        elif (closed := opened.pop())[1] > LIST:
            raise _on_line(bare, closed[0], f"has a list of {_MANY}")


def check_value(value: Any, key: str, depth: int = 0) -> None:
    """For a study from a file or a dict. A dict may even hold itself."""
    if isinstance(value, int):
        if abs(value) >= _TOO_LARGE:
            raise InputError(f"{key} {_LONG}")
    elif isinstance(value, Mapping | list | tuple | range) or getattr(value, "ndim", False):
        if depth > DEPTH:
            raise InputError(f"{key} {_DEEP}")
        if isinstance(value, Mapping):
            for name, each in value.items():
                check_value(each, str(name) if depth < 3 else key, depth + 1)
        elif len(value[: LIST + 1]) > LIST:
            raise InputError(f"{key} holds {_MANY}")
        elif isinstance(value, list | tuple | range):
            for each in value:
                if type(each) not in (float, str):
                    check_value(each, key, depth + 1)


def _on_line(text: str, at: int, problem: str) -> InputError:
    return InputError(f"line {text.count(chr(10), 0, at) + 1} {problem}")


def _too_many(limit: int, things: str) -> InputError:
    return InputError(
        f"it holds more than the limit of {limit:,} {things}. Keep data in a file of its own."
    )
