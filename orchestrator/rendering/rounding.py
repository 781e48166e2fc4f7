"""How many digits a number is shown with."""

from collections.abc import Iterable
from math import floor, isfinite, log10

#: Beyond this many significant digits a computed figure is rounding noise.
_TRUSTED = 14
#: A number that is exact in this many digits was probably typed, and is shown as typed.
_TYPED = 12
_MANY = 100
#: From here on an MCSE's first digit rounds to 3.
_TWO_DIGITS_BELOW = log10(2.95)


def with_mcse(value: float, mcse: float | None) -> str:
    """`0.943 (0.007)`: both end at the MCSE's first digit, or its second after a 1 or a 2."""
    if mcse is None or mcse != mcse:
        return _significant(value, 4)
    if mcse <= 0 or not isfinite(mcse) or not isfinite(value):
        return f"{_significant(value, 6, trim=True)} ({_significant(mcse, 1)})"
    # The last place kept, as a power of ten.
    place = floor(log10(mcse) - _TWO_DIGITS_BELOW)
    size = floor(log10(max(abs(value), mcse)))
    if size - place >= _TRUSTED:
        return f"{_significant(value, _TRUSTED, trim=True)} ({_significant(mcse, 1)})"
    if (size < -4 and place < -6) or (size > 8 and place > 0):
        return f"{_scaled(value, size, place)} ({_scaled(mcse, size, place)})"
    if place > 0:
        return f"{round(value, -place):z.0f} ({round(mcse, -place):.0f})"
    return f"{value:z.{-place}f} ({mcse:.{-place}f})"


def spellings(values: Iterable[float], *, key: bool, maybe_key: bool) -> dict[float, str]:
    """The text of each finite value in a column that has no MCSE.

    They get four significant digits or, in a key, six; and more where that would hide their spread.
    No two values of a key read the same. Nor do those of a column that may be one, unless they
    differ only by rounding noise or are too many to be anything but measurements.
    """
    distinct = {value for value in values if isfinite(value)}
    if all(float(f"{value:.{_TYPED}g}") == value for value in distinct):
        return {value: _significant(value, _TYPED, trim=True) for value in distinct}
    many = len(distinct) > _MANY
    digits = 6 if key or (maybe_key and many) else 4
    low, high = min(distinct), max(distinct)
    if low * high > 0 and (spread := (high - low) / max(-low, high)) > 10.0**-_TYPED:
        digits = max(digits, 2 - floor(log10(spread)))
    if key or (maybe_key and not many):
        needed = len(distinct) if key else _readings(distinct, _TYPED)
        while _readings(distinct, digits) < needed:
            digits += 1
    if digits > _TRUSTED:
        return {value: repr(value).removesuffix(".0") for value in distinct}
    return {value: _significant(value, digits, trim=key) for value in distinct}


def _readings(values: set[float], digits: int) -> int:
    return len({f"{value:.{digits}g}" for value in values})


def _significant(value: float, digits: int, *, trim: bool = False) -> str:
    """`digits` significant digits, except that a whole part of usual size is never rounded."""
    if value == 0 or not isfinite(value):
        return f"{value:zg}"
    size = floor(log10(abs(value)))
    if -5 < size < _TYPED:
        figures, exponent = f"{value:.{max(digits - 1 - size, 0)}f}", ""
    else:
        figures, power = f"{value:.{digits - 1}e}".split("e")
        exponent = f"e{int(power)}"
    if trim and "." in figures:
        figures = figures.rstrip("0").rstrip(".")
    return figures + exponent


def _scaled(value: float, size: int, place: int) -> str:
    # In two steps, as a power of ten near either end of the range of doubles is not one itself.
    mantissa = value / 10.0 ** (size // 2) / 10.0 ** (size - size // 2)
    return f"{mantissa:z.{size - place}f}e{size}"
