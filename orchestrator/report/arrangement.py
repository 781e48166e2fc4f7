"""Gives each key of a table its role in a plot: the axis, the colours, the panels, or averaged."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from estimators.arrays import FloatArray
from estimators.errors import InputError, suggestion
from orchestrator.rendering.averaging import averaged, chosen_parameters, labels_of, parameters_of
from orchestrator.rendering.digest import MOST_PANELS
from orchestrator.report.wording import listing, name
from results_store.tables.across_cells.grid import (
    Factor,
    Indices,
    combined,
    factor_of,
    independent,
)

#: A name with one number in it, such as `0.25`, `t_10` or `f(-1.5)`.
_NUMBERED = re.compile(r"(\D*?)((?:(?<![^\W_])-)?\d+(?:\.\d+)?(?:e[-+]?\d+)?)(\D*)")
#: Estimands such as b0 to b5 are more likely coefficients than points of a curve.
_FEWEST_NUMBERS, _FEWEST_NUMBERED = 3, 7


@dataclass(frozen=True)
class Roles:
    """The keys that the user has given a role. The others get theirs from `arrange`."""

    x: str | None = None
    colour: str | None = None
    panels: Sequence[str] = ()
    over: Sequence[str] = ()

    def named(self) -> list[tuple[str, str]]:
        """Each name with its option."""
        single = [(self.x, "--x"), (self.colour, "--colour")]
        return [
            *((key, option) for key, option in single if key is not None),
            *((key, "--panels") for key in self.panels),
            *((key, "--over") for key in self.over),
        ]


@dataclass(frozen=True)
class Arrangement:
    """The factors' codes are for the rows of `table`."""

    table: pl.DataFrame
    x: Factor
    colour: Factor | None
    #: Those that the panels' titles name.
    panels: list[Factor]
    #: The parameters that the plot is a mean over.
    averaged: list[str]
    #: If the plot is such a mean, the first note names those parameters.
    notes: list[str]


def checked(table: pl.DataFrame, roles: Roles) -> Roles:
    """Refuses unknown names and names with two roles, and spells out `--over all`."""
    labels, seen = [key for key in labels_of(table) if key != "cell"], dict[str, str]()
    for key, option in roles.named():
        if key in seen:
            raise InputError(
                f"{key} is named twice, in {seen[key]} and {option}. Give it one role."
            )
        seen[key] = option
        if key not in labels and option != "--over":
            raise InputError(f"{option}: the table has no key {key!r}. {suggestion(key, labels)}")
    if len(roles.panels) > 2:
        raise InputError("--panels takes two names, for rows and columns. Give others to --over.")
    over = chosen_parameters(table, roles.over) if roles.over else []
    return replace(roles, over=[key for key in over if seen.get(key, "--over") == "--over"])


def arrange(
    table: pl.DataFrame,
    measure: str,
    roles: Roles,
    *,
    is_size: bool,
    unitless: bool,
    most_averaged: int,
) -> Arrangement:
    """If the plot needs too many panels, the parameters that matter least are averaged, until at
    most `most_averaged` panels are left. With `roles.panels`, every unnamed parameter is."""
    table = _with_tuning_apart(table, roles)
    parameters, named = parameters_of(table), [key for key, _ in roles.named()]
    factors = _factors(table)
    own = [key for key in factors if key not in parameters]
    given = [factors[key] for key in named]
    free = _names(independent([factors[key] for key in parameters if key not in named], given))
    by_method = [factors[key] for key in own if key == "method"]
    own = [
        key
        for key in own
        if key in (*named, "method")
        or (
            len(factors[key].levels) > 1
            and (key == "estimand" or independent([factors[key]], by_method))
        )
    ]
    colour = roles.colour or (
        "method" if "method" in own and "method" not in roles.panels else None
    )
    spare = [key for key in own if key not in (*named, colour)]
    x = roles.x or _axis([factors[key] for key in [*free, *spare]], unitless) or colour
    if x is None:
        raise InputError("Nothing is left to plot along. Name a key with --x.")

    def count(keys: Sequence[str]) -> int:
        return combined([factors[key] for key in keys if key != x], table.height)[1]

    surplus = [key for key in free if key != x]
    if not roles.panels and count([*free, *spare]) <= MOST_PANELS:
        surplus = []
    elif not roles.panels and surplus:
        y = table.get_column(measure).cast(pl.Float64).to_numpy()
        ranked = _by_importance(np.log(y) if is_size and y.min() > 0 else y, factors, free, own)
        if roles.x is None and x in free:
            curves = [key for key in ranked if factors[key].is_scale and factors[key].levels[2:]]
            x = curves[0] if curves else x
        surplus, kept = [key for key in ranked if key != x], list(spare)
        while surplus and count([*kept, surplus[0]]) <= most_averaged:
            kept.append(surplus.pop(0))

    staying = [key for key in [*named, *free] if key not in (*roles.over, *surplus)]
    over = [key for key in parameters if key in (*roles.over, *surplus)]
    notes: list[str] = []
    if over:
        # A parameter that follows from those averaged goes with them.
        fixed = [factors[key] for key in staying]
        gone = [key for key in parameters if independent([factors[key]], fixed) or key in over]
        try:
            table, notes = averaged(table, gone)
        except InputError:
            if named != [roles.x] * bool(roles.x):
                raise
            over = []
        else:
            factors = _factors(table)
            rest = listing([name(key) for key in over], 8)
            notes.insert(0, f"Each point is a mean over {rest}.")
    titled = [key for key in factors if key in (*parameters, *own) and key not in (x, colour)]
    needed = [key for key in titled if key in (*named, *free, *own)]
    riding = [
        key
        for key in titled
        if key not in needed and _rides(factors[key], factors[x], [factors[k] for k in needed])
    ]
    if colour is not None:
        follows = [k for k in titled if k not in needed and len(factors[k].levels) > 1]
        titled = [
            k for k in titled if k not in follows or independent([factors[k]], [factors[colour]])
        ]
    if riding := [key for key in riding if key in titled]:
        verb = "changes" if len(riding) == 1 else "change"
        notes.append(f"Along with {name(x)}, {listing([*map(name, riding)])} {verb} too.")
    titled = sorted((key for key in titled if key not in riding), key=lambda key: key in parameters)
    if over:
        # The parameter with most values runs across the page.
        titled.sort(key=lambda key: (key in parameters, len(factors[key].levels)))
    titled = [key for key in titled if key not in roles.panels] + list(roles.panels)
    return Arrangement(
        table,
        as_curve(factors[x]) or factors[x],
        None if colour is None else factors[colour],
        [factors[key] for key in titled],
        [key for key in parameters if key not in table.columns],
        notes,
    )


def _names(factors: Sequence[Factor]) -> list[str]:
    return [each.name for each in factors]


def _factors(table: pl.DataFrame) -> dict[str, Factor]:
    factors = {key: factor_of(table.get_column(key)) for key in labels_of(table) if key != "cell"}
    if estimand := factors.get("estimand"):
        # Those that most methods estimate come first.
        order = [code for code, _ in Counter(estimand.codes.tolist()).most_common()]
        levels = [estimand.levels[code] for code in order]
        factors["estimand"] = replace(
            estimand, levels=levels, codes=np.argsort(order)[estimand.codes]
        )
    return factors


def _with_tuning_apart(table: pl.DataFrame, roles: Roles) -> pl.DataFrame:
    """If a tuning value has a role, variants such as `trimmed(cut=0.1)` are one method."""
    labels = labels_of(table)
    if "method" not in labels or "estimand" not in labels:
        return table
    tuned = labels[labels.index("method") + 1 : labels.index("estimand")]
    if not any(key in tuned for key, _ in roles.named()):
        return table
    return table.with_columns(pl.col("method").str.replace(r"\(.*\)$", ""))


def as_curve(factor: Factor) -> Factor | None:
    """Estimands as points along an axis, if their names differ only in a number."""
    found = [_NUMBERED.fullmatch(str(each)) for each in factor.levels]
    parts = [match.groups() for match in found if match]
    if factor.name != "estimand" or len(parts) < max(len(found), 2):
        return None
    numbers, places = np.unique([float(number) for _, number, _ in parts], return_inverse=True)
    if len({(before, after) for before, _, after in parts}) > 1 or len(numbers) < len(parts):
        return None
    label = parts[0][0].rstrip("_=([ ") or factor.name
    return Factor(label, numbers.tolist(), places[factor.codes], True)


def _axis(candidates: Sequence[Factor], unitless: bool) -> str | None:
    """A curve of estimands, or else the key with most values, a numeric one if possible."""
    others = [each for each in candidates if each.name not in ("estimand", "measure", "method")]
    estimand = next((each for each in candidates if each.name == "estimand"), None)
    if estimand and (curve := as_curve(estimand)):
        fewest = _FEWEST_NUMBERS if curve.name == "estimand" else _FEWEST_NUMBERED
        if len(curve.levels) >= fewest:
            return "estimand"
    if others:
        return max(others, key=lambda each: (each.is_scale, len(each.levels))).name
    return "estimand" if estimand and unitless else None


def _rides(factor: Factor, x: Factor, panels: Sequence[Factor]) -> bool:
    """Whether a parameter that follows from the others may change within a panel.

    Along a scale it must change at every step. If not, it marks separate series, which no line
    may join.
    """
    rows = len(x.codes)
    count = combined([*panels, factor], rows)[1]
    at_every_step = count == combined([*panels, x], rows)[1]
    return count > combined(panels, rows)[1] and (at_every_step or not x.is_scale)


def _by_importance(
    y: FloatArray, factors: dict[str, Factor], parameters: Sequence[str], own: Sequence[str]
) -> list[str]:
    """By each one's share of the variation in y, plus its share of that between the methods."""

    def means(values: FloatArray, keys: Sequence[str]) -> FloatArray:
        group: Indices = combined([factors[key] for key in keys], len(y))[0]
        return (np.bincount(group, values) / np.bincount(group))[group]

    within = y - means(y, own)
    between = within - means(
        within, [key for key in factors if key not in own or key == "estimand"]
    )
    floor = 1e-12 * (within**2).sum() + 1e-300

    def importance(key: str) -> float:
        parts = (within, between)
        return sum((means(v, [*own, key]) ** 2).sum() / ((v**2).sum() + floor) for v in parts)

    return sorted(parameters, key=importance, reverse=True)
