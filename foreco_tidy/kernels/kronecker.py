"""Kronecker products in CSR form, without SciPy's detour through coordinates."""

from __future__ import annotations

from itertools import pairwise

import numpy as np
from scipy import sparse

from foreco_tidy.kernels.arrays import Array, Sparse, index_type

FEWEST_ENTRIES = 5000
"""With fewer entries on the left, a step for each row on the right does not pay."""


def kronecker(left: Sparse, right: Sparse) -> Sparse:
    """left ⊗ right, for a small `right`."""
    left, right = sparse.csr_array(left), sparse.csr_array(right)
    if left.nnz < FEWEST_ENTRIES or not right.nnz:
        return sparse.csr_array(sparse.kron(left, right, format="csr"))
    shape = (left.shape[0], left.shape[1] * right.shape[1])
    kind = index_type(max(left.nnz * right.nnz, shape[1]))
    firsts, starts = left.indices.astype(kind)[:, None] * right.shape[1], left.indptr.astype(kind)
    parts = []
    for start, stop in pairwise(right.indptr.tolist()):
        entries = np.outer(left.data, right.data[start:stop]).ravel()
        indices = (firsts + right.indices[start:stop].astype(kind)).ravel()
        parts.append(sparse.csr_array((entries, indices, starts * (stop - start)), shape=shape))
    interleaved = np.arange(len(parts) * shape[0]).reshape(len(parts), -1).T.ravel()
    return sparse.vstack(parts, format="csr")[interleaved]


def times_kronecker(left: Sparse, right: Sparse, values: Array) -> Array:
    """(left ⊗ right) @ values, one factor at a time."""
    cube = values.reshape(left.shape[1], right.shape[1], -1)
    return times_across(left, times_within(right, cube)).reshape(-1, values.shape[1])


def times_across(matrix: Sparse, cube: Array) -> Array:
    """`matrix` @ each place's part of series × places × columns."""
    flat = cube.reshape(len(cube), cube.shape[1] * cube.shape[2])
    return np.asarray(matrix @ flat).reshape(matrix.shape[0], *cube.shape[1:])


def times_within(matrix: Sparse, cube: Array) -> Array:
    """`matrix` @ each series' part of series × places × columns."""
    series, places, columns = cube.shape
    turned = cube.transpose(0, 2, 1).reshape(series * columns, places)
    is_small = not sparse.issparse(matrix) or matrix.shape[0] * matrix.shape[1] <= 50 * matrix.nnz
    has_gaps = sparse.issparse(matrix) and is_small and np.isnan(turned).any()
    if sparse.issparse(matrix) and is_small and not has_gaps:  # 0 × NaN would spread a gap.
        matrix = matrix.toarray()
    return (
        np.asarray(turned @ matrix.T).reshape(series, columns, matrix.shape[0]).transpose(0, 2, 1)
    )


def repeated_block(block: Sparse, count: int) -> Sparse:
    """I ⊗ block."""
    steps: Array = np.arange(count, dtype=index_type(count * max(block.nnz, *block.shape)))[:, None]
    indices = (steps * block.shape[1] + block.indices.astype(steps.dtype)).ravel()
    ends = (steps * block.nnz + block.indptr[1:].astype(steps.dtype)).ravel()
    entries = (np.tile(block.data, count), indices, np.insert(ends, 0, 0))
    return sparse.csr_array(entries, shape=(count * block.shape[0], count * block.shape[1]))
