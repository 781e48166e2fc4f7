"""A user's table as kinds see it. `orchestrator.data_files` does the reading."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

from estimators.arrays import BoolArray, FloatArray, IntArray, TextArray


@dataclass(frozen=True, eq=False)
class Grouping:
    """The groups into which one column splits a table's rows."""

    column: str
    #: Each row's group, as its position in `labels`. Groups are in the order of their first rows.
    codes: IntArray
    labels: list[str]
    #: Whether the labels are numbers.
    numeric: bool

    @cached_property
    def key(self) -> int:
        """Equal for two columns that form the same groups."""
        return hash(self.codes.tobytes())


class Sheet(Protocol):
    """The data rows of a table, without titles, empty rows, an index column or a totals row.

    Every error is a `DataError` that names the file, the line and the fix.
    """

    @property
    def name(self) -> str:
        """The file, as messages name it."""

    @property
    def columns(self) -> tuple[str, ...]:
        """The headers as written, trimmed."""

    def __len__(self) -> int: ...

    def find(self, *names: str) -> str | None:
        """The column that answers to the first of `names` to match, whatever its letter case,
        spacing or unit."""

    def require(self, *names: str, option: str) -> str:
        """As `find`, or an error that lists the columns and says that `option` names one."""

    def unit(self, column: str) -> str | None:
        """The unit in a column's header: "m" for `Distance (m)` or `Distance m`."""

    def is_numeric(self, column: str) -> bool:
        """Whether most of the cells that are not missing hold numbers."""

    def numbers(
        self,
        column: str,
        *,
        words: Mapping[str, float] | None = None,
        open_classes: bool = False,
        unit_handled: bool = False,
    ) -> FloatArray:
        """A column's numbers, with NaN for missing cells. Any other text is an error.

        `words` gives the values of lower-case words that are allowed too. `open_classes` reads
        `~0.2` and `26+` as 0.2 and 26. A unit in the header is reported in a note unless the
        caller says that it has handled it.
        """

    def labels(self, column: str, *, fill: bool = True) -> TextArray:
        """A column's text as written, and "" for missing cells. Dates read YYYY-MM-DD.

        With `fill`, a label written only on its group's first row covers the rest of the group.
        """

    def place(self, row: int) -> str:
        """Where a data row stands, for a message: "gulls.csv: line 7"."""

    def cell(self, row: int, column: str) -> str:
        """A cell with its place, for a message: "gulls.csv: line 7: count = -3"."""

    def grouping(self, column: str) -> Grouping | None:
        """The groups that a column forms. None if it holds ids, measurements, comments or a
        single value. It says nothing about the column, and refuses nothing in it."""

    def has_fractions(self, column: str) -> bool:
        """Whether the column begins with measurements, as opposed to ids or text. It is as quiet
        as `grouping`."""

    def say(self, message: str, *, warning: bool = False, once_for: str | None = None) -> None:
        """Give a note or a warning once, however many samples or cells it is true of.

        Of the messages with the same `once_for`, only the first note and the first warning are
        given.
        """

    def refuse(self, rows: BoolArray, column: str, problem: str) -> None:
        """If any of `rows` is true, raise an error with the first one's place and cell.

        `problem` follows the cell: "gulls.csv: line 7: count = -3 " + "is negative. ...".
        """


def named_columns(
    sheet: Sheet, texts: str | Sequence[str] | None, option: str, *, repeats: bool = False
) -> tuple[str, ...]:
    """The columns that an option names as A,B,C. Each comes once, unless `repeats` are kept."""
    names: list[str] = []
    for text in [texts] if isinstance(texts, str) else texts or ():
        # A header may itself hold a comma: "Distance, m".
        whole = "," in text and sheet.find(text)
        names += [text] if whole else [name.strip() for name in text.split(",") if name.strip()]
    # `n` and `N` may both be there.
    found = (
        name if name in sheet.columns else sheet.require(name, option=option) for name in names
    )
    return tuple(found if repeats else dict.fromkeys(found))
