"""Neighbours that the user has listed, in a GAL file or a table of pairs."""

import logging

import numpy as np

from estimators.arrays import IntArray, TextArray
from estimators.regression.neighbours import as_links
from workers.kind import DataError
from workers.kinds.regression.distances import MOST_NEIGHBOURS
from workers.sheet import Sheet

_NAME_THE_IDS = "Name the column that holds the ids with --id (id in a study)."

_log = logging.getLogger("mcstudy")


def unit_ids(sheet: Sheet, column: str) -> TextArray:
    """A column in which no label stands twice, with "" for those that are missing."""
    ids = sheet.labels(column, fill=False)
    repeated = ids != ""
    repeated[np.unique(ids, return_index=True)[1]] = False
    sheet.refuse(repeated, column, "is the id of an earlier row too. Keep one row for each unit.")
    return ids


def ids_for(sheet: Sheet, pairs: Sheet) -> TextArray:
    """The rows' ids, if the user names no column: the list names one, or numbers the rows."""
    if column := sheet.find(pairs.columns[0]):
        _log.info(f"{pairs.name}: its ids are those of the column {column} in {sheet.name}.")
        return unit_ids(sheet, column)
    listed = {label for column in pairs.columns[:2] for label in pairs.labels(column, fill=False)}
    for first in (0, 1):
        numbers = np.arange(first, first + len(sheet)).astype(str)
        if listed - {""} == set(numbers):
            _log.warning(
                f"{pairs.name}: its ids are taken to number the rows of {sheet.name}, from "
                f"{first}. That is wrong if the rows have been sorted since. {_NAME_THE_IDS}"
            )
            return numbers
    raise DataError(f"{sheet.name}: cannot tell which rows {pairs.name} means. {_NAME_THE_IDS}")


def listed_links(name: str, ids: TextArray, pairs: Sheet) -> IntArray:
    """The links between the rows of the file `name`, which have these `ids`."""
    position = {label: at for at, label in enumerate(ids.tolist()) if label}
    labels = _columns_of_ids(pairs, position)
    both = np.array([[position.get(label, -1) for label in each] for each in labels.values()]).T
    for (column, written), found in zip(labels.items(), both.T, strict=True):
        pairs.refuse(
            (found < 0) & (written != ""),
            column,
            f"is an unknown id: no row of {name} has it. Correct it, or name another column with "
            "--id. To leave a unit out of the model, keep its row and empty its response.",
        )
    if all(header in position for header in labels):
        raise DataError(
            f"{pairs.name}: the first line holds two ids, and no headers. Add a line such as "
            "from,to."
        )
    is_gal = pairs.name.lower().endswith(".gal")
    if is_gal and (absent := np.setdiff1d(list(position.values()), both[:, 0])).size:
        raise DataError(
            f"{pairs.name}: there is no entry for the id {str(ids[absent[0]])!r} of {name}. Write "
            "the GAL file again from the whole map."
        )
    linked = (both >= 0).all(axis=1) & (both[:, 0] != both[:, 1])
    one_way = linked & ~np.isin(both @ [1, len(ids)], both @ [len(ids), 1] * linked - ~linked)
    # A table may list each pair only once. One that has some pairs both ways must have them all.
    if one_way.any() and (is_gal or (linked & ~one_way).any()):
        first, second = ids[both[one_way.argmax()]].tolist()
        raise DataError(
            f"{pairs.place(int(one_way.argmax()))}: the list is not symmetric: {first!r} has the "
            f"neighbour {second!r}, but {second!r} does not have {first!r}. In all, "
            f"{one_way.sum():,} pairs go only one way, as happens with nearest neighbours. List "
            "every pair both ways (make.sym.nb in R's spdep)."
        )
    links = as_links(both[linked])
    if 2 * len(links) > MOST_NEIGHBOURS * len(ids):
        raise DataError(
            f"{pairs.name}: a unit has {2 * len(links) / len(ids):,.0f} neighbours on average, and "
            f"the limit for a sparse matrix is {MOST_NEIGHBOURS}. List only the near ones."
        )
    return links


def _columns_of_ids(pairs: Sheet, position: dict[str, int]) -> dict[str, TextArray]:
    """The labels of the two columns that hold the most known ids."""
    if len(pairs.columns) < 2:
        raise DataError(f"{pairs.name}: a table of pairs needs two columns of ids. Add the other.")
    labels = {column: pairs.labels(column, fill=False) for column in pairs.columns}

    def known(column: str) -> float:
        # Row numbers and weights can look like ids. But row numbers never repeat and run beyond
        # the ids, and weights have few different values.
        different = set(labels[column].tolist()) - {""}
        found = len(different & position.keys())
        return found**2 / max(len(different), 1) * (1 if len(different) < len(pairs) else 0.5)

    best = sorted(labels, key=known, reverse=True)[:2]
    chosen = [column for column in labels if column in best]
    if others := [column for column in labels if column not in best]:
        _log.warning(
            f"{pairs.name}: each row is taken as a pair of neighbours, from {chosen[0]} and "
            f"{chosen[1]}. Every pair has the weight 1, so these are not used: {', '.join(others)}."
        )
    return {column: labels[column] for column in chosen}
