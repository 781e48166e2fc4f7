"""`tables/NAME.parquet`: a finished table, reused until the study, the parts or the code change."""

import hashlib
import io
import json
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import polars as pl

from results_store.polars_names import parquet_bytes, parquet_metadata
from results_store.storage import Storage
from results_store.storage.protocol import Entry
from results_store.version import VERSION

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


def _with_checksum(content: bytes) -> bytes:
    """Fill in the footer's checksum field with the SHA-256 of all the other bytes of the file."""
    before, mark, rest = content.rpartition(_CHECKSUM)
    after = rest[len(_BLANK) :]
    return before + mark + hashlib.sha256(before + after).hexdigest().encode() + after


@cache
def code_digest() -> bytes:
    """A hash of the source of `estimators` and `results_store`, where all the formulas are.

    It is part of every cache key, so that cached figures are computed again after a formula has
    been corrected.
    """
    root = Path(__file__).parents[2]
    packages = ("estimators", "results_store")
    sources = sorted(file for name in packages for file in root.glob(f"{name}/**/*.py"))
    return hashlib.sha256(VERSION.encode() + b"".join(map(Path.read_bytes, sources))).digest()
