"""The line under a table that says where mcstudy has stood in for a method's interval or test."""

from collections.abc import Collection

import polars as pl

#: The columns that record it, each with the figures that it bears on. People get the line instead.
BASES = {
    "coverage_basis": (
        *("coverage", "bias_eliminated_coverage", "interval_width"),
        *("mean_coverage", "joint_coverage", "mean_width"),
    ),
    "rejection_basis": (
        *("rejection_rate", "adjusted_power", "any_rejected", "all_rejected"),
        *("familywise_error", "false_discovery_rate", "mean_power", "any_power", "all_power"),
    ),
}
_HOW = {
    "normal": "from se, by the normal distribution",
    "t": "from se, by the t distribution",
    "interval": "from its own interval",
}
_MOST_NAMED = 6


def has_bases(frame: pl.DataFrame) -> bool:
    return "replicates" in frame.columns and not BASES.keys().isdisjoint(frame.columns)


def assumptions(frame: pl.DataFrame, shown: Collection[str]) -> list[str]:
    """A sentence for each way in which figures among those `shown` were derived."""
    if not has_bases(frame):
        return []
    methods = frame["method"] if "method" in frame.columns else pl.Series([""] * frame.height)
    ways: dict[tuple[str, tuple[str, ...]], list[str]] = {}
    for column, figures in BASES.items():
        figure = next((name for name in figures if name in shown), None)
        if column not in frame.columns or figure is None:
            continue
        pairs = pl.DataFrame({"basis": frame[column], "method": methods}).drop_nulls()
        found = pairs.unique(maintain_order=True).group_by("basis", maintain_order=True).all()
        for basis, names in found.iter_rows():
            how, _, against = str(basis).partition(", ")
            if how in _HOW:
                what = f"{figure} (a test {against})" if against else figure
                ways.setdefault((how, tuple(names)), []).append(what)
    return [
        f"{_subject(names)} {' and '.join(figures)} {'come' if figures[1:] else 'comes'} "
        f"{_HOW[how].replace('its', 'their' if names[1:] else 'its')}."
        for (how, names), figures in ways.items()
    ]


def _subject(methods: tuple[str, ...]) -> str:
    if methods == ("",):
        return "Here"
    names = [*map(str, methods[:_MOST_NAMED])]
    names += [f"{len(methods) - _MOST_NAMED:,} more"] * (len(methods) > _MOST_NAMED)
    return f"For {', '.join(names[:-1])}{' and ' * (len(names) > 1)}{names[-1]},"
