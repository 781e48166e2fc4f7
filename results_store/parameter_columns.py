"""How cells' parameters become columns, in parts and in tables."""

import json
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from results_store.manifest import CellRecord

if TYPE_CHECKING:
    from results_store.tables.source import SourceCell

#: A parameter that is a numpy array is stored as a dict with this single key.
ARRAY = "$array"


def parameter_types(cells: Sequence["CellRecord | SourceCell"]) -> dict[str, str]:
    """For each parameter, a type that fits all its values: bool, int, float, str or list."""
    seen: dict[str, set[str]] = {}
    for cell in cells:
        for name, value in cell.parameters.items():
            types = seen.setdefault(name, set())
            if value is not None:
                types.add(_type_of(value))
    return {name: _widest(types) for name, types in seen.items() if types}


def tuning_columns(
    variants: Mapping[str, Mapping[str, Any]],
) -> dict[str, tuple[str, dict[str, Any]]]:
    """For each tuning parameter: the type of its column, and its value for each method."""
    columns = {}
    for name in sorted({name for values in variants.values() for name in values}):
        given = {method: values[name] for method, values in variants.items() if name in values}
        type_name = _widest({_type_of(value) for value in given.values() if value is not None})
        type_name = "str" if type_name == "list" else type_name
        columns[name] = type_name, {k: as_type(value, type_name) for k, value in given.items()}
    return columns


def applying(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """The parameters that apply to a cell. The others have the value None."""
    return {name: value for name, value in parameters.items() if value is not None}


def scalar_types(cells: Sequence[CellRecord]) -> dict[str, str]:
    return {
        name: type_name for name, type_name in parameter_types(cells).items() if type_name != "list"
    }


def as_type(value: Any, type_name: str) -> Any:
    if value is None or type_name in ("bool", "int"):
        return value
    return float(value) if type_name == "float" else as_text(value)


def as_text(value: Any) -> str:
    if isinstance(value, dict) and value.keys() == {ARRAY}:
        value = value[ARRAY]
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def describe(parameters: Mapping[str, Any]) -> str:
    """A cell in words, for messages: "n = 20, df = 3"."""
    return ", ".join(f"{name} = {as_text(value)}" for name, value in applying(parameters).items())


def _type_of(value: Any) -> str:
    if isinstance(value, list | dict):
        return "list"
    if isinstance(value, int) and abs(value) >= 2**63:
        return "float"
    return type(value).__name__


def _widest(types: set[str]) -> str:
    if len(types) == 1:
        return next(iter(types))
    if "list" in types:
        return "list"
    return "float" if types == {"int", "float"} else "str"
