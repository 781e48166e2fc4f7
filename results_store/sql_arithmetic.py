"""Gives SQL the same arithmetic in `query`, `[measures]`, `--where` and `--keep`.

Left to itself, polars gives wrong numbers in two ways. It adds up true and false as unsigned
integers, so that a negative difference becomes about four billion. And it reads 1.0 as a decimal,
so that 1.0 / 3 is rounded to seven places. Every SQL text is therefore rewritten here first.
"""

import re
from typing import TypeVar

import polars as pl

Frame = TypeVar("Frame", pl.DataFrame, pl.LazyFrame)

_TOKEN = re.compile(
    r"""(?P<blank> \s+ | --[^\n]* | /\*.*?\*/ )
    | (?P<quoted> [eE]'(?:[^'\\]|\\.|'')*' | '[^']*' | "[^"]*" | `[^`]*`
        | \$(?P<tag>\w*)\$.*?\$(?P=tag)\$ )
    | (?P<decimal> (?:[0-9]+\.[0-9]*|\.[0-9]+)(?![\w.]) )
    | (?P<word> [0-9.]+[eE][-+][0-9]+ | \w[\w.]* )
    | (?P<sign> -> | . )""",
    re.VERBOSE | re.DOTALL,
)
#: Adding this changes no number, but makes an integer or a truth value a signed 64-bit integer.
_SIGNED = " + CAST(0 AS BIGINT)"
#: Nothing can be added to a time, so subtraction is left alone in a text with one of these words.
_TIMES = {"interval", "time", "timestamp", "datetime", "strptime"}
_NARROW = (pl.Int8, pl.Int16, pl.Int32, pl.UInt8, pl.UInt16, pl.UInt32)


def rewritten(sql: str) -> str:
    """The same SQL, in which decimals are floats, and sums and differences are signed."""
    tokens = [(found.lastgroup, found[0]) for found in _TOKEN.finditer(sql)]
    has_times = any(text.lower() in _TIMES for _, text in tokens)
    pieces: list[str] = []
    # For each open bracket, whether it holds the argument of a sum.
    in_sum: list[bool] = []
    previous, follows_value = "", False
    for kind, text in tokens:
        word = text.lower()
        if kind == "decimal":
            text += "e0"
        elif word == "(":
            in_sum.append(previous == "sum")
            text += "(" * in_sum[-1]
        elif word in ("distinct", "all") and previous == "(" and in_sum[-1]:
            pieces[len(pieces) - 1 - pieces[::-1].index("((")] = "("
            text += " ("
        elif word == ")" and in_sum and in_sum.pop():
            text = f"){_SIGNED})"
        elif word == "-" and follows_value and not has_times:
            text = f"{_SIGNED} -"
        pieces.append(text)
        if kind != "blank":
            previous = word
            follows_value = word == ")" or (kind != "sign" and word not in ("select", "distinct"))
    return "".join(pieces)


def widened(frame: Frame) -> Frame:
    """The frame with 64-bit signed integers in place of narrower ones, which would overflow."""
    narrow = {name: pl.Int64 for name, dtype in frame.collect_schema().items() if dtype in _NARROW}
    return frame.cast(narrow) if narrow else frame  # type: ignore[arg-type]
