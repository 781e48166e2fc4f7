"""The fitted linear models of scikit-learn."""

from collections.abc import Callable
from typing import Any

import numpy as np

from workers.kinds.python.libraries.reading import Reading


def _coefficients(model: Any, level: float) -> Reading | None:
    """`coef_` by feature, and the intercept if `truth` names it. None if there are many outputs."""
    coefficients = np.asarray(getattr(model, "coef_", ()))
    if not coefficients.size or coefficients.size != coefficients.shape[-1]:
        return None
    estimates = coefficients.ravel()
    positions = (f"x{at}" for at in range(len(estimates)))
    names = tuple(map(str, getattr(model, "feature_names_in_", positions)))
    every = {"intercept": np.ravel(model.intercept_)[0], **dict(zip(names, estimates, strict=True))}
    on_request = {name: {"estimate": value} for name, value in every.items()}
    return Reading({"estimate": estimates}, names, on_request)


CLASSES: dict[str, Callable[[Any, float], Reading | None]] = dict.fromkeys(
    ("LinearModel", "LinearClassifierMixin", "_GeneralizedLinearRegressor", "BaseSGDRegressor"),
    _coefficients,
)
