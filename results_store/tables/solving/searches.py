"""All the searches of a run, taken round by round through its replicates.

Nothing about a search is stored. Each round reads an exact number of a cell's first replicates, so
the same rounds follow from the same study, whether the driver takes them or a later reader.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import polars as pl

from estimators.solving.goal import Point
from estimators.solving.search import Round, Search
from estimators.solving.solution import Solution
from results_store.tables.efficiency import efficiency, hypothesis_tests
from results_store.tables.efficiency.measures import share
from results_store.tables.solving.question import Question
from results_store.tables.source import Source, SourceCell

#: For each curve and value, how many replicates.
Needs = dict[tuple[str, float], int]


@dataclass(frozen=True)
class Subject:
    """What one search is about."""

    curve: str
    method: str
    estimand: str | None
    alpha: float | None


class _UnderWay:
    def __init__(self, question: Question) -> None:
        self.search = Search(question.goal)
        self._steps = self.search.steps()
        self.round: Round = next(self._steps)
        self.solution: Solution | None = None

    def answer(self, points: Sequence[Point]) -> None:
        try:
            self.round = self._steps.send(points)
        except StopIteration as end:
            self.round, self.solution = {}, end.value


def first_round(question: Question) -> Round:
    return _UnderWay(question).round


class Searches:
    def __init__(self, question: Question, curves: Sequence[str]) -> None:
        self._question = question
        #: The curves whose first round has not been read. It shows their methods and estimands.
        self._unopened = list(dict.fromkeys(curves))
        self._searches: dict[Subject, _UnderWay] = {}
        #: By cell and count, then by method, estimand and α.
        self._read: dict[tuple[str, int], dict[tuple[Any, ...], Point]] = {}
        #: All that the rounds so far have asked for, the next one included.
        self.needs: Needs = {}
        self.estimands: set[str] = set()
        for curve in self._unopened:
            self._note(curve, first_round(question))

    @property
    def ended(self) -> bool:
        return not self._unopened and all(each.solution for each in self._searches.values())

    def solutions(self) -> Iterator[tuple[Subject, Solution]]:
        for subject, each in self._searches.items():
            yield subject, each.solution or each.search.ended("unfinished")

    def advance(self, source: Source) -> bool:
        """Take one round of each search whose replicates are there. False if there is none."""
        question = self._question
        cells = {
            (question.curve_of(c.parameters), c.parameters[question.vary]): c for c in source.cells
        }

        def is_there(curve: str, wanted: Round) -> bool:
            found = [(cells.get((curve, value)), count) for value, count in wanted.items()]
            return bool(found) and all(c and (c.attempted >= n or c.abandoned) for c, n in found)

        first = first_round(question)
        opening = [curve for curve in self._unopened if is_there(curve, first)]
        self._measure(source, [(cells[c, value], n) for c in opening for value, n in first.items()])
        for curve in opening:
            self._unopened.remove(curve)
            self._open(curve, [(cells[curve, value], count) for value, count in first.items()])
        ready = {s: each for s, each in self._searches.items() if is_there(s.curve, each.round)}
        wanted = {
            subject: [(cells[subject.curve, value], count) for value, count in each.round.items()]
            for subject, each in ready.items()
        }
        self._measure(source, [pair for pairs in wanted.values() for pair in pairs])
        for subject, each in ready.items():
            each.answer([self._point(subject, *pair) for pair in wanted[subject]])
            self._note(subject.curve, each.round)
        return bool(ready or opening)

    def _note(self, curve: str, wanted: Round) -> None:
        for value, count in wanted.items():
            self.needs[curve, value] = max(self.needs.get((curve, value), 0), count)

    def _open(self, curve: str, tried: Sequence[tuple[SourceCell, int]]) -> None:
        question = self._question
        cases = dict.fromkeys(
            key[:2] for cell, count in tried for key in self._read[cell.id, count]
        )
        self.estimands |= {estimand for _, estimand in cases if estimand is not None}
        for method in dict.fromkeys(method for cell, _ in tried for method in cell.methods):
            if question.method in (None, method):
                named: list[str | None] = [e for m, e in cases if m == method and e is not None]
                for estimand in [question.estimand] if question.estimand else named or [None]:
                    for alpha in question.alphas or (None,):
                        self._searches[Subject(curve, method, estimand, alpha)] = _UnderWay(
                            question
                        )

    def _point(self, subject: Subject, cell: SourceCell, count: int) -> Point:
        if found := self._read[cell.id, count].get(
            (subject.method, subject.estimand, subject.alpha)
        ):
            return found
        failed = min(count, cell.attempted)
        return self._as_point(cell, count, {"replicates": 0, "failures": failed})

    def _as_point(self, cell: SourceCell, count: int, row: Mapping[str, Any]) -> Point:
        question, tried = self._question, min(count, cell.attempted)
        measure, mcse = row.get(question.measure), row.get(f"{question.measure}_mcse")
        if question.is_power and not row["replicates"]:
            measure, mcse = 0.0, math.sqrt(2 * (tried + 2) / (tried + 4) ** 3)
        known = [math.nan if each is None else each for each in (measure, mcse)]
        return Point(cell.parameters[question.vary], count, known[0], known[1], row["failures"])

    def _measure(self, source: Source, wanted: Sequence[tuple[SourceCell, int]]) -> None:
        waiting = {(cell.id, n): cell for cell, n in wanted if (cell.id, n) not in self._read}
        # One pass over the rows serves many cells, at one count each.
        while counts := dict(waiting.keys()):
            cells = {id: waiting.pop((id, count)) for id, count in counts.items()}
            table = self._table(source.first(counts))
            self._read |= {key: {} for key in counts.items()}
            for row in table.iter_rows(named=True):
                cell, count = cells[row["cell"]], counts[row["cell"]]
                case = row["method"], row["estimand"], row.get("alpha")
                self._read[cell.id, count][case] = self._as_point(cell, count, row)

    def _table(self, source: Source) -> pl.DataFrame:
        """The measure's table. A power counts each replicate without a test as no rejection."""
        if not self._question.alphas:
            return efficiency.build(source)
        table = hypothesis_tests.build(source)
        if not self._question.is_power:
            return table
        tested = pl.col("replicates") - pl.col("partial_replicates")
        hits = (pl.col("rejection_rate") * tested).round()
        rate, mcse = share(hits, pl.col("replicates") + pl.col("failures"))
        return table.with_columns(rejection_rate=rate, rejection_rate_mcse=mcse)
