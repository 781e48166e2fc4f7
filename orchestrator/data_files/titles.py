"""Takes the unit of distances from a title, such as "Distances in m; DBH in cm"."""

import re
from collections.abc import Iterator, Sequence

from orchestrator.data_files.data_file import DataFile, listed
from orchestrator.data_files.names import known_unit, split_unit

_DISTANCE = re.compile("dist|abstand|entfernung|距離", re.IGNORECASE)
_OTHER_LENGTH = re.compile("diam|[cdg]bh|girth|circumf|height|width|depth|size", re.IGNORECASE)
_SECTOR = re.compile(
    r"((q|qtr|quarter|quadrant|s|sector|r|d)[\W_]*)?\d+|[ns][ew]?|[ew]", re.IGNORECASE
)
#: A clause ends at punctuation or before "and", but not inside brackets.
_CLAUSE_END = re.compile(r"(?:[,;.] |(?= and ))(?![^(]*\))")


def units_from_title(title: str, names: Sequence[str], file: DataFile, line: int) -> list[str]:
    """A unit or "" for each column. Only distances take one, since a title may mean anything."""
    found = list(_units_in(title[:1000]))
    of_distances = {unit for unit, is_of_distances in found if is_of_distances}
    chosen = of_distances.pop() if len(of_distances) == 1 else ""
    units = [chosen if _DISTANCE.search(n) or _SECTOR.fullmatch(n) else "" for n in names]
    taken = [name for name, each in zip(names, units, strict=True) if each]
    for unit in dict.fromkeys(unit for unit, _ in found):
        is_used = taken and unit == chosen
        use = f"is taken for {listed(taken)}" if is_used else "is not used; write it in the headers"
        file.note(f"the title's unit, {unit}, {use}.", line)
    return units


def _units_in(title: str) -> Iterator[tuple[str, bool]]:
    """Each unit, and whether the words since the previous unit are about distances."""
    is_of_distances = False
    for clause in _CLAUSE_END.split(title):
        if _DISTANCE.search(clause):
            is_of_distances = True
        # In "Distances and diameters in cm", the unit belongs to both.
        elif _OTHER_LENGTH.search(clause) and not clause.startswith(" and "):
            is_of_distances = False
        if unit := known_unit(split_unit(clause)[1] or clause):
            yield unit, is_of_distances
            is_of_distances = False
