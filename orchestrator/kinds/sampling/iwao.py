"""Iwao's line across the groups of a user's counts."""

import logging
from collections.abc import Iterable
from typing import Any

import numpy as np

from estimators.errors import InputError
from estimators.sampling.dispersion import sample_variance
from estimators.sampling.iwao import IwaoErrors, iwao_errors, iwao_line
from workers.kinds.sampling.frequencies import Frequencies

log = logging.getLogger("mcstudy")

_SEED = 1968
#: Past this share of the spread of the means, their own errors bend the line.
_MOST_NOISE = 0.4
_ERRORS = ("se", "se_mcse", "lower", "lower_mcse", "upper", "upper_mcse")


def iwao_row(file: str, groups: Iterable[Frequencies], level: float) -> dict[str, Any]:
    means, variances, units = _moments(file, list(groups))
    line = iwao_line(means, variances)
    errors, reason = None, "two groups give no standard errors"
    if len(means) > 2:
        rng = np.random.default_rng(_SEED)
        errors = iwao_errors(rng, means, variances, units.astype(np.int64), level)
        reason = "too few individuals for standard errors" if np.isnan(errors.se).any() else ""
        _warn(file, errors, np.mean(variances / units) / np.var(means, ddof=1))
    row: dict[str, Any] = {"groups": len(means)}
    for at, name in enumerate(("alpha", "beta")):
        row[name] = line.estimate[at]
        row |= {f"{name}_{key}": getattr(errors, key)[at] if errors else np.nan for key in _ERRORS}
    if not reason and np.isnan(line.r_squared):
        reason = "mean crowding does not vary"
    return row | {
        "r_squared": line.r_squared,
        "alpha_ols_se": line.ols_se[0],
        "beta_ols_se": line.ols_se[1],
        "reason": reason or None,
    }


def _moments(file: str, groups: list[Frequencies]) -> np.ndarray:
    """Means, variances and sizes, sorted so that the order of the rows changes no result."""
    usable = sorted(
        (each.total / each.units, sample_variance(each.counts, each.frequencies), each.units)
        for each in groups
        if each.units > 1 and each.total
    )
    if len(usable) < len(groups):
        log.warning(
            f"{file}: groups with one unit or no individuals have no mean crowding, and are "
            f"left out: {len(groups) - len(usable)} of {len(groups)}."
        )
    if len({mean for mean, *_ in usable}) < 2:
        raise InputError(
            f"{file}: Iwao's line needs at least two groups with different means, each with "
            "two units or more. Choose other groups with --by."
        )
    return np.array(usable).T


def _warn(file: str, errors: IwaoErrors, noise: float) -> None:
    if noise > _MOST_NOISE:
        log.warning(
            f"{file}: the groups' means differ by little more than their own errors, so the "
            "limits of Iwao's line are too narrow. Add groups with higher or lower means."
        )
    if errors.straightness <= 0.01:
        log.warning(
            f"{file}: the groups stray from Iwao's line by more than sampling explains, so its "
            "limits may be too narrow. Compare their `population_index`, without --iwao."
        )
