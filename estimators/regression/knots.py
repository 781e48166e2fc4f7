"""The search for the numbers of knots (Miyata et al. 2012, section 4.1)."""

import itertools

import numpy as np

from estimators.arrays import FloatArray
from estimators.regression.terms import Term

COUNTS = range(3, 11)
#: A column of length 1 that is nearer than this to the span of earlier ones adds nothing.
COLLINEAR = 1e-8


def standardised(columns: FloatArray) -> FloatArray:
    """Columns with mean 0 and length 1. One that is constant, to rounding, becomes 0."""
    centred = columns - columns.mean(axis=0)
    lengths = np.linalg.norm(centred, axis=0)
    return centred / np.where(lengths > 1e-13 * np.linalg.norm(columns, axis=0), lengths, np.inf)


def triangle(columns: FloatArray) -> FloatArray:
    """R of the QR factorisation. Its diagonal is each column's distance from those before it."""
    return np.asarray(np.linalg.qr(columns, mode="r"))


def search_knots(
    response: FloatArray, counts: FloatArray, covariates: FloatArray
) -> tuple[tuple[int, ...], bool] | None:
    """The knots for each covariate that give the smallest AIC under independent errors.

    Candidates from which backward elimination would drop a spline term count only if there is no
    other; the second result is false then. None if every candidate is singular. `counts` holds
    the columns, beside the intercept, that every candidate has.
    """
    size, fixed = counts.shape
    blocks = [Term("", x.max(), count).columns(x) for x in covariates.T for count in COUNTS]
    ends = fixed + np.cumsum([0, *(block.shape[1] for block in blocks)])
    # One factorisation of all columns together leaves each candidate a problem with few rows.
    reduced = triangle(standardised(np.column_stack([counts, *blocks, response])))

    ranked = []
    for choice in itertools.product(range(len(COUNTS)), repeat=covariates.shape[1]):
        chosen = [number * len(COUNTS) + at for number, at in enumerate(choice)]
        columns = np.concatenate([np.arange(fixed), *(np.arange(*ends[b : b + 2]) for b in chosen)])
        if len(columns) + 5 > size:
            continue
        factor = triangle(reduced[:, [*columns, -1]])
        if np.abs(np.diag(factor)).min() < COLLINEAR:
            continue
        inverse, squares = np.linalg.inv(factor[:-1, :-1]), factor[-1, -1] ** 2
        added_if_dropped = (inverse @ factor[:-1, -1]) ** 2 / np.sum(inverse**2, axis=1)
        drops = bool(np.any(size * np.log1p(added_if_dropped[fixed:] / squares) < 2))
        aic = size * np.log(squares) + 2 * len(columns)
        ranked.append((drops, aic, tuple(COUNTS[at] for at in choice)))
    if not ranked:
        return None
    drops, _, best = min(ranked)
    return best, not drops
