"""The keys of `[solve]`, and their checks."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import Field

from estimators.errors import InputError, suggestion
from workers.kind import Parameters

# The checks import the tables late, since those load polars.
if TYPE_CHECKING:
    from results_store.tables.solving.question import Question


class SolveKeys(Parameters):
    vary: str
    between: Annotated[list[int | float], Field(min_length=2, max_length=2)]
    measure: str
    target: float
    precision: Annotated[float, Field(gt=0, lt=1)] = 0.01
    method: str | None = None
    estimand: str | None = None
    family: str | None = None
    cost: str | None = None


def check_solve(keys: Mapping[str, Any]) -> None:
    """The checks that need no cell. `keys` holds the whole study."""
    from estimators.solving.search import LEAST_BUDGET
    from results_store.tables.solving.question import Question, tables_by_measure

    solve, measures = keys["solve"], tables_by_measure(keys)
    between, measure = solve["between"], solve["measure"]
    if not between[0] < between[1]:
        raise InputError(f"[solve]: between = {between} must give the smaller end first.")
    if max(map(abs, between)) > 1e15:
        raise InputError(f"[solve]: between = {between} is too wide. The limit is 1e15 either way.")
    if measure not in measures:
        near = suggestion({"power": "rejection_rate"}.get(measure, measure), measures)
        raise InputError(
            f"[solve]: measure = {measure!r} is not in the table efficiency or joint, or an entry "
            f"of [measures]. {near}"
        )
    question = Question.of(keys, keys["replicates"], keys["level"])
    _check_target(question)
    _check_family(question, keys["families"])
    _check_cost_names(question)
    if question.vary in question.given:
        raise InputError(
            f"[solve]: vary = {question.vary!r} is also set in [parameters] or [[grid]]. "
            "Remove it there, since the search chooses its values."
        )
    if keys["replicates"] < LEAST_BUDGET:
        raise InputError(
            f"replicates = {keys['replicates']} is too few for [solve], where it is the most that "
            f"one solution may use. Give at least {LEAST_BUDGET:,}; 200_000 is usual."
        )


def check_costs(question: "Question", curves: Iterable[str]) -> None:
    """Computes the cost of each design at the values that every search starts with."""
    from results_store.tables.solving.searches import first_round

    for cost in map(question.cost_of, curves if question.cost is not None else ()):
        for value in first_round(question):
            cost(value)


def _check_target(question: "Question") -> None:
    scale, target = question.goal.scale, question.goal.target
    if scale == "rate" and not 0 < target < 1:
        raise InputError(
            f"[solve]: target = {target:g} is not a rate between 0 and 1. For 80%, write 0.8."
        )
    if scale == "size" and target <= 0:
        raise InputError(
            f"[solve]: target = {target:g} cannot be reached, since {question.measure} is above 0."
        )


def _check_family(question: "Question", families: Iterable[str]) -> None:
    from results_store.tables.efficiency.families import ALL

    if question.family not in (None, ALL, *families):
        advice = suggestion(question.family or "", [ALL, *families])
        raise InputError(f"[solve]: family = {question.family!r} is not in [families]. {advice}")
    if question.estimand is not None and question.about == "family":
        raise InputError(
            f"[solve]: estimand does not go with {question.measure}, which is about several "
            "estimands. List them under [families], and name that with family."
        )
    if question.estimand is not None and question.family is not None:
        raise InputError("[solve]: estimand and family are both given. Keep one of the two.")


def _check_cost_names(question: "Question") -> None:
    from results_store.tables.solving.cost import names_in

    if question.cost is None:
        return
    place, known = f"[solve]: cost = {question.cost!r}", [question.vary, *question.given]
    try:
        names = names_in(question.cost)
    except InputError as error:
        raise InputError(f"{place} {error}") from None
    if not names:
        raise InputError(f'{place} names no parameter. Write one such as "50 * {question.vary}".')
    for name in names:
        if name not in known:
            raise InputError(
                f"{place} reads {name}, which is not a parameter that the study sets or varies. "
                + suggestion(name, known)
            )
