"""`tables/NAME.parquet`: a built table, used again for as long as nothing behind it changes."""

import hashlib
import io
import json
from collections.abc import Mapping
from functools import cache
from pathlib import Path

import polars as pl

from results_store.storage import Storage
from results_store.version import VERSION


def stamp(manifest: bytes, parts: Mapping[str, int]) -> str:
    return hashlib.sha256(_builders() + manifest + json.dumps(parts).encode()).hexdigest()


def load(storage: Storage, name: str, stamp: str) -> tuple[pl.DataFrame, list[str]] | None:
    """The table and its notes, unless the file is missing, stale or damaged."""
    try:
        content = storage.read(f"tables/{name}.parquet")
        footer = json.loads(pl.read_parquet_metadata(io.BytesIO(content))["mcstudy"])
        if footer["stamp"] == stamp and footer["checksum"] == _checksum(content):
            return pl.read_parquet(io.BytesIO(content)), footer["notes"]
    except (FileNotFoundError, KeyError, ValueError, pl.exceptions.PolarsError):
        pass
    return None


def save(storage: Storage, name: str, stamp: str, table: pl.DataFrame, notes: list[str]) -> None:
    def encode(checksum: str) -> bytes:
        buffer = io.BytesIO()
        footer = {"stamp": stamp, "notes": notes, "checksum": checksum}
        table.write_parquet(buffer, metadata={"mcstudy": json.dumps(footer)})
        return buffer.getvalue()

    storage.write(f"tables/{name}.parquet", encode(_checksum(encode(""))))


def _checksum(content: bytes) -> str:
    """Of the data alone, which end where the footer starts."""
    footer_bytes = int.from_bytes(content[-8:-4], "little") + 8
    return hashlib.sha256(content[:-footer_bytes]).hexdigest()


@cache
def _builders() -> bytes:
    """A corrected formula must not leave old figures on show, so the source is in the stamp.

    It is the whole of both packages that can hold a formula.
    """
    root = Path(__file__).parents[2]
    packages = ("estimators", "results_store")
    sources = sorted(file for name in packages for file in root.glob(f"{name}/**/*.py"))
    return hashlib.sha256(VERSION.encode() + b"".join(map(Path.read_bytes, sources))).digest()
