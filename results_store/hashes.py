"""The hashes that identify a run and its cells.

A hash does not depend on the order of keys, or on whether a number is written 3 or 3.0.
"""

import base64
import hashlib
import json
from collections.abc import Mapping
from typing import Any


def hash_values(values: Any) -> str:
    """A 128-bit hash in hexadecimal. Never change it: every cell's random streams depend on it."""
    text = json.dumps(whole_numbers(values), sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()[:32]


def cell_id(key: str) -> str:
    """A cell's short id. It starts with a letter, so that spreadsheets do not read a number."""
    return "c" + base64.b32encode(bytes.fromhex(key)).decode().lower()[:10]


def whole_numbers(value: Any) -> Any:
    """Replace every whole float by an integer (3.0 by 3), inside lists and dicts too."""
    if isinstance(value, Mapping):
        return {name: whole_numbers(each) for name, each in value.items()}
    if isinstance(value, list | tuple):
        return [whole_numbers(each) for each in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value
