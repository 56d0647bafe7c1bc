"""Each total as a sum of the next finer totals, rather than of all its bottom series.

Such constraints allow the same values as [I, −A], but have only a few entries for each bottom
series, however many levels there are. Products, C Ω Cᵀ and its factor shrink by as much.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse

from foreco_tidy.kernels.arrays import Array, Sparse, row_span

MOST_LEVELS = 64
LARGEST_SHARE = 0.8
"""Nesting must leave no more than this share of the entries."""

PROBES = np.array([0.0, 0.17, 0.382, 0.618, 0.854, 0.9999])
"""Places within a row. They are uneven, so that they do not fall in step with crossed keys."""

NOWHERE = -1


@dataclass(frozen=True, eq=False)
class Nesting:
    """For each level, from the finest up: its rows, and their terms in upper and bottom series."""

    levels: list[tuple[slice, Sparse, Sparse]]

    @classmethod
    def of(cls, agg_mat: Sparse) -> Nesting | None:
        """None unless the rows are plain sums, come level by level, and nest."""
        if (agg_mat.data != 1).any() or (edges := _level_edges(agg_mat)) is None:
            return None
        levels = [_Level(slice(*ends), row_span(agg_mat, *ends)) for ends in pairwise(edges)]
        levels.sort(key=lambda level: level.saving)
        terms = [(own.span, *own.terms(levels[:n], edges[-1])) for n, own in enumerate(levels)]
        entries = sum(upper.nnz + bottom.nnz for _, upper, bottom in terms)
        return cls(terms) if entries <= LARGEST_SHARE * agg_mat.nnz else None

    @cached_property
    def rules(self) -> Sparse:
        """C, with a row for each upper series."""
        in_order = sorted(self.levels, key=lambda level: level[0].start)
        upper, bottom = (sparse.vstack([own[n] for own in in_order], "csr") for n in (1, 2))
        own = sparse.eye_array(upper.shape[0], format="csr") - upper
        return sparse.hstack([own, -bottom], format="csr")

    def sums(self, values: Array) -> Array:
        """What the bottom series of series × columns add up to in each upper one."""
        uppers = self.levels[0][1].shape[1]
        sums = np.empty((uppers, values.shape[1]))
        for span, upper, bottom in self.levels:
            sums[span] = bottom @ values[uppers:] if bottom.nnz else 0.0
            if upper.nnz:
                sums[span] += upper @ sums
        return sums


def _level_edges(agg_mat: Sparse) -> list[int] | None:
    """A level ends before the first row that shares a bottom series with one of its rows."""
    columns = agg_mat.tocsc()
    above = np.roll(columns.indices, 1)
    above[columns.indptr[:-1][np.diff(columns.indptr) > 0]] = NOWHERE
    overlapped = np.full(agg_mat.shape[0], NOWHERE, above.dtype)
    np.maximum.at(overlapped, columns.indices, above)
    latest, edges = np.maximum.accumulate(overlapped), [0]
    while edges[-1] < len(latest) and len(edges) <= MOST_LEVELS:
        edges.append(int(np.searchsorted(latest, edges[-1])))
    return edges if edges[-1] == len(latest) else None


@dataclass(frozen=True, eq=False)
class _Level:
    """`rows` of A that share no bottom series. *Owners* give the row of each bottom series."""

    span: slice
    rows: Sparse

    @cached_property
    def sizes(self) -> Array:
        return np.diff(self.rows.indptr)

    @property
    def saving(self) -> int:
        """The entries that a coarser level saves, if it takes all these rows as its terms."""
        return int(self.rows.nnz - self.rows.shape[0])

    def terms(self, finer: list[_Level], uppers: int) -> tuple[Sparse, Sparse]:
        """The rows of one `finer` level that lie within ours, and the bottom series left over."""
        count, bottoms = self.rows.shape
        owners = np.full(bottoms, NOWHERE, self.rows.indices.dtype)
        owners[self.rows.indices] = np.arange(count, dtype=owners.dtype).repeat(self.sizes)
        parents = np.full(uppers, NOWHERE, owners.dtype)
        if (best := _most_saving(finer, owners)) is not None:
            parents[best.span] = own = best.parents(owners)
            owners[best.rows.indices[(own != NOWHERE).repeat(best.sizes)]] = NOWHERE
        return _by_owner(parents, count), _by_owner(owners, count)

    def parents(self, owners: Array) -> Array:
        """The owner of all bottom series of each row, where there is one."""
        found, starts = owners[self.rows.indices], self.rows.indptr[:-1]
        least, most = np.minimum.reduceat(found, starts), np.maximum.reduceat(found, starts)
        return np.where(least == most, least, NOWHERE)

    def likely_saving(self, owners: Array) -> int:
        """Judged by a few bottom series of each row. A wrong guess only saves less."""
        places = self.rows.indptr[:-1] + (PROBES[:, None] * self.sizes).astype(np.int64)
        found = owners[self.rows.indices[places]]
        return int((self.sizes - 1) @ ((found == found[0]).all(axis=0) & (found[0] != NOWHERE)))


def _most_saving(levels: list[_Level], owners: Array) -> _Level | None:
    best, most = None, 0
    for level in reversed(levels):
        if level.saving > most and (saving := level.likely_saving(owners)) > most:
            best, most = level, saving
    return best


def _by_owner(owners: Array, count: int) -> Sparse:
    """A matrix with a 1 in each column that has an owner, in that row."""
    owned = np.flatnonzero(owners != NOWHERE).astype(owners.dtype)
    return sparse.csr_array((np.ones(len(owned)), (owners[owned], owned)), (count, len(owners)))
