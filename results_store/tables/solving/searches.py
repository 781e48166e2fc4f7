"""All the searches of a run, taken round by round through its replicates.

Nothing about a search is stored. Each round reads an exact number of a cell's first replicates, so
the same rounds follow from the same study, whether the driver takes them or a later reader.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from estimators.errors import suggestion
from estimators.solving.designs import Designs
from estimators.solving.goal import Point
from estimators.solving.search import Round, Search
from estimators.solving.solution import Solution
from results_store.tables.efficiency.families import members
from results_store.tables.solving.figures import figures
from results_store.tables.solving.question import Question
from results_store.tables.source import Source, SourceCell

#: For each curve and value, how many replicates.
Needs = dict[tuple[str, float], int]


@dataclass(frozen=True)
class Subject:
    """What one search is about."""

    curve: str
    method: str
    #: An estimand, or a family if the measure is a joint one.
    name: str | None
    alpha: float | None


def first_round(question: Question) -> Round:
    return Search(question.goal).round


class Searches:
    def __init__(self, question: Question, curves: Sequence[str]) -> None:
        self._question = question
        #: By group, the curves whose first round has not been read. That round shows their methods
        #: and estimands.
        self._unopened: dict[str, list[str]] = defaultdict(list)
        #: The searches that take their rounds together, and what each of them is about.
        self._designs: dict[tuple[Subject, ...], Designs] = {}
        #: By curve, its subjects in the order of the table.
        self._subjects: dict[str, list[Subject]] = {curve: [] for curve in curves}
        #: By cell and count, then by method, name and α.
        self._read: dict[tuple[str, int], dict[tuple[Any, ...], Point]] = {}
        #: The estimands or families for which some method has given a result.
        self._returned: dict[str, None] = {}
        #: All that the rounds so far have asked for, the next one included.
        self.needs: Needs = {}
        for curve in self._subjects:
            self._unopened[question.group_of(curve)].append(curve)
            self._note(curve, first_round(question))

    @property
    def ended(self) -> bool:
        return not self._unopened and all(each.has_ended for each in self._designs.values())

    def solutions(self) -> dict[Subject, Solution]:
        found = {
            subject: solution
            for subjects, designs in self._designs.items()
            for subject, solution in zip(subjects, designs.solutions(), strict=True)
        }
        return {subject: found[subject] for each in self._subjects.values() for subject in each}

    def problem(self) -> str | None:
        """Says so if no method returns what `[solve]` names. Only a first round can show that."""
        question, returned = self._question, list(self._returned)
        if not returned or {*self._narrowed(returned)} & {*returned}:
            return None
        if question.estimand:
            advice = suggestion(question.estimand, sorted(returned))
            return f"no method returns the estimand {question.estimand!r}. {advice}"
        return (
            f"no method returns an estimand of the family {question.family!r}. Correct it under "
            "[families]; the table efficiency lists the estimands."
        )

    def advance(self, source: Source) -> bool:
        """Take one round of each search whose replicates are there. False if there is none."""
        question = self._question
        cells = {
            (question.curve_of(c.parameters), c.parameters[question.vary]): c for c in source.cells
        }

        def is_there(curve: str, wanted: Round) -> bool:
            found = [(cells.get((curve, value)), count) for value, count in wanted.items()]
            return all(c and (c.attempted >= n or c.abandoned) for c, n in found)

        def tried(curve: str, wanted: Round) -> list[tuple[SourceCell, int]]:
            return [(cells[curve, value], count) for value, count in wanted.items()]

        first = first_round(question)
        opening = {
            group: {curve: tried(curve, first) for curve in curves}
            for group, curves in self._unopened.items()
            if all(is_there(curve, first) for curve in curves)
        }
        self._measure(source, [p for own in opening.values() for ps in own.values() for p in ps])
        for group, curves in opening.items():
            del self._unopened[group]
            self._open(curves)
        ready = {
            subjects: {s: tried(s.curve, wanted) for s, wanted in self._rounds(subjects)}
            for subjects, designs in self._designs.items()
            if not designs.has_ended
            and all(is_there(s.curve, wanted) for s, wanted in self._rounds(subjects))
        }
        self._measure(source, [p for own in ready.values() for ps in own.values() for p in ps])
        for subjects, own in ready.items():
            points = [[self._point(subject, *pair) for pair in own[subject]] for subject in own]
            self._designs[subjects].answer(points)
            for subject, wanted in self._rounds(subjects):
                self._note(subject.curve, wanted)
        return bool(ready or opening)

    def _rounds(self, subjects: tuple[Subject, ...]) -> Iterator[tuple[Subject, Round]]:
        rounds = (search.round for search in self._designs[subjects].searches)
        return zip(subjects, rounds, strict=True)

    def _note(self, curve: str, wanted: Round) -> None:
        for value, count in wanted.items():
            self.needs[curve, value] = max(self.needs.get((curve, value), 0), count)

    def _open(self, curves: Mapping[str, Sequence[tuple[SourceCell, int]]]) -> None:
        """Starts the searches of one group, given the cells of each curve's first round."""
        question, rivals = self._question, defaultdict(list)
        for curve, tried in curves.items():
            self._subjects[curve] = list(self._subjects_of(curve, tried))
            for subject in self._subjects[curve]:
                rivals[replace(subject, curve="")].append(subject)
        costs = {curve: question.cost_of(curve) for curve in curves}
        for subjects in rivals.values():
            own = [costs[subject.curve] for subject in subjects] if question.cost else []
            self._designs[tuple(subjects)] = Designs(question.goal, own)

    def _subjects_of(
        self, curve: str, tried: Sequence[tuple[SourceCell, int]]
    ) -> Iterator[Subject]:
        question = self._question
        cases = dict.fromkeys(key[:2] for cell, n in tried for key in self._read[cell.id, n])
        for method in dict.fromkeys(method for cell, _ in tried for method in cell.methods):
            if question.method in (None, method):
                names = [name for own, name in cases if own == method and name is not None]
                wanted: list[str | None] = [*self._narrowed(names)]
                for name in wanted or [None]:
                    for alpha in question.alphas or [None]:
                        yield Subject(curve, method, name, alpha)

    def _narrowed(self, names: list[str]) -> list[str]:
        """Of a method's estimands or families, those to solve for."""
        question = self._question
        if named := question.family if question.about == "family" else question.estimand:
            return [named]
        wanted = members(question.entries, names) if question.entries else {*names}
        return [name for name in names if name in wanted]

    def _point(self, subject: Subject, cell: SourceCell, count: int) -> Point:
        if found := self._read[cell.id, count].get((subject.method, subject.name, subject.alpha)):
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
            table = figures(self._question, source.first(counts))
            self._read |= {key: {} for key in counts.items()}
            for row in table.iter_rows(named=True):
                cell, count = cells[row["cell"]], counts[row["cell"]]
                name, alpha = (
                    row[self._question.about],
                    row["alpha"] if self._question.alphas else None,
                )
                self._read[cell.id, count][row["method"], name, alpha] = self._as_point(
                    cell, count, row
                )
                if name is not None and row.get("estimands") != 0:
                    self._returned[name] = None
