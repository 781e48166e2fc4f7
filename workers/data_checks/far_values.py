"""The check for a value that stands far from the rest, and moves the answer."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from estimators.arrays import BoolArray, FloatArray, IntArray
from workers.sheet import Sheet

#: A far value is at least this many times the size of the next.
RATIO = 3.0
#: The chance that a tail which falls off exponentially has so wide a gap.
_LEVEL = 0.0005
#: The values below the gap that show how quickly the tail falls off, and the fewest that will do.
_TAIL, _SHORTEST_TAIL = 12, 3
MOST_FAR = 5
_MOST_WARNINGS = 5
#: A figure has moved if it changes by this share.
_MOVED = 0.1


@dataclass(frozen=True)
class Suspects:
    """One sample's values."""

    #: How far each value is from the ordinary: a count or a distance itself, or the absolute
    #: difference from the median. It is 0 for a value that cannot be far.
    sizes: FloatArray
    #: Gives the sheet's row and column for a position in `sizes`.
    cell: Callable[[int], tuple[int, str]]
    #: Gives the main figures, by name, from the values that are true in its argument.
    figures: Callable[[BoolArray], dict[str, float]]


def check_far_values(
    sheet: Sheet, suspects: Iterable[Suspects], samples: int, fix: str = ""
) -> list[int]:
    """Warn of each sample in which far values move a figure, and return the rows of those values.

    `samples` says how many samples the sheet has, so that many draw no more false warnings than
    one does. `fix` is a sentence to end the warning with.
    """
    rows, warnings = [], 0
    for each in suspects:
        if len(far := far_values(each.sizes, samples)) and (text := _message(sheet, each, far)):
            rows += [each.cell(at)[0] for at in far.tolist()]
            warnings += 1
            if warnings == _MOST_WARNINGS < samples:
                sheet.say(f"{text} Further samples are not checked.", warning=True)
                break
            sheet.say(f"{text} {fix}".rstrip(), warning=True)
    return rows


def _message(sheet: Sheet, suspects: Suspects, far: IntArray) -> str | None:
    kept = np.ones(len(suspects.sizes), dtype=bool)
    with np.errstate(all="ignore"):
        before = suspects.figures(kept.copy())
        kept[far] = False
        after = suspects.figures(kept)
    moved = [name for name in before if abs(before[name] - after[name]) > _MOVED * abs(after[name])]
    if not moved:
        return None
    first, *others = (sheet.cell(*suspects.cell(at)) for at in far.tolist())
    others = [cell.removeprefix(f"{sheet.name}: ") for cell in dict.fromkeys(others)]
    also = f", and so does {' and '.join(others)}" if others else ""
    changes = ", and ".join(
        f"{name} would be {after[name]:.4g} instead of {before[name]:.4g}" for name in moved[:2]
    )
    return (
        f"{first} stands far from the other values{also}. Without {'them' if others else 'it'}, "
        f"{changes}. Nothing is left out: check the cell{'s' * bool(others)}."
    )


def far_values(sizes: FloatArray, samples: int = 1) -> IntArray:
    """The positions of the largest few sizes, if a wide gap parts them from all the others.

    In an exponential tail, the gap above the largest of k + 1 values exceeds g times the mean
    excess of k of them over the last with probability (1 + g/k)^−k.
    """
    positive = np.flatnonzero(np.isfinite(sizes) & (sizes > 0))
    if len(positive) > (needed := MOST_FAR + _TAIL + 1):
        positive = positive[np.argpartition(-sizes[positive], needed)[:needed]]
    order = positive[np.argsort(-sizes[positive], kind="stable")]
    top = sizes[order]
    for count in range(min(MOST_FAR, max(len(sizes) // 10, 1)), 0, -1):
        tail = top[count : count + _TAIL + 1]
        if len(tail) <= _SHORTEST_TAIL or top[count - 1] < RATIO * tail[0]:
            continue
        # Rounded values may all be equal, which says little of their tail.
        excess = max(np.mean(tail[:-1] - tail[-1]), tail[-1] / 4)
        gap, k = (top[count - 1] - tail[0]) / excess, len(tail) - 1
        if k * np.log1p(gap / k) > np.log(samples / _LEVEL):
            return np.sort(order[:count])
    return order[:0]


def deviations(values: FloatArray) -> FloatArray:
    """The sizes of values that may be far in either direction."""
    return np.abs(values - np.median(values))
