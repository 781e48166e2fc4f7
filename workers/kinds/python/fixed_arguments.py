"""Warns of a seed or a confidence level that a method has fixed in its own code."""

import math
from collections.abc import Iterable

from workers.kinds.python.written_calls import Call

#: Functions whose first argument is a seed, and keywords that take one.
_SEEDED = frozenset(
    """default_rng RandomState Random seed manual_seed PRNGKey SeedSequence
    PCG64 PCG64DXSM MT19937 Philox SFC64""".split()  # noqa: SIM905
)
_SEEDS = ("seed", "rng", "random_state")
#: Where SciPy's functions take a confidence level, besides the keyword `confidence_level`.
_LEVELS: dict[str, tuple[int | str, ...]] = {
    "confidence_interval": (0,),
    "proportion_ci": (0,),
    "theilslopes": (2, "alpha"),
}
_SCIPY_LEVEL = 0.95


def fixed_seed(calls: Iterable[Call]) -> str | None:
    """A warning if one of the calls gets the same seed in every replicate."""
    for call in calls:
        keys: tuple[int | str, ...] = (0, *_SEEDS) if call.name in _SEEDED else _SEEDS
        # Two uses are harmless: a default for when the function is given no generator, and a
        # setting of a model, as in `Lasso(random_state=0)`.
        if call.reassigned.intersection(_SEEDS) or (call.name[:1].isupper() and 0 not in keys):
            continue
        for seed in map(call.arguments.get, keys):
            if type(seed) is int:
                return (
                    f"gives {call.name} the seed {seed}, so it uses the same random numbers in "
                    "every replicate. Its figures can then be biased. Remove the seed, and draw "
                    "from an argument `rng`."
                )
    return None


def other_level(calls: Iterable[Call], level: float) -> str | None:
    """A warning if the calls ask SciPy for an interval at another level than the study's."""
    asked = [
        call.arguments[key]
        for call in calls
        for key in ("confidence_level", *_LEVELS.get(call.name, ()))
        if key in call.arguments
    ]
    # `theilslopes` reads 0.05 as 0.95. A level that is computed cannot be judged.
    fixed = [max(each, 1 - each) for each in asked or [_SCIPY_LEVEL] if isinstance(each, float)]
    if other := [each for each in fixed if not math.isclose(each, max(level, 1 - level))]:
        return (
            f"returned an interval that seems to be at the level {other[0]:g}, but the study's "
            f"level is {level:g}. Its coverage, width and test are for its own level. Give the "
            "function an argument `level`, and pass that on, as in confidence_level=level."
        )
    return None
