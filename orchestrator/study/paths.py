"""Paths that a user wrote. `os.path` takes any text, where `pathlib` raises at a long name."""

import os
from contextlib import suppress
from pathlib import Path

is_file = os.path.isfile


def path_from(folder: Path, text: str) -> Path:
    """With ~ for the home folder, and Windows' separators if no name holds them."""
    for each in (text, text.replace("\\", "/")):
        path = folder / each
        with suppress(RuntimeError, ValueError):  # ~name, where there is no such user.
            path = folder / Path(each).expanduser()
        if os.path.lexists(path):
            break
    return path


def names_beside(path: Path, suffix: str) -> list[str]:
    """What may have been meant in place of a file that is not there."""
    try:
        return sorted(each.name for each in path.parent.iterdir() if each.name.endswith(suffix))
    except (OSError, ValueError):
        return []
