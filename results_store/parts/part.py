"""Writes and reads one part: a Parquet file whose footer says which replicates it holds.

A part's name ends in its size and checksum. So a listing reveals a truncated file, and reading
reveals a changed bit. The part's failures are in a file of the same name under `failures/`, which
is written first.
"""

import base64
import json
import re
import zlib
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from estimators.errors import InputError
from results_store.compat.part_notes import with_functions
from results_store.compat.part_warnings import counted_warnings
from results_store.parameter_columns import as_type
from results_store.parts.listing import REPLICATES, SPARE
from results_store.parts.schemas import ColumnTypes
from results_store.parts.warning_rows import WARNINGS
from results_store.storage import Storage

ARROW_TYPES = {"bool": pa.bool_(), "int": pa.int64(), "float": pa.float64(), "str": pa.string()}
FAILURES = pa.schema(
    [("cell", pa.string()), ("replicate", pa.int64())]
    + [(name, pa.string()) for name in ("method", "error", "message", "traceback")]
)
#: The `error` of a method that ran to its end, and gave no estimate, p-value or interval.
NOT_FINITE = "NonFiniteEstimate"
#: The version of the rules by which a part's rows and failures were recorded.
#: 0: A non-finite estimate discarded all other figures of a user's method. In a built-in kind, it
#:    was not recorded as a failure.
#: 1: A failure was stored even if a signal or a lack of memory had caused it. The text of warnings
#:    was not stored.
REVISION = 2
#: Keys in the Parquet metadata. The second holds a small Parquet file of `WARNINGS`, in base 64.
_FOOTER, _WARNINGS = b"mcstudy", b"mcstudy.warnings"
_SIZE_AND_CHECKSUM = re.compile(r"-(\d+)-([0-9a-f]{8})\.parquet$")
_TAIL_BYTES = 1 << 14
_KEYS = ("cell", "replicate", "method", "estimand", "step")


class DamagedPart(Exception):
    """Its arguments are the part's name and what is wrong."""

    @property
    def name(self) -> str:
        return str(self.args[0])

    def __str__(self) -> str:
        return str(self.args[1])


class DoneSpan(NamedTuple):
    """A span that was run, whether or not its replicates failed."""

    cell: str
    start: int
    stop: int
    seconds: float
    #: The first replicate of the span that did not end in errors alone. None if there is none.
    first_success: int | None


class Origin(NamedTuple):
    """How a user's functions made a part's rows of one cell."""

    #: See `results_store.parts.method_versions`.
    versions: Mapping[str, str]
    #: The methods that returned a truth of their own.
    own_truths: Sequence[str]
    #: For each method: its calls, and the sums of their seconds per replicate and of the squares.
    timings: Mapping[str, Sequence[float]]
    #: None in a part from before format 3.
    column_types: ColumnTypes | None = None


@dataclass(frozen=True, slots=True)
class Part:
    #: Its path in the run.
    name: str
    spans: tuple[DoneSpan, ...]
    #: How often its rows have been rewritten.
    generation: int
    #: The columns that hold parameters, and all the others, with their types.
    parameters: pa.Schema
    results: pa.Schema
    #: The size of its rows in memory, without the parameter columns.
    nbytes: int
    #: The size and checksum of its file of failures.
    failures: tuple[int, int] | None
    revision: int = REVISION
    #: Advice for the user that came up while the rows were computed. Each text maps to the name of
    #: the function that it is about.
    notes: Mapping[str, str] = field(default_factory=dict, compare=False)
    #: By cell. Empty for a built-in kind, and in a part from format 1.
    origins: Mapping[str, Origin] = field(default_factory=dict, compare=False)
    #: By cell, the number of replicates in which something failed. None in a part from format 1.
    failed: Mapping[str, int] | None = field(default=None, compare=False)
    #: Whether it stores any warnings; see `read_warnings`.
    has_warnings: bool = False

    @property
    def failures_name(self) -> str:
        return failures_of(self.name)

    @property
    def size(self) -> int:
        """The file's size in bytes, taken from its name. 0 if the file has been renamed."""
        return int(named[1]) if (named := _SIZE_AND_CHECKSUM.search(self.name)) else 0


def failures_of(name: str) -> str:
    folder, file = name.split("/")
    return f"failures/{file}" if folder == REPLICATES else f"{SPARE}/failures/{file}"


def parameter_schema(types: Mapping[str, str]) -> pa.Schema:
    return pa.schema([(name, ARROW_TYPES[type_name]) for name, type_name in types.items()])


def with_parameters(
    rows: pa.Table, cells: Mapping[str, Mapping[str, Any]], types: Mapping[str, str]
) -> pa.Table:
    """Insert the parameter columns after `cell` and `replicate`.

    `cell` must be dictionary-encoded.
    """
    ids = rows["cell"].combine_chunks()
    codes = ids.indices.to_numpy()
    present = [cells.get(id, {}) for id in ids.dictionary.to_pylist()]
    for position, (name, type_name) in enumerate(types.items(), start=2):
        if name in rows.column_names:
            raise InputError(f"{name} is both a parameter and a result. Rename one of the two.")
        values = [as_type(parameters.get(name), type_name) for parameters in present]
        distinct = {v: i for i, v in enumerate(dict.fromkeys(v for v in values if v is not None))}
        recoded = np.array([distinct.get(value, -1) for value in values], np.int32)[codes]
        column = pa.DictionaryArray.from_arrays(
            pa.array(recoded, mask=recoded < 0 if None in values else None),
            pa.array(list(distinct), ARROW_TYPES[type_name]),
        )
        rows = rows.add_column(position, name, column)
    return rows


def write_part(
    storage: Storage,
    identity: str,
    spans: Sequence[DoneSpan],
    rows: pa.Table,
    parameters: Sequence[str],
    failures: pa.Table,
    folder: str = REPLICATES,
    generation: int = 0,
    revision: int = REVISION,
    notes: Mapping[str, str] | None = None,
    origins: Mapping[str, Origin] | None = None,
    warnings: pa.Table | None = None,
) -> Part:
    failed = _encode(failures, {}) if failures.num_rows else None
    footer = {
        "identity": identity,
        "generation": generation,
        "spans": spans,
        "parameters": list(parameters),
        "weight": rows.drop_columns(list(parameters)).nbytes if rows.num_rows else 0,
        "failures": (len(failed), zlib.crc32(failed)) if failed else None,
        "revision": revision,
        "notes": notes or {},
        "origins": origins or {},
        "has_warnings": bool(warnings),
        "failed": Counter(
            cell for cell, _ in {*zip(*failures.select([0, 1]).to_pydict().values(), strict=True)}
        ),
    }
    metadata = {_FOOTER: json.dumps(footer)}
    if warnings:
        metadata[_WARNINGS] = base64.b64encode(_encode(warnings, {})).decode()
    content = _encode(rows, metadata, [*_KEYS, *parameters])
    file = f"{spans[0].cell}-{spans[0].start:012}-{len(content)}-{zlib.crc32(content):08x}.parquet"
    part = _described(f"{folder}/{file}", content, identity)
    if failed:
        storage.write(part.failures_name, failed)
    storage.write(part.name, content)
    return part


def inspect_part(storage: Storage, name: str, size: int, identity: str, thorough: bool) -> Part:
    """Read a part's footer. With `thorough`, check every byte of the part first."""
    named = _SIZE_AND_CHECKSUM.search(name)
    if named and int(named[1]) != size:
        raise DamagedPart(name, f"it has {size} bytes of {named[1]}")
    is_whole = thorough or size <= _TAIL_BYTES
    tail = b"" if is_whole else storage.read(name, size - _TAIL_BYTES)
    if len(tail) < int.from_bytes(tail[-8:-4], "little") + 8:
        tail = checked_bytes(storage, name)
    part = _described(name, tail, identity)
    if part.failures:
        checked_failures(storage, part)
    return part


def checked_bytes(storage: Storage, name: str) -> bytes:
    content, named = storage.read(name), _SIZE_AND_CHECKSUM.search(name)
    if named and (len(content), zlib.crc32(content)) != (int(named[1]), int(named[2], 16)):
        raise DamagedPart(name, "its checksum is wrong")
    return content


def checked_failures(storage: Storage, part: Part) -> bytes:
    try:
        failed = storage.read(part.failures_name)
    except FileNotFoundError:
        storage.read(part.name, part.size)  # Raises if the part has gone too, which is no damage.
        failed = b""
    if (len(failed), zlib.crc32(failed)) != part.failures:
        raise DamagedPart(part.name, f"{part.failures_name} is missing or damaged")
    return failed


def read_rows(storage: Storage, part: Part) -> pa.Table:
    """Read a part's result columns, without the parameter columns."""
    return _decode(checked_bytes(storage, part.name), part.results.names)


def read_failures(storage: Storage, part: Part) -> pa.Table:
    if not part.failures:
        return FAILURES.empty_table()
    return _decode(checked_failures(storage, part), FAILURES.names)


def read_warnings(storage: Storage, part: Part) -> pa.Table:
    if part.has_warnings:
        metadata = pq.read_metadata(pa.BufferReader(checked_bytes(storage, part.name))).metadata
        return _decode(base64.b64decode(metadata[_WARNINGS]), WARNINGS.names)
    if part.revision < 2 and part.nbytes and "warnings" in part.results.names:
        return counted_warnings(read_rows(storage, part))
    return WARNINGS.empty_table()


def _decode(content: bytes, columns: list[str]) -> pa.Table:
    return pq.ParquetFile(pa.BufferReader(content)).read(columns).replace_schema_metadata()


def encoded_size(rows: pa.Table) -> int:
    return len(_encode(rows, {}))


def _encode(rows: pa.Table, footer: Mapping[bytes, str], keys: Sequence[str] = ()) -> bytes:
    sink = pa.BufferOutputStream()
    # Without Arrow's own schema in the file, every reader sees labels as plain text.
    with pq.ParquetWriter(
        sink,
        rows.schema,
        store_schema=False,
        compression="zstd",
        # Level −1 still compresses repeated values. It skips entropy coding, which gains little on
        # real numbers.
        compression_level={f.name: -1 for f in rows.schema if pa.types.is_floating(f.type)},
        use_dictionary=[f.name for f in rows.schema if pa.types.is_dictionary(f.type)],
        column_encoding={"replicate": "DELTA_BINARY_PACKED"},
        # Statistics let other query engines skip the parts that a query does not need.
        write_statistics=[name for name in keys if name in rows.schema.names],
        write_batch_size=1 << 14,
    ) as writer:
        writer.write_table(rows, row_group_size=1 << 18)
        writer.add_key_value_metadata(dict(footer))
    return sink.getvalue().to_pybytes()


def _described(name: str, tail: bytes, identity: str) -> Part:
    try:
        metadata = pq.read_metadata(pa.BufferReader(tail))
        footer = json.loads(metadata.metadata[_FOOTER])
        schema = metadata.schema.to_arrow_schema().remove_metadata()
        if footer["identity"] != identity:
            raise DamagedPart(name, "it belongs to another run")
        schemas = split_schema(schema.serialize().to_pybytes(), tuple(footer["parameters"]))
        return part_of(name, footer, *schemas)
    except (OSError, ValueError, KeyError, TypeError, pa.ArrowException):
        raise DamagedPart(name, "it has no footer that mcstudy wrote") from None


def part_of(
    name: str, footer: Mapping[str, Any], parameters: pa.Schema, results: pa.Schema
) -> Part:
    notes = footer.get("notes", {})
    return Part(
        name,
        tuple(DoneSpan(*span) for span in footer["spans"]),
        footer["generation"],
        parameters,
        results,
        footer["weight"],
        tuple(footer["failures"]) if footer["failures"] else None,
        footer.get("revision", 0),
        notes if isinstance(notes, dict) else with_functions(notes),
        {cell: Origin(*each) for cell, each in footer.get("origins", {}).items()},
        footer.get("failed"),
        footer.get("has_warnings", False),
    )


@cache
def split_schema(serialised: bytes, parameters: tuple[str, ...]) -> tuple[pa.Schema, pa.Schema]:
    """Cached, so that thousands of parts share one pair of schemas."""
    schema = pa.ipc.read_schema(pa.py_buffer(serialised))
    return (
        pa.schema([each for each in schema if each.name in parameters]),
        pa.schema([each for each in schema if each.name not in parameters]),
    )
