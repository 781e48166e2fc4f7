"""Finds the methods that give the same estimate, and differ only in their intervals or tests."""

from itertools import combinations

import numpy as np
import polars as pl

#: The measures that depend on the estimate alone.
OF_THE_ESTIMATE = ("mean_estimate", "bias", "empirical_se", "rmse")
_ROUNDING = 1e-9


def sharing_groups(rows: pl.DataFrame, equal: pl.DataFrame | None = None) -> dict[str, list[str]]:
    """The methods of each distinct estimate, by the first of them.

    `rows` are the efficiency table's rows for one estimand. Two methods share an estimate if its
    mean and spread agree in every cell that both have. Those figures differ where only one of the
    methods failed, so `equal` may list such a `cell`, `method` and `other` as agreeing too.
    """
    methods = rows["method"].unique(maintain_order=True).to_list()
    figures = rows["cell", "method", "mean_estimate", "empirical_se"].drop_nulls()
    cell = figures["cell"].rank("dense").to_numpy().astype(np.intp) - 1
    method = figures["method"].replace_strict(methods, range(len(methods)), return_dtype=pl.Int64)
    means, spreads = np.full((2, len(methods), cell.max(initial=-1) + 1), np.nan)
    means[method.to_numpy(), cell] = figures["mean_estimate"].to_numpy()
    spreads[method.to_numpy(), cell] = figures["empirical_se"].to_numpy()
    ids = figures["cell"].unique().sort()
    known = {} if equal is None else equal.partition_by("method", "other", as_dict=True)

    def agree(a: int, b: int) -> bool:
        both = ~np.isnan(means[a] + means[b])
        slack = _ROUNDING * spreads[a] + 1e-14 * np.abs(means[a])
        same = (np.abs(means[a] - means[b]) <= slack) & (np.abs(spreads[a] - spreads[b]) <= slack)
        for pair in known.keys() & {(methods[a], methods[b]), (methods[b], methods[a])}:
            same |= ids.is_in(known[pair]["cell"].implode()).to_numpy()
        return bool(both.any() and same[both].all())

    first = list(range(len(methods)))
    for a, b in combinations(range(len(methods)), 2):
        if first[a] == a and first[b] == b and agree(a, b):
            first[b] = a
    groups: dict[str, list[str]] = {}
    for name, at in zip(methods, first, strict=True):
        groups.setdefault(methods[at], []).append(name)
    return groups
