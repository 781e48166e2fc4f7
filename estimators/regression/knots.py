"""Where knots go, and the search for their numbers (Miyata et al. 2012, section 4.1)."""

import itertools
from dataclasses import dataclass
from typing import Literal

import numpy as np

from estimators.arrays import FloatArray
from estimators.regression.terms import Term

Rule = Literal["auto", "paper", "quantiles"]

COUNTS = range(3, 11)
#: A column of length 1 that is nearer than this to the span of earlier ones adds nothing.
COLLINEAR = 1e-8


def placed_term(name: str, x: FloatArray, count: int, placing: Rule | tuple[float, ...]) -> Term:
    """A line or spline in x, with its knots placed by a rule or at the given values.

    The paper spreads knots from 0 to the largest log(1 + x). "auto" takes quantiles instead where
    x is negative, or where the lower half of the paper's knots would have under 1% of the data.
    Quantiles run from the smallest value to the largest, as those of R's `ns` do.
    """
    largest, logarithmic = float(x.max()), bool(x.min() >= 0)
    if placing == "auto" and logarithmic:
        # Two knots give a straight line in log(1 + x), wherever they are.
        far_from_zero = count > 2 and np.quantile(np.log1p(x), 0.01) > np.log1p(largest) / 2
        placing = "quantiles" if far_from_zero else "paper"
    if not count or placing == "paper":
        return Term(name, largest, count)
    if isinstance(placing, str):
        shares, scaled = np.linspace(0, 1, count), np.log1p(x) if logarithmic else x
        found = np.quantile(scaled, shares)
        if not np.diff(found).all():
            found = np.quantile(np.unique(scaled), shares)
        placing = tuple((np.expm1(found) if logarithmic else found).tolist())
    return Term(name, largest, count, "", placing, logarithmic and placing[0] >= 0)


def standardised(columns: FloatArray) -> FloatArray:
    """Columns with mean 0 and length 1. One that is constant, to rounding, becomes 0."""
    centred = columns - columns.mean(axis=0)
    lengths = np.linalg.norm(centred, axis=0)
    return centred / np.where(lengths > 1e-13 * np.linalg.norm(columns, axis=0), lengths, np.inf)


def triangle(columns: FloatArray) -> FloatArray:
    """R of the QR factorisation. Its diagonal is each column's distance from those before it."""
    return np.asarray(np.linalg.qr(columns, mode="r"))


@dataclass(frozen=True, order=True)
class KnotChoice:
    #: Whether the paper's rule sets it aside, since backward elimination drops a spline term.
    set_aside: bool
    #: Under independent errors, less a constant.
    aic: float
    knots: tuple[int, ...]


def search_knots(
    response: FloatArray, counts: FloatArray, covariates: FloatArray, rule: Rule
) -> list[KnotChoice]:
    """Every choice of counts that is not singular, with the one to use first.

    That has the smallest AIC among those not set aside, if there are any. Only the paper's own
    knots are subject to its rule, which can set aside every spline that fits. `counts` holds the
    columns, beside the intercept, that every candidate has.
    """
    size, fixed = counts.shape
    terms = [(placed_term("", x, count, rule), x) for x in covariates.T for count in COUNTS]
    papers = not any(term.positions for term, _ in terms)
    blocks = [term.columns(x) for term, x in terms]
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
        ranked.append(KnotChoice(papers and drops, aic, tuple(COUNTS[at] for at in choice)))
    return sorted(ranked)
