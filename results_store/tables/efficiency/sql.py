"""SQL expressions that can read nothing but the frame that they are applied to.

polars reads a file while it parses a subquery, and an entry of `[measures]` may come from someone
else's run. So the text is first cut into tokens here, by rules stricter than those of polars.
"""

import re
from dataclasses import dataclass

import polars as pl

from estimators.errors import InputError
from results_store.sql_arithmetic import rewritten

_TOKEN = re.compile(
    r"""\s+ | [\w.]+(?!['"\w.]) | '(?:[^'\\]|'')*'(?!") | "(?:[^"\\]|"")*"(?!')
    | \w+\.(?=") | -(?!-) | /(?!\*) | [(),+*%<>=!|:^~]""",
    re.VERBOSE,
)
_QUERY_WORDS = ("select", "with", "values", "table", "from")
_FILE_READER = re.compile(r"read_(csv|parquet|ipc|\w*json)\W*\(", re.IGNORECASE)
QUANTILES = ("median", "quantile_cont", "quantile_disc")
_AGGREGATES = (
    *QUANTILES,
    *("avg", "sum", "count", "min", "max", "corr", "covar", "covar_pop", "covar_samp"),
    *("stddev", "stddev_samp", "stdev", "stdev_samp", "var", "var_samp", "variance"),
)
_EXAMPLE = 'Write one such as "avg(abs(estimate - truth))".'


@dataclass(frozen=True)
class AggregateCall:
    """A call of an aggregate function, which takes the tokens from `start` up to `stop`."""

    function: str
    start: int
    stop: int
    arguments: list[str]
    #: The condition of its `FILTER (WHERE ...)`, or "true".
    condition: str


def expression(text: str) -> pl.Expr:
    """Raises `InputError` with words that follow the quoted text in a message."""
    checked = "".join(tokens(text))
    try:
        return pl.sql_expr(f"({rewritten(checked)})")
    except pl.exceptions.PolarsError as error:
        raise InputError(f"is not valid SQL: {problem_in(error)}.") from None


def aggregate(text: str) -> pl.Expr:
    """An expression that makes one value of many rows."""
    whole, rest = expression(text), tokens(text)
    if any(token.lower() == "over" for token in rest):
        raise InputError(f"has a window, OVER, so it is not one aggregate. {_EXAMPLE}")
    if not innermost_calls(rest):
        raise InputError(f"has no aggregate, such as avg, sum, stddev or median. {_EXAMPLE}")
    while calls := innermost_calls(rest):
        for call in reversed(calls):
            rest[call.start : call.stop] = ["1.0"]
    outside = pl.sql_expr(f"({''.join(rest)})").meta.root_names()
    if outside:
        raise InputError(
            f"is not one aggregate: {outside[0]} stands outside avg, sum and their "
            "like. Put it inside one, as in avg(truth)."
        )
    return whole


def tokens(text: str) -> list[str]:
    found: list[str] = []
    at, depth, previous = 0, 0, ""
    while at < len(text):
        if not (match := _TOKEN.match(text, at)):
            raise InputError(
                f"cannot be read from {text[at : at + 12]!r} on. Put text in 'single quotes' and "
                'odd column names in "double quotes", and leave out comments and semicolons.'
            )
        word, at = match[0].lower(), match.end()
        depth += (word == "(") - (word == ")")
        if depth < 0 or (word == "," and not depth):
            raise InputError("is not one expression. Check its brackets and commas.")
        if word in _QUERY_WORDS and (previous, word) != ("distinct", "from"):
            raise InputError(
                f"holds {word.upper()}, and may read only its own rows. Leave out the subquery, or "
                f'write "{match[0]}" if that is a column.'
            )
        found.append(match[0])
        previous = previous if word.isspace() else word
    if depth or not previous:
        raise InputError("is not one whole expression. Check its brackets.")
    if _FILE_READER.search(text):
        raise InputError("names a file, and may read only its own rows. Leave the file out.")
    return found


def innermost_calls(words: list[str]) -> list[AggregateCall]:
    """The calls of aggregates that hold no other, in order."""
    calls: list[AggregateCall] = []
    for start in reversed(range(len(words))):
        opening = _next(words, start + 1)
        if words[start].lower() not in _AGGREGATES or words[opening : opening + 1] != ["("]:
            continue
        arguments, stop = _bracketed(words, opening)
        condition, after = "true", _next(words, stop)
        if "".join(words[after : after + 1]).lower() == "filter":
            (clause, *_), stop = _bracketed(words, _next(words, after + 1))
            condition = clause.strip()[len("where") :]
        if not calls or calls[-1].start >= stop:
            calls.append(AggregateCall(words[start].lower(), start, stop, arguments, condition))
    return calls[::-1]


def problem_in(error: Exception) -> str:
    return str(error).strip().split("\n")[0].removeprefix("sql parser error: ").rstrip(".")


def _next(words: list[str], at: int) -> int:
    return at + (at < len(words) and words[at].isspace())


def _bracketed(words: list[str], opening: int) -> tuple[list[str], int]:
    """What stands between the commas of a bracket, and the place after its end."""
    arguments, depth = [""], 1
    for at in range(opening + 1, len(words)):
        depth += (words[at] == "(") - (words[at] == ")")
        if not depth:
            return arguments, at + 1
        if words[at] == "," and depth == 1:
            arguments.append("")
        else:
            arguments[-1] += words[at]
    return arguments, len(words)
