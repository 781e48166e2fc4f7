"""The check for a column that the analysis does not use, but that splits the rows into groups."""

import re
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from estimators.arrays import IntArray
from estimators.errors import shell_word
from workers.maps.systems import X_NAMES, Y_NAMES
from workers.sheet import Grouping, Sheet

#: The chance that a test finds harm in a harmless column.
LEVEL = 0.0005
#: Coordinates group the rows of a grid. Differences from place to place are the subject of an
#: analysis, and no fault in it.
_PLACES = {*X_NAMES, *Y_NAMES, "row", "col", "column"}
_YEAR = re.compile(r"(?<![\d.])(?:18|19|20)\d\d(?![\d.])")
_MOST_WARNINGS = 3


@dataclass(frozen=True)
class Finding:
    message: str
    #: Whether the results are probably wrong. Otherwise the message is only a note.
    harmful: bool


def check_unused_columns(
    sheet: Sheet, used: Collection[str], judge: Callable[[Grouping], Finding | None]
) -> list[str]:
    """Give the warnings that `judge` finds, or else one note. Returns the harmful columns."""
    findings = {each.column: found for each in groupings(sheet, used) if (found := judge(each))}
    harmful = [column for column, found in findings.items() if found.harmful]
    for column in harmful[:_MOST_WARNINGS]:
        sheet.say(f"{sheet.name}: {findings[column].message}", warning=True, once_for=column)
    if findings and not harmful:
        first, *others = findings
        also = f" The same goes for {', '.join(map(repr, others[:5]))}." if others else ""
        sheet.say(f"{sheet.name}: {findings[first].message}{also}", once_for=first)
    return harmful


def groupings(sheet: Sheet, used: Collection[str]) -> Iterator[Grouping]:
    """The unused columns that form groups. Of those that form the same groups, only the first."""
    places = [column for column in sheet.columns if _is_place(column)]
    unused = [column for column in sheet.columns if column not in used and column not in places]
    found = [each for column in unused if (each := sheet.grouping(column))]
    # A grid is often given twice: as columns and rows, and in metres.
    seen = {each.key for column in places if found and (each := sheet.grouping(column))}
    for each in found:
        if each.key not in seen:
            seen.add(each.key)
            yield each


def by_option(columns: Sequence[str]) -> str:
    """The option --by with these columns, as it is typed."""
    return f"--by {shell_word(','.join(columns))}"


def _is_place(column: str) -> bool:
    return re.sub(r"\s*[(\[].*", "", column).casefold() in _PLACES


def in_blocks(codes: IntArray) -> bool:
    """Whether the rows of each group stand together, much more than they would in random order."""
    changes, expected = _changes(codes)
    return changes <= max(len(np.unique(codes)) - 1, expected / 4)


def is_planned(codes: IntArray) -> bool:
    """Whether the groups look like part of a design: in blocks, in turn, or all of one size.

    A column that records an outcome, such as a second count, has none of these patterns.
    """
    changes, expected = _changes(codes)
    sizes = np.unique(codes, return_counts=True)[1]
    in_turn = changes > expected + 2 * len(codes) ** 0.5
    return bool(in_blocks(codes) or in_turn or sizes.min() == sizes.max())


def _changes(codes: IntArray) -> tuple[int, float]:
    """How often the group changes from one row to the next, and how often it would by chance."""
    sizes = np.unique(codes, return_counts=True)[1].astype(float)
    return int(np.count_nonzero(np.diff(codes))), len(codes) - sizes @ sizes / len(codes)


def are_years(grouping: Grouping) -> bool:
    """Whether the labels are years, or dates in several years."""
    found = [_YEAR.search(label) for label in grouping.labels[:1000]]
    years = {int(match[0]) for match in found if match}
    # The dates of one season may run from December into January.
    return all(found) and len(years) > 1 and (len(found) <= 4 or max(years) - min(years) > 1)


def beats_shuffles(codes: IntArray, statistic: Callable[[IntArray], float]) -> bool:
    """A permutation test at `LEVEL`: whether no shuffle of the groups gives so large a value."""
    rng, observed = np.random.default_rng(0), statistic(codes) * (1 - 1e-9)
    return all(statistic(rng.permutation(codes)) < observed for _ in range(round(1 / LEVEL)))
