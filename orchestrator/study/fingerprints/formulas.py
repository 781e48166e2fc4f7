"""Finds the names in strings that a library may evaluate, such as "y ~ winsor(x)" or "y < @CUT"."""

import re
from collections.abc import Iterator

_OPERATOR = re.compile(r"[~(@+*<>=]")
_NAME = re.compile(r"(?<![\w.])([^\W\d]\w*(?:\.\w+)*)(\s*\()?")


def names_in(text: str) -> Iterator[tuple[str, bool]]:
    """Each name, with its dots, and whether it is called. Text with no operator has no names."""
    for name, bracket in _NAME.findall(text) if _OPERATOR.search(text) else ():
        yield name, bool(bracket)
