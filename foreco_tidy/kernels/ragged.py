"""Rows of unequal length that lie end to end in one array."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from foreco_tidy.kernels.arrays import BATCH_NUMBERS, Array


@dataclass(frozen=True, eq=False)
class Rows:
    """The length of each row. A row may be empty."""

    sizes: Array

    @cached_property
    def ends(self) -> Array:
        return np.cumsum(self.sizes)

    @cached_property
    def starts(self) -> Array:
        return self.ends - self.sizes

    @property
    def total(self) -> int:
        return int(self.ends[-1]) if len(self.sizes) else 0

    def spread(self, per_row: Array) -> Array:
        """Repeat one number per row for each of its entries."""
        return np.repeat(per_row, self.sizes)

    def owners(self) -> Array:
        return self.spread(np.arange(len(self.sizes)))

    def count_from(self, firsts: Array) -> Array:
        """first, first + 1, … along each row."""
        steps = self.spread(firsts - self.starts)
        steps += np.arange(self.total)
        return steps

    def reduce(self, operation: np.ufunc, entries: Array, empty: float = 0) -> Array:
        filled = self.sizes > 0
        if filled.all():
            return operation.reduceat(entries, self.starts)
        result = np.full(len(self.sizes), empty, entries.dtype)
        result[filled] = operation.reduceat(entries, self.starts[filled])
        return result

    def sum(self, entries: Array) -> Array:
        return self.reduce(np.add, entries)

    def where(self, chosen: Array) -> Rows:
        """The rows that are left when only the `chosen` entries stay."""
        return Rows(self.sum(chosen.astype(np.int64)))

    def from_logs(self, logs: Array) -> tuple[Array, Array]:
        """exp(logs) with each row's largest entry scaled to 1, and the log of that scale."""
        top = self.reduce(np.maximum, logs, -np.inf)
        weights = self.spread(np.where(np.isfinite(top), top, 0))
        return np.exp(np.subtract(logs, weights, out=weights), out=weights), top

    def pick(self, weights: Array, rows: Array, uniforms: Array) -> Array:
        """For each uniform number, an entry of its row, in proportion to the `weights`."""
        cumulative = np.cumsum(np.concatenate([[0], weights / self.spread(self.sum(weights))]))
        before, after = cumulative[self.starts], cumulative[self.ends]
        targets = before[rows] + uniforms * (after - before)[rows]
        np.minimum(targets, np.nextafter(after, 0)[rows], out=targets)
        return np.searchsorted(cumulative[1:], targets, "right")


def by_cost(costs: Array, budget: float = BATCH_NUMBERS) -> Iterator[slice]:
    """Runs of items whose costs stay within the budget. A dearer item is a run of its own."""
    spent, start = np.concatenate([[0], np.cumsum(costs, dtype=float)]), 0
    while start < len(costs):
        stop = max(start + 1, int(np.searchsorted(spent, spent[start] + budget, "right")) - 1)
        yield slice(start, stop)
        start = stop
