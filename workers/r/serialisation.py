"""Writes and reads values in R's binary serialisation format, version 2.

The format is described in "R Internals", under "Serialization Formats". Each item starts with a
word of flags, whose low byte is its type. Its attributes, if it has any, follow its data.
"""

import datetime
import struct
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from estimators.errors import InputError

_SYMBOL, _PAIRS, _TEXT, _LOGICAL, _INTEGER, _REAL, _TEXTS, _LIST, _RAW = (
    1,
    2,
    9,
    10,
    13,
    14,
    16,
    19,
    24,
)
_NULL, _REFERENCE = 254, 255
_HAS_CLASS, _HAS_ATTRIBUTES, _HAS_TAG, _IS_UTF8 = 1 << 8, 1 << 9, 1 << 10, 1 << 15
_HEADER = b"B\n" + struct.pack("=iii", 2, 0x040000, 0x020300)
_NA_INTEGER = -(2**31)
_NA_REAL = np.array(0x7FF00000000007A2, np.uint64).view(np.float64)
_word, _two_words = struct.Struct("=i").pack, struct.Struct("=ii").pack


class Unconvertible(InputError):
    """A value has no counterpart in R."""


@dataclass(frozen=True)
class RObject:
    """Any value of R's, as R has serialised it. Python only passes it on."""

    content: bytes

    def __deepcopy__(self, memo: object) -> "RObject":
        return self


@dataclass
class RValue:
    """A vector or a list that R has sent. A missing value is NaN among numbers, or else None."""

    values: Any
    attributes: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class _Column:
    """A column of a data frame. Unlike a Series by itself, it has no names in R."""

    series: Any


def encoded(value: Any) -> bytes:
    return _HEADER + _item(value)


def decoded(content: bytes) -> Any:
    """An `RValue`, bytes for a raw vector, or None for NULL."""
    return _Decoder(content).item()


def _item(value: Any) -> bytes:
    if isinstance(value, str):
        return _two_words(_TEXTS, 1) + _text(value)
    if value is None:
        return _word(_NULL)
    if isinstance(value, RObject):
        return _vector(_RAW, len(value.content), value.content, {"class": "mcstudy_object"})
    if isinstance(value, list | tuple):
        return _vector(_LIST, len(value), b"".join(map(_item, value)))
    if isinstance(value, Mapping):
        return _named_list(value, {})
    if type(value) is int and abs(value) <= 2**53:
        # A number that is typed in R is a double too, and R's integers overflow at 2 billion.
        value = float(value)
    if isinstance(value, np.ma.MaskedArray):
        return _array(value.data, np.ma.getmaskarray(value))
    if isinstance(value, np.ndarray | np.generic | bool | float):
        return _array(np.asarray(value))
    if hasattr(value, "columns") and hasattr(value, "dtypes"):
        if len({*value.columns}) < len(value.columns):
            raise Unconvertible("R cannot be given two columns with one name. Rename one of them.")
        # R stores automatic row names as NA and minus their number.
        rows = np.ma.array([0, -len(value)], mask=[True, False])
        columns = {name: _Column(value[name]) for name in value.columns}
        attributes = {"class": "data.frame", "row.names": rows} | _labels(value, "row.names")
        return _named_list(columns, attributes)
    if isinstance(value, _Column):
        return _column(value.series, {})
    if hasattr(value, "to_list") and hasattr(value, "dtype"):
        return _column(value, _labels(value, "names"))
    raise _unconvertible(type(value).__name__)


def _labels(value: Any, attribute: str) -> dict[str, Any]:
    """A pandas index as an attribute, if it consists of different texts."""
    if hasattr(value, "iloc") and value.index.inferred_type == "string" and value.index.is_unique:
        return {attribute: np.array(value.index, object)}
    return {}


def _named_list(values: Mapping[Any, Any], attributes: dict[str, Any]) -> bytes:
    names = {"names": np.array([*map(str, values)], object)} if values else {}
    return _vector(_LIST, len(values), b"".join(map(_item, values.values())), names | attributes)


def _column(column: Any, names: dict[str, Any]) -> bytes:
    """A Series of pandas or polars."""
    is_pandas = hasattr(column, "iloc")
    missing = np.asarray((column.isna() if is_pandas else column.is_null()).to_numpy(), bool)
    if str(column.dtype).startswith(("category", "Categorical", "Enum")):
        values = column.to_list()
        given: Any = getattr(column.dtype, "categories", None)
        levels = given.to_list() if hasattr(given, "to_list") else sorted({*values} - {None})
        code_of = {level: code for code, level in enumerate(levels, start=1)}
        kinds = ["ordered"] * bool(getattr(column.dtype, "ordered", False)) + ["factor"]
        attributes = {"levels": np.array([*map(str, levels)], object), "class": np.array(kinds)}
        codes = np.array([code_of.get(each, 0) for each in values], int)
        return _array(codes, missing, attributes | names)
    present = np.asarray((column[~missing] if is_pandas else column.drop_nulls()).to_numpy())
    if present.ndim != 1:
        raise _unconvertible(f"column of {column.dtype}")
    values = np.zeros(len(missing), present.dtype)
    values[~missing] = present
    return _array(values, missing, names)


def _array(array: Any, missing: Any = None, attributes: dict[str, Any] | None = None) -> bytes:
    attributes = (attributes or {}) | ({"dim": np.array(array.shape)} if array.ndim > 1 else {})
    values, missing = array.ravel("F"), None if missing is None else missing.ravel("F")
    if values.dtype.hasobject:
        absent = np.array([each is None for each in values], bool)
        missing = absent if missing is None else missing | absent
        values = _typed(values, missing)
    kind = values.dtype.kind
    if kind in "UTO":
        texts = np.ma.array(values, mask=False if missing is None else missing).tolist()
        return _vector(_TEXTS, len(texts), b"".join(map(_text, texts)), attributes)
    if kind == "M":
        is_day = values.dtype == "M8[D]"
        attributes["class"] = np.array(["Date"] if is_day else ["POSIXct", "POSIXt"])
        attributes |= {} if is_day else {"tzone": "UTC"}
        values = (values - np.datetime64(0, "D")) / np.timedelta64(1, "D" if is_day else "s")
    largest = max(-int(values.min()), int(values.max())) if kind in "iu" and values.size else 0
    if kind not in "biufM" or largest > 2**53 or values.itemsize > 8:
        raise _unconvertible(f"array of {array.dtype}" + " beyond 2⁵³" * bool(largest))
    if kind in "fM" or largest >= 2**31:
        code, values, absent = _REAL, values.astype(np.float64), _NA_REAL
    else:
        code, values = _LOGICAL if kind == "b" else _INTEGER, values.astype(np.int32)
        absent = np.array(_NA_INTEGER)
    if missing is not None:
        values[missing] = absent
    return _vector(code, values.size, values.tobytes(), attributes)


def _typed(objects: Any, missing: Any) -> Any:
    """An array of Python objects as an array of their common type. Texts stay objects."""
    present = objects[~missing].tolist()
    if all(isinstance(each, str) for each in present):
        return objects
    is_day = all(type(each) is datetime.date for each in present)
    if not is_day and not all(isinstance(each, int | float | np.number) for each in present):
        raise _unconvertible(
            f"array of {' and '.join(sorted({type(x).__name__ for x in present}))}"
        )
    typed = np.array(present, "M8[D]" if is_day else None)
    if typed.dtype.hasobject:
        raise _unconvertible("whole number beyond 2⁵³")
    values = np.zeros(len(objects), typed.dtype)
    values[~missing] = typed
    return values


def _vector(code: int, length: int, data: bytes, attributes: dict[str, Any] | None = None) -> bytes:
    if not attributes:
        return _two_words(code, length) + data
    pairs = (
        _two_words(_PAIRS | _HAS_TAG, _SYMBOL) + _text(k) + _item(v) for k, v in attributes.items()
    )
    flags = code | _HAS_ATTRIBUTES | _HAS_CLASS * ("class" in attributes)
    return b"".join([_two_words(flags, length), data, *pairs, _word(_NULL)])


def _text(text: str | None) -> bytes:
    if text is None:
        return _two_words(_TEXT, -1)
    if "\0" in text:
        raise _unconvertible("text with a null character")
    content = text.encode()
    return _two_words(_TEXT | _IS_UTF8, len(content)) + content


def _unconvertible(what: str) -> Unconvertible:
    return Unconvertible(
        f"R cannot be given this {what}. Use numbers, text, arrays, data frames, dicts and lists."
    )


class _Decoder:
    def __init__(self, content: bytes) -> None:
        self._content, self._at = content, len(_HEADER)
        self._symbols: list[str] = []

    def item(self) -> Any:
        flags = self._word()
        code = flags & 0xFF
        if code == _NULL:
            return None
        if code == _REFERENCE:
            return self._symbols[(flags >> 8) - 1]
        if code == _SYMBOL:
            self._symbols.append(self.item())
            return self._symbols[-1]
        if code == _PAIRS:
            name, value = self.item(), self.item()
            return {name: value.values} | (self.item() or {})
        length = self._word()
        if code == _TEXT:
            return None if length < 0 else self._bytes(length).decode(errors="replace")
        if code == _RAW:
            return self._bytes(length)
        return RValue(self._values(code, length), self.item() if flags & _HAS_ATTRIBUTES else {})

    def _values(self, code: int, length: int) -> Sequence[Any] | np.ndarray:
        if code == _LIST:
            return [self.item() for _ in range(length)]
        if code == _TEXTS:
            return np.array([self.item() for _ in range(length)], object)
        if code == _REAL:
            return np.frombuffer(self._bytes(8 * length), np.float64)
        numbers = np.frombuffer(self._bytes(4 * length), np.int32)
        if (missing := numbers == _NA_INTEGER).any():
            return np.where(missing, np.nan, numbers)
        return numbers.astype(bool if code == _LOGICAL else np.int64)

    def _word(self) -> int:
        self._at += 4
        return struct.unpack_from("=i", self._content, self._at - 4)[0]

    def _bytes(self, count: int) -> bytes:
        self._at += count
        return self._content[self._at - count : self._at]
