"""The table `solution`: where each method's measure meets the target."""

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
)
_ENDS = ("at_low", "at_low_mcse", "at_high", "at_high_mcse")
_SCHEMA = pl.Schema(
    dict.fromkeys(["cell", "method", "estimand"], pl.String())
    | {"alpha": pl.Float64()}
    | dict.fromkeys(["replicates", "failures"], pl.Int64())
    | dict.fromkeys([*_OF_THE_SOLUTION, *_ENDS], pl.Float64())
    | {"recommended": pl.Int64(), "rounds": pl.Int64(), "state": pl.String()}
)
_ADVICE = {
    "capped": "used all of `replicates` before reaching `precision`. Raise the one, or the other",
    "out_of_range": "stayed on one side of the target; at_low and at_high give the measure at "
    "its ends. Widen `between`",
    "uneven": "found a curve that is not smooth or not monotone, so it has no single root. A "
    "`recommended` value was itself seen to meet the target",
    "undefined": "found no such measure at some values. See the tables efficiency and tests, and "
    "narrow `between`, `method` or `estimand`",
}


def solved(source: Source) -> tuple[Question, dict[Subject, Solution]]:
    question = Question.of(source.asked, source.cap, source.level)
    searches = Searches(question, [question.curve_of(cell.parameters) for cell in source.cells])
    while searches.advance(source):
        pass
    return question, dict(searches.solutions())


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
            source.note(f"{state}: {count:,} of {table.height:,} searches {advice}.")
    if question.is_power and table["failures"].sum():
        source.note("In solving for power, a replicate that failed counts as no rejection.")
    if not question.alphas:
        return table.drop("alpha")
    # A parameter of the study keeps its name.
    return table.rename({"alpha": "test_alpha"} if "alpha" in question.given else {})


def _figures(found: Solution) -> dict[str, Any]:
    ends = [each for at in (0, -1) for p in found.points[at:][:1] for each in (p.measure, p.mcse)]
    return {
        "replicates": found.replicates,
        "failures": sum(point.failures for point in found.points),
        **{name: getattr(found, name) for name in _OF_THE_SOLUTION},
        **dict(zip(_ENDS, ends, strict=False)),
        "rounds": found.rounds,
        "state": found.state,
    }


def headline(table: pl.DataFrame) -> pl.DataFrame:
    spare = ["rounds", "lower", "upper", *[*_ENDS] * ("out_of_range" not in table["state"])]
    spare += [name for name in _OF_THE_SOLUTION if not table[name.removesuffix("_mcse")].count()]
    spare += ["failures"] * (not table["failures"].sum())
    return table.drop(*set(spare), *["estimand"] * (table["estimand"].n_unique() == 1))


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
    },
)
