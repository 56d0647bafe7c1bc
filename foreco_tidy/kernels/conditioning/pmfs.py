"""Probability mass functions, as the values that can occur and their probabilities."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from foreco_tidy.kernels.arrays import Array, batches
from foreco_tidy.kernels.ragged import Rows

NEGLIGIBLE = 1e-14
"""Reconciled pmfs leave out the values that are less likely than this."""

TIE = 1e-9
"""A cumulative probability this close to a level reaches it, whatever the rounding."""


@dataclass(frozen=True, eq=False)
class Pmfs:
    """One pmf in each of the `rows`, with rising values. An empty row stands for no pmf."""

    rows: Rows
    values: Array
    probabilities: Array

    @classmethod
    def none(cls, count: int) -> Pmfs:
        return cls(Rows(np.zeros(count, np.int64)), np.empty(0, np.int64), np.empty(0))

    @classmethod
    def of_draws(cls, draws: Array, weights: Array | None = None) -> Pmfs:
        """The relative frequencies in each row of `draws`. Each row's `weights` add up to 1."""
        parts = []
        for part in batches(len(draws), draws.shape[1]):
            own = None if weights is None else weights[part]
            parts.append(cls._tally(draws[part], own))
        return cls.stacked(parts)

    @classmethod
    def _tally(cls, draws: Array, weights: Array | None) -> Pmfs:
        lowest, count = draws.min(axis=1), draws.shape[1]
        spans = Rows(draws.max(axis=1) - lowest + 1)
        places = (draws + (spans.starts - lowest)[:, None]).ravel()
        seen = None
        if spans.total > 4 * draws.size:
            seen, places = np.unique(places, return_inverse=True)
        mass = np.bincount(places) / count if weights is None else np.bincount(places, weights.flat)
        kept = np.flatnonzero(mass)
        places = kept if seen is None else seen[kept]
        rows = Rows(np.diff(np.searchsorted(places, spans.ends), prepend=0))
        return cls(rows, places - rows.spread(spans.starts - lowest), mass[kept])

    @classmethod
    def stacked(cls, parts: Sequence[Pmfs]) -> Pmfs:
        if len(parts) == 1:
            return parts[0]
        parts = parts or [cls.none(0)]
        return cls(
            Rows(np.concatenate([part.rows.sizes for part in parts])),
            np.concatenate([part.values for part in parts]),
            np.concatenate([part.probabilities for part in parts]),
        )

    def take(self, chosen: Array) -> Pmfs:
        rows = Rows(self.rows.sizes[chosen])
        entries = rows.count_from(self.rows.starts[chosen])
        return Pmfs(rows, self.values[entries], self.probabilities[entries])

    def placed(self, positions: Array, count: int) -> Pmfs:
        """These pmfs at distinct `positions` among `count` rows, of which the others are empty."""
        sizes = np.zeros(count, np.int64)
        sizes[positions] = self.rows.sizes
        ordered = self if (np.diff(positions) > 0).all() else self.take(np.argsort(positions))
        return Pmfs(Rows(sizes), ordered.values, ordered.probabilities)

    def above(self, floor: float) -> Pmfs:
        kept = self.probabilities > floor
        return Pmfs(self.rows.where(kept), self.values[kept], self.probabilities[kept])

    def merged(self, targets: Array, count: int) -> Pmfs:
        """Add up the rows that share a target, into `count` rows."""
        owners = self.rows.spread(targets)
        keys = owners * (self.values.max(initial=0) + 1) + self.values
        order = np.argsort(keys, kind="stable")  # It merges the runs that are already in order.
        owners, values = owners[order], self.values[order]
        firsts = np.flatnonzero(np.diff(owners, prepend=-1) | np.diff(values, prepend=-1))
        rows = Rows(np.bincount(owners[firsts], minlength=count))
        return Pmfs(rows, values[firsts], np.add.reduceat(self.probabilities[order], firsts))

    def moments(self) -> tuple[Array, Array]:
        """Means and variances."""
        means = self.rows.sum(self.probabilities * self.values)
        gaps = self.values - self.rows.spread(means)
        return means, self.rows.sum(self.probabilities * gaps * gaps)

    def quantiles(self, levels: Sequence[float]) -> Array:
        """Levels × rows: the smallest value whose cumulative probability reaches the level."""
        cumulative, rows = np.cumsum(np.concatenate([[0], self.probabilities])), self.rows
        targets = cumulative[rows.starts] + np.array(levels, float)[:, None] - TIE
        places = np.searchsorted(cumulative[1:], targets)
        return self.values[np.clip(places, rows.starts, rows.ends - 1)]

    def draws(self, uniforms: Array) -> Array:
        """Turn uniform numbers, a row of them for each pmf, into draws."""
        own = np.arange(len(uniforms))[:, None]
        return self.values[self.rows.pick(self.probabilities, own, uniforms)]
