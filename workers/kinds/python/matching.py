"""Decides which true value each named estimand gets, when `truth` returned an array."""

import re

from workers.kinds.python.result_objects import positions

#: The names that statsmodels and scikit-learn give to the columns of a plain array.
_AUTOMATIC = re.compile(r"const|x\d+")


class Matching:
    """Remembers each name's position, so that one name never gets two true values."""

    def __init__(self) -> None:
        self._places: dict[str, str] = {}

    def places(self, names: tuple[str, ...], count: int) -> tuple[str, ...] | str:
        """The position in the truth of each name, or else words that say why there is none."""
        every = positions(count)
        # Labels such as 2, 0, 1 are indices into the truth. Other labels, such as 1, 2, 3 for three
        # true values, are matched in order.
        are_indices = set(every).issuperset(names) or ("0" in names and len(names) != count)
        found = names if are_indices else every
        if len(found) != len(names):
            return f"returned {len(names)} estimates, and truth {count}."
        for name, place in zip(names, found, strict=True):
            if self._places.setdefault(name, place) != place:
                return (
                    f"returned the estimand {name!r} at different positions in different "
                    "replicates, so it cannot be matched with an array. Let truth return a dict."
                )
        return found


def are_automatic(names: tuple[str, ...]) -> bool:
    return all(map(_AUTOMATIC.fullmatch, names))


def in_words(names: tuple[str, ...], places: tuple[str, ...]) -> str | None:
    """A warning that says which truth each name was given. None if that is beyond doubt."""
    given = [(int(at), name) for at, name in zip(places, names, strict=True) if at.isdecimal()]
    # Sorted, so that every replicate gives the same words.
    pairs = sorted(given)
    if not pairs or (names == places and given == pairs and "0" in names):
        return None
    shown = ", ".join(f"{name} is given truth[{place}]" for place, name in pairs[:8])
    return (
        f"returned estimands with names, but truth returned an array. So {shown}"
        f"{', and so on' * (len(pairs) > 8)}. To match them by name, let truth return a dict."
    )
