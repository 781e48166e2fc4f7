"""The result classes of `scipy.stats`."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from workers.kinds.python.libraries.reading import Reading


def test(result: Any, level: float) -> Reading:
    """A p-value and an interval, if it has them. Without a p-value, `statistic` is the estimate."""
    statistic = "statistic" if hasattr(result, "pvalue") else "estimate"
    attributes = {"p_value": "pvalue", "se": "standard_error", statistic: "statistic"}
    figures = {key: getattr(result, n) for key, n in attributes.items() if hasattr(result, n)}
    if (interval := getattr(result, "confidence_interval", None)) is not None:
        limits = interval(confidence_level=level) if callable(interval) else interval
        figures["lower"], figures["upper"] = limits
    return Reading(figures, level_is_unknown=interval is not None and not callable(interval))


def _t_test(result: Any, level: float) -> Reading:
    """`test`, but faster: SciPy's own interval costs a tenth as much as the whole t test.

    This reads private attributes. Without them, and for one-sided tests and arrays, `test` is used.
    """
    own = vars(result)
    estimate, se = own.get("_estimate"), own.get("_standard_error")
    if {type(estimate), type(se)} != {np.float64} or own.get("_alternative") != 0:
        return test(result, level)
    low, high = _t_quantiles(float(result.df), level)
    figures = {"p_value": result.pvalue, "statistic": result.statistic}
    return Reading(figures | {"lower": low * se + estimate, "upper": high * se + estimate})


@lru_cache(maxsize=64)
def _t_quantiles(df: float, level: float) -> tuple[float, float]:
    from scipy.special import stdtrit

    tail = (1 - level) / 2
    return stdtrit(df, tail), stdtrit(df, 1 - tail)


def _interval(result: Any, level: float) -> Reading:
    return Reading({"lower": result.low, "upper": result.high}, level_is_unknown=True)


def _proportion(result: Any, level: float) -> Reading:
    lower, upper = result.proportion_ci(confidence_level=level)
    more = {"estimate": result.statistic, "lower": lower, "upper": upper}
    return Reading(test(result, level).figures | more)


def _relative_risk(result: Any, level: float) -> Reading:
    return Reading(test(result, level).figures | {"estimate": result.relative_risk})


def _line(result: Any, level: float) -> Reading:
    """`linregress`: the slope with its t interval, and the intercept if `truth` names it."""
    from scipy.special import ndtri, stdtrit

    # The result omits its degrees of freedom. They follow from t² = df r² / (1 − r²), unless r is
    # exactly 0 or ±1. The normal quantile is then used.
    r_squared, tail = np.square(result.rvalue), (1 + level) / 2
    with np.errstate(all="ignore"):
        df = np.rint(np.divide(result.slope, result.stderr) ** 2 * (1 - r_squared) / r_squared)
        is_known = np.isfinite(df) & (df >= 1)
    critical = np.where(is_known, stdtrit(np.where(is_known, df, 1), tail), ndtri(tail))

    def figures(estimate: Any, se: Any) -> dict[str, Any]:
        reach = critical * se
        return {
            "estimate": estimate,
            "se": se,
            "lower": estimate - reach,
            "upper": estimate + reach,
        }

    slope = figures(result.slope, result.stderr) | {"p_value": result.pvalue}
    intercept = figures(result.intercept, result.intercept_stderr)
    return Reading(slope, on_request={"slope": slope, "intercept": intercept})


def _theil_line(result: Any, level: float) -> Reading:
    none = np.full(np.shape(result.slope), np.nan)
    pairs = {
        "estimate": (result.slope, result.intercept),
        "lower": (result.low_slope, none),
        "upper": (result.high_slope, none),
    }
    figures = {key: np.stack(pair, -1) for key, pair in pairs.items()}
    return Reading(figures, ("slope", "intercept"), level_is_unknown=True)


def _pairs(result: Any, level: float) -> Reading:
    """`tukey_hsd`: the difference between each two groups, named as in "0 - 1"."""
    low, high = result.confidence_interval(confidence_level=level)
    pairs = np.triu_indices(len(low), 1)
    tables = {"estimate": result.statistic, "lower": low, "upper": high, "p_value": result.pvalue}
    names = tuple(f"{first} - {second}" for first, second in zip(*pairs, strict=True))
    return Reading({key: table[pairs] for key, table in tables.items()}, names)


def _distribution(result: Any, level: float) -> Reading:
    """`fit`: the distribution's parameters. They are NaN if the fit has failed."""
    estimates = np.where(result.success, result.params, np.nan)
    return Reading({"estimate": estimates}, result.params._fields)


#: The other attributes of these tests are not estimates. A test that has only `statistic` and
#: `pvalue` needs no entry, since nothing of it is left unread.
_TESTS = """Anderson_ksampResult BootstrapResult Chi2ContingencyResult DunnettResult
    GoodnessOfFitResult KstestResult MannwhitneyuResult MedianTestResult MonteCarloTestResult
    OddsRatioResult PageTrendTestResult PearsonRResult PermutationTestResult QuantileTestResult
    SignificanceResult SomersDResult WilcoxonResult"""
CLASSES: dict[str, Callable[[Any, float], Reading | None]] = {
    **dict.fromkeys(_TESTS.split(), test),
    "BinomTestResult": _proportion,
    "ConfidenceInterval": _interval,
    "FitResult": _distribution,
    "LinregressResult": _line,
    "RelativeRiskResult": _relative_risk,
    "TheilslopesResult": _theil_line,
    "TtestResult": _t_test,
    "TukeyHSDResult": _pairs,
}
