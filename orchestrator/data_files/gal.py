"""A GAL file, which GeoDa and R's spdep write, as a table of pairs of neighbours.

The first line has the number of units, or else 0, that number, a layer and the name of the column
of ids. Each unit then has a line with its id and its count of neighbours, and a line of their ids.
"""

from pathlib import Path

import numpy as np

from orchestrator.data_files.archives import unpack
from orchestrator.data_files.body import name_columns
from orchestrator.data_files.data_file import DataFile, shown
from orchestrator.data_files.grid import Grid, frame_of
from orchestrator.data_files.headers import Heading
from orchestrator.data_files.options import ReadOptions
from orchestrator.data_files.sheet import GridSheet
from orchestrator.data_files.text_encoding import decode
from workers.sheet import Sheet

_AGAIN = "Write the GAL file again."


def read_gal(path: Path, options: ReadOptions) -> Sheet:
    """A row for each unit and neighbour. A unit with none has one row, with an empty neighbour."""
    file = DataFile(path.name, options.checked())
    text = decode(unpack(path, file), file).decode()
    lines = ((at, words) for at, line in enumerate(text.splitlines(), 1) if (words := line.split()))
    at, header = next(lines, (1, [""]))
    if not (stated := header[len(header) > 1]).isdecimal():
        raise file.error(f"this line does not give the number of units. {_AGAIN}", at)
    rows, places, units = [], [], 0
    for at, (unit, *count) in lines:
        if len(count) != 1 or not count[0].isdecimal():
            raise file.error(f"an id and its number of neighbours should stand here. {_AGAIN}", at)
        place, others = next(lines, (at, [])) if count[0].strip("0") else (at, [])
        if str(len(others)) != (count[0].lstrip("0") or "0"):
            raise file.error(
                f"{shown(unit)} should have {shown(count[0])} neighbours, and {len(others)} are "
                f"listed. {_AGAIN}",
                place,
            )
        rows += [[unit, other] for other in others or [""]]
        places += [place] * max(len(others), 1)
        units += 1
    if not units or str(units) != stated.lstrip("0"):
        raise file.error(
            f"its first line promises {shown(stated)} units, and it has {units}. {_AGAIN}"
        )
    grid = Grid(file, frame_of(rows, 2), np.array(places))
    heading = Heading([header[-1] if len(header) > 3 else "unit", "neighbour"], ["", ""], ["", ""])
    return GridSheet(grid, *name_columns(heading, grid))
