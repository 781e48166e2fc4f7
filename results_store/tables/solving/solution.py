"""The table `solution`: where each method's measure meets the target."""

import math
from typing import Any

import polars as pl

from estimators.solving.solution import Solution
from results_store.manifest import Manifest
from results_store.tables.solving.question import Question
from results_store.tables.solving.searches import Searches, Subject
from results_store.tables.source import Source
from results_store.tables.table import Table

_OF_THE_SOLUTION = (
    "value",
    "value_mcse",
    "lower",
    "upper",
    "recommended",
    "achieved",
    "achieved_mcse",
    "assured",
)
_OF_THE_COST = ("cost", "least_cost", "cheapest")
_ENDS = ("at_low", "at_low_mcse", "at_high", "at_high_mcse")
_SCHEMA = pl.Schema(
    dict.fromkeys(["cell", "method", "name"], pl.String())
    | {"alpha": pl.Float64()}
    | dict.fromkeys(["replicates", "failures"], pl.Int64())
    | dict.fromkeys([*_OF_THE_SOLUTION, *_OF_THE_COST, *_ENDS], pl.Float64())
    | {
        "recommended": pl.Int64(),
        "cheapest": pl.Boolean(),
        "rounds": pl.Int64(),
        "state": pl.String(),
    }
)
_OTHER_NAMES = {"alpha": "test_alpha", "assured": "assured_value"}
#: Below this, a step of 1 is so large that the curve between two whole values is a guess.
_COARSE_BELOW = 5
_ADVICE = {
    "capped": "used all of `replicates` before reaching `precision`. Raise the one, or the other",
    "out_of_range": "stayed on one side of the target; at_low and at_high give the measure at "
    "its ends. Widen `between`",
    "uneven": "found a curve that is not smooth or not monotone, so it has no single root. A "
    "`recommended` value was itself seen to meet the target",
    "unfinished": "have not ended. Run the study again to go on",
    "undefined": "found no such measure at some values. See the table {table}, and narrow "
    "`between`, `method` or `{about}`",
}


def solved(source: Source) -> tuple[Question, dict[Subject, Solution]]:
    question = Question.of(source.asked, source.cap, source.level)
    searches = Searches(question, [question.curve_of(cell.parameters) for cell in source.cells])
    while searches.advance(source):
        pass
    return question, searches.solutions()


def build(source: Source) -> pl.DataFrame:
    question, solutions = solved(source)
    # Any cell of a curve has the parameters that the table shows.
    cells = {question.curve_of(cell.parameters): cell.id for cell in reversed(source.cells)}
    rows = [
        {"cell": cells[subject.curve], **vars(subject)} | _figures(found)
        for subject, found in solutions.items()
    ]
    table = pl.DataFrame(rows, schema=_SCHEMA).fill_nan(None)
    for state, advice in _ADVICE.items():
        if count := int((table["state"] == state).sum()):
            words = advice.format(table=question.table, about=question.about)
            source.note(f"{state}: {count:,} of {table.height:,} searches {words}.")
    if question.is_power and table["failures"].sum():
        source.note("In solving for power, a replicate that failed counts as no rejection.")
    _note_assured(source, question, [*solutions.values()])
    if question.goal.whole:
        _note_coarse(source, question, table["value"])
        table = table.with_columns(pl.col("assured").cast(pl.Int64))
    elif not question.cost:
        table = table.with_columns(assured=pl.lit(None, pl.Int64))
    table = table.drop(*["alpha"] * (not question.alphas), *_OF_THE_COST * (not question.cost))
    # A parameter of the study keeps its name.
    names = {name: other for name, other in _OTHER_NAMES.items() if name in question.given}
    return table.rename(names | {"name": question.about}, strict=False)


def _note_assured(source: Source, question: Question, solutions: list[Solution]) -> None:
    vary, sure = question.vary, f"with {100 * source.level:.10g}% confidence"
    chosen = [each for each in solutions if each.recommended is not None and each.state != "dearer"]
    if differing := [each for each in chosen if each.assured != each.recommended]:
        first, which = differing[0], f"In {len(differing):,} of {len(solutions):,} solutions, "
        if first.assured is None:
            instead = f"No value in `between` meets it {sure}."
        elif len(solutions) > 1:
            instead = f"`assured` meets it {sure}."
        else:
            instead = f"{vary} = {first.assured:,.0f} (`assured`) meets it {sure}."
        which = f"{which}`recommended`" if solutions[1:] else f"{vary} = {first.recommended:,}"
        source.note(f"{which} may miss the target, within Monte Carlo error. {instead}")
    if count := sum(each.is_contender for each in solutions):
        source.note(
            f"The cheapest design is not settled: {count:,} of {len(solutions):,} could still cost "
            "less, as least_cost shows. If their state is solved or capped, raise `replicates`."
        )


def _note_coarse(source: Source, question: Question, values: pl.Series) -> None:
    for value in values.filter(values.abs() < _COARSE_BELOW).head(1):
        goal, below = question.goal, math.floor(value)
        source.note(
            f"Only whole values of {question.vary} were tried. So `value` is an interpolation, "
            f"as between {below} and {below + 1}, and may be off by far more than its MCSE. If "
            f"{question.vary} can be a fraction, write between = [{goal.low:.1f}, {goal.high:.1f}]."
        )


def _figures(found: Solution) -> dict[str, Any]:
    ends = [each for at in (0, -1) for p in found.points[at:][:1] for each in (p.measure, p.mcse)]
    return {
        "replicates": found.replicates,
        "failures": sum(point.failures for point in found.points),
        **{name: getattr(found, name) for name in (*_OF_THE_SOLUTION, *_OF_THE_COST)},
        **dict(zip(_ENDS, ends, strict=False)),
        "rounds": found.rounds,
        "state": found.state,
    }


def headline(table: pl.DataFrame) -> pl.DataFrame:
    spare = ["rounds", "lower", "upper", *[*_ENDS] * ("out_of_range" not in table["state"])]
    empty = {column.name for column in table if not column.count()}
    spare += [name for name in _OF_THE_SOLUTION if name.removesuffix("_mcse") in empty]
    spare += ["failures"] * (not table["failures"].sum())
    spare += ["achieved", "achieved_mcse", "least_cost"] * ("least_cost" in table.columns)
    spare += ["estimand"] * ("estimand" in table.columns and table["estimand"].n_unique() == 1)
    return table.drop(*set(spare))


def _parameters(manifest: Manifest) -> tuple[str, ...]:
    return Question.of(manifest.asked, manifest.replicates, manifest.level).given


TABLE = Table(
    name="solution",
    about="The value of a parameter at which each method meets the target",
    build=build,
    measures=("value", "achieved"),
    headline=headline,
    across_cells=_parameters,
    glossary={
        "value": "where the measure meets the target",
        "recommended": "the first whole value on the side that meets the target",
        "achieved": "the measure at the recommended value",
        "assured": "the first whole value that meets the target with one-sided confidence",
        "cost": "the cost at the assured value",
        "least_cost": "the lowest cost that Monte Carlo error does not rule out",
    },
)
