"""`study.json`: everything that a run needs to describe itself."""

import hashlib
import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from estimators.errors import InputError
from results_store.compat.format_1 import is_consistent
from results_store.compat.format_2 import upgraded_code
from results_store.parts.listing import REPLICATES
from results_store.storage import Storage, StorageError
from results_store.version import FORMAT, VERSION

NAME = "study.json"
#: In `CodeRecord.reached`: what makes the data, and a truth that is the same in a whole cell.
DATA, TRUTH = "generate", "truth"
#: The estimand's name where the user gives it none.
ONLY_ESTIMAND = "value"
_CHECKSUM = b'  "checksum": "'
_PART = re.compile(r"c\w{10}-\d+-\d+-[0-9a-f]{8}\.parquet")
_MEND = "Restore it from a copy, or run the same study again to rebuild it."

#: The state of a cell once it has its `target` replicates. It is "unfinished" until `[stop]` has
#: decided whether the cell needs more.
Verdict = Literal["complete", "unfinished", "capped", "abandoned"]


class LostManifest(InputError):
    """A run's `study.json` is missing or damaged."""


@dataclass(frozen=True)
class CellRecord:
    id: str
    #: The hash of the cell's values in hexadecimal, which keys its streams.
    key: str
    parameters: Mapping[str, Any]
    methods: list[str]
    #: Files of arrays under `inputs/`, where the cell has them.
    data: str | None
    prepared: str | None
    #: The block size, and whether a replicate can be computed without the rest of its block.
    block: int
    divisible: bool
    target: int
    verdict: Verdict


@dataclass(frozen=True)
class CodeRecord:
    """The user's code, of which the run keeps a copy under `inputs/code/`."""

    #: The file that defines the functions, and the folder in which it stood.
    main: str
    folder: str
    files: list[str]
    #: A hash of each definition as it is now, and of each named data file as it first was. The keys
    #: are from `orchestrator/study/fingerprints/labels.py`.
    fingerprints: dict[str, str]
    #: For `DATA`, `TRUTH` and each method's function: the hashes of the definitions that it
    #: reaches, and of its files that no longer have their first content.
    reached: dict[str, dict[str, str]] = field(default_factory=dict)
    #: In a run that began in format 1: the versions that made the parts from that time.
    first_versions: dict[str, str] = field(default_factory=dict)
    #: For each of `files`, the path of its copy in the run, and its SHA-256.
    copies: dict[str, list[str]] = field(default_factory=dict)
    #: See `UserCode`.
    data: list[str] = field(default_factory=list)
    places: dict[str, str] = field(default_factory=dict)
    r_module: str = ""
    #: The hash that each named or observed file had when the study was last run.
    watched: dict[str, str] = field(default_factory=dict)
    #: How often `--recompute` has named each function.
    recomputed: dict[str, int] = field(default_factory=dict)
    #: The versions that the run has used of each library that the code loads, the latest last.
    libraries: dict[str, list[str]] = field(default_factory=dict)
    #: The format whose rules gave `reached`.
    format: int = FORMAT
    #: For each function: the version under which an older format stored its rows, by the version
    #: that the same code has under today's rules.
    aliases: dict[str, dict[str, str]] = field(default_factory=dict)

    def path_of(self, file: str) -> str:
        return self.copies[file][0] if file in self.copies else f"inputs/code/{file}"

    def libraries_in_words(self) -> str:
        return ", ".join(f"{name} {' then '.join(each)}" for name, each in self.libraries.items())

    def versions(self) -> dict[str, str]:
        """One hash for each entry of `reached`."""
        now = {name: _digest(each)[:12] for name, each in self.reached.items()}
        return {name: self.aliases.get(name, {}).get(each, each) for name, each in now.items()}


@dataclass(frozen=True)
class Manifest:
    name: str
    kind: str
    kind_version: int
    seed: int
    replicates: int
    methods: list[str] | None
    reference: str | None
    level: float
    mcse: str
    timeout: float | None
    stop: dict[str, float]
    #: The study's `[parameters]`, `[[grid]]` and `[read]`, as it gave them.
    asked: dict[str, Any]
    #: A hash of what may not change. A part with another identity is never counted.
    identity: str
    #: The SHA-256 of each data file, by the name of its copy under `inputs/`.
    files: dict[str, str]
    #: For each way in which the study selects values from data files: the files' names, by the hash
    #: of the selected values.
    selections: dict[str, dict[str, str]]
    code: CodeRecord | None
    #: Library versions and processor, for each setting that the run was computed in.
    versions: list[dict[str, str]]
    tables: list[str]
    cells: list[CellRecord]
    #: For each variant of a tuned method, by its name: the values that its function is given.
    variants: dict[str, dict[str, Any]] = field(default_factory=dict)


def function_of(method: str, variants: Mapping[str, object]) -> str:
    """The variant `trimmed(cut=0.1)` is the function `trimmed`."""
    return method.partition("(")[0] if method in variants else method


def encode(manifest: Manifest) -> bytes:
    head = {"format": FORMAT, **vars(manifest), "code": manifest.code and vars(manifest.code)}
    del head["cells"]
    cells = ",\n".join(f"    {json.dumps(vars(cell))}" for cell in manifest.cells)
    # Each cell takes one line, so that a large grid stays readable.
    body = f'{json.dumps(head, indent=2)[:-2]},\n  "cells": [\n{cells}\n  ],\n'.encode()
    return body + _CHECKSUM + hashlib.sha256(body).hexdigest().encode() + b'"\n}\n'


def _digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


def _is_as_written(encoded: bytes) -> bool:
    """Whether the checksum is right. Line endings are ignored, since Git may change them."""
    body, _, rest = encoded.replace(b"\r\n", b"\n").rpartition(_CHECKSUM)
    return rest[:64] == hashlib.sha256(body).hexdigest().encode()


def read_manifest(storage: Storage) -> Manifest:
    return decode(read_encoded(storage), storage.location)


def has_parts(storage: Storage) -> bool:
    """Whether a folder holds replicates under the names that mcstudy gives them."""
    return REPLICATES in storage.list() and any(map(_PART.fullmatch, storage.list(REPLICATES)))


def read_encoded(storage: Storage) -> bytes:
    try:
        return storage.read(NAME)
    except (FileNotFoundError, StorageError) as error:
        if isinstance(error, StorageError) and not isinstance(error.__cause__, NotADirectoryError):
            raise
        if isinstance(error, FileNotFoundError) and has_parts(storage):
            raise LostManifest(f"{storage.location}: {NAME} is missing. {_MEND}") from None
        raise InputError(
            f"{storage.location} is not a run: it holds no {NAME}. "
            "Name the folder that `mcstudy run` wrote, such as runs/NAME."
        ) from None


def decode(encoded: bytes, location: str) -> Manifest:
    try:
        fields = json.loads(encoded)
        written = fields.pop("format")
        if written <= FORMAT:
            has_checksum = fields.pop("checksum", None) or written != 1
            if not (_is_as_written(encoded) if has_checksum else is_consistent(fields)):
                raise ValueError
            cells = [CellRecord(**cell) for cell in fields.pop("cells")]
            code = fields.pop("code")
            code = upgraded_code(code, written) if code and written < 3 else code
            return Manifest(**fields, code=CodeRecord(**code) if code else None, cells=cells)
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise LostManifest(
            f"{location}: {NAME} is damaged or has been edited, or was not written by mcstudy. "
            + _MEND
        ) from None
    raise InputError(
        f"{location}: {NAME} has format {written}, and mcstudy {VERSION} reads up to format "
        f"{FORMAT}. Upgrade mcstudy to open this run."
    )
