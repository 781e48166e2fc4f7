"""What a top-level name of a user's module holds once the module has been loaded.

A decorator, a base class or another statement can change a name's value. The source of the name
does not show such a change, so the value is hashed too.
"""

import hashlib
from collections import deque
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from types import FunctionType, MappingProxyType, MethodType, ModuleType
from typing import Any

import numpy as np

#: How far a library's objects are searched for the user's definitions.
_DEEPEST_IN_LIBRARY = 4
_PLAIN = (bool, float, complex, str, bytes, type(None))
_CONTAINERS = (list, tuple, deque, set, frozenset, dict, MappingProxyType, np.ndarray)


def contents_of(
    value: Any, namespaces: Mapping[str, Mapping[str, Any]]
) -> tuple[bytes, list[tuple[str, str | int]]]:
    """A hash of the data in a value, and the place of each of the user's definitions in it.

    A place is a file with the name of a class, or with the line of a function. A line is used
    because a lambda has no name.
    The private state of a library's objects is not hashed, since it may differ at each loading.
    """
    files = {namespace.get("__name__"): file for file, namespace in namespaces.items()}
    digest = hashlib.sha256()
    places: list[tuple[str, str | int]] = []
    # Holding the objects keeps their ids from being used again.
    seen: dict[tuple[int, bool], Any] = {}
    waiting = deque([(value, 0)])
    while waiting:
        each, depth = waiting.popleft()
        if (data := _data_in(each)) is not None:
            digest.update(b"" if depth else data)
        elif (id(each), not depth) not in seen and depth <= _DEEPEST_IN_LIBRARY:
            seen[id(each), not depth] = each
            maker = each if isinstance(each, FunctionType | type) else type(each)
            file = files.get(_home_of(maker))
            if file is not None and isinstance(maker, FunctionType):
                places.append((file, maker.__code__.co_firstlineno))
            elif file is not None:
                places.append((file, maker.__qualname__.partition(".")[0]))
            is_open = file is not None or isinstance(each, (*_CONTAINERS, partial, MethodType))
            below = depth if is_open and not depth else depth + 1
            if file is not None or not isinstance(each, type | ModuleType):
                waiting.extend((inner, below) for inner in _inside(each))
    return digest.digest(), places


def _home_of(maker: Any) -> Any:
    """The module that defines a function or class. `functools.wraps` changes `__module__`."""
    return (
        maker.__globals__.get("__name__") if isinstance(maker, FunctionType) else maker.__module__
    )


def _data_in(value: Any) -> bytes | None:
    if isinstance(value, _PLAIN):
        return repr(value).encode()
    if isinstance(value, int):
        return hex(value).encode()
    if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
        return repr(value.shape).encode() + value.tobytes()
    if type(value).__module__.startswith(("pandas.", "polars.")) and hasattr(value, "to_numpy"):
        with suppress(Exception):
            array = np.asarray(value.to_numpy())
            return _data_in(array) or repr(array.tolist()).encode()
    return None


def _inside(value: Any) -> list[Any]:
    if isinstance(value, dict | MappingProxyType):
        return [len(value), *(each for pair in list(value.items()) for each in pair)]
    if isinstance(value, set | frozenset):
        return sorted(value, key=lambda each: _data_in(each) or b"")
    if isinstance(value, _CONTAINERS):
        return list(value.flat) if isinstance(value, np.ndarray) else [len(value), *value]
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, MethodType):
        return [value.__func__, value.__self__]
    attributes = {}
    with suppress(Exception):
        attributes = dict(vars(value))
    # Names with two underscores hold docstrings and line numbers.
    inside = [
        each for name, each in attributes.items() if name[:2] != "__" or name == "__wrapped__"
    ]
    if isinstance(value, FunctionType):
        inside += [value.__defaults__, value.__kwdefaults__]
        for cell in value.__closure__ or ():
            with suppress(ValueError):
                inside.append(cell.cell_contents)
    return inside
