"""Which rows of a user's file belong to which sample."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce

import numpy as np

from estimators.arrays import BoolArray, FloatArray, IntArray, TextArray
from estimators.errors import InputError, suggestion
from workers.kind import DataError
from workers.maps.choices import MapChoices
from workers.sheet import Sheet

log = logging.getLogger("mcstudy")


@dataclass(frozen=True)
class Choices:
    """What the user has said about the file."""

    #: Pairs of a role and the column that has it.
    columns: tuple[tuple[str, str], ...] = ()
    sample: str | None = None
    map: MapChoices = MapChoices()  # noqa: RUF009
    #: Whether the user says where the classes are pooled.
    pooled: bool = False

    @property
    def in_study(self) -> bool:
        return self.map.in_study

    def option(self, role: str) -> str:
        if self.in_study:
            return f'columns = {{{role} = "NAME"}}'
        return "--by" if role == "sample" else f"--{role}"


def sample_rows(
    sheet: Sheet,
    choices: Choices,
    by: tuple[str, ...],
    values: FloatArray,
    what: str,
    ignored: BoolArray | None = None,
) -> Iterator[tuple[str | None, IntArray]]:
    """Each chosen sample's name, and its rows in which `values` are not missing."""
    wanted = np.ones(len(values), dtype=bool) if ignored is None else ~ignored
    present, missing = wanted & ~np.isnan(values), wanted & np.isnan(values)
    if not present.any():
        raise DataError(f"{sheet.name}: no row has {what}. Check that this is the right file.")
    if not by:
        if choices.sample is not None:
            raise DataError(
                f"{sheet.name}: there is no column 'sample' to find {choices.sample!r} in. "
                f"Name the column with {choices.option('sample')}."
            )
        count_missing(sheet, np.flatnonzero(missing), what)
        yield None, np.flatnonzero(present)
        return
    for column in by:
        unnamed = present & (sheet.labels(column) == "")
        sheet.refuse(unnamed, column, "is missing. Give each row its sample.")
    labels = _joined([sheet.labels(column) for column in by])
    order = np.argsort(labels, kind="stable")
    names, starts = np.unique(labels[order], return_index=True)
    groups = sorted(zip(names.tolist(), np.split(order, starts[1:]), strict=True), key=_first_row)
    if choices.sample is not None:
        if choices.sample not in names:
            raise InputError(
                f"{'sample =' if choices.in_study else '--sample'} {choices.sample!r} is not in "
                f"{sheet.name}. {suggestion(choices.sample, [name for name, _ in groups][:100])}"
            )
        groups = [group for group in groups if group[0] == choices.sample]
    chosen = np.sort(np.concatenate([rows for _, rows in groups]))
    count_missing(sheet, chosen[missing[chosen]], what)
    for name, rows in groups:
        if present[rows].any():
            yield name, rows[present[rows]]
        elif choices.sample is not None:
            raise DataError(
                f"{sheet.name}: no row of {sample_title(name)} has {what}. Choose another."
            )


def sample_labels(sheet: Sheet, by: tuple[str, ...]) -> dict[str | None, dict[str, str]]:
    """For each sample's name, its label in each of the columns `by`."""
    if not by:
        return {None: {}}
    columns = {column: sheet.labels(column) for column in by}
    names, rows = np.unique(_joined(list(columns.values())), return_index=True)
    return {
        name: {column: str(labels[row]) for column, labels in columns.items()}
        for name, row in zip(names.tolist(), rows, strict=True)
    }


def _joined(columns: list[TextArray]) -> TextArray:
    """A sample that several columns name is called "north, 2021"."""
    return reduce(lambda names, labels: np.char.add(np.char.add(names, ", "), labels), columns)


def _first_row(group: tuple[str, IntArray]) -> int:
    return int(group[1][0])


def count_missing(sheet: Sheet, rows: IntArray, what: str, fate: str = "left out") -> None:
    if len(rows):
        count = "1 row" if len(rows) == 1 else f"{len(rows):,} rows, from this one on,"
        verb = "is" if len(rows) == 1 else "are"
        log.warning(f"{sheet.place(int(rows[0]))}: {count} without {what} {verb} {fate}.")


def sample_title(name: str | None) -> str:
    return "the sample" if name is None else f"the sample {name!r}"
