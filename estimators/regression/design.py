"""From a table of squares and a choice of model to the arrays that a fit needs."""

import re
from dataclasses import dataclass

import numpy as np
from scipy.special import logit

from estimators.arrays import FloatArray, IntArray, TextArray
from estimators.errors import InputError
from estimators.regression.knots import (
    COLLINEAR,
    KnotChoice,
    Rule,
    placed_term,
    search_knots,
    standardised,
    triangle,
)
from estimators.regression.model import Model, Squares, Transform
from estimators.regression.neighbours import neighbour_sums
from estimators.regression.terms import Term

#: The search tries 8 counts for each covariate, in every combination.
_MOST_SEARCHED = 4
#: A model this far behind in AIC has next to no support (Burnham and Anderson 2002).
_FAR_BEHIND = 10


@dataclass(frozen=True)
class Design:
    """A model laid out on the modelled squares."""

    transform: Transform
    #: The logit of the share, or under `identity` the response itself.
    response: FloatArray
    #: The columns that enter linearly: intercept, counts, factors, and each line or spline.
    columns: FloatArray
    covariates: FloatArray
    terms: tuple[Term, ...]
    #: Square × order (none, edge, or edge and corner) × side: a neighbour's position, or -1.
    neighbours: IntArray
    #: θ, ρ₁ and ρ₂ where free, σ², and then the parameters of the mean.
    estimands: tuple[str, ...]
    #: What the user should be told.
    notes: tuple[str, ...] = ()

    @property
    def has_curves(self) -> bool:
        return any(term.curve for term in self.terms)

    def positions_of(self, term: Term) -> slice:
        """Where a term's parameters stand among the estimands.

        They are counted from the end, so that they hold for a fit that ignores the dependence.
        """
        first = self.estimands.index(term.estimands[0]) - len(self.estimands)
        return slice(first, first + len(term.estimands) or None)


def build_design(squares: Squares, model: Model) -> Design:
    """Lay a model out, or raise `InputError` if these squares cannot determine it."""
    modelled = squares.modelled(model.transform)
    response, covariates = squares.response[modelled], squares.covariates[modelled]
    if model.transform != "identity":
        response = logit(response)
    leading = ["theta"] * (model.transform == "power") + ["rho1", "rho2"][: model.neighbours]
    _check_size(model, len(response), len(leading) + 2 + len(squares.names))
    for name, values in zip(squares.names, covariates.T, strict=True):
        if np.ptp(values) == 0:
            raise InputError(
                f"{name} is {values[0]:g} in every modelled square, so it is collinear with the "
                "intercept. Leave it out."
            )

    counts, notes = _counts(squares, model)
    levels, indicators, note = _indicators(squares, model)
    notes += note
    fixed = np.column_stack([np.ones(len(response)), *counts.values(), *indicators])
    names, knots, placing = ["intercept", *counts, *levels], model.knots, model.knot_positions
    if knots is None and isinstance(placing, str) and not model.curves:
        _check_size(model, len(response), len(leading) + 1 + len(names))
        _check_columns(fixed, names, response, ())
        knots, note = _searched(response, fixed[:, 1:], covariates, placing)
        notes += note
    terms = tuple(
        Term(name, float(x.max()), curve=model.curves[at])
        if model.curves or knots is None
        else placed_term(name, x, knots[at], placing if isinstance(placing, str) else placing[at])
        for at, (name, x) in enumerate(zip(squares.names, covariates.T, strict=True))
    )
    notes += [_knots_note(term, model) for term in terms if term.knots > 2 or not term.logarithmic]
    names += [name for term in terms for name in term.estimands]
    if twice := [name for at, name in enumerate(names) if name in names[:at]]:
        raise InputError(f"two coefficients would be called {twice[0]}. Rename a covariate.")
    _check_size(model, len(response), len(leading) + 1 + len(names))
    linear = [t.columns(x) for t, x in zip(terms, covariates.T, strict=True) if not t.curve]
    columns = np.column_stack([fixed, *linear])
    _check_columns(columns, names, response, terms)
    for term, x in zip(terms, covariates.T, strict=True):
        if term.curve and len(np.unique(x)) <= len(term.estimands):
            raise InputError(
                f"{term.covariate} has {len(np.unique(x))} different values, too few for the "
                f"curve {term.curve}. Choose a curve with fewer parameters."
            )
    neighbours = _neighbours(squares, model)
    if model.neighbours and (alone := np.flatnonzero(neighbours.max(axis=(1, 2)) < 0)).size:
        first = "" if squares.ids is None else f", such as {str(squares.ids[modelled][alone[0]])!r}"
        notes.append(
            f"Modelled {squares.noun}s with no neighbour: {len(alone):,} of "
            f"{len(response):,}{first}. They stay in the model, with independent errors."
        )
    return Design(
        model.transform,
        response,
        columns,
        covariates,
        terms,
        neighbours,
        (*leading, "sigma2", *names),
        tuple(notes),
    )


def _counts(squares: Squares, model: Model) -> tuple[dict[str, FloatArray], list[str]]:
    """The numbers of neighbours with shares of 0 and of 1, and notes on those left out."""
    modelled = squares.modelled(model.transform)
    if model.transform == "identity":
        return {}, []
    if (table := squares.neighbours()) is None:
        note = "With no grid, neighbours with a share of 0 or 1 are not counted."
        return {}, [] if modelled.all() else [note]
    sides = {"neighbours": table[modelled, 0], "corners": table[modelled, 1]}
    counts, notes = {}, []
    for side in list(sides)[: 1 + model.corner_counts]:
        for share, word in enumerate(("zero", "one")):
            count = neighbour_sums(sides[side], (squares.response == share).astype(float))
            if count.any():
                counts[f"{word}_{side}"] = count
            else:
                notes.append(
                    f"{word}_{side} is 0 in every modelled {squares.noun}, and is dropped."
                )
    return counts, notes


def _indicators(squares: Squares, model: Model) -> tuple[list[str], list[FloatArray], list[str]]:
    """A name and a column for every level of a factor but the first, and a note on each factor."""
    names, columns, notes = [], [], []
    for name, labels in squares.factors.items():
        modelled = labels[squares.modelled(model.transform)]
        first, *others = _levels(modelled)
        if not others:
            raise InputError(
                f"{name} is {first!r} in every modelled square, so it is collinear with the "
                "intercept. Leave it out."
            )
        names += [f"{name}_{level}" for level in others]
        columns += [(modelled == level).astype(float) for level in others]
        notes.append(
            f"{name} is a factor with {len(others) + 1} levels. Each coefficient is a difference "
            f"from {first!r}."
        )
    return names, columns, notes


def _levels(labels: TextArray) -> list[str]:
    """In sorted order. Codes that are all numbers are sorted as numbers, so 2 comes before 10."""
    levels: list[str] = np.unique(labels).tolist()
    numbers = all(re.fullmatch(r"-?\d+(\.\d+)?", level) for level in levels)
    return sorted(levels, key=float) if numbers else levels


def _knots_note(term: Term, model: Model) -> str:
    note = f"The knots of {term.covariate} are at {term.knots_in_words()}."
    if term.positions and model.knot_positions == "auto":
        note += " They are quantiles, since the paper's knots suit only values that begin near 0."
    if not term.logarithmic:
        note += f" Its spline is in {term.covariate} itself, since that has negative values."
    return note


def _neighbours(squares: Squares, model: Model) -> IntArray:
    modelled = squares.modelled(model.transform)
    if not model.neighbours:
        return np.empty((modelled.sum(), 0, 4), dtype=np.int64)
    if (table := squares.neighbours(modelled)) is None:
        raise InputError(f"neighbours = {model.neighbours} needs the place of each square.")
    check = "the coordinates form a grid" if squares.links is None else "the units touch"
    for order, touch in enumerate(("an edge", "a corner")[: model.neighbours]):
        if np.all(table[:, order] < 0):
            raise InputError(
                f"no two modelled {squares.noun}s share {touch}, so rho{order + 1} cannot be "
                f"estimated. Check that {check}, or use neighbours = {order}."
            )
    return np.ascontiguousarray(table[:, : model.neighbours])


def _searched(
    response: FloatArray, counts: FloatArray, covariates: FloatArray, rule: Rule
) -> tuple[tuple[int, ...], list[str]]:
    # A covariate with two values can only have a straight line.
    is_curved = np.array([len(np.unique(x)) > 2 for x in covariates.T], dtype=bool)
    if not is_curved.any():
        return (0,) * len(is_curved), []
    if is_curved.sum() > _MOST_SEARCHED:
        raise InputError(
            f"the search for knots takes at most {_MOST_SEARCHED} covariates. Give a count of "
            "knots for each; 0 is a straight line."
        )
    fixed = np.column_stack([counts, covariates[:, ~is_curved]])
    found = search_knots(response, fixed, covariates[:, is_curved], rule)
    if not found:
        other = ' Or use knot_positions = "quantiles".' * (rule != "quantiles")
        raise InputError(
            "the search for knots found no spline that these data determine: there are too few "
            "squares, or the columns are collinear. Give a count of knots for each covariate; "
            f"0 is a straight line.{other}"
        )

    def of_all(choice: KnotChoice) -> list[int]:
        searched = iter(choice.knots)
        return [next(searched) if each else 0 for each in is_curved]

    chosen, least = found[0], min(found, key=lambda each: each.aic)
    note = f"The search chose knots = {of_all(chosen)}"
    if chosen.set_aside:
        note += ", by AIC alone: backward elimination drops a term from every candidate"
    elif chosen.aic > least.aic + _FAR_BEHIND:
        note += (
            f". The paper's rule sets aside knots = {of_all(least)}, whose AIC is "
            f"{chosen.aic - least.aic:.0f} smaller: try those too"
        )
    return tuple(of_all(chosen)), [note + "."]


def _check_size(model: Model, size: int, parameters: int) -> None:
    if size <= parameters:
        which = "" if model.transform == "identity" else " with a share strictly between 0 and 1"
        other = "" if model.transform == "identity" else ', or transform = "identity"'
        raise InputError(
            f"too few squares: {size}{which}, for {parameters} or more parameters. Use more "
            f"squares or a smaller model{other}."
        )


def _check_columns(
    columns: FloatArray, names: list[str], response: FloatArray, terms: tuple[Term, ...]
) -> None:
    factor = triangle(standardised(np.column_stack([columns[:, 1:], response])))
    dependent = np.flatnonzero(np.abs(np.diag(factor)) < COLLINEAR)
    if not dependent.size:
        return
    first = dependent[0]
    if first == len(factor) - 1:
        raise InputError(
            "the response is constant, or the covariates give it exactly, so there is no error "
            "to model. Check which columns are named."
        )
    weights = np.linalg.solve(factor[:first, :first], factor[:first, first])
    others = [names[1 + at] for at in np.flatnonzero(np.abs(weights) > 1e-6)] or ["the intercept"]
    name, fix = names[1 + first], "Leave one of them out."
    for term in terms:
        if name in term.estimands[1:]:
            move = "" if term.positions else ', or knot_positions = "quantiles"'
            fix = (
                f"{term.covariate} has too few different values between its {term.knots} knots. "
                f"Use fewer, or 0 for a straight line{move}. If the values are codes for classes, "
                "name the column in factors."
            )
    raise InputError(f"the column {name} is collinear with {', '.join(others)}. {fix}")
