"""Which versions of the user's functions made a part's rows, and which versions are current.

For each of its cells, a part holds the rows of all methods, and records the version of each method
and of `truth`. The part's rows are counted only if all those versions are current, so a table never
mixes two versions of a method. From an outdated part, a task can still copy the rows of the methods
that have not changed.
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
        """The methods whose rows in this part can be copied, because the method is unchanged.

        The copied rows may still need a new value of `truth`.
        """
        theirs, now = self.of(part, cell), self.current(cell)
        own_truths = part.origins[cell].own_truths if cell in part.origins else ()
        return [
            method
            for method, version in now.items()
            if method != TRUTH
            and theirs.get(method) == version
            # A row does not record whether its truth came from the method or from `truth`. So if
            # `truth` has changed, run again any method that has returned a truth.
            and (theirs[TRUTH] == now[TRUTH] or method not in own_truths)
        ]


@dataclass(frozen=True)
class ReusableRows:
    """The rows of some methods, for a task to copy from a part."""

    part: Part
    span: Span
    methods: tuple[str, ...]
    #: Whether the study's `truth` has changed since these rows were computed.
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
        """The rows in `span` that can be copied, in order of replicate.

        Each replicate of each method appears once. The spans of any two entries are either equal or
        do not overlap.
        """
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
