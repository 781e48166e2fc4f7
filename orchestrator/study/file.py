"""A study's keys, from a TOML file or a dict, with their types checked."""

import codecs
import datetime
import errno
import math
import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from estimators.errors import InputError, suggestion
from orchestrator.study import limits
from orchestrator.study.paths import names_beside
from orchestrator.study.resources import ResourceKeys
from orchestrator.study.solve_keys import SolveKeys
from orchestrator.study.validation import validated
from results_store.parameter_columns import ARRAY
from workers.kind import Parameters
from workers.kinds import KINDS, load_kind

MOST_REPLICATES = 10**12
#: Matches a single or a double backslash, but not the start of a Unicode escape.
_BACKSLASH = re.compile(r"\\\\|\\(?!u[0-9a-fA-F]{4})")
Positive = Annotated[float, Field(gt=0)]


class ReadKeys(Parameters):
    sheet: str | int | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    dates: str | None = None
    header: Annotated[int, Field(ge=0)] | None = None
    na_values: list[int | float | str] | int | float | str | None = None
    keep: str | None = None


Alpha = Annotated[float, Field(gt=0, lt=1)]


class TestsKeys(Parameters):
    alpha: Annotated[list[Alpha], Field(min_length=1)] | None = None
    against: float = 0.0
    null: dict[str, Any] | None = None


class StudyKeys(Parameters):
    kind: str
    seed: Annotated[int, Field(ge=0)]
    replicates: Annotated[int, Field(ge=1, le=MOST_REPLICATES)]
    methods: Annotated[list[str], Field(min_length=1)] | None = None
    reference: str | None = None
    level: Annotated[float, Field(gt=0, lt=1)] = 0.95
    mcse: Literal["general", "normal"] = "general"
    module: str | None = None
    r_module: str | None = None
    timeout: Positive | None = None
    stop: dict[str, Positive] = Field(default_factory=dict)
    read: ReadKeys = ReadKeys()
    tests: TestsKeys = TestsKeys()
    measures: dict[str, str] = Field(default_factory=dict)
    families: dict[str, Any] = Field(default_factory=dict)
    tuning: dict[str, dict[str, Any]] = Field(default_factory=dict)
    solve: SolveKeys | None = None
    resources: ResourceKeys = ResourceKeys()
    parameters: dict[str, Any] = Field(default_factory=dict)
    grid: list[dict[str, Any]] = Field(default_factory=list)


def parse_file(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            content = file.read(limits.BYTES + 1)
    except OSError as error:
        # Windows reports a folder as "Permission denied", and a name with * as "Invalid argument".
        if os.path.isdir(path):  # noqa: PTH112
            raise InputError(
                f"{path} is a folder. Name a study file, such as gulls.toml."
            ) from None
        reason = os.strerror(errno.ENOENT) if error.errno == errno.EINVAL else error.strerror
        others = names_beside(path, ".toml")
        advice = suggestion(path.name, others) or "`mcstudy example` lists studies to start from."
        raise InputError(f"{path}: {reason}. {advice}") from None
    if len(content) > limits.BYTES:
        raise InputError(f"{path} is over 16 MB, too large for a study file. Is it the data?")
    text = _decoded(content, path).replace("\r\n", "\n").replace("\r", "\n")
    try:
        limits.check_text(text)
        return tomllib.loads(
            "\n".join(map(_mend_windows_path, text.split("\n"))), parse_float=_number
        )
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path}: this is not valid TOML: {error}.{_advice(text, error)}"
        ) from None


def check_keys(keys: Mapping[str, Any]) -> StudyKeys:
    limits.check_value(keys, "the study")
    kind = keys.get("kind")
    if own := isinstance(kind, str) and kind in KINDS and load_kind(kind).runs_user_code:
        keys = _with_arrays_marked(keys)
    plain = {name: _plain(value, str(name)) for name, value in keys.items() if value is not None}
    if isinstance(plain.get("grid"), dict):
        plain["grid"] = [plain["grid"]]
    if isinstance(plain.get("methods"), str):
        plain["methods"] = [plain["methods"]]
    if isinstance(tests := plain.get("tests"), dict) and "alpha" in tests:
        tests["alpha"] = _checked_alphas(tests["alpha"])
    for table in (plain.get("parameters"), *_listed(plain.get("grid"))):
        # These keys belong at the top of the study. With user code, `kind` is allowed as the name
        # of a parameter, since the study's own `kind` has already been found at the top.
        for name in (
            "seed",
            "replicates",
            "methods",
            "module",
            "r_module",
            *(() if own else ("kind",)),
        ):
            in_block = own and name == "methods" and table is not plain.get("parameters")
            if isinstance(table, dict) and name in table and not in_block:
                raise InputError(
                    f"{name} applies to the whole study. Move it to the top, above any [table]."
                    + " If it is a parameter of your functions, rename it." * own
                )
    checked = validated(StudyKeys, plain, " A parameter goes under [parameters] or [[grid]].")
    if checked.kind not in KINDS:
        raise InputError(f"kind = {checked.kind!r} is unknown. {suggestion(checked.kind, KINDS)}")
    return checked


def _checked_alphas(given: Any) -> list[Any]:
    for alpha in (alphas := given if isinstance(given, list) else [given]):
        if isinstance(alpha, int | float) and not 0 < alpha < 1:
            raise InputError(
                f"[tests]: alpha = {alpha} is not between 0 and 1. For 5%, write 0.05."
            )
    return alphas


def _with_arrays_marked(keys: Mapping[str, Any]) -> dict[str, Any]:
    """Wrap each numpy array among the parameters as `{ARRAY: array}`.

    `study.json` can store only lists. The mark lets a worker turn the list back into an array
    before it calls the user's function.
    """

    def marked(value: Any) -> Any:
        if type(value) in (int, float, str):
            return value
        if isinstance(value, Mapping):
            return {name: marked(each) for name, each in value.items()}
        if isinstance(value, list | tuple):
            return [marked(each) for each in value]
        return {ARRAY: value} if getattr(value, "ndim", 0) else value

    def marked_block(block: Any) -> Any:
        if not isinstance(block, Mapping):
            return block
        # In a grid, an array's first axis holds the values to try.
        return {k: marked(list(v) if getattr(v, "ndim", 0) else v) for k, v in block.items()}

    grid = keys.get("grid")
    grid = [*map(marked_block, grid)] if isinstance(grid, list | tuple) else marked_block(grid)
    return {**keys, "parameters": marked(keys.get("parameters")), "grid": grid}


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else []


def _decoded(content: bytes, path: Path) -> str:
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return content.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
    # The file is not UTF-8. Accept it if its non-ASCII characters are all inside comments.
    lines = content.splitlines()
    for number, each in enumerate(lines, start=1):
        code = each.partition(b"#")[0]
        if not each.isascii() and (not code.isascii() or code.count(b'"') % 2):
            line = number
            break
    else:
        return content.decode("ascii", errors="replace")
    raise InputError(f"{path}: line {line} is not UTF-8 text. Save the file as UTF-8.")


def _mend_windows_path(line: str) -> str:
    """Replace the backslashes in a quoted file name by slashes, as in a Windows path.

    Otherwise TOML would read each backslash as the start of an escape, or refuse it.
    """
    pieces = line.split('"')
    for index in range(1, len(pieces) - 1, 2):
        if re.search(r"\.[A-Za-z]{2,7}$", pieces[index]):
            pieces[index] = _BACKSLASH.sub("/", pieces[index])
    return '"'.join(pieces)


def _number(text: str) -> float | int:
    """Read a TOML float. 1e6 becomes an integer, since users mean a count. 2.0 stays a float."""
    value = float(text)
    whole = "e" in text.lower() and value.is_integer() and abs(value) < 2**53
    return int(value) if whole else value


def _advice(text: str, error: tomllib.TOMLDecodeError) -> str:
    lines = text.split("\n")
    found = re.search(r"at line (\d+)", str(error))
    line = lines[int(found[1]) - 1].strip() if found else ""
    if "overwrite" in str(error) or "declare" in str(error):
        fix = "Give each key once in a table, and start each block of the grid with [[grid]]."
    elif any(mark in line for mark in "“”‘’"):
        fix = 'Use straight quotes: "text".'
    else:
        fix = 'Write key = value, with text in "quotes", lists in [brackets] and 0.5 for a half.'
    return f"\n    {line[:200]}\n{fix}" if line else f" {fix}"


def _plain(value: Any, key: str) -> Any:
    """Convert a value to JSON's types, so that a study dict may hold arrays, ranges or paths."""
    if type(value) in (int, str):  # Tested first, so that long lists are quick.
        return value
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        if not all(isinstance(name, str) for name in value):
            raise InputError(f"{key} has keys that are not text. Use text, or a list of pairs.")
        return {name: _plain(each, name) for name, each in value.items()}
    if isinstance(value, list | tuple | range):
        if len(value) > 10**6:
            raise InputError(f"{key} holds {len(value):,} values, and the limit is a million.")
        return [_plain(each, key) for each in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if isinstance(value, float) and math.isnan(value):
        raise InputError(f"{key} = nan is not a value. Give a number, or leave the key out.")
    if value is None or isinstance(value, bool | int | float | str):
        return value
    advice = " Pass functions as run(study, functions=[...])." if callable(value) else ""
    raise InputError(
        f"{key} must be a number, text or a list, not a {type(value).__name__}.{advice}"
    )
