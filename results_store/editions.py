"""Which versions of a user's functions made a part's rows, and which a run wants now.

A cell's *edition* is the version of each of its methods, and of its truth. A part holds all the
methods of one edition for each of its cells, and only parts of the current edition are counted.
So two versions of a method never meet in a table. The others lend the rows that are still right.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import pairwise

from results_store.manifest import TRUTH, Manifest, function_of
from results_store.parts import Part
from results_store.ranges import Span

Edition = Mapping[str, str]


class Editions:
    def __init__(self, manifest: Manifest) -> None:
        code = manifest.code
        self._first = code.first_versions if code else {}
        self._current: dict[str, Edition] = {}
        if versions := code and code.versions():
            editions = {
                methods: {name: versions[function_of(name, manifest.variants)] for name in methods}
                | {TRUTH: versions[TRUTH]}
                for methods in {tuple(cell.methods) for cell in manifest.cells}
            }
            self._current = {cell.id: editions[tuple(cell.methods)] for cell in manifest.cells}

    def current(self, cell: str) -> Edition:
        return self._current.get(cell, {})

    def of(self, part: Part, cell: str) -> Edition:
        return part.origins[cell].edition if cell in part.origins else self._first

    def is_current(self, part: Part, cell: str) -> bool:
        return self.of(part, cell) == self.current(cell)

    def still_right(self, part: Part, cell: str) -> list[str]:
        """The cell's methods whose rows in this part are as they would be now, the truth aside."""
        theirs, now = self.of(part, cell), self.current(cell)
        own_truths = part.origins[cell].own_truths if cell in part.origins else ()
        return [
            method
            for method, version in now.items()
            if method != TRUTH
            and theirs.get(method) == version
            # Rows do not say whether their truth was the method's own.
            and (theirs[TRUTH] == now[TRUTH] or method not in own_truths)
        ]


@dataclass(frozen=True)
class Loan:
    """The rows of some methods, for a task to copy from a part."""

    part: Part
    span: Span
    methods: tuple[str, ...]
    #: Whether the rows hold another truth than the study now has.
    has_old_truth: bool


class Lenders:
    def __init__(self, editions: Editions, parts: Iterable[Part]) -> None:
        self._loans: dict[str, list[Loan]] = defaultdict(list)
        for part in sorted(parts, key=lambda part: part.name):
            for cell, start, stop, *_ in part.spans:
                if methods := editions.still_right(part, cell):
                    is_old = editions.of(part, cell)[TRUTH] != editions.current(cell)[TRUTH]
                    self._loans[cell].append(
                        Loan(part, Span(cell, start, stop), (*methods,), is_old)
                    )

    def loans(self, span: Span) -> list[Loan]:
        """In order, with each method's replicates once. Two spans are equal or do not overlap."""
        cell, start, stop = span
        near = [
            each
            for each in self._loans.get(cell, ())
            if each.span.start < stop and each.span.stop > start
        ]
        near.sort(key=lambda each: (each.has_old_truth, -len(each.methods)))
        edges = {
            min(max(edge, start), stop)
            for each in near
            for edge in (each.span.start, each.span.stop)
        }
        loans = []
        for low, high in pairwise(sorted(edges)):
            lent: set[str] = set()
            for each in near:
                if each.span.start <= low < each.span.stop and not lent.issuperset(each.methods):
                    methods = tuple(method for method in each.methods if method not in lent)
                    loans.append(
                        Loan(each.part, Span(cell, low, high), methods, each.has_old_truth)
                    )
                    lent.update(methods)
        return loans
