"""The sizes of trees: diameters or girths, and several stems of one tree.

A tree's diameter is that of one stem with the cross-section of all of them, √Σd².
"""

import logging
import math
import re

import numpy as np

from estimators.arrays import FloatArray
from orchestrator.data_files.cells import plain
from orchestrator.kinds.density.columns import Columns
from orchestrator.kinds.density.units import diameter_units
from workers.lengths import METRES
from workers.sheet import Sheet

_log = logging.getLogger("mcstudy")
_GIRTH = re.compile(r"girth|circ(?!le|ul)|perimet|umfang|[gc]bh|^cap\b|周囲", re.IGNORECASE)
_DIAMETER = re.compile("diam|dbh|durchmesser|直径", re.IGNORECASE)
_STEM = re.compile("stem|trunk", re.IGNORECASE)
_BETWEEN = r"\s*(?:[+;/&]|,\s)\s*"
_SEVERAL = re.compile(rf"\d+(?:[.,]\d+)?(?:{_BETWEEN}\d+(?:[.,]\d+)?)+")


def read_diameters(sheet: Sheet, columns: Columns, distance_unit: str) -> FloatArray:
    """In metres, with a column for each column of distances. NaN where there is none."""
    read, names = [], columns.diameter
    for column, unit in zip(names, diameter_units(sheet, names, distance_unit), strict=True):
        words = {"edge": np.nan, "vacant": np.nan} | _several_stems(sheet, column)
        values = sheet.numbers(column, words=words, unit_handled=True)
        sheet.refuse(values < 0, column, "is negative. If it was not measured, leave it empty.")
        if columns.girths or (_GIRTH.search(column) and not _DIAMETER.search(column)):
            _log.info(f"{sheet.name}: {column} is a girth, so it is divided by π.")
            values = values / math.pi
        read.append(values * METRES[unit])
    if len(read) > len(columns.distance):
        return _together(np.array(read))[:, None]
    return np.column_stack(read)


def _several_stems(sheet: Sheet, column: str) -> dict[str, float]:
    """Cells such as 12+8, and the one diameter that each stands for."""
    cells = [plain(cell) for cell in np.unique(sheet.labels(column, fill=False)).tolist()]
    words = {
        cell: math.hypot(*(float(stem.replace(",", ".")) for stem in re.split(_BETWEEN, cell)))
        for cell in cells
        if _SEVERAL.fullmatch(cell)
    }
    if words:
        _log.info(
            f"{sheet.name}: {column} has cells such as {next(iter(words))[:30]}. Each is taken as "
            "the stems of one tree, whose cross-sections add up."
        )
    return words


def _together(stems: FloatArray) -> FloatArray:
    return np.where(np.isnan(stems).all(axis=0), np.nan, np.sqrt(np.nansum(stems**2, axis=0)))


def join_stem_rows(
    sheet: Sheet,
    columns: Columns,
    points: list[list[int]],
    distances: FloatArray,
    diameters: FloatArray | None,
) -> None:
    """Drop from each point's rows those of further stems, and add their sizes to the first's.

    Such a row names the same sector and species, has the same distance or none, and differs in its
    size or its stem's number. One that differs in nothing was entered twice, and is left in.
    """
    sized = [c for c in sheet.columns if any(p.search(c) for p in (_GIRTH, _DIAMETER, _STEM))]
    if columns.sector is None or not (sized or columns.diameter):
        return
    sectors = np.char.lower(sheet.labels(columns.sector, fill=False)).tolist()
    if all(len({sectors[row] for row in rows}) == len(rows) for rows in points):
        return
    stems = [sheet.labels(name, fill=False).tolist() for name in (*sized, *columns.diameter)]
    named = columns.species[0] if columns.species else sheet.find("species")
    species = sheet.labels(named, fill=False).tolist() if named else [""] * len(sheet)
    joined = 0
    for rows in points:
        trees: dict[str, list[int]] = {}
        for row in list(rows):
            own, size = trees.setdefault(sectors[row], []), [each[row] for each in stems]
            if not own:
                own.append(row)
            elif (
                sectors[row]
                and any(size)
                and np.isfinite(distances[own[0], 0])
                and distances[row, 0] in (distances[own[0], 0], np.inf)
                and species[row] in (species[own[0]], "")
                and all(size != [each[other] for each in stems] for other in own)
            ):
                own.append(row)
                rows.remove(row)
                joined += 1
                if diameters is not None:
                    diameters[own[0]] = _together(diameters[[own[0], row]])
    if joined:
        _log.info(
            f"{sheet.name}: rows that share a sector and a distance are taken as the stems of one "
            f"tree. {joined:,} {'is' if joined == 1 else 'are'} joined to an earlier row."
        )
