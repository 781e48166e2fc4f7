"""Counts as frequencies, whether a table has a row for each unit or a row for each count."""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from estimators.arrays import BoolArray, FloatArray, IntArray
from workers.kind import DataError
from workers.kinds.sampling.counts import (
    COUNT_HEADERS,
    NOT_COUNTS,
    count_column,
    group_rows,
    read_amounts,
    read_counts,
)
from workers.kinds.sampling.wide import (
    check_not_labels,
    count_columns,
    means_all,
    note_other_columns,
    without_sum,
)
from workers.sheet import Sheet, named_columns

log = logging.getLogger("mcstudy")

_UNITS = "units|quadrats|plots|samples|plants|leaves|traps|cores|squares"
_FREQUENCY_HEADERS = re.compile(
    rf"(observed[ _.]?)?freq(uency|uencies|\.)?( ?\(.*\))?|(n|no\.?|number)[ _.]?of[ _.]?({_UNITS})"
    r"|n[_.](units|quadrats|plots|samples)|fr[ée]quence|frecuencia|häufigkeit|度数|頻度|区画数",
    re.IGNORECASE,
)
#: With five empty units expected, fewer than 1 sample in 100 has none.
_EXPECTED_EMPTY = 5


@dataclass(frozen=True)
class Frequencies:
    """The different counts in rising order, and how many units had each."""

    counts: FloatArray
    frequencies: FloatArray

    @property
    def units(self) -> int:
        return int(self.frequencies.sum())

    @property
    def total(self) -> int:
        return int(self.counts @ self.frequencies)


@dataclass(frozen=True)
class CountOptions:
    """What the user has said about the counts in a table."""

    count: str | None = None
    frequency: str | None = None
    #: The units of each group, where the table leaves out the empty ones.
    total_units: int | None = None
    in_study: bool = False

    def spell(self, option: str) -> str:
        return option if self.in_study else f"--{option.replace('_', '-')}"


class CountTable:
    """A table's counts, and the number of units that each row stands for."""

    def __init__(self, sheet: Sheet, options: CountOptions, labels: Sequence[str]) -> None:
        self._sheet, self.options = sheet, options
        #: The columns of counts, and that of their frequencies if there is one.
        self.columns, self.frequency, counts = _read(sheet, options, labels)
        #: For each row and column, the count and the number of units that it stands for.
        self._counts = counts.T
        units = 1.0 if self.frequency is None else _read_units(sheet, self.frequency)[:, None]
        self._units = np.broadcast_to(units, self._counts.shape)
        missing = np.isnan(self._counts)
        self._counted = ~missing & (self._units > 0)
        self.used: BoolArray = np.asarray(self._counted.any(axis=1))
        if not self.used.any():
            raise DataError(f"{sheet.name}: the table holds no counted unit. Check its columns.")
        if self._counts[self._counted] @ self._units[self._counted] > 2**62:
            raise DataError(f"{sheet.name}: the counts add up to too many. Check the cells.")
        if lost := self._units[missing].sum():
            fate = "are left out"
            if options.total_units is not None:
                fate = f"are taken as empty, unless {options.spell('total_units')} leaves them out"
            log.warning(
                f"{sheet.name}: units with no count {fate}: {lost:.0f} of "
                f"{self._units.sum():.0f}. Write 0 for a unit that was counted and empty."
            )
        if options.total_units is None:
            self._check_empty_units(labels)

    def cells(self, rows: Sequence[int]) -> tuple[IntArray, IntArray, FloatArray, FloatArray]:
        """The row, column, count and number of units of each counted cell in these rows."""
        own, columns = np.nonzero(self._counted[rows])
        cells = np.asarray(rows)[own], columns
        return *cells, self._counts[cells], self._units[cells]

    def frequencies(self, rows: Sequence[int], group: str = "") -> Frequencies:
        """Those of some of the `used` rows, with the empty units that `total_units` adds."""
        *_, counts, units = self.cells(rows)
        if (total := self.options.total_units) is not None:
            if (listed := units.sum()) > total:
                raise DataError(
                    f"{self._sheet.name}: {self.options.spell('total_units')} is {total}, but "
                    f"{listed:.0f} units{group} are listed. Give the number of units in all."
                )
            if listed < total:
                counts, units = np.append(counts, 0), np.append(units, total - listed)
        distinct, codes = np.unique(counts, return_inverse=True)
        return Frequencies(distinct, np.bincount(codes, units).astype(float))

    def _check_empty_units(self, labels: Sequence[str]) -> None:
        counts, units = self._counts[self._counted], self._units[self._counted]
        if not counts.all():
            return
        # Chao's bound holds for Poisson counts about means that vary in any way.
        ones, twos = (units[counts == count].sum() for count in (1, 2))
        implausible = ones * (ones - 1) / (2 * (twos + 1)) >= _EXPECTED_EMPTY
        if not implausible and ones and not self.options.in_study:
            groups = group_rows(self._sheet, labels, self.used).values()
            sizes = [self.cells(rows)[3].sum() for rows in groups]
            implausible = len(set(sizes)) > 1 and ones >= max(twos, 2) and 5 * ones >= sum(sizes)
        if implausible:
            log.warning(
                f"{self._sheet.name}: no count is 0, although {ones:.0f} units hold only 1. If "
                "empty units have no row, every figure is wrong: add them with a count of 0, or "
                f"give the number of units with {self.options.spell('total_units')}."
            )


def _read(
    sheet: Sheet, options: CountOptions, labels: Sequence[str]
) -> tuple[list[str], str | None, FloatArray]:
    """The columns of counts, the column of their frequencies, and the counts (columns, rows)."""
    option, listed = options.spell("count"), []
    if means_all(sheet, options.count):
        listed = count_columns(sheet, labels)
        if not listed:
            raise DataError(f"{sheet.name}: no column holds counts. Name one with {option}.")
    elif "," in (options.count or "") and not sheet.find(options.count or ""):
        named = named_columns(sheet, options.count, option)
        listed = [count_column(sheet, name, labels, option) for name in named]
    if not listed:
        _offer_matrix(sheet, options, labels)
        column, frequency = _columns(sheet, options, labels)
        return [column], frequency, read_counts(sheet, column)[None]
    if options.frequency is not None:
        raise DataError(
            f"{sheet.name}: {options.spell('frequency')} needs a single column of counts. Name it "
            f"with {option}."
        )
    columns, counts = without_sum(sheet, listed, [read_counts(sheet, name) for name in listed])
    sheet.say(f"{sheet.name}: each cell of {len(columns):,} columns is taken as one unit.")
    if options.count == "all":
        check_not_labels(sheet, columns, counts, f"If so, list the others with {option}: A,B,C.")
        note_other_columns(sheet, [*columns, *labels])
    return columns, None, counts


def _offer_matrix(sheet: Sheet, options: CountOptions, labels: Sequence[str]) -> None:
    if options.count or options.frequency or sheet.find(*COUNT_HEADERS):
        return
    columns = count_columns(sheet, labels, 2)
    if len(columns) > 1 and not any(map(_FREQUENCY_HEADERS.fullmatch, columns)):
        every = 'count = "all"' if options.in_study else "--count all"
        try:
            sheet.require(*COUNT_HEADERS, option=options.spell("count"))
        except DataError as error:
            raise DataError(f"{error} If every cell is a unit of its own, give {every}.") from None


def _columns(sheet: Sheet, options: CountOptions, labels: Sequence[str]) -> tuple[str, str | None]:
    """The column of counts, and that of their frequencies if there is one."""
    flags = options.spell("count"), options.spell("frequency")
    if options.frequency is not None:
        frequency = sheet.require(options.frequency, option=flags[1])
        if frequency in labels:
            raise DataError(
                f"{sheet.name}: the column {frequency!r} cannot both hold the frequencies and "
                f"group the counts. Name another with {flags[1]}."
            )
        return count_column(sheet, options.count, [*labels, frequency], flags[0]), frequency
    named = None if options.count is None else sheet.require(options.count, option=flags[0])
    free = [name for name in sheet.columns if name not in labels and name != named]
    headed = [n for n in free if _FREQUENCY_HEADERS.fullmatch(n) and sheet.is_numeric(n)]
    others = (n for n in free if n not in headed and not NOT_COUNTS.fullmatch(n))
    if not headed or not (named or any(map(sheet.is_numeric, others))):
        column = count_column(sheet, options.count, labels, flags[0])
        _check_not_tallied(sheet, column, labels, options)
        return column, None
    column, frequency = count_column(sheet, named, [*labels, *headed], flags[0]), headed[0]
    if _lists_each_count_once(sheet, column, labels, headed):
        log.info(f"{sheet.name}: {frequency!r} is taken as the number of units with each count.")
        return column, frequency
    log.warning(
        f"{sheet.name}: each row is taken as one unit, and the column {frequency!r} is not used. "
        f"If it says how many units had each count, name it with {flags[1]}."
    )
    return column, None


def _lists_each_count_once(
    sheet: Sheet, column: str, labels: Sequence[str], headed: list[str]
) -> bool:
    """Once in each group, that is. A column whose cells mostly repeat may mark groups too."""
    keys = [sheet.labels(column, fill=False), *map(sheet.labels, labels)]
    for name in set(sheet.columns) - {column, *labels, *headed}:
        if 2 * len(set(sheet.labels(name, fill=False))) <= len(sheet):
            keys.append(sheet.labels(name))
    return len(set(zip(*keys, strict=True))) == len(sheet)


def _check_not_tallied(
    sheet: Sheet, column: str, labels: Sequence[str], options: CountOptions
) -> None:
    """Notices a table such as 0, 1, 2 insects in 40, 22, 10 units, whatever its headers."""
    if not 2 < len(sheet) < 1000:
        return
    numeric = [each for each in sheet.columns if each not in labels and sheet.is_numeric(each)]
    if column not in numeric or not 1 < len(numeric) < 5:
        return
    for each in numeric:
        if each != column and NOT_COUNTS.fullmatch(each):
            continue
        cells = sheet.labels(each, fill=False)
        others = [o for o in numeric if o != each and (o == column or not NOT_COUNTS.fullmatch(o))]
        if others and cells[:3].tolist() == ["0", "1", "2"] and len(set(cells)) == len(sheet):
            problem = (
                f"{sheet.name}: {each!r} and {(column if each != column else others[0])!r} look "
                "like a frequency table, but each row is taken as one unit. If it is one, name "
                f"its columns with {options.spell('count')} and {options.spell('frequency')}"
            )
            if options.count is None:
                raise DataError(f"{problem}. If not, name the counts alone.")
            log.warning(f"{problem}.")
            return


def _read_units(sheet: Sheet, column: str) -> FloatArray:
    """An empty cell means that no unit had the count."""
    units = np.nan_to_num(read_amounts(sheet, column))
    shares = (units % 1 > 0) | (sheet.unit(column) == "%")
    sheet.refuse(shares, column, "is not a number of units. Give frequencies, and not shares.")
    if units.sum() > 2**53:
        raise DataError(f"{sheet.name}: {column!r} adds up to too many units. Check the cells.")
    return units
