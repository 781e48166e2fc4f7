"""The options of `summarise` that stand for a study's `[tests]`, `[measures]` and `[families]`."""

import json
import math
from collections.abc import Sequence
from typing import Any

from estimators.errors import InputError
from orchestrator.study.table_keys import check_families


def asked_by_options(
    alphas: Sequence[str],
    against: float,
    null: Sequence[str],
    measures: Sequence[str],
    families: Sequence[str],
) -> dict[str, Any]:
    if not math.isfinite(against):
        raise InputError(f"--against {against} is not finite. Give the null value, such as 1.")
    tests = {
        "alpha": [*map(_alpha, alphas)],
        "against": against,
        "null": {name: _value(text) for name, text in _pairs(null, "--null", "effect=0").items()},
    }
    named = _pairs(families, "--family", "slopes=x1,x2")
    listed = {name: [each.strip() for each in text.split(",")] for name, text in named.items()}
    check_families(listed, "--family")
    return {
        "tests": tests,
        "measures": _pairs(measures, "--measure", "'worst=max(estimate)'"),
        "families": listed,
    }


def _alpha(text: str) -> float:
    alpha = _value(text)
    if not isinstance(alpha, float) or not 0 < alpha < 1:
        raise InputError(f"--alpha {text} is not between 0 and 1. For 5%, write 0.05.")
    return alpha


def _value(text: str) -> Any:
    try:
        return float(text) if "." in text else json.loads(text)
    except ValueError:
        return text


def _pairs(given: Sequence[str], option: str, example: str) -> dict[str, str]:
    pairs = {}
    for text in given:
        name, sign, value = text.partition("=")
        if not sign:
            raise InputError(f"{option} {text} has no name. Write it as in {option} {example}.")
        pairs[name.strip()] = value.strip()
    return pairs
