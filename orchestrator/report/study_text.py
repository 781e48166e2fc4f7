"""The study file that repeats a run, written from what the run recorded."""

import json
import re
from collections.abc import Mapping
from typing import Any

from results_store.manifest import Manifest

_NO_NONE = "# A study file cannot hold None. Give these keys to mcstudy.run as a dict.\n"


def study_text(manifest: Manifest) -> str:
    asked = manifest.asked
    top = {
        "kind": manifest.kind,
        "module": asked.get("module"),
        "methods": manifest.methods,
        "reference": manifest.reference,
        "seed": manifest.seed,
        "replicates": manifest.replicates,
        "level": manifest.level,
        "mcse": None if manifest.mcse == "general" else manifest.mcse,
        "timeout": manifest.timeout,
    }
    top = {key: value for key, value in top.items() if value is not None}
    tables = [
        ("[stop]", manifest.stop),
        *((f"[{name}]", keys) for name, keys in asked.items() if isinstance(keys, Mapping)),
    ]
    tables = [(header, keys) for header, keys in tables if keys]
    tables += [("[[grid]]", block) for block in asked.get("grid", ())]
    # Left out, a None would become the function's default, and the study another one.
    note = _NO_NONE if _holds_none([keys for _, keys in tables]) else ""
    sections = [f"{header}\n{_lines(keys)}" for header, keys in tables]
    return "\n".join([note + _lines(top), *sections])


def _holds_none(value: Any) -> bool:
    if isinstance(value, Mapping):
        value = list(value.values())
    return any(map(_holds_none, value)) if isinstance(value, list) else value is None


def _lines(keys: Mapping[str, Any] | None) -> str:
    return "".join(f"{pair}\n" for pair in _pairs(keys or {}))


def _pairs(keys: Mapping[str, Any]) -> list[str]:
    return [
        f"{key if re.fullmatch('[A-Za-z0-9_-]+', key) else _value(key)} = {_value(value)}"
        for key, value in keys.items()
    ]


def _value(value: Any) -> str:
    if isinstance(value, Mapping):
        return f"{{{', '.join(_pairs(value))}}}"
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    if value is None or isinstance(value, float):
        return repr(value)
    text = json.dumps(value, ensure_ascii=False)
    return "".join(mark if mark.isprintable() else f"\\U{ord(mark):08X}" for mark in text)
