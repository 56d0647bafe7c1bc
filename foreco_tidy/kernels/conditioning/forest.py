"""Exact sums over trees of counts: a pass up for the totals, and one down for the marginals.

Going up, a node holds the law of its total given the forecasts at and beneath it: the convolution
of its children's, times its own forecast. Many children are joined in pairs, as further nodes.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from foreco_tidy.errors import InputError, Option, SolverError
from foreco_tidy.kernels.arrays import Array, divide_or
from foreco_tidy.kernels.conditioning.bands import Bands
from foreco_tidy.kernels.conditioning.laws import Laws
from foreco_tidy.kernels.conditioning.layout import Tree
from foreco_tidy.kernels.conditioning.pmfs import NEGLIGIBLE, Pmfs
from foreco_tidy.kernels.ragged import Rows
from foreco_tidy.kernels.structure.tree import ROOT

WIDEST = 3_000_000
"""The most values that one count may range over."""

MOST_PRODUCTS = 4e10
"""The multiplications that one problem may take on the way up."""


class Contradiction(SolverError):
    """The forecasts share no outcome, or none that is likely enough to be computed."""


def contradiction(names: str, detail: str = "") -> Contradiction:
    return Contradiction(
        f"The forecast of {names} contradicts those of the cells beneath or above it{detail}, so "
        "no coherent outcome has positive probability. Widen one of these forecasts."
    )


def too_wide(names: str) -> InputError:
    return InputError(
        f"The counts at or beneath {names} range over too many values to be summed exactly. Counts "
        "so large are as good as continuous: give every row a standard deviation, or use ",
        Option.method("Gaussian()", "--method gaussian"),
        ".",
    )


@dataclass(frozen=True, eq=False)
class Join:
    left: Array
    right: Array
    total: Array

    def take(self, pairs: Array) -> Join:
        return Join(self.left[pairs], self.right[pairs], self.total[pairs])


@dataclass(frozen=True, eq=False)
class Weighing:
    """Upper `nodes`, and the nodes that hold the `sums` of their children."""

    nodes: Array
    sums: Array


class Forest:
    """The pass up. Weights under `floor` are dropped, and so are counts above a node's `cap`.

    `lost` bounds the share of each node's law that is missing for that reason. Without `uppers`,
    the upper nodes have no forecasts of their own.
    """

    def __init__(
        self, tree: Tree, leaves: Laws, uppers: Laws | None, cap: Array, floor: float, problems: int
    ) -> None:
        self.tree, self._leaves, self._uppers, self._floor = tree, leaves, uppers, floor
        self._count, self._budget = len(tree.parent), MOST_PRODUCTS * problems
        capacity = self._count + len(leaves)
        self.bands, self.lost = Bands(capacity), np.zeros(capacity)
        self.leaf_nodes = np.arange(tree.upper_count, self._count)
        self.first_leaf = np.zeros(capacity, np.int64)
        self.first_leaf[self.leaf_nodes] = np.arange(len(leaves))
        in_tree = (tree.height > 0) | (np.arange(self._count) >= tree.upper_count)
        self.roots = np.flatnonzero((tree.parent == ROOT) & in_tree)
        self.steps: list[Join | Weighing] = []
        cap = np.concatenate([cap, np.full(len(leaves), np.inf)])
        for _, children, _ in reversed(tree.levels):
            cap[children] = np.minimum(cap[children], cap[tree.parent[children]])
        self._store_leaves(cap[self.leaf_nodes])
        for nodes, children, rows in tree.levels:
            self._weigh(nodes, self._add_up(nodes, children, rows, cap))

    def names(self, nodes: Array) -> str:
        """Of upper nodes with forecasts; otherwise of a leaf beneath each."""
        if self._uppers is not None and nodes.max() < self.tree.upper_count:
            return self._uppers.names(nodes)
        return self._leaves.names(self.first_leaf[nodes])

    def _store(self, nodes: Array, low: Array, rows: Rows, weights: Array, blamed: Array) -> None:
        if (empty := ~((kept := rows.sum(weights)) > 0)).any():
            raise contradiction(self.names(np.unique(blamed[empty])))
        with np.errstate(over="ignore"):
            self.lost[nodes] /= kept
        self.lost[nodes] += self.bands.store(nodes, low, rows, weights, self._floor)

    def _store_leaves(self, cap: Array) -> None:
        leaves, nodes = self._leaves, self.leaf_nodes
        (low, high), (least, most) = leaves.reach(self._floor), leaves.support()
        high = np.minimum(high, cap)
        if (wide := high - low >= WIDEST).any():
            raise too_wide(leaves.names(np.flatnonzero(wide)))
        self.lost[nodes] = 2 * self._floor * ((low > least) | (high < most))
        low, rows = low.astype(np.int64), Rows(np.maximum(high - low + 1, 0).astype(np.int64))
        self._store(nodes, low, rows, leaves.weights_from(low, rows), nodes)

    def _add_up(self, nodes: Array, members: Array, rows: Rows, cap: Array) -> Array:
        """Join each node's children in pairs, the short with the short, until one is left."""
        self.first_leaf[nodes] = self.first_leaf[members[rows.starts]]
        while (most := int(rows.sizes.max())) > 1:
            members = members[np.lexsort((self.bands.size[members], rows.owners()))]
            places = rows.count_from(0 * rows.starts)
            rights = np.flatnonzero(places % 2)
            owners = nodes[rows.owners()[rights]]
            join = Join(members[rights - 1], members[rights], self._count + np.arange(len(rights)))
            self._count += len(rights)
            self._join(join, owners, cap[owners], rounds_left=(most - 1).bit_length())
            members[rights - 1] = join.total
            members, rows = members[places % 2 == 0], Rows((rows.sizes + 1) // 2)
        self.first_leaf[nodes] = self.first_leaf[members]
        return members

    def _join(self, join: Join, owners: Array, cap: Array, rounds_left: int) -> None:
        bands, left, right = self.bands, join.left, join.right
        swap = bands.size[left] < bands.size[right]
        wide, narrow = np.where(swap, right, left), np.where(swap, left, right)
        low, high = bands.low[left] + bands.low[right], bands.high(left) + bands.high(right)
        rows = Rows(np.maximum(np.minimum(high, cap) - low + 1, 1).astype(np.int64))
        work = rows.sizes * bands.size[narrow].astype(float)
        if work.sum() * rounds_left > self._budget or work.max() > MOST_PRODUCTS:
            raise too_wide(self.names(owners[[work.argmax()]]))
        self._budget -= work.sum()
        weights = bands.slide(bands.data, wide, narrow, 1 - bands.size[narrow], rows, True)
        self.first_leaf[join.total] = self.first_leaf[left]
        self.lost[join.total] = self.lost[left] + self.lost[right] + self._floor * (high > cap)
        self._store(join.total, low, rows, weights, owners)
        self.steps.append(join)

    def _weigh(self, nodes: Array, sums: Array) -> None:
        """Multiply the law of the children's sum by the node's own forecast."""
        self.lost[nodes] = self.lost[sums]
        self.steps.append(Weighing(nodes, sums))
        if self._uppers is None:
            self.bands.share(nodes, sums)
            return
        below = self.bands.pmfs(sums, self.bands.data)
        own = self._uppers.log_density(below.rows.spread(nodes), below.values)
        with np.errstate(divide="ignore"):
            weights, top = below.rows.from_logs(own + np.log(below.probabilities))
        # What was dropped beneath may have lain where this forecast peaks.
        with np.errstate(invalid="ignore", over="ignore"):
            self.lost[nodes] *= np.exp(np.minimum(self._uppers.log_peak[nodes] - top, 600))
        self._store(nodes, self.bands.low[sums], below.rows, weights, nodes)

    def marginals(self, nodes: Array, of_roots: Array | None = None) -> Pmfs:
        """The pass down. `of_roots` replaces the roots' laws, on their bands end to end."""
        bands = self.bands
        marginal = np.zeros(bands.used)
        entries = bands.entries(self.roots)[1]
        marginal[entries] = bands.data[entries] if of_roots is None else of_roots
        for step in reversed(self.steps):
            if isinstance(step, Join):
                self._split(step, marginal)
            elif self._uppers is not None:
                rows, entries = bands.entries(step.nodes)
                firsts = bands.start[step.sums] + bands.low[step.nodes] - bands.low[step.sums]
                marginal[rows.count_from(firsts)] = marginal[entries]
        return bands.pmfs(nodes, marginal).above(NEGLIGIBLE)

    def _split(self, join: Join, marginal: Array) -> None:
        """Hand the marginal of each total on to its two terms."""
        bands = self.bands
        rows, entries = bands.entries(join.total)
        of_total = marginal[entries]
        marginal[entries] = divide_or(of_total, bands.data[entries])
        terms, others = np.r_[join.left, join.right], np.r_[join.right, join.left]
        totals, masses = np.tile(join.total, 2), np.tile(rows.sum(of_total), 2)
        shift = bands.low[terms] + bands.low[others] - bands.low[totals]
        own_rows, own = bands.entries(terms)
        weights = bands.slide(marginal, totals, others, shift, own_rows, False) * bands.data[own]
        marginal[own] = weights * own_rows.spread(divide_or(masses, own_rows.sum(weights)))
        marginal[entries] = of_total
