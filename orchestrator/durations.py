"""Lengths of time, as people write and read them."""

import re

from estimators.errors import InputError

_UNITS = {"d": 86400, "h": 3600, "m": 60, "s": 1}
_NUMBER = r"(\d+(?:\.\d+)?)"


def parse_duration(text: str) -> float:
    """Seconds in "90", "45s", "1h30m" or "01:30:00"."""
    plain = text.lower().replace(" ", "").replace("min", "m")
    found = re.fullmatch("".join(f"(?:{_NUMBER}{unit})?" for unit in _UNITS), plain)
    if re.fullmatch(_NUMBER, plain):
        return float(plain)
    found = found or re.fullmatch(r"(?:(\d+)-)?(\d+):(\d\d):(\d\d)", plain)
    if not found or not plain:
        raise InputError(
            f"--time-limit {text} is not a length of time. Write it like 90s, 30m, 2h or 01:30:00."
        )
    return sum(
        float(n or 0) * size for n, size in zip(found.groups(), _UNITS.values(), strict=True)
    )


def in_words(seconds: float) -> str:
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:,.{int(seconds < 10 * size)}f} {unit}"
    return f"{seconds:.{int(seconds < 10)}f} s"


def per_second(speed: float) -> str:
    return f"{speed:,.0f} per second" if speed >= 10 else f"{speed:.2g} per second"
