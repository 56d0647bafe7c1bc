"""How bottom counts share out any total in a range, however unlikely they find it.

One tilt makes the law of their sum computable near one total only. So a range is covered by
*pieces*: runs of totals, each with its own tilt and its own tree.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from foreco_tidy.kernels.arrays import Array
from foreco_tidy.kernels.conditioning.forest import Forest, too_wide
from foreco_tidy.kernels.conditioning.laws import Laws
from foreco_tidy.kernels.conditioning.mixed import flat_tree
from foreco_tidy.kernels.conditioning.pmfs import Pmfs
from foreco_tidy.kernels.conditioning.splitting import draw_leaves
from foreco_tidy.kernels.conditioning.tilting import tilt_towards
from foreco_tidy.kernels.ragged import Rows

FLOOR = 1e-45
TRUSTED = 1e10
"""A total counts as possible if its weight is so many times all that was dropped."""

MOST_ROUNDS = 8
"""Each round at most doubles the pieces of a range."""


@dataclass(frozen=True, eq=False)
class Pieces:
    """One tree for each piece. `leaves` says which bottom law each of the forest's leaves is.

    `slots` are the places in the ranges that the pieces serve, and `entries` the places of those
    totals in the roots' bands, laid end to end.
    """

    forest: Forest
    parts: Array
    leaves: Array
    slots: Array
    entries: Array


class Shares:
    """`owner` is the part of each bottom law. Part j's totals range from `low[j]` to `high[j]`.

    The ranges lie end to end in `ranges`, and `possible` marks the totals that can occur.
    """

    def __init__(
        self, laws: Laws, owner: Array, low: Array, high: Array, totals: Laws, problems: int
    ) -> None:
        self._laws, self._problems, self.low = laws, problems, low
        self._members, self._sizes = np.argsort(owner, kind="stable"), Rows(np.bincount(owner))
        self.ranges = Rows(high - low + 1)
        self.possible = np.zeros(self.ranges.total, bool)
        self._rounds: list[Pieces] = []
        parts = np.arange(len(low))
        while parts.size:
            if len(self._rounds) == MOST_ROUNDS:
                raise too_wide(totals.names(np.unique(parts)))
            first, last = self._cover(parts, low, high)
            left, right = first > low, last < high
            parts = np.r_[parts[left], parts[right]]
            low, high = np.r_[low[left], last[right] + 1], np.r_[first[left] - 1, high[right]]

    def _cover(self, parts: Array, low: Array, high: Array) -> tuple[Array, Array]:
        """Tilt to the middle of each run. Returns the first and last total that this settles."""
        rows, middle = Rows(self._sizes.sizes[parts]), _middle(low, high)
        leaves = self._members[rows.count_from(self._sizes.starts[parts])]
        entries = (np.ones(rows.total), np.arange(rows.total), np.r_[0, rows.ends])
        laws = _tilted(sparse.csr_array(entries), self._laws.take(leaves), middle)
        tree, problems = flat_tree(rows.owners(), len(parts)), self._problems
        forest = Forest(tree, laws, None, high.astype(float), FLOOR, problems)
        sums = forest.bands.pmfs(forest.roots, forest.bands.data)
        trusted = sums.probabilities > sums.rows.spread(TRUSTED * forest.lost[forest.roots])
        inside = (sums.values >= sums.rows.spread(low)) & (sums.values <= sums.rows.spread(high))
        served = np.flatnonzero(trusted & inside)
        slots = (sums.values + sums.rows.spread((self.ranges.starts - self.low)[parts]))[served]
        self.possible[slots] = True
        self._rounds.append(Pieces(forest, parts, leaves, slots, served))
        found, values = sums.rows.where(trusted), sums.values[trusted]
        first, last = (found.reduce(end, values) for end in (np.minimum, np.maximum))
        # The mean is at the middle. With no mass from there to `high`, that stretch is a gap.
        return np.minimum(first, middle), np.where(last < middle, high, last)

    def marginals(self, law: Array) -> Pmfs:
        """The bottom pmfs, given the probability of each total in the ranges."""
        found = []
        for pieces in self._rounds:
            forest = pieces.forest
            of_roots = np.zeros(forest.bands.size[forest.roots].sum())
            of_roots[pieces.entries] = law[pieces.slots]
            found.append(forest.marginals(forest.leaf_nodes, of_roots))
        leaves = np.concatenate([pieces.leaves for pieces in self._rounds])
        if len(found) == 1:
            return found[0].placed(leaves, len(self._laws))
        return Pmfs.stacked(found).merged(leaves, len(self._laws))

    def draws(self, totals: Array, generator: np.random.Generator) -> Array:
        """Bottom laws × draws that add up to possible `totals`, which are parts × draws."""
        slots = totals + (self.ranges.starts - self.low)[:, None]
        draws = np.zeros((len(self._laws), totals.shape[1]), np.int64)
        for pieces in self._rounds:
            forest, piece_of = pieces.forest, np.full(self.ranges.total, -1)
            sums = forest.bands.pmfs(forest.roots, forest.bands.data)
            piece_of[pieces.slots] = sums.rows.owners()[pieces.entries]
            serves = piece_of[slots[pieces.parts]] == forest.roots[:, None]
            if not (needed := np.flatnonzero(serves.any(axis=0))).size:
                continue
            # Each tree splits a total in every needed draw; those of other pieces are thrown away.
            serves, any_total = serves[:, needed], forest.bands.low[forest.roots, None]
            wanted = np.where(serves, totals[pieces.parts][:, needed], any_total)
            split = draw_leaves(forest, wanted, generator.random((len(pieces.leaves), len(needed))))
            leaf, draw = np.nonzero(serves[forest.tree.parent[forest.leaf_nodes]])
            draws[pieces.leaves[leaf], needed[draw]] = split[leaf, draw]
        return draws


def _middle(low: Array, high: Array) -> Array:
    """Halfway between the square roots, as a count's law reaches further up than down."""
    return np.clip(((np.sqrt(low) + np.sqrt(high)) ** 2 / 4).astype(np.int64), low, high)


def _tilted(matrix: sparse.csr_array, laws: Laws, targets: Array) -> Laws:
    return tilt_towards(matrix, laws, targets[:, None].astype(float))[0]
