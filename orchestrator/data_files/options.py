"""The options that settle how a file is read."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from workers.kind import DataError

_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_DECIMALS = {"point": ".", "dot": ".", "comma": ","}
DATE_ORDERS = ("dmy", "mdy", "ymd")


@dataclass(frozen=True)
class ReadOptions:
    """What the user has said about a file. None leaves it to the reader to find out."""

    sheet: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    #: The line that holds the headers, from 1, or 0 for a file without any.
    header: int | None = None
    #: The order of day, month and year in a date such as 01/02/03: one of `DATE_ORDERS`.
    dates: str | None = None
    #: Codes for a missing value: a list, or text with commas between them.
    na_values: Sequence[str | float] | str | float | None = None
    #: An SQL condition that the rows to be used must meet.
    keep: str | None = None
    #: Whether messages spell an option as a key of `[read]` or as a flag.
    in_study: bool = False

    def spell(self, option: str, value: str | int) -> str:
        """How the user would write `option` with `value`."""
        if not self.in_study:
            if option == "na_values":
                return f"--na-values{'=' if str(value).startswith('-') else ' '}{value}"
            return f"--{option} {value!r}" if " " in str(value) else f"--{option} {value}"
        if option == "na_values":
            return f"[read] na_values = [{value}]"
        return f"[read] {option} = " + (f'"{value}"' if isinstance(value, str) else f"{value}")

    @property
    def codes(self) -> list[str]:
        """`na_values`, each as text."""
        given = self.na_values
        if given is None or isinstance(given, int | float | str):
            given = [] if given is None else str(given).split(",")
        return [text for code in given if (text := str(code).strip())]

    def checked(self) -> "ReadOptions":
        """These options with marks in place of words such as "tab", or an error."""
        delimiter, decimal = self.delimiter, self.decimal
        if delimiter is not None:
            delimiter = _DELIMITERS.get(delimiter.lower(), delimiter)
            if len(delimiter) != 1 or delimiter.isalnum() or delimiter in '"\r\n\0':
                raise self._invalid("delimiter", "Give one mark, such as ;, or tab or space.")
        if decimal is not None:
            decimal = _DECIMALS.get(decimal.lower(), decimal)
            if decimal not in (".", ","):
                raise self._invalid("decimal", "Give point or comma.")
        if self.header is not None and not 0 <= self.header < 2**31:
            raise self._invalid("header", "Give the line of the headers, or 0 for none.")
        if self.dates is not None and self.dates not in DATE_ORDERS:
            raise self._invalid("dates", f"Choose from: {', '.join(DATE_ORDERS)}.")
        if self.encoding is not None:
            try:
                "a".encode(self.encoding)
            except (LookupError, ValueError):
                raise self._invalid("encoding", "Try utf-8, cp1252 or shift-jis.") from None
        return replace(self, delimiter=delimiter, decimal=decimal)

    def _invalid(self, option: str, advice: str) -> DataError:
        return DataError(f"{self.spell(option, getattr(self, option))} cannot be used. {advice}")
