"""Counts under independent forecasts: exact on a tree, and by weighted draws where rows cross."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from foreco_tidy._memory import require_memory
from foreco_tidy.kernels.arrays import Array
from foreco_tidy.kernels.conditioning.batch import (
    SAMPLE_SIZE,
    Batch,
    Marginals,
    no_draw_fits,
    normalised,
    resample,
    tally,
)
from foreco_tidy.kernels.conditioning.forest import Contradiction, Forest, contradiction
from foreco_tidy.kernels.conditioning.laws import Laws
from foreco_tidy.kernels.conditioning.layout import Tree
from foreco_tidy.kernels.conditioning.splitting import draw_leaves, draw_roots
from foreco_tidy.kernels.conditioning.tilting import tilt_together
from foreco_tidy.kernels.ragged import Rows

FLOOR = 1e-22
LOWEST_FLOOR = 1e-150
"""The product of two weights above this does not underflow."""

TOLERANCE = 1e-10
"""The most probability that dropping small weights may cost."""


class ExactTree:
    def __init__(self, batch: Batch) -> None:
        self._batch, tree = batch, batch.layout.tree.repeated(batch.problems)
        _require_overlap(batch, tree)
        self._uppers, leaves = batch.split(tilt_together(batch.layout.matrix, batch.laws))
        try:
            self._forest = self._grown(tree, leaves, self._uppers.reach(FLOOR)[1], FLOOR)
        except Contradiction:
            # A tilt moves a law's mean, but cannot close a gap between its modes.
            self._forest = self._grown(tree, leaves, self._uppers.support()[1], LOWEST_FLOOR)

    def _grown(self, tree: Tree, leaves: Laws, cap: Array, floor: float) -> Forest:
        forest = Forest(tree, leaves, self._uppers, cap, floor, self._batch.problems)
        for nodes, _, _ in tree.levels:
            if (unsure := nodes[~(forest.lost[nodes] < TOLERANCE)]).size:
                raise contradiction(forest.names(unsure), " (as far as 64-bit numbers can tell)")
        return forest

    def marginals(self, levels: Sequence[float]) -> Marginals:
        pmfs = self._forest.marginals(self._batch.places.ravel())
        return Marginals.of_pmfs(pmfs, levels, np.full(self._batch.problems, np.nan))

    def draws(self, count: int, generator: np.random.Generator) -> Array:
        return self._from(generator.random((len(self._forest.leaf_nodes), count)))

    def _from(self, uniforms: Array) -> Array:
        leaves = draw_leaves(self._forest, draw_roots(self._forest, uniforms), uniforms)
        return leaves.reshape(-1, self._batch.problems, uniforms.shape[1])


class WeightedTree(ExactTree):
    """Draws exactly from the rows that nest, and weights by the forecasts of the others."""

    def marginals(self, levels: Sequence[float]) -> Marginals:
        draws, weights, effective = self._weighted(self._batch.draws)
        return Marginals.of_pmfs(tally(draws, weights), levels, effective)

    def draws(self, count: int, generator: np.random.Generator) -> Array:
        draws, weights, _ = self._weighted(max(count, self._batch.draws))
        chosen = resample(weights, generator.random((len(weights), count)))
        return np.take_along_axis(draws[self._batch.layout.upper_count :], chosen[None], axis=2)

    def _weighted(self, count: int) -> tuple[Array, Array, Array]:
        batch, layout = self._batch, self._batch.layout
        what = f"Making {count:,} draws of {len(layout.cells):,} cells"
        require_memory(4 * len(batch.laws) * count, what, "Lower ", SAMPLE_SIZE, ".")
        draws = layout.aggregated(self._from(batch.shared_uniforms(layout.matrix.shape[1], count)))
        crossing = batch.places[layout.tree.crossing]
        logs = self._log_densities(crossing.ravel(), draws[layout.tree.crossing].reshape(-1, count))
        logs = logs.reshape(*crossing.shape, count)
        total = logs.sum(axis=0)
        if (hopeless := np.flatnonzero(np.isneginf(total).all(axis=1))).size:
            worst = np.isneginf(logs[:, hopeless]).sum(axis=2).argmax(axis=0)
            raise no_draw_fits(self._uppers.names(crossing[worst, hopeless]), count)
        return draws, *normalised(total)

    def _log_densities(self, laws: Array, draws: Array) -> Array:
        """Each law at its row of draws, looked up in a table where that is shorter."""
        low = draws.min(axis=1)
        rows = Rows(draws.max(axis=1) - low + 1)
        if rows.total > draws.size:
            logs = self._uppers.log_density(np.repeat(laws, draws.shape[1]), draws.ravel())
            return logs.reshape(draws.shape)
        table = self._uppers.log_density(rows.spread(laws), rows.count_from(low))
        return table[draws + (rows.starts - low)[:, None]]


def _require_overlap(batch: Batch, tree: Tree) -> None:
    """Refuse an upper forecast whose range misses that of the sum beneath it."""
    low, high = batch.laws.support()

    def narrow(nodes: Array, least: Array, most: Array) -> None:
        shared = np.maximum(low[nodes], least), np.minimum(high[nodes], most)
        if (apart := np.flatnonzero(shared[0] > shared[1])).size:
            first, node = apart[0], nodes[apart[0]]
            raise contradiction(
                batch.laws.names(nodes[apart[:1]]),
                f": it allows {_span(low[node], high[node])}, and the sum beneath it "
                f"{_span(least[first], most[first])}",
            )
        low[nodes], high[nodes] = shared

    for nodes, children, rows in tree.levels:
        narrow(nodes, rows.sum(low[children]), rows.sum(high[children]))
    layout, bottom = batch.layout, batch.places[batch.layout.upper_count :]
    sums = (layout.matrix @ end[bottom] for end in (low, high))
    narrow(batch.places[: layout.upper_count].ravel(), *(end.ravel() for end in sums))


def _span(low: float, high: float) -> str:
    if low >= high:
        return f"only {low:,.0f}" if low == high else "no whole number"
    return f"{low:,.0f} or more" if np.isinf(high) else f"{low:,.0f} to {high:,.0f}"
