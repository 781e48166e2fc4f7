"""The one error that means "the input is at fault", and the wording of its suggestions."""

import difflib
import re
import shlex
import sys
from collections.abc import Iterable


class InputError(ValueError):
    """Raised for bad input. It is a `ValueError`, whose message says what to correct and where.

    Examples
    --------
    >>> import mcstudy
    >>> try:
    ...     mcstudy.run({"kind": "pyhton", "seed": 1, "replicates": 10}, "runs/typo")
    ... except mcstudy.InputError as error:
    ...     print("Did you mean 'python'?" in str(error))
    True
    """


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the known name nearest to `word`, or else lists them all."""
    by_lower = {name.lower(): name for name in known}
    if nearest := difflib.get_close_matches(word.lower(), by_lower, n=1):
        return f"Did you mean {by_lower[nearest[0]]!r}?"
    return f"Choose from: {', '.join(by_lower.values())}." if by_lower else ""


def shell_word(word: str) -> str:
    """`word` as it must be typed in a suggested command."""
    if sys.platform != "win32":
        return shlex.quote(word)
    # Double quotes are the only ones that both cmd and PowerShell understand.
    return word if re.fullmatch(r"[\w+=:,./\\-]+", word, re.ASCII) else f'"{word}"'
