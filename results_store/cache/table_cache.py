"""`tables/NAME.parquet`: a finished table, reused until the study, the parts or the code change."""

import hashlib
import io
import json
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import polars as pl

from results_store.manifest import read_encoded
from results_store.parts.listing import list_parts
from results_store.polars_names import parquet_bytes, parquet_metadata
from results_store.storage import Storage
from results_store.storage.protocol import Entry
from results_store.version import code_digest

_CHECKSUM, _BLANK = b'"checksum": "', "0" * 64


def cache_key(manifest: bytes, parts: Mapping[str, Entry]) -> str:
    sizes = json.dumps({name: entry.size for name, entry in parts.items()})
    return hashlib.sha256(code_digest() + manifest + sizes.encode()).hexdigest()


def load(
    storage: Storage, name: str, key: str, folder: str = "tables"
) -> tuple[pl.DataFrame, Any] | None:
    """The table and its notes, unless the file is missing, stale or damaged."""
    try:
        content = storage.read(f"{folder}/{name}.parquet")
    except FileNotFoundError:
        return None
    # Checked before it is parsed, since a damaged footer can make polars panic.
    if _with_checksum(content) != content:
        return None
    footer = json.loads(parquet_metadata(content)["mcstudy"])
    if footer["stamp"] != key:
        return None
    return pl.read_parquet(io.BytesIO(content)), footer["notes"]


def save(
    storage: Storage, name: str, key: str, table: pl.DataFrame, notes: Any, folder: str = "tables"
) -> None:
    footer = {"stamp": key, "notes": notes, "checksum": _BLANK}
    content = parquet_bytes(table, {"mcstudy": json.dumps(footer)})
    storage.write(f"{folder}/{name}.parquet", _with_checksum(content))


def drop_outdated_tables(storage: Storage, all_of_them: bool = False) -> None:
    """Other tools read `tables/` as it is, so no file may stay there once the run has changed."""
    names = [name for name in storage.list("tables") if name.endswith(".parquet")]
    key = cache_key(read_encoded(storage), list_parts(storage)) if names and not all_of_them else ""
    for name in names:
        with suppress(FileNotFoundError):
            # A file without our footer is the user's own.
            content = storage.read(f"tables/{name}")
            if b'"stamp": "' in content and (not key or key.encode() not in content):
                storage.delete(f"tables/{name}")


def _with_checksum(content: bytes) -> bytes:
    """Fill in the footer's checksum field with the SHA-256 of all the other bytes of the file."""
    before, mark, rest = content.rpartition(_CHECKSUM)
    after = rest[len(_BLANK) :]
    return before + mark + hashlib.sha256(before + after).hexdigest().encode() + after
