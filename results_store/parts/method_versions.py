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
from results_store.parts.part import Part
from results_store.parts.ranges import Span

Versions = Mapping[str, str]


class MethodVersions:
    def __init__(self, manifest: Manifest) -> None:
        code = manifest.code
        self._first = code.first_versions if code else {}
        self._current: dict[str, Versions] = {}
        if versions := code and code.versions():
            by_methods = {
                methods: {name: versions[function_of(name, manifest.variants)] for name in methods}
                | {TRUTH: versions[TRUTH]}
                for methods in {tuple(cell.methods) for cell in manifest.cells}
            }
            self._current = {cell.id: by_methods[tuple(cell.methods)] for cell in manifest.cells}

    def current(self, cell: str) -> Versions:
        return self._current.get(cell, {})

    def of(self, part: Part, cell: str) -> Versions:
        return part.origins[cell].versions if cell in part.origins else self._first

    def is_current(self, part: Part, cell: str) -> bool:
        return self.of(part, cell) == self.current(cell)

    def reusable_methods(self, part: Part, cell: str) -> list[str]:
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
class ReusableRows:
    """The rows of some methods, for a task to copy from a part."""

    part: Part
    span: Span
    methods: tuple[str, ...]
    #: Whether the rows hold another truth than the study now has.
    has_old_truth: bool


class ReusableParts:
    def __init__(self, versions: MethodVersions, parts: Iterable[Part]) -> None:
        self._reusable: dict[str, list[ReusableRows]] = defaultdict(list)
        for part in sorted(parts, key=lambda part: part.name):
            for cell, start, stop, *_ in part.spans:
                if methods := versions.reusable_methods(part, cell):
                    is_old = versions.of(part, cell)[TRUTH] != versions.current(cell)[TRUTH]
                    self._reusable[cell].append(
                        ReusableRows(part, Span(cell, start, stop), (*methods,), is_old)
                    )

    def rows_in(self, span: Span) -> list[ReusableRows]:
        """In order, with each method's replicates once. Two spans are equal or do not overlap."""
        cell, start, stop = span
        near = [
            each
            for each in self._reusable.get(cell, ())
            if each.span.start < stop and each.span.stop > start
        ]
        near.sort(key=lambda each: (each.has_old_truth, -len(each.methods)))
        edges = {
            min(max(edge, start), stop)
            for each in near
            for edge in (each.span.start, each.span.stop)
        }
        reusable = []
        for low, high in pairwise(sorted(edges)):
            reused: set[str] = set()
            for each in near:
                if each.span.start <= low < each.span.stop and not reused.issuperset(each.methods):
                    methods = tuple(method for method in each.methods if method not in reused)
                    reusable.append(
                        ReusableRows(each.part, Span(cell, low, high), methods, each.has_old_truth)
                    )
                    reused.update(methods)
        return reusable
