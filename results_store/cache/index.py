"""`parts.index`: a copy of the footers of checked parts, so that a reader need not open each part.

The index is only a cache. The folder's listing decides which parts exist, and a part's checksum is
still tested when its rows are read.
"""

import base64
import gzip
import json
import zlib
from collections.abc import Iterable
from typing import NamedTuple

import pyarrow as pa

from results_store.parts.part import Part, part_of, split_schema
from results_store.storage import Storage
from results_store.storage.protocol import Entry

NAME = "parts.index"
_LAYOUT = 1
# The keys of a part's footer, in the order in which the index stores their values.
_FIELDS = (
    "spans",
    "generation",
    "weight",
    "failures",
    "revision",
    "notes",
    "origins",
    "failed",
    "has_warnings",
)
_ATTRIBUTES = tuple("nbytes" if name == "weight" else name for name in _FIELDS)


class Listed(NamedTuple):
    """The size and date of a part and of its file of failures."""

    part: Entry
    failures: Entry

    @property
    def sizes(self) -> tuple[int, int]:
        return self.part.size, self.failures.size


def read_index(storage: Storage, identity: str) -> list[tuple[Part, Listed]]:
    """The indexed parts, each with its size and date at the time when it was checked.

    Returns an empty list if the index is missing, damaged or from another run.
    """
    try:
        # gzip tests its own checksum, so a damaged index raises an error here.
        index = json.loads(gzip.decompress(storage.read(NAME)))
        if (index["layout"], index["identity"]) != (_LAYOUT, identity):
            return []
        schemas = [
            split_schema(base64.b64decode(schema), tuple(parameters))
            for schema, parameters in index["schemas"]
        ]
        return [
            (
                part_of(name, dict(zip(_FIELDS, values, strict=True)), *schemas[number]),
                Listed(Entry(*own), Entry(*failures)),
            )
            for name, number, (own, failures), *values in index["parts"]
        ]
    except (FileNotFoundError, gzip.BadGzipFile, EOFError, zlib.error):
        return []
    except (ValueError, LookupError, TypeError, AttributeError, pa.ArrowException):
        return []


def write_index(storage: Storage, identity: str, sound: Iterable[tuple[Part, Listed]]) -> None:
    numbers: dict[tuple[int, int], int] = {}
    schemas: list[object] = []
    parts = []
    for part, listed in sound:
        if (key := (id(part.parameters), id(part.results))) not in numbers:
            numbers[key] = len(schemas)
            both = pa.schema([*part.parameters, *part.results]).serialize().to_pybytes()
            schemas.append([base64.b64encode(both).decode(), part.parameters.names])
        values = (getattr(part, name) for name in _ATTRIBUTES)
        parts.append([part.name, numbers[key], listed, *values])
    index = {"layout": _LAYOUT, "identity": identity, "schemas": schemas, "parts": parts}
    storage.write(NAME, gzip.compress(json.dumps(index).encode(), 1, mtime=0))
