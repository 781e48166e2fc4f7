"""Detects a figure that a method returned under the wrong key, such as "pval" for "p_value"."""

import re
from collections.abc import Collection, Iterable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np

#: Keys that can only be mistakes, each with the right key. They cause an error.
UNMISTAKABLE = {
    **dict.fromkeys(("pvalue", "pval", "p_val", "p.value"), "p_value"),
    **dict.fromkeys(("SE", "stderr", "std_err", "std_error", "standard_error"), "se"),
    **dict.fromkeys(("ci_low", "ci_lower", "conf_low"), "lower"),
}
_OF_INTERVAL = r"(ci|conf|confint|interval|cl|bound|limit|end|[0-9])*"
#: Patterns for keys that are probably mistakes, and cause a warning. A key is put in lower case and
#: its punctuation is removed before it is matched.
_LIKELY = {
    "p_value": r"p(v|vals?|values?)?|pr?[tz]",
    "se": r"se|sem|bse|(st|std|standard)err(or)?",
    "lower": rf"{_OF_INTERVAL}(lower|low|lo|lwr|l|lb|ll|left){_OF_INTERVAL}",
    "upper": rf"{_OF_INTERVAL}(upper|high|hi|up|upr|u|ub|ul|right){_OF_INTERVAL}",
}


def misspelt(returned: Mapping[Any, Any]) -> dict[str, str]:
    """Map each key that looks like a misspelling of a missing figure to the right key."""
    found = {
        meant: key
        for key in returned
        if isinstance(key, str) and (meant := _meaning(key)) and meant not in returned
    }
    if not {"lower", "upper"} <= found.keys():
        found = {meant: key for meant, key in found.items() if meant in ("p_value", "se")}
    if "p_value" in found and not _is_probability(returned[found["p_value"]]):
        del found["p_value"]
    return {key: meant for meant, key in found.items()}


def same_but_for_case(names: Iterable[str], others: Collection[str]) -> str | None:
    """A warning if a name differs from another column's only in its capitals."""
    first = {name.lower(): name for name in sorted(others)}
    for name in sorted(set(names).difference(others)):
        if (other := first.setdefault(name.lower(), name)) != name:
            return (
                f"The columns {other} and {name} differ only in capitals. mcstudy keeps them "
                "apart, but DuckDB reads one for the other. If you will use DuckDB on the run's "
                "files, rename one."
            )
    return None


@lru_cache(maxsize=1024)
def _meaning(key: str) -> str | None:
    letters = re.sub(r"[\W_]", "", key.lower())
    return next((meant for meant, form in _LIKELY.items() if re.fullmatch(form, letters)), None)


def _is_probability(value: Any) -> bool:
    array = np.asarray(None if isinstance(value, Mapping) else value)
    return array.dtype.kind == "f" and not ((array < 0) | (array > 1)).any()
