"""The hashes that name a run and its cells, blind to how values were spelt or ordered."""

import base64
import hashlib
import json
from collections.abc import Mapping
from typing import Any


def hash_values(values: Any) -> str:
    """128 bits in hexadecimal. Changing this would change every cell's streams."""
    text = json.dumps(whole_numbers(values), sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()[:32]


def cell_id(key: str) -> str:
    """Starts with a letter, so that no spreadsheet takes it for a number."""
    return "c" + base64.b32encode(bytes.fromhex(key)).decode().lower()[:10]


def whole_numbers(value: Any) -> Any:
    """The same values, with 3 for 3.0 throughout."""
    if isinstance(value, Mapping):
        return {name: whole_numbers(each) for name, each in value.items()}
    if isinstance(value, list | tuple):
        return [whole_numbers(each) for each in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value
