"""A shallow decision tree that picks one method in each leaf, so as to lose least.

The best single split is often not the start of the best tree. So several splits are tried at each
node, and a larger tree is taken only if it gains more over a smaller one than noise could.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import log

import numpy as np
from numpy.typing import NDArray

from estimators.arrays import FloatArray
from results_store.tables.across_cells.grid import Factor, Indices
from results_store.tables.across_cells.pairing import Variance

DEPTH = 3
#: How many splits are tried at a node. The work of a table sets the number between these bounds.
_FEWEST_TRIED, _MOST_TRIED, _WORK = 3, 12, 2000
#: The chance that any of the trees has a split where all cells are alike.
_RISK = 0.05


@dataclass(frozen=True)
class Leaf:
    cells: Indices
    method: int
    #: Whether each level may occur in the leaf. The factors' levels stand one after another.
    levels: NDArray[np.bool_]


def grow(
    factors: Sequence[Factor], cells: Indices, loss: FloatArray, variance: Variance, trees: int
) -> list[Leaf]:
    """`loss` has a row for every cell and a column for each method. `trees` is
    the number of trees that share the risk of a false split, and the time."""
    tried = np.clip((_WORK / trees / (1 + len(cells) / 1000)) ** 0.5, _FEWEST_TRIED, _MOST_TRIED)
    search = _Search(factors, loss, variance, _RISK / trees, int(tried))
    return search.best(cells, np.ones(len(search.factor), bool), DEPTH if factors else 0)


class _Search:
    """Each level of each factor stands for a split. For a number, it sets apart that level and the
    lower ones. For any other factor, it sets apart that level alone."""

    def __init__(
        self,
        factors: Sequence[Factor],
        loss: FloatArray,
        variance: Variance,
        risk: float,
        tried: int,
    ) -> None:
        self._tried = tried
        self._found: dict[tuple[bytes, int], list[Leaf]] = {}
        self._loss, self._variance, self._risk = loss, variance, risk
        sizes = np.array([len(each.levels) for each in factors], np.intp)
        starts = sizes.cumsum() - sizes
        #: For each level, the number of its factor, and the first level that its split sets apart.
        self.factor = np.arange(len(factors)).repeat(sizes)
        numeric = np.array([each.numeric for each in factors], bool)[self.factor]
        self._first = np.where(numeric, starts[self.factor], np.arange(sizes.sum()))
        self._codes = [each.codes + start for each, start in zip(factors, starts, strict=True)]

    def best(self, cells: Indices, levels: NDArray[np.bool_], depth: int) -> list[Leaf]:
        """The same node is reached by making the same splits in another order."""
        if (key := (levels.tobytes(), depth)) not in self._found:
            self._found[key] = self._best(cells, levels, depth)
        return self._found[key]

    def _best(self, cells: Indices, levels: NDArray[np.bool_], depth: int) -> list[Leaf]:
        totals = self._loss[cells].sum(0)
        chosen = [Leaf(cells, int(totals.argmin()), levels)]
        if not depth or not totals.min() > 0:
            return chosen
        trees = []
        for split in self._promising(cells, depth):
            own, apart = self.factor == self.factor[split], np.zeros_like(levels)
            apart[self._first[split] : split + 1] = True
            left = apart[self._codes[self.factor[split]][cells]]
            trees.append(
                self.best(cells[left], levels & (apart | ~own), depth - 1)
                + self.best(cells[~left], levels & ~apart, depth - 1)
            )
        for tree in sorted(trees, key=lambda tree: (len(tree), self._total(tree))):
            if len(tree) > len(chosen) and self._gains(tree, chosen):
                chosen = tree
        return chosen

    def _promising(self, cells: Indices, depth: int) -> list[int]:
        """The splits that gain most at once, and those that best separate the methods' losses."""
        loss, count = self._loss[cells], len(self.factor)
        codes = np.concatenate([each[cells] for each in self._codes])
        columns = [np.ones(len(cells)), *loss.T]
        sums = np.array([np.bincount(codes, np.tile(c, len(self._codes)), count) for c in columns])
        running = np.pad(sums.cumsum(1), ((0, 0), (1, 0)))
        apart = running[:, 1:] - running[:, self._first]
        splits = np.flatnonzero((sums[0] > 0) & (apart[0] < len(cells)))
        size, left = apart[0, splits], apart[1:, splits].T
        right = loss.sum(0) - left
        by_gain = splits[np.argsort(left.min(1) + right.min(1), kind="stable")]
        if depth == 1:
            return by_gain[:1].tolist()
        gap = left / size[:, None] - right / (len(cells) - size)[:, None]
        by_gap = splits[np.argsort(-gap.var(1) * size * (len(cells) - size), kind="stable")]
        in_turn = np.column_stack([by_gain, by_gap])[: self._tried].ravel().tolist()
        return list(dict.fromkeys(in_turn))[: self._tried]

    def _total(self, tree: Sequence[Leaf]) -> float:
        return sum(float(self._loss[leaf.cells, leaf.method].sum()) for leaf in tree)

    def _gains(self, tree: Sequence[Leaf], simpler: Sequence[Leaf]) -> bool:
        """A test with Bonferroni's correction for every way in which the leaves could be added."""
        from scipy.special import ndtri_exp

        new, old = picks = np.zeros((2, len(self._loss)), np.intp)
        for pick, leaves in zip(picks, (tree, simpler), strict=True):
            for leaf in leaves:
                pick[leaf.cells] = leaf.method
        cells = np.flatnonzero(new != old)
        gain = (self._loss[cells, old[cells]] - self._loss[cells, new[cells]]).sum()
        variance = self._variance(cells, old[cells], new[cells]).sum()
        ways = (len(tree) - len(simpler)) * log(len(self.factor) * self._loss.shape[1])
        return bool(gain > -ndtri_exp(log(self._risk) - ways) * variance**0.5 + 1e-9 * len(cells))
