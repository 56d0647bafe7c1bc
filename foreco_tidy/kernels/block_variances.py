"""The diagonal blocks of S N⁻¹ Sᵀ, where each series has a small precision matrix of its own.

N = Σ_i (sᵢ sᵢᵀ) ⊗ Λᵢ, with sᵢ the row of series i in S. The small sums tie the bottom series into
*families*, such as an item in all stores, and each family is inverted alone. The large totals see
only the sums of *classes*, which are bottom series beneath the same totals, such as a department
in one store. They enter by Woodbury's identity on those sums.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from foreco_tidy._memory import require_memory
from foreco_tidy.errors import Option
from foreco_tidy.kernels.arrays import Array, Sparse, batches, row_dots, selection
from foreco_tidy.kernels.kronecker import times_across
from foreco_tidy.kernels.ragged import Rows
from foreco_tidy.kernels.solvers.dense_factor import DenseFactor, invert_lower


@dataclass(frozen=True, eq=False)
class Inverse:
    """N⁻¹ = W − W Cᵀ `pull` C W, where C sums the classes, and `totals` is C N⁻¹ Cᵀ.

    W is the inverse without the large totals. `within` has its blocks for the pairs in a family.
    `left` is I − `pull` C W Cᵀ.
    """

    size: int
    within: Array
    totals: Array
    pull: Array
    left: Array


@dataclass(frozen=True, eq=False)
class Split:
    """Which rows of `summing` are `small`, and the family and the class of each bottom series."""

    summing: Sparse
    small: Array
    families: Array
    classes: Array

    @classmethod
    def cheapest(cls, summing: Sparse) -> Split:
        lengths = np.diff(summing.indptr)
        limits = np.unique(2 ** np.ceil(np.log2(lengths.clip(1))))
        return min((cls.at(summing, most) for most in limits), key=cls._cost)

    @classmethod
    def at(cls, summing: Sparse, most: int) -> Split:
        """Sums of at `most` so many bottom series count as small."""
        from scipy.sparse.csgraph import connected_components

        small = np.diff(summing.indptr) <= most
        ties, large = summing[small], summing[~small]
        graph = sparse.block_array([[None, ties.T], [ties, None]], format="csr")
        families = connected_components(graph, directed=False)[1][: summing.shape[1]]
        prints = large.T @ np.random.default_rng(0).random(large.shape[0])
        return cls(summing, small, _ranks(families), _ranks(prints))

    @cached_property
    def sizes(self) -> Array:
        return np.bincount(self.families)

    @cached_property
    def class_count(self) -> int:
        return int(self.classes.max()) + 1

    @property
    def largest(self) -> int:
        """The most bottom series, or classes, that one dense matrix spans."""
        return max(int(self.sizes.max()), self.class_count)

    def _cost(self) -> float:
        return float((self.sizes**3.0).sum() + self.class_count**3.0)

    def inverse(self, precisions: Array) -> Inverse:
        """N⁻¹, from series × d × d precisions."""
        size, count = precisions.shape[1], self.class_count
        require_memory(
            size**2 * (3 * self.sizes @ self.sizes + 4 * self.largest**2 + 6 * count**2),
            "Computing the standard deviations",
            "Use fewer orders, or draws from ",
            Option.function("bootstrap", "reconcile --draws"),
            ".",
        )
        within, given = self._normal(precisions)
        for pairs, members in self._batches(size):
            within[pairs] = _by_pair(_inverse(_dense(within[pairs], members, size)), size)
        prior = self._of_classes(within, size)
        return Inverse(size, within, *_conditioned(prior, given))

    def blocks(self, inverse: Inverse) -> Array:
        """The diagonal blocks of S N⁻¹ Sᵀ, as series × d × d."""
        size, within = inverse.size, inverse.within.copy()
        pull = _by_pair(inverse.pull[None], size)
        for pairs, members in self._batches(size):
            own = _dense(within[pairs], members, size)
            taken = own @ _dense(pull[self._class_of_pair[pairs]], members, size) @ own
            within[pairs] -= _by_pair(taken, size)
        return self._of_series(within, inverse.totals, size)

    def blocks_around(self, inverse: Inverse, others: Array) -> Array:
        """Those of S N⁻¹ N₂ N⁻¹ Sᵀ, where N₂ is made of the `others` as N is of the precisions."""
        size, (within, given) = inverse.size, self._normal(others)
        for pairs, members in self._batches(size):
            own = _dense(inverse.within[pairs], members, size)
            within[pairs] = _by_pair(own @ _dense(within[pairs], members, size) @ own, size)
        prior, left = self._of_classes(within, size), inverse.left
        back = inverse.pull @ prior @ inverse.pull + left @ given @ left.T
        both = [_by_pair(own[None], size) for own in (inverse.pull, back)]
        for pairs, members in self._batches(size):
            own, around = (_dense(part[pairs], members, size) for part in (inverse.within, within))
            pull, back = (_dense(part[self._class_of_pair[pairs]], members, size) for part in both)
            taken = own @ pull @ around
            within[pairs] += _by_pair(own @ back @ own - taken - taken.swapaxes(1, 2), size)
        totals = left.T @ prior @ left + inverse.totals @ given @ inverse.totals
        return self._of_series(within, totals, size)

    def _normal(self, precisions: Array) -> tuple[Array, Array]:
        """N's part from the small sums, by pair, and that from the large ones, on the classes."""
        flat, size = precisions.reshape(len(precisions), -1), precisions.shape[1]
        given = _dense(self._large_pairs.T @ flat[~self.small], self.class_count, size)[0]
        return self._small_pairs.T @ flat[self.small], given

    def _of_classes(self, within: Array, size: int) -> Array:
        return np.asarray(_dense(self._class_pairs @ within, self.class_count, size)[0])

    def _of_series(self, within: Array, totals: Array, size: int) -> Array:
        result = np.empty((len(self.small), size**2))
        result[self.small] = self._small_pairs @ within
        result[~self.small] = self._large_pairs @ _by_pair(totals[None], size)
        return result.reshape(-1, size, size)

    def solve(self, inverse: Inverse, right: Array) -> Array:
        """N⁻¹ @ bottom series × d × columns."""
        alone, classes = self._by_family(inverse, right), selection(self.classes, self.class_count)
        sums = times_across(classes.T, alone)
        pulled = (inverse.pull @ sums.reshape(len(inverse.pull), -1)).reshape(sums.shape)
        return alone - self._by_family(inverse, pulled[self.classes])

    def _by_family(self, inverse: Inverse, right: Array) -> Array:
        result, start = np.empty(right.shape), 0
        for pairs, members in self._batches(inverse.size):
            own = _dense(inverse.within[pairs], members, inverse.size)
            rows = self._members.indices[start : start + len(own) * members]
            start += len(rows)
            product = own @ right[rows].reshape(*own.shape[:2], -1)
            result[rows] = product.reshape(len(rows), *right.shape[1:])
        return result

    @cached_property
    def _members(self) -> Sparse:
        """Families × bottom series, from the smallest family. Pairs of members are in its order."""
        members = selection(self.families, len(self.sizes)).T.tocsr()
        return members[np.argsort(self.sizes, kind="stable")]

    def _batches(self, size: int) -> Iterator[tuple[slice, int]]:
        """Runs of the pairs of whole families that have equally many members, and that number."""
        start = 0
        for members, count in zip(*np.unique(self.sizes, return_counts=True), strict=True):
            for part in batches(count, (members * size) ** 2):
                yield (
                    slice(start + part.start * members**2, start + part.stop * members**2),
                    members,
                )
            start += count * members**2

    @cached_property
    def _class_of_pair(self) -> Array:
        first, second = (self.classes[self._members.indices[at]] for at in _pairs(self._members))
        return first * self.class_count + second

    @cached_property
    def _class_pairs(self) -> Sparse:
        return selection(self._class_of_pair, self.class_count**2).T

    @cached_property
    def _small_pairs(self) -> Sparse:
        members, sizes = self._members, np.diff(self._members.indptr).astype(np.int64)
        places = np.arange(members.nnz) - members.indptr[:-1].repeat(sizes)
        firsts = (np.cumsum(sizes**2) - sizes**2).repeat(sizes) + places * sizes.repeat(sizes)
        order = np.argsort(members.indices)
        return _products(self.summing[self.small], firsts[order], places[order], sizes @ sizes)

    @cached_property
    def _large_pairs(self) -> Sparse:
        count, one_of_each = self.class_count, np.unique(self.classes, return_index=True)[1]
        rows = self.summing[~self.small][:, one_of_each]
        return _products(rows, np.arange(count) * count, np.arange(count), count**2)


def cell_variances(summing: Array, blocks: Array) -> Array:
    """All cells' variances, from each series' covariance of its finest periods."""
    return row_dots(summing @ blocks, summing).ravel()


def _conditioned(prior: Array, precision: Array) -> tuple[Array, Array, Array]:
    """P = (prior⁻¹ + precision)⁻¹, the Q for which P = prior − prior Q prior, and prior⁻¹ P."""
    whitener = DenseFactor(prior, 1e-16 * prior.diagonal()).whitener
    root, identity = invert_lower(whitener), np.eye(len(prior))
    core = _inverse(identity + root.T @ precision @ root)
    half = core @ root.T
    return root @ half, whitener.T @ (identity - core) @ whitener, whitener.T @ half


def _inverse(matrices: Array) -> Array:
    whitener = DenseFactor(matrices, 1e-16 * np.einsum("...ii->...i", matrices)).whitener
    return whitener.swapaxes(-1, -2) @ whitener


def _dense(by_pair: Array, members: int, size: int) -> Array:
    """From a size × size block for each pair of members to a matrix for each family."""
    blocks = by_pair.reshape(-1, members, members, size, size)
    return blocks.swapaxes(2, 3).reshape(-1, members * size, members * size)


def _by_pair(dense: Array, size: int) -> Array:
    members = dense.shape[-1] // size
    return dense.reshape(-1, members, size, members, size).swapaxes(2, 3).reshape(-1, size**2)


def _pairs(matrix: Sparse) -> tuple[Array, Array]:
    """The positions of all ordered pairs of entries that share a row."""
    lengths = np.diff(matrix.indptr).astype(np.int64)
    partners = Rows(lengths.repeat(lengths))
    return partners.owners(), partners.count_from(matrix.indptr[:-1].repeat(lengths))


def _products(rows: Sparse, of_first: Array, of_second: Array, width: int) -> Sparse:
    """Each row's sᵢ sⱼ, in the column `of_first[i] + of_second[j]`."""
    first, second = _pairs(rows)
    columns = of_first[rows.indices[first]] + of_second[rows.indices[second]]
    ends = np.cumsum(np.diff(rows.indptr, prepend=0).astype(np.int64) ** 2)
    entries = rows.data[first] * rows.data[second], columns, ends
    return sparse.csr_array(entries, shape=(rows.shape[0], width))


def _ranks(values: Array) -> Array:
    return np.unique(values, return_inverse=True)[1]
