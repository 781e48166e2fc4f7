"""Limits on the size of a study. They are checked early, so that a huge file is refused quickly."""

import re
from collections.abc import Mapping
from typing import Any

from estimators.errors import InputError
from orchestrator.study.grid import MOST_CELLS

BYTES = 16 << 20
#: How deeply tables and lists may be nested, and how many parts a dotted key may have.
DEPTH = 32
DIGITS = 300
#: The most characters in a float or in an unquoted key. The parser needs about 100 bytes of memory
#: for each character of a number.
WORD = 10_000
KEYS = 1_000_000
VALUES = 2_000_000
LIST = 1_000_000

# Matches a TOML string or comment. The closing quote is optional. Otherwise each unclosed quote
# would make the search scan the rest of the file again.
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
    """Refuse TOML text that would take the parser too much time or memory."""
    # The substitution below calls a function for each string or comment, so limit their number
    # first.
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
    # For each open bracket: its position, and the number of commas found directly inside it.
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
            return  # An unmatched bracket: the parser will report it.
        elif (closed := opened.pop())[1] > LIST:
            raise _on_line(bare, closed[0], f"has a list of {_MANY}")


def check_value(value: Any, key: str, depth: int = 0) -> None:
    """Check the limits on a parsed value. The depth limit also stops a dict that holds itself."""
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
