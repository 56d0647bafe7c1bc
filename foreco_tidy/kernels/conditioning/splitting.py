"""Exact draws from a forest: a total for each root, split again and again between two terms.

Each root and each join uses the random numbers of one leaf, so a tree's draws do not depend on
which other trees are in the forest.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from foreco_tidy.kernels.arrays import Array, batches
from foreco_tidy.kernels.conditioning.bands import Bands
from foreco_tidy.kernels.conditioning.forest import Forest, Join
from foreco_tidy.kernels.ragged import Rows, by_cost

CACHED_NUMBERS = 2**17
LARGEST_TABLE = 2**22
WIDE, PROPOSALS = 256, 60
"""Terms that range over more values than this are drawn by rejection, with so many tries."""


def draw_roots(forest: Forest, uniforms: Array) -> Array:
    """Roots × draws, from uniform numbers as leaves × draws."""
    laws = forest.bands.pmfs(forest.roots, forest.bands.data)
    return laws.draws(uniforms[forest.first_leaf[forest.roots]])


def draw_leaves(forest: Forest, totals: Array, uniforms: Array) -> Array:
    """Leaves × draws that add up to the `totals` of the roots."""
    bands, count = forest.bands, totals.shape[1]
    # A node's total waits in the row of its first leaf until it is split.
    draws = np.empty((len(forest.leaf_nodes), count), np.int64)
    draws[forest.first_leaf[forest.roots]] = totals
    for join in reversed(forest.steps):
        if not isinstance(join, Join):
            continue
        for pairs, is_wide in _batches(bands, join, count):
            left, right = forest.first_leaf[pairs.left], forest.first_leaf[pairs.right]
            draw = _by_rejection if is_wide else _right_terms
            draws[right] = draw(bands, pairs, draws[left], uniforms[right])
            draws[left] -= draws[right]
    return draws


def _batches(bands: Bands, join: Join, count: int) -> Iterator[tuple[Join, bool]]:
    """Pairs that are split together, and whether they are wide."""
    shortest = np.minimum(bands.size[join.left], bands.size[join.right])
    for is_wide in (False, True):
        own = np.flatnonzero((shortest > WIDE) == is_wide)
        spans = bands.size[join.total[own]]
        tables = 0 if is_wide else np.minimum(spans, count) * shortest[own]
        for part in by_cost(tables + spans + count, CACHED_NUMBERS):
            yield join.take(own[part]), is_wide


def _by_rejection(bands: Bands, join: Join, totals: Array, uniforms: Array) -> Array:
    """As `_right_terms`, but without a table for nearly every draw.

    The narrower term is proposed from its own law, and kept in proportion to the other's weight at
    what remains. The few draws that are never kept go to the tables, so the result is exact.
    """
    swap = bands.size[join.left] < bands.size[join.right]
    wide, narrow = np.where(swap, join.right, join.left), np.where(swap, join.left, join.right)
    proposed, other = bands.pmfs(narrow, bands.data), bands.pmfs(wide, bands.data)
    peaks = other.rows.reduce(np.maximum, other.probabilities)
    terms = np.empty(totals.size, np.int64)
    waiting: Array = np.arange(totals.size)
    bits, sums = np.ascontiguousarray(uniforms).view(np.uint64).ravel(), totals.ravel()
    for attempt in range(PROPOSALS):
        pair, own = waiting // totals.shape[1], bits[waiting]
        picks = proposed.rows.pick(proposed.probabilities, pair, _further(own, 2 * attempt))
        values = proposed.values[picks]
        rest = sums[waiting] - values
        place = rest - bands.low[wide][pair]
        inside = place.clip(0, other.rows.sizes[pair] - 1)
        weights = other.probabilities[other.rows.starts[pair] + inside] * (place == inside)
        terms[waiting] = np.where(swap[pair], rest, values)
        waiting = waiting[_further(own, 2 * attempt + 1) * peaks[pair] >= weights]
        if not waiting.size:
            break
    for part in batches(len(waiting), int(bands.size[join.total].max()), LARGEST_TABLE):
        late = waiting[part]
        pairs, last = join.take(late // totals.shape[1]), _further(bits[late], 2 * PROPOSALS)
        terms[late] = _right_terms(bands, pairs, sums[late, None], last[:, None])[:, 0]
    return terms.reshape(totals.shape)


def _further(bits: Array, number: int) -> Array:
    """More uniform numbers from the bits of others, by SplitMix64, so no draw affects another."""
    mixed = bits + np.uint64((number + 1) * 0x9E3779B97F4A7C15 % 2**64)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        mixed = (mixed ^ (mixed >> np.uint64(shift))) * np.uint64(factor)
    return ((mixed ^ (mixed >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53


def _right_terms(bands: Bands, join: Join, totals: Array, uniforms: Array) -> Array:
    """Draw x with weights left(total − x) right(x), from one table for each distinct total."""
    spans = Rows(bands.size[join.total])
    offsets = spans.starts - bands.low[join.total]
    places, seen = totals + offsets[:, None], np.zeros(spans.total, bool)
    seen[places] = True
    distinct = np.flatnonzero(seen)
    pair = np.searchsorted(spans.ends, distinct, "right")
    total, left, right = distinct - offsets[pair], join.left[pair], join.right[pair]
    low = np.maximum(bands.low[right], total - bands.high(left))
    rows = Rows(np.minimum(bands.high(right), total - bands.low[left]) - low + 1)
    terms = rows.count_from(low)
    weights = bands.data[rows.spread(bands.start[right] - bands.low[right]) + terms]
    weights *= bands.data[rows.spread(bands.start[left] - bands.low[left] + total) - terms]
    return terms[rows.pick(weights, (np.cumsum(seen) - 1)[places], uniforms)]
