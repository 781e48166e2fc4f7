"""Reads the result objects of SciPy, statsmodels and scikit-learn, by a table of their classes.

A class is identified by its package and its name, so none of these libraries is imported. To add
a class, list it in its library's `CLASSES`, and test it against that library's own summary.
"""

import dataclasses
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import Any

from workers.kinds.python.libraries import of_scipy, of_sklearn, of_statsmodels
from workers.kinds.python.libraries.reading import Reading

#: Takes the object and the study's level. Returns None if this object has no figures.
Read = Callable[[Any, float], Reading | None]
CLASSES: dict[str, dict[str, Read]] = {
    "scipy": of_scipy.CLASSES,
    "statsmodels": of_statsmodels.CLASSES,
    "sklearn": of_sklearn.CLASSES,
}
_OF_A_TEST = ("statistic", "pvalue", "standard_error", "confidence_interval")
_OF_A_FIT = ("params", "bse", "pvalues", "conf_int")


def read_listed(value: Any, level: float) -> Reading | None:
    """None if neither the object's class nor a class that it inherits from is in the table."""
    kind: Any = type(value)
    read = _reader_of(kind)
    return read(value, level) if read else None


def read_unlisted(value: Any, level: float) -> Reading | None:
    """Read an object that only looks like a fit or a test. The note says what was taken."""
    if hasattr(value, "params") and hasattr(value, "conf_int"):
        return _with_note(of_statsmodels.fit(value, level), value, _OF_A_FIT)
    if hasattr(value, "pvalue") or hasattr(value, "confidence_interval"):
        has_slope = hasattr(value, "slope") and hasattr(value, "stderr")
        reading = of_scipy.test(value, level)
        if has_slope:
            reading.figures.update(estimate=value.slope, se=value.stderr)
        return _with_note(reading, value, (*_OF_A_TEST, *("slope", "stderr") * has_slope))
    return None


@lru_cache(maxsize=256)
def _reader_of(kind: Any) -> Read | None:
    for each in kind.__mro__:
        if read := CLASSES.get(each.__module__.partition(".")[0], {}).get(each.__name__):
            return read
    return None


def _with_note(reading: Reading | None, value: Any, read: tuple[str, ...]) -> Reading | None:
    fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
    names = [*getattr(value, "_fields", ()), *(f.name for f in fields)]
    names += getattr(value, "__dict__", ())
    left = [name for name in dict.fromkeys(names) if name not in read and name[0] != "_"]
    if reading is None or not left:
        return reading
    taken = ", ".join(name for name in read if hasattr(value, name))
    return replace(
        reading,
        note=f"an object of the class {type(value).__name__}, which mcstudy knows only in part. It "
        f"took {taken}, and left {', '.join(left[:8])}{' and others' * (len(left) > 8)}. Return a "
        "dict to choose the figures yourself.",
    )
