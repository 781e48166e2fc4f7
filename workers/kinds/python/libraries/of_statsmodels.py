"""The result classes of statsmodels."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from workers.kinds.python.libraries.of_scipy import test
from workers.kinds.python.libraries.reading import Reading, one_or_several, with_interval


def fit(result: Any, level: float) -> Reading | None:
    """A fitted model's coefficients, as its `summary` shows them."""
    if np.ndim(result.params) != 1:
        return None
    limits = result.conf_int(alpha=1 - level)
    figures = with_interval(result.params, result.bse, limits, p_value=result.pvalues)
    return Reading(figures, _names(result))


def _names(result: Any) -> tuple[str, ...]:
    """The coefficients' names, from the first place that has one for each of them."""
    model, count = getattr(result, "model", None), len(result.params)
    positions = tuple(map(str, range(count)))
    for owner, attribute in (
        (result.params, "index"),
        (model, "exog_names"),
        (result, "param_names"),
        (getattr(model, "data", None), "param_names"),
    ):
        found = getattr(owner, attribute, None)
        names = tuple(map(str, found)) if isinstance(found, Iterable) else ()
        if len(names) == count and names != positions:
            return names
    return positions


def _mixed_model(result: Any, level: float) -> Reading | None:
    """`params` holds each variance divided by the residual variance, `scale`. Undo that.

    For a variance, only the estimate is kept. statsmodels prints no interval or p-value for it. Its
    standard error is unusable: multiplying y by c multiplies that error by c, and not by c².
    """
    if reading := fit(result, level):
        is_variance = np.arange(len(result.params)) >= result.k_fe
        for key, values in reading.figures.items():
            variances = values * result.scale if key == "estimate" else np.nan
            reading.figures[key] = np.where(is_variance, variances, values)
    return reading


def _ordered(result: Any, level: float) -> Reading | None:
    later = _names(result)[result.model.k_vars + 1 :]
    words = "the logarithm of its distance from the threshold before it"
    return (found := fit(result, level)) and replace(found, transformed=dict.fromkeys(later, words))


def _beta(result: Any, level: float) -> Reading | None:
    is_log = type(result.model.link_precision).__name__.lower() == "log"
    words = {"precision": "the logarithm of the precision"} if is_log else {}
    return (found := fit(result, level)) and replace(found, transformed=words)


def _multinomial(result: Any, level: float) -> Reading:
    """A coefficient for each outcome but the first, named as in "y=2: x"."""
    model = result.model
    outcomes = [label for _, label in sorted(model._ynames_map.items())][1:]
    estimates, se, p_values = (np.asarray(e).T for e in (result.params, result.bse, result.pvalues))
    # The wrapper of a regularised fit fails when it adds labels to these limits.
    limits = getattr(result, "_results", result).conf_int(alpha=1 - level)
    figures = with_interval(estimates, se, limits, p_value=p_values)
    names = (f"{model.endog_names}={y}: {x}" for y in outcomes for x in model.exog_names)
    return Reading(figures, tuple(names))


def _regularised(result: Any, level: float) -> Reading:
    return Reading({"estimate": np.asarray(result.params)}, _names(result))


def _contrasts(result: Any, level: float) -> Reading:
    """`t_test` has an estimate for each contrast. `f_test` and `wald_test` have none."""
    if result.effect is None:
        return test(result, level)
    others = {"p_value": result.pvalue, "statistic": result.statistic}
    limits = result.conf_int(alpha=1 - level)
    return one_or_several(with_interval(result.effect, result.sd, limits, **others))


def _predictions(result: Any, level: float) -> Reading:
    """`get_prediction`: each predicted mean, with the interval of `conf_int`."""
    limits = result.conf_int(alpha=1 - level)
    if hasattr(result, "predicted_mean"):
        return one_or_several(with_interval(result.predicted_mean, result.se_mean, limits))
    return one_or_several(with_interval(result.predicted, result.se, limits))


def _marginal_effects(result: Any, level: float) -> Reading:
    table = result.summary_frame(alpha=1 - level)
    estimate, se, _, p_value, *limits = table.to_numpy().T
    figures = with_interval(estimate, se, np.transpose(limits), p_value=p_value)
    return Reading(figures, tuple(map(str, table.index)))


def _wrapped(wrapper: Any, level: float) -> Reading | None:
    """A wrapper adds pandas labels to a result. The class of that result says how to read it."""
    kinds = (kind.__name__ for kind in type(wrapper._results).__mro__)
    read = next(filter(None, map(CLASSES.get, kinds)), None)
    return read(wrapper, level) if read else None


CLASSES: dict[str, Callable[[Any, float], Reading | None]] = {
    "ResultsWrapper": _wrapped,
    # The base class of nearly every fit: OLS, GLM, Logit, GEE, PHReg, ARIMA and so on.
    "LikelihoodModelResults": fit,
    "MixedLMResults": _mixed_model,
    "OrderedResults": _ordered,
    "BetaResults": _beta,
    "MultinomialResults": _multinomial,
    "RegularizedResults": _regularised,
    "ContrastResults": _contrasts,
    "PredictionResults": _predictions,
    "PredictionResultsBase": _predictions,
    "DiscreteMargins": _marginal_effects,
    "AnovaResult": test,
}
