"""Paths that a user wrote.

`os.path` is used to test them, because `pathlib` raises an error if a name is too long.
"""

import os
from contextlib import suppress
from pathlib import Path

is_file = os.path.isfile


def path_from(folder: Path, text: str) -> Path:
    """The path that `text` names, relative to `folder`, with ~ expanded to the home folder.

    If no such file exists, backslashes are read as Windows separators.
    """
    for each in (text, text.replace("\\", "/")):
        path = folder / each
        with suppress(RuntimeError, ValueError):  # ~name, where there is no such user.
            path = folder / Path(each).expanduser()
        if os.path.lexists(path):
            break
    return path


def names_beside(path: Path, suffix: str) -> list[str]:
    """The names of the files with this suffix in the folder of `path`, to suggest for a typo."""
    try:
        return sorted(each.name for each in path.parent.iterdir() if each.name.endswith(suffix))
    except (OSError, ValueError):
        return []
