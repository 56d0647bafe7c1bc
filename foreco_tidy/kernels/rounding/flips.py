"""A local search that brings crossing sums close to their exact values.

A flip rounds one free cell the other way. Sums that are off try flips of some of their cells,
alone or with an opposite flip nearby, and take the one that lowers the cost most. Small sums go
first, as they have few cells to choose from, and many of them can move at once.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from foreco_tidy.kernels.arrays import Array, Sparse, batches

OFF, TRIES, TRIES_AT_LIMITS, CANDIDATES, GROWTH = 1.0, 4, 30, 24, 3
WHOLE_WEIGHT, LIMIT_WEIGHT = 1e4, 1e12
CACHED_NUMBERS = 2**19


class Goal(NamedTuple):
    """For cells × columns: the `exact` values, and whole-number limits."""

    exact: Array
    lower: Array
    upper: Array

    def missed(self, rounded: Array) -> Array:
        return (rounded < self.lower) | (rounded > self.upper)


class Flips:
    """Cells and sums are numbered row × columns + column, so all columns are searched at once."""

    def __init__(self, summing: Sparse, free: Array, goal: Goal, rounded: Array) -> None:
        self._summing, self._above, self._free = summing, summing.T.tocsr(), free
        self._sizes, self._columns = np.diff(summing.indptr), rounded.shape[1]
        self._goal = Goal(*(part.ravel() for part in goal))
        self._values = (summing @ rounded).ravel()
        self._tries = np.zeros(len(self._values), np.int64)

    def mend(self) -> Array:
        """The free cells × columns."""
        largest = 1
        while True:
            self._mend_up_to(largest)
            if largest >= self._sizes.max():
                return self._values.reshape(-1, self._columns)[self._free]
            largest = max(GROWTH * largest, self._sizes[self._sizes > largest].min())

    def _mend_up_to(self, largest: int) -> None:
        counted = self._sizes <= largest
        above = sparse.csr_array(self._above.multiply(counted))
        above.eliminate_zeros()
        failures = np.zeros(len(self._values), int)
        waiting = self._off(np.flatnonzero(counted.repeat(self._columns)), failures)
        each = CANDIDATES * np.diff(above.indptr).max()
        while waiting.size:
            parts = batches(len(waiting), each, CACHED_NUMBERS)
            found = [self._best_moves(waiting[part], above) for part in parts]
            gains, first, second = map(np.concatenate, zip(*found, strict=True))
            self._tries[waiting] += 1
            failures[waiting[gains <= 0]] += 1
            order = np.flatnonzero(gains > 0)[np.argsort(-gains[gains > 0], kind="stable")]
            touched = self._make(first[order], second[order], above)
            waiting = self._off(np.union1d(waiting, touched), failures)

    def _off(self, sums: Array, failures: Array) -> Array:
        """Those that are too far off, and have not given up."""
        values, goal = self._values[sums], Goal(*(part[sums] for part in self._goal))
        is_binding = goal.missed(values) | (goal.exact % 1 == 0)
        is_off = goal.missed(values) | (np.abs(values - goal.exact) >= OFF)
        return sums[is_off & (failures[sums] < np.where(is_binding, TRIES_AT_LIMITS, TRIES))]

    def _gains(self, sums: Array, changes: Array) -> Array:
        """The cost is a high power, so large moves count most. Whole values should not move."""
        exact, lower, upper, before = (part[sums] for part in (*self._goal, self._values))
        weights = np.where(exact == np.floor(exact), WHOLE_WEIGHT, 1)

        def cost(values: Array) -> Array:
            moves = np.square(np.square(np.square(values - exact)))
            return weights * moves + LIMIT_WEIGHT * np.abs(values - values.clip(lower, upper))

        return cost(before) - cost(before + changes)

    def _steps(self, cells: Array) -> Array:
        """What a flip adds to each free cell: 1, −1, or 0 where it is whole or absent (−1)."""
        own = self._free[cells // self._columns] * self._columns + cells % self._columns
        return np.sign(self._goal.exact[own] - self._values[own]) * (cells >= 0)

    def _changes(self, first: Array, second: Array, above: Sparse) -> tuple[Array, Array, Array]:
        """For pairs of flips: the pair, the sum and its change, wherever that is not 0."""
        cells = np.column_stack([first, second]).ravel()
        kind = above.indices.dtype  # With wider indices, SciPy would convert `above` each time.
        entries = (
            self._steps(cells),
            (cells.clip(min=0) // self._columns).astype(kind),
            np.arange(0, len(cells) + 1, 2, dtype=kind),
        )
        changes = sparse.csr_array(entries, shape=(len(first), above.shape[0])) @ above
        changes.eliminate_zeros()
        pairs = np.arange(len(first)).repeat(np.diff(changes.indptr))
        return (
            pairs,
            changes.indices * np.int64(self._columns) + first[pairs] % self._columns,
            changes.data,
        )

    def _best_moves(self, sums: Array, above: Sparse) -> tuple[Array, Array, Array]:
        """For each sum, the gain of the best move tried, and its one or two flips."""
        rows, columns = np.divmod(sums.repeat(CANDIDATES), self._columns)
        number = np.tile(np.arange(CANDIDATES), len(sums))
        keys = (self._tries[sums].repeat(CANDIDATES) * CANDIDATES + number) * len(
            self._sizes
        ) + rows
        cells = _pick(self._summing, rows, 3 * keys)
        partners = _pick(self._summing, _pick(above, cells, 3 * keys + 1), 3 * keys + 2)
        first, second = cells * self._columns + columns, partners * self._columns + columns
        second[(number % 3 == 0) | (self._steps(first) * self._steps(second) >= 0)] = -1
        pairs, touched, changes = self._changes(first, second, above)
        gains = self._gains(touched, changes)
        noise = 1e-9 * np.bincount(pairs, np.abs(gains), len(first))
        gains = np.bincount(pairs, gains, len(first)) - noise
        best = gains.reshape(-1, CANDIDATES).argmax(axis=1) + CANDIDATES * np.arange(len(sums))
        return gains[best], first[best], second[best]

    def _make(self, first: Array, second: Array, above: Sparse) -> Array:
        """Make each move that shares no counted sum with a better one. Gives the sums changed."""
        pairs, touched, _ = self._changes(first, second, above)
        _, leaders, places = np.unique(touched, True, True)
        is_clear = np.bincount(pairs, pairs[leaders][places] != pairs, len(first)) == 0
        _, sums, changes = self._changes(first[is_clear], second[is_clear], self._above)
        np.add.at(self._values, sums, changes)
        return touched[is_clear[pairs]]


def _pick(matrix: Sparse, rows: Array, keys: Array) -> Array:
    """One column from each row, by a hash, so that no column's result depends on another's."""
    mixed = (keys.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(31))) * np.uint64(0xBF58476D1CE4E5B9)
    starts, draws = matrix.indptr[rows], (mixed >> np.uint64(32)).astype(np.int64)
    return matrix.indices[starts + draws % (matrix.indptr[rows + 1] - starts)].astype(np.int64)
