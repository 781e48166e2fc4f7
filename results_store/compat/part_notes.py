"""Reads the notes of a part from an earlier release, which stored only their text."""

import re
from collections.abc import Iterable

#: Every such note starts with the place of a function, such as "model.py: line 7: mean ".
_FUNCTION = re.compile(r"(?:: line \d+)?: (\S+) ")


def with_functions(notes: Iterable[str]) -> dict[str, str]:
    """Map each note to the name of the function that it is about."""
    return {note: found[1] if (found := _FUNCTION.search(note)) else "" for note in notes}
