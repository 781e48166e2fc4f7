"""Translates the names in an R result into the keys of a Python method's dict."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache

from workers.kind import DataError
from workers.kinds.python.result_objects import FIGURES

_BROOM = {"std.error": "se", "conf.low": "lower", "conf.high": "upper", "p.value": "p_value"}
#: The headers of nlme's `intervals`.
_INTERVALS = ["lower", "est.", "upper"]
#: The headers in the table of coefficients that `summary` gives for a fit.
_SUMMARY = {
    **dict.fromkeys(("Estimate", "Value", "coef"), "estimate"),
    **dict.fromkeys(("Std. Error", "Std.Error", "se(coef)", "robust se"), "se"),
    **dict.fromkeys(("Pr(>|t|)", "Pr(>|z|)", "p-value", "p"), "p_value"),
}
#: `confint` names its limits as in "2.5 %", and `quantile` as in "2.5%".
_PER_CENT = re.compile(r"(\d+(?:\.\d+)?) ?%")


@lru_cache(maxsize=256)
def keys_of(names: tuple[str, ...]) -> tuple[str, ...]:
    if len({*names}) < len(names) or not all(names):
        raise DataError(f"An R function returned the names {[*names]}. Give each its own name.")
    keys = _without_endings(names)
    renamed = {"estimate": "est."} if keys == _INTERVALS else {}
    # A header of `summary` counts only beside a standard error. Of two errors, it uses the later.
    if "se" in (headers := {_SUMMARY[name]: name for name in keys if name in _SUMMARY}):
        # Beside a chi-square, DF is not the degrees of freedom of t.
        renamed = headers | ({"dof": "DF"} if "t-value" in keys else {})
    # Quantiles are estimands of their own, unless they stand beside an estimate.
    if (ends := _interval_ends(keys)) and (" " in ends[0] or "estimate" in (*keys, *renamed)):
        renamed |= {"lower": ends[0], "upper": ends[1]}
        # As in `cbind(OR = exp(coef(fit)), exp(confint(fit)))`.
        if len(keys) == 3 and not {*keys} & {*FIGURES}:
            renamed["estimate"] = next(name for name in keys if name not in ends)
    new = {name: key for key, name in renamed.items() if key not in keys}
    return tuple(new.get(name, name) for name in keys)


@lru_cache(maxsize=256)
def interval_level(names: tuple[str, ...]) -> float | None:
    """The level of an interval whose limits are named by their percentages."""
    return 1 - _per_cent(ends[0]) / 50 if (ends := _interval_ends(names)) else None


def _interval_ends(names: Sequence[str]) -> list[str]:
    ends = sorted(filter(_PER_CENT.fullmatch, names), key=_per_cent)
    return ends if len(ends) == 2 and abs(sum(map(_per_cent, ends)) - 100) < 1e-6 else []


def _per_cent(name: str) -> float:
    return float(name.rstrip(" %"))


def _without_endings(names: Sequence[str]) -> list[str]:
    """With mcstudy's names for broom's, and without the endings that R's `c` adds to a name.

    `c(estimate = coef(fit)["arm"])` has the name `estimate.arm`.
    """
    known = _BROOM | {name: name for name in (*FIGURES, "truth", "df", "dof")}
    starts = [next((v for k, v in known.items() if f"{n}.".startswith(f"{k}.")), n) for n in names]
    counts = Counter(starts)
    return [
        start if counts[start] == 1 and (name in known or start != "df" or "se" in starts) else name
        for name, start in zip(names, starts, strict=True)
    ]
