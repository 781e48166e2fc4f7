"""Checks values against a pydantic model, and explains errors in the terms of a study file."""

import json
import re
from collections.abc import Collection, Mapping
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from estimators.errors import InputError, suggestion
from results_store.hashes import whole_numbers

Model = TypeVar("Model", bound=BaseModel)

_NEEDS = {
    "int_type": "a whole number",
    "float_type": "a number",
    "finite_number": "a finite number",
    "string_type": 'text in "quotes"',
    "bool_type": "true or false",
    "list_type": "a list in [brackets]",
    "tuple_type": "a list in [brackets]",
    "dict_type": "a table",
    "model_type": "a table",
    "greater_than": "above {gt:g}",
    "greater_than_equal": "at least {ge:,}",
    "less_than": "below {lt:g}",
    "less_than_equal": "at most {le:,}",
    "too_short": "a list of at least {min_length}",
    "too_long": "a list of at most {max_length}",
    "literal_error": "{expected}",
}


class KeyProblem(InputError):
    """Bad input that concerns one key."""

    def __init__(self, message: str, key: str = "") -> None:
        super().__init__(message)
        self.key = key


def key_of(error: InputError, keys: Collection[str]) -> str:
    """The key that an error is about. Unless the error says, it is the first key that it names."""
    if isinstance(error, KeyProblem):
        return error.key
    return next((name for name in re.findall(r"[\w-]+", str(error)) if name in keys), "")


def validated(model: type[Model], values: Mapping[str, Any], on_unknown: str = "") -> Model:
    """Build `model` from `values`, or raise a `KeyProblem` that explains the first error.

    `on_unknown` is advice that is added to the message if a key is unknown and does not resemble
    any known key.
    """
    try:
        try:
            return model.model_validate(values)
        except ValidationError:
            return model.model_validate(whole_numbers(values))
    except ValidationError as error:
        # A misspelt key causes two errors: an unknown key and a missing one. Report the unknown
        # key.
        errors = sorted(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
        raise _worded(errors, model, values, on_unknown) from None


def _worded(
    errors: list[Any], model: type[BaseModel], values: Mapping[str, Any], on_unknown: str
) -> KeyProblem:
    first = errors[0]
    if isinstance(cause := first.get("ctx", {}).get("error"), InputError):
        return KeyProblem(str(cause), key_of(cause, [*values, *model.model_fields]))
    key = str(first["loc"][0]) if first["loc"] else ""
    if first["type"] == "extra_forbidden":
        name, inner = str(first["loc"][-1]), model.model_fields.get(key)
        known = getattr(inner.annotation, "model_fields", {}) if inner else model.model_fields
        advice = suggestion(name, known)
        where = f" in [{key}]" if inner else ""
        more = on_unknown if advice.startswith("Choose") and not inner else ""
        return KeyProblem(f"{name} is not a known key{where}. {advice}{more}", key)
    if first["type"] == "missing" and len(first["loc"]) == 1:
        return KeyProblem(f"{key} is missing. Add a line {key} = ...", key)
    # For a union type, pydantic gives one error for each member. Report the most deeply nested
    # error, since it comes from the member that the user most likely meant.
    rivals = [each for each in errors if each["loc"][:1] == (key,)] or [first]
    deepest = max(len(each["loc"]) for each in rivals)
    rivals = [each for each in rivals if len(each["loc"]) == deepest]
    culprit = rivals[0]["input"]
    needs = dict.fromkeys(_need(each) for each in rivals if each["input"] == culprit)
    subject = "It" if culprit == values.get(key) else f"In it, {_shown(culprit)}"
    advice = ""
    if first["type"] == "literal_error" and isinstance(culprit, str):
        near = suggestion(culprit, first["ctx"]["expected"].split("'")[1::2])
        advice = f" {near}" if near.startswith("Did") else ""
    elif subject == "It" and isinstance(culprit, list) and first["type"].endswith("_type"):
        advice = "" if on_unknown else " To try several values, list them under [[grid]]."
    elif first["type"] == "list_type" and not on_unknown:
        advice = " Under [[grid]], a value that is a list goes in double brackets: [[1, 2]]."
    problem = f"{subject} must be {' or '.join(needs)}."
    return KeyProblem(f"{key} = {_shown(values.get(key))} is not valid. {problem}{advice}", key)


def _need(error: Any) -> str:
    if error["type"] in _NEEDS:
        return _NEEDS[error["type"]].format(**error.get("ctx", {}))
    return f"otherwise ({error['msg']})"


def _shown(value: Any) -> str:
    text = json.dumps(value, ensure_ascii=False, default=str)
    return text if len(text) < 80 else f"{text[:76]}…"
