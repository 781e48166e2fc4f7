"""`--rename`: other words for the names in a table or a figure."""

import logging
import re
from collections.abc import Sequence

from estimators.errors import InputError
from orchestrator.rendering.readable import printable


class Renaming:
    """Replaces whole words in a text, and remembers which names it has found."""

    def __init__(self, pairs: Sequence[str] = ()) -> None:
        wanted = dict(map(_pair, pairs))
        # The longest name goes first, so that "mean area" wins over "mean".
        self._old = sorted(wanted, key=len, reverse=True)
        self._new = [printable(wanted[old]) for old in self._old]
        choices = "|".join(f"({_across_lines(old)})" for old in self._old)
        # A name is no whole word in `relative_bias`, even where a line breaks at the underscore.
        self._pattern = re.compile(rf"(?<!\w)(?<!_\n)(?:{choices})(?!\w)")
        self._found: set[int] = set()

    def __bool__(self) -> bool:
        return bool(self._old)

    def __call__(self, text: str) -> str:
        return self._pattern.sub(self._replacement, text) if self else text

    def _replacement(self, match: re.Match[str]) -> str:
        at = (match.lastindex or 1) - 1
        self._found.add(at)
        return self._new[at]

    def warn_of_unused(self, where: str) -> None:
        for at, old in enumerate(self._old):
            if at not in self._found:
                logging.getLogger("mcstudy").warning(
                    f"--rename: {old!r} is not in {where}. Give whole words, as they are shown."
                )


def _pair(text: str) -> tuple[str, str]:
    old, equals, new = (part.strip() for part in text.partition("="))
    if not (old and equals):
        raise InputError(f'--rename {text!r} must be OLD=NEW, such as --rename "rmse=RMSE".')
    if not any(map(str.isalpha, old)):
        raise InputError(f"--rename changes names, and {old!r} has no letter. Give a name.")
    return old, new


def _across_lines(name: str) -> str:
    """A pattern for a name, which a label may have broken into lines anywhere."""
    return r"\s+".join(r"\n?".join(map(re.escape, word)) for word in name.split())
