"""What the user has said about a map."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from estimators.errors import InputError, shell_word
from workers.kind import Request
from workers.sheet import Sheet

HULL: Literal["hull"] = "hull"


@dataclass(frozen=True)
class MapChoices:
    window: tuple[float, ...] | None = None
    #: A table, a `GisFile`, or `HULL`.
    outline: Sheet | Literal["hull"] | None = None
    crs: str | None = None
    #: None: find the unit from the coordinates. 0: they are exact.
    rounding: float | None = None
    #: Whether messages spell these as parameters or as flags.
    in_study: bool = False
    #: Whether the data may hold several samples. A stand of a density study is always one.
    has_samples: bool = True
    _said: set[str] = field(default_factory=set, init=False, compare=False)

    def __post_init__(self) -> None:
        if self.window is not None and self.outline is not None:
            first, second = ("outline", "window") if self.in_study else ("--outline", "--window")
            raise InputError(f"{first} takes the place of {second}. Give only one of them.")

    @classmethod
    def of_study(cls, given: Any, request: Request) -> "MapChoices":
        """From a kind's parameters."""
        outline = given.outline
        if outline not in (None, HULL):
            outline = (request.read_aside or request.read)(outline)
        window = None if given.window is None else tuple(given.window)
        rounding = getattr(given, "rounding", None)
        return cls(window, outline, given.crs, rounding, True, hasattr(given, "sample"))

    @property
    def bounded(self) -> bool:
        return self.window is not None or self.outline is not None

    def note(self, text: str) -> None:
        """Say it once, however many samples it is true of."""
        if text not in self._said:
            self._said.add(text)
            logging.getLogger("mcstudy").info(text)

    def split(self, columns: Sequence[str]) -> str:
        """How to make a sample of each group of these columns, as a sentence."""
        if not self.has_samples:
            return "To use one of the groups, choose its rows with [read] keep."
        names = ",".join(columns)
        option = (
            f'columns = {{sample = "{names}"}}' if self.in_study else f"--by {shell_word(names)}"
        )
        return f"To keep the groups apart, give {option}."

    def spell(self, option: str, value: str | float) -> str:
        if not self.in_study:
            return f"--{option} {value}"
        if option == "window":
            return f"window = [{str(value).replace(',', ', ')}]"
        return f'{option} = "{value}"' if isinstance(value, str) else f"{option} = {value}"
