"""A wide or long sheet as surveys: for each group, distances by sample point and sector."""

import logging
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from estimators.arrays import FloatArray, IntArray, TextArray
from estimators.density.methods import EDGE, VACANT
from orchestrator.kinds.density.columns import Columns
from orchestrator.kinds.density.stems import join_stem_rows, read_diameters
from orchestrator.kinds.density.units import distance_units
from workers.kind import DataError
from workers.lengths import METRES
from workers.sheet import Sheet

Label = tuple[str, ...]
#: The sheet's rows at each sample point of each group.
_Groups = dict[Label, dict[Label, list[int]]]

_log = logging.getLogger("mcstudy")
#: Stands for `edge` while empty cells are still NaN.
_EDGE_CODE = -np.inf
#: Metres, and half way round the Earth.
_LONGEST = 2e7


@dataclass(frozen=True)
class Survey:
    """One group's sample points. Arrays are (points, sectors), and lengths are in metres."""

    group: Label
    #: The sheet's row for each sector. An absent one has its point's first row.
    rows: IntArray
    distances: FloatArray
    #: "" where there is no individual, or it has no name.
    species: TextArray | None
    #: NaN where there is no individual, or it was not measured.
    diameters: FloatArray | None
    #: Whether a far distance moves the estimates. It would also make the stand look clumped.
    has_far_value: bool = False


def read_surveys(
    sheet: Sheet, columns: Columns, sectors: int, sectors_given: bool, unit: str | None
) -> list[Survey]:
    """The groups in the order of the sheet. `sectors_given` says that the number is no default."""
    if not len(sheet):
        raise DataError(f"{sheet.name}: there are no rows of data under the headers.")
    units = distance_units(sheet, columns.distance, unit)
    distances = _distances(sheet, columns.distance, units)
    species = diameters = None
    if columns.species:
        species = np.column_stack([sheet.labels(name, fill=False) for name in columns.species])
    if columns.diameter:
        diameters = read_diameters(sheet, columns, units[0])
    wide = len(columns.distance) == sectors
    groups = _wide_groups(sheet, columns) if wide else _group(sheet, columns.by, columns.point)
    own_rows = [rows for points in groups.values() for rows in points.values()]
    if not wide:
        join_stem_rows(sheet, columns, own_rows, distances, diameters)
    if diameters is not None:
        used = np.sort(np.concatenate(own_rows))
        if (unmeasured := ((distances == VACANT) & (diameters > 0)).any(axis=1)[used]).any():
            _log.warning(
                f"{sheet.place(int(used[unmeasured.argmax()]))}: a sector with a diameter but"
                " no distance counts as vacant. If only the distance was lost, write edge there."
            )
    if not wide:
        _check_not_split(sheet, columns, groups, sectors)
        _check_sectors(sheet, columns, groups, sectors, sectors_given)
        _note_absent_points(sheet, columns, groups)

    surveys = []
    for group, points in groups.items():
        rows = np.array([[*own, *own[:1] * (sectors - len(own))] for own in points.values()])
        listed = np.arange(sectors) < np.array([[len(own)] for own in points.values()])
        cells = (rows, np.arange(sectors) if wide else 0)
        found = np.where(wide | listed, distances[cells], VACANT)
        occupied = np.isfinite(found)
        surveys.append(
            Survey(
                group,
                rows,
                found,
                None if species is None else np.where(occupied, species[cells], ""),
                None if diameters is None else np.where(occupied, diameters[cells], np.nan),
            )
        )
    return surveys


def described(columns: Sequence[str], label: Label) -> str:
    return ", ".join(f"{column} = {value}" for column, value in zip(columns, label, strict=True))


def _distances(sheet: Sheet, columns: Sequence[str], units: Sequence[str]) -> FloatArray:
    read = []
    for column, unit in zip(columns, units, strict=True):
        words = {"edge": _EDGE_CODE, "vacant": VACANT}
        values = sheet.numbers(column, words=words, unit_handled=True)
        sheet.refuse(
            (values < 0) & (values != _EDGE_CODE),
            column,
            "is negative, which no distance can be. For a vacant sector leave the cell empty, and"
            " for one that faces outside the survey write edge.",
        )
        too_long = np.isfinite(values) & (values * METRES[unit] > _LONGEST)
        sheet.refuse(too_long, column, "is too long for a distance. Correct it, or its unit.")
        marks = [np.isnan(values), values == _EDGE_CODE]
        read.append(np.select(marks, [VACANT, EDGE], values * METRES[unit]))
    return np.column_stack(read)


def _labels(sheet: Sheet, columns: Sequence[str]) -> list[Label]:
    read = [sheet.labels(column) for column in columns]
    for column, labels in zip(columns, read, strict=True):
        sheet.refuse(labels == "", column, "is missing. Every row needs its group and its point.")
    return list(zip(*(each.tolist() for each in read), strict=True)) or [()] * len(sheet)


def _group(sheet: Sheet, by: Sequence[str], point: Sequence[str]) -> _Groups:
    """With no `point` columns, each row is a point, known by its number."""
    points = _labels(sheet, point) if point else [(str(row + 1),) for row in range(len(sheet))]
    groups: _Groups = defaultdict(lambda: defaultdict(list))
    for row, (group, label) in enumerate(zip(_labels(sheet, by), points, strict=True)):
        groups[group][label].append(row)
    return groups


def _wide_groups(sheet: Sheet, columns: Columns) -> _Groups:
    groups = _group(sheet, columns.by, columns.point)
    for points in groups.values():
        for label, rows in points.items():
            if len(rows) > 1:
                what = f"the sample point {described(columns.point, label)}"
                raise _listed_twice(sheet, columns, what, rows[0], rows[1])
    return groups


def _listed_twice(sheet: Sheet, columns: Columns, what: str, first: int, again: int) -> DataError:
    earlier = sheet.place(first).removeprefix(f"{sheet.name}: ")
    return DataError(
        f"{sheet.place(again)}: {what} is listed twice, here and on {earlier}. Correct one of them."
        f" {_separate(columns)}"
    )


def _separate(columns: Columns) -> str:
    return (
        "If another column tells the rows apart, add it to --by for separate estimates, or to"
        f" --point to pool them (--point COLUMN,{','.join(columns.point)})."
    )


def _check_sectors(
    sheet: Sheet, columns: Columns, groups: _Groups, sectors: int, sectors_given: bool
) -> None:
    """Absent rows are vacant sectors, so a row too few or too many changes the answer.

    No estimate depends on the names of the sectors, so a few slips in them are only listed.
    """
    names = sheet.labels(columns.sector, fill=False).tolist() if columns.sector else []
    keys = [name.casefold() for name in names] or [""] * len(sheet)
    most, slips = 0, []
    for points in groups.values():
        few = max(2, len(points) // 5)
        repeating = sum(bool(_repeats(keys, rows)) for rows in points.values())
        for label, rows in points.items():
            point = f"the sample point {described(columns.point, label)}"
            for first, again in _repeats(keys, rows):
                if len(rows) != sectors or repeating > min(few, max(len(points) / 2, 1)):
                    what = f"the sector {columns.sector} = {names[again]} of {point}"
                    raise _listed_twice(sheet, columns, what, first, again)
                slips.append(again)
            if len(rows) > sectors:
                raise DataError(
                    f"{sheet.place(rows[sectors])}: {point} has {len(rows)} rows for {sectors}"
                    f" sectors. Remove a sector that is listed twice, or give --sectors."
                    f" {_separate(columns)}"
                )
            most = max(most, len(rows))
        used = Counter(keys[row] for rows in points.values() for row in rows if keys[row])
        # Many more names than sectors are bearings or serial numbers, not slips.
        if sectors < len(used) < 2 * sectors:
            rare = {name for name, _ in used.most_common()[sectors:]}
            odd = [row for rows in points.values() for row in rows if keys[row] in rare]
            if len(odd) <= len(points) // 5 or all(len(own) == sectors for own in points.values()):
                slips += odd if len(odd) <= few else []
                continue
            raise DataError(
                f"{sheet.place(odd[0])}: {columns.sector} = {names[odd[0]]} makes {len(used)} names"
                f" for {sectors} sectors. Correct it, or give --sectors {len(used)}."
            )
    if slips:
        _warn_of_slips(sheet, columns.sector or "", sorted(set(slips)))
    most = max(most, len(set(keys) - {""}))
    if most < sectors and not sectors_given:
        raise DataError(
            f"{sheet.name}: no sample point has more than {most} of the {sectors} sectors. Give"
            f" --sectors {most} if that was the design, or --sectors {sectors} if the absent ones"
            " were vacant. If the points are told apart wrongly, name their columns with --point."
        )


def _repeats(keys: Sequence[str], rows: Sequence[int]) -> list[tuple[int, int]]:
    """Each of a point's rows that repeats the name of a sector, after the row that had it first."""
    seen: dict[str, int] = {}
    firsts = [(seen.setdefault(keys[row], row), row) for row in rows if keys[row]]
    return [(first, row) for first, row in firsts if first != row]


def _warn_of_slips(sheet: Sheet, column: str, rows: Sequence[int]) -> None:
    cells = [sheet.cell(row, column).removeprefix(f"{sheet.name}: ") for row in rows[:20]]
    more = f"; and {len(rows) - len(cells):,} more" if len(rows) > len(cells) else ""
    _log.warning(
        f"{sheet.name}: some names of sectors seem mistyped, as they come twice at one point or"
        f" seldom in the sheet: {'; '.join(cells)}{more}. Each row is used as a sector of its own,"
        " and the names do not affect the estimate. Check that no row was entered twice."
    )


def _check_not_split(sheet: Sheet, columns: Columns, groups: _Groups, sectors: int) -> None:
    """Grouping by species, say, would turn the other species' sectors into vacant ones."""
    for position, column in enumerate(columns.by):
        sizes = defaultdict(list)
        for group, points in groups.items():
            for label, rows in points.items():
                sizes[group[:position], group[position + 1 :], label].append(len(rows))
        shared = any(len(each) > 1 for each in sizes.values())
        if shared and all(sum(each) <= sectors for each in sizes.values()):
            raise DataError(
                f"{sheet.name}: --by {column} divides one survey's sectors, so each group would"
                f" take the others' sectors for vacant. Use --species {column} instead. If each"
                " group was searched for on its own, give its vacant sectors rows with no distance."
            )


def _note_absent_points(sheet: Sheet, columns: Columns, groups: _Groups) -> None:
    """A point with no row may be one whose sectors were all vacant. Only the user can know."""
    # A group is compared with the largest ones that share a point with it.
    by_size = sorted(groups, key=lambda group: len(groups[group]))
    largest = {label: group for group in by_size for label in groups[group]}
    for group, points in groups.items():
        others = dict.fromkeys(largest[label] for label in points)
        lacking = (label for other in others for label in groups[other] if label not in points)
        if absent := next(lacking, None) or _gap(list(points)):
            owner = described(columns.by, group) or "the sheet"
            _log.warning(
                f"{sheet.name}: {owner} has no row for {described(columns.point, absent)}. A point"
                " with no row counts as not visited. If all its sectors were vacant, give it a"
                " row with no distance."
            )
            return


def _gap(points: list[Label]) -> Label | None:
    """The first number that is skipped where points are numbered more or less in a run."""
    numbers = defaultdict(set)
    for *transect, last in points:
        if last.isdecimal() and len(last) < 10:
            numbers[tuple(transect)].add(int(last))
    for prefix, seen in numbers.items():
        if len(seen) <= max(seen) - min(seen) < 2 * len(seen):
            return (*prefix, str(min(set(range(min(seen), max(seen))) - seen)))
    return None
