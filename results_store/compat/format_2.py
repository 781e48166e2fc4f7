"""Formats 1 and 2 do not list a user's data files apart from the modules."""

from typing import Any

FILE_LABEL = "the file "


def upgraded_code(code: dict[str, Any], written: int) -> dict[str, Any]:
    """The fields of a `CodeRecord`, from those that the format `written` stored."""
    labels = [label for label in code["fingerprints"] if label.startswith(FILE_LABEL)]
    return code | {"data": [label.removeprefix(FILE_LABEL) for label in labels], "format": written}
