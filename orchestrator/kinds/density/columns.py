"""Which columns of a plotless survey's sheet hold what, and whether it is wide or long."""

import logging
import re
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from orchestrator.kinds.density.units import split_header
from workers.kind import DataError
from workers.sheet import Sheet

# Headers are matched in lower case, without their unit, spaces or punctuation.
_COUNTER = "(?:id|no|nr|num|number)?"
_SECTOR = "(?:q|qt|qtr|quarter|quad|quadrant|quadrante|cuadrante|sector)"
_DISTANCE = "(?:r|dist|distance|distances|distanz|distancia|distanza)"
_COMPASS = "(?:ne|se|sw|nw|n|e|s|w|(?:north|south)(?:east|west)?|east|west)"
_POINT = f"{_COUNTER}(?:sample|sampling)?(?:point|pt|punto|punkt|ponto){_COUNTER}"
_ONE_SECTOR = re.compile(rf"{_DISTANCE}?{_SECTOR}?#{_DISTANCE}?|[ds]#")
_POSITION = re.compile(r"\d+|(?:iv|i{1,3})$")


@dataclass(frozen=True)
class Columns:
    """A wide sheet has a `distance` for each sector, and as many of `species` and `diameter`.

    A long sheet may have a `diameter` for each stem of a tree.
    """

    distance: tuple[str, ...] = ()
    point: tuple[str, ...] = ()
    by: tuple[str, ...] = ()
    species: tuple[str, ...] = ()
    diameter: tuple[str, ...] = ()
    #: A long sheet's names for the sectors, where it has them.
    sector: str | None = None
    #: Whether the user says that `diameter` holds girths.
    girths: bool = False


def find_columns(sheet: Sheet, named: Columns, sectors: int) -> Columns:
    """The columns that the user named, as the sheet spells them, and the rest by their headers."""
    spelt = {
        role: tuple(_spelling(sheet, name, role) for name in getattr(named, role))
        for role in ("distance", "point", "by", "species", "diameter")
    }
    columns = Columns(**spelt, sector=None, girths=named.girths)
    free = [name for name in sheet.columns if not any(name in names for names in spelt.values())]
    if not columns.distance:
        columns = replace(columns, distance=_distances(sheet, free, sectors))
    _check_roles(sheet, columns, sectors)
    free = [name for name in free if name not in columns.distance]
    wide = len(columns.distance) == sectors
    if not columns.point:
        columns = replace(columns, point=_points(sheet, free, columns.by, wide))
    if wide:
        return columns
    if not columns.point:
        raise DataError(
            f"{sheet.name}: with one distance in a row, a column must say which sample point it is"
            f" from. The columns are {', '.join(sheet.columns)}; name one with --point. For a"
            " single distance from each point, give --sectors 1."
        )
    found = _matching(sheet, free, f"{_COUNTER}{_SECTOR}{_COUNTER}|direction")
    return replace(columns, sector=found[0] if found else None)


def _spelling(sheet: Sheet, name: str, role: str) -> str:
    return name if name in sheet.columns else sheet.require(name, option=f"--{role}")


def _plain(sheet: Sheet, column: str) -> str:
    return re.sub(r"[\W_]", "", split_header(sheet, column)[0].casefold())


def _matching(sheet: Sheet, columns: list[str], pattern: str) -> list[str]:
    return [name for name in columns if re.fullmatch(pattern, _plain(sheet, name))]


def _points(sheet: Sheet, free: list[str], by: tuple[str, ...], wide: bool) -> tuple[str, ...]:
    found = _matching(sheet, [*free, *by], _POINT)
    if not found and not wide:
        found = _matching(sheet, free, f"{_COUNTER}(?:station|sample|plot){_COUNTER}")
    if not found:
        return ()
    # Points are often numbered afresh along each transect.
    point = (*_matching(sheet, free, f"{_COUNTER}transect{_COUNTER}")[:1], found[0])
    logging.getLogger("mcstudy").info(f"{sheet.name}: sample points are in {', '.join(point)}.")
    return point


def _distances(sheet: Sheet, free: list[str], sectors: int) -> tuple[str, ...]:
    """One column called Distance, or a family such as Qtr 1 to Qtr 4 or NE to NW."""
    families = defaultdict(list)
    for name in free:
        plain = _plain(sheet, name)
        if re.fullmatch(f"{_DISTANCE}?{_COMPASS}{_DISTANCE}?", plain):
            families["#"].append(name)
        elif (stem := _POSITION.sub("#", plain, count=1)) != plain:
            families[stem].append(name)
    choices = [[name] for name in _matching(sheet, free, f"{_DISTANCE}(?:to[a-z]+)?")]
    choices += [
        family
        for stem, family in families.items()
        if _ONE_SECTOR.fullmatch(stem) and len(family) > 1 and any(map(sheet.is_numeric, family))
    ]
    if not choices:
        # Such as V1 to V4, unless one of them looks like the points or sectors of a long sheet.
        choices = [
            family
            for family in families.values()
            if len(family) == sectors == len(free)
            and not any(_labels_rows(sheet, n) for n in family)
        ]
    if len(choices) != 1:
        either = " or ".join(",".join(choice) for choice in choices)
        raise DataError(
            f"{sheet.name}: cannot tell which columns hold the distances"
            + (f": {either}." if choices else f" among {', '.join(sheet.columns)}.")
            + " Name one with --distance if there is a row per sector, or one for each sector"
            " (--distance A,B,C,D) if there is a row per point."
        )
    logging.getLogger("mcstudy").info(f"{sheet.name}: distances are in {', '.join(choices[0])}.")
    return tuple(choices[0])


def _labels_rows(sheet: Sheet, column: str) -> bool:
    """Whether a column holds text, or whole numbers that repeat or count up."""
    if not sheet.is_numeric(column):
        return True
    values = sheet.numbers(column, words={"edge": 0, "vacant": 0}, unit_handled=True)
    values = values[~np.isnan(values)]
    counting = np.isin(np.diff(values), (0, 1)).all() or 2 * len(set(values)) <= len(values)
    return bool(counting and not np.any(values % 1))


def _check_roles(sheet: Sheet, columns: Columns, sectors: int) -> None:
    count = len(columns.distance)
    if count not in (1, sectors):
        raise DataError(
            f"{sheet.name}: there are {count} columns of distances ({', '.join(columns.distance)})"
            f" for {sectors} sectors. Give --sectors {count}, or name the columns with --distance."
        )
    for role in ("species", "diameter")[: 1 + (count > 1)]:
        if len(getattr(columns, role)) not in (0, count):
            raise DataError(
                f"{sheet.name}: --{role} needs one column for each column of distances"
                f" ({', '.join(columns.distance)}), in the same order."
            )
    labels = (*columns.by, *(name for name in columns.point if name not in columns.by))
    used = (*columns.distance, *columns.species, *columns.diameter, *labels)
    for name in used:
        if used.count(name) > 1:
            raise DataError(f"{sheet.name}: the column {name} is named twice. Give it one role.")
