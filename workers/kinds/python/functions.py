"""One of the user's functions: its file and line, and the arguments that it takes."""

import dis
import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import pairwise
from pathlib import Path
from types import CodeType
from typing import Any

import numpy as np

from estimators.errors import suggestion
from results_store.parameter_columns import ARRAY
from workers.kind import DataError
from workers.kinds.python.r_functions import RFunction
from workers.user_code import Loaded, is_users_file

_NAMED = (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)


@dataclass(frozen=True)
class Function:
    call: Callable[..., Any]
    #: "location.py: line 7: mean", for messages.
    place: str
    #: The arguments that can be passed by name, not counting a method's first argument (the data).
    #: `required` lists those of them that have no default.
    names: tuple[str, ...]
    required: tuple[str, ...]
    takes_any: bool
    #: The default of its argument `level`, if it has one.
    level: Any = None
    #: The arguments that `functools.partial` has bound. A study's parameter never overrides them.
    bound: frozenset[str] = frozenset()
    #: False if its code can only return None.
    can_return: bool = True
    #: Whether it is a library's function, so that the user did not choose its arguments' names.
    is_library: bool = False

    def arguments(self, parameters: Mapping[str, Any]) -> dict[str, Any]:
        return {name: _restored(value) for name, value in parameters.items() if self.takes(name)}

    def takes(self, parameter: str) -> bool:
        return parameter not in self.bound and (self.takes_any or parameter in self.names)

    def check(self, available: list[str]) -> None:
        for name in self.required:
            if name not in available:
                raise DataError(
                    f"{self.place} asks for {name!r}, which the study does not give it. "
                    f"{suggestion(name, available)} Or add it to the study's parameters."
                )


@lru_cache(maxsize=256)
def function(code: Loaded, name: str, takes_data: bool = True) -> Function:
    call = code.namespace.get(name)
    is_method = takes_data and name not in ("generate", "truth")
    # Beside a Python module, an R module gives only methods.
    in_r = code.r.functions if code.r and (is_method or code.namespace is code.r.functions) else {}
    files = dict.fromkeys([code.name, *([code.r.file.name] if code.r and in_r else ())])
    if name in in_r:
        if call is not None and code.namespace is not in_r:
            raise DataError(f"{name} is defined in both {' and '.join(files)}. Rename one of them.")
        return _in_r(RFunction(code, name), name, is_method)
    if not callable(call):
        known = [key for key, value in code.namespace.items() if inspect.isfunction(value)]
        advice = suggestion(name, [*known, *in_r])
        raise DataError(f"There is no function {name!r} in {' or '.join(files)}. {advice}")
    place = f"{_line_of(call, code.name)}: {name}"
    try:
        parameters = list(inspect.signature(call).parameters.values())
    except ValueError:  # A compiled function may have no signature. It gets only the data.
        return Function(call, place, (), (), takes_any=False)
    if is_method:
        if not parameters or parameters[0].kind > inspect.Parameter.VAR_POSITIONAL:
            raise DataError(f"{place} must take the data as its first argument.")
        parameters = parameters[1:]
    for each in parameters:
        if each.kind == each.POSITIONAL_ONLY and each.default is each.empty:
            raise DataError(f"{place} must take {each.name!r} by name. Remove the `/` after it.")
    is_library = (source := _code_of(call)) is not None and not is_users_file(source.co_filename)
    # In SciPy's `iqr`, the argument `rng` is a range, and not a random generator.
    named = [
        each
        for each in parameters
        if each.kind in _NAMED and not (each.name == "rng" and isinstance(each.default, tuple))
    ]
    return Function(
        call,
        place,
        tuple(each.name for each in named),
        tuple(each.name for each in named if each.default is each.empty),
        any(each.kind == each.VAR_KEYWORD for each in parameters),
        next((each.default for each in named if each.name == "level"), None),
        _bound(call),
        _can_return(call),
        is_library,
    )


def _in_r(call: RFunction, name: str, is_method: bool) -> Function:
    if is_method and not call.arguments:
        raise DataError(f"{call.place} must take the data as its first argument.")
    arguments = dict(list(call.arguments.items())[is_method:])
    required = tuple(k for k, has_default in arguments.items() if not has_default and k != "...")
    if reserved := {"rng", "size"}.intersection(required):
        raise DataError(
            f"{call.place} asks for {reserved.pop()!r}. In R, a call handles one replicate and "
            "draws from R's own generator. Remove or rename the argument."
        )
    # `rng` gives R its seed. A truth is not random.
    names = [k for k in arguments if k not in ("...", "rng", "size")] + ["rng"] * (name != "truth")
    # R's own `max(...)` and `sum(...)` would take the parameters for more data.
    takes_any = "..." in (arguments if call.is_library else call.arguments)
    return Function(call, call.place, tuple(names), required, takes_any, is_library=call.is_library)


def _can_return(call: Any) -> bool:
    if not inspect.isfunction(call):
        return True
    return any(
        # Python 3.12 and 3.13 return a constant in one instruction.
        this.argval is not None
        if this.opname == "RETURN_CONST"
        else this.is_jump_target or (last.opname, last.argval) != ("LOAD_CONST", None)
        for last, this in pairwise(dis.get_instructions(call))
        if this.opname in ("RETURN_VALUE", "RETURN_CONST")
    )


def _bound(call: Any) -> frozenset[str]:
    call = inspect.unwrap(call, stop=lambda each: isinstance(each, partial))
    return _bound(call.func).union(call.keywords) if isinstance(call, partial) else frozenset()


def _restored(value: Any) -> Any:
    if isinstance(value, dict):
        if value.keys() == {ARRAY}:
            return np.array(value[ARRAY])
        return {name: _restored(each) for name, each in value.items()}
    return [_restored(each) for each in value] if isinstance(value, list) else value


def _code_of(call: Any) -> CodeType | None:
    return getattr(inspect.unwrap(getattr(call, "func", call)), "__code__", None)


def _line_of(call: Any, otherwise: str) -> str:
    code = _code_of(call)
    if code is None or "site-packages" in code.co_filename:
        return otherwise
    return f"{Path(code.co_filename).name}: line {code.co_firstlineno}"
