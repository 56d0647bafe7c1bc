"""Array types and small helpers that all kernels share.

Values are held as *cells × columns*. The cells are those of one cycle: series by series, and
within a series from the largest order down. A column is one cycle of one draw, and the cycles of
a draw lie next to each other.
"""

from __future__ import annotations

from collections.abc import Iterator
from copy import copy
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from foreco_tidy.errors import InputError

Array = NDArray[Any]
Sparse = Any
"""A SciPy sparse array."""

BATCH_NUMBERS = 2**22
"""Work goes in batches of about so many numbers, which bounds the memory of temporaries."""

CACHED_ENTRIES = 50_000


def batches(count: int, numbers_each: int, budget: int | None = None) -> Iterator[slice]:
    step = max(1, (budget or BATCH_NUMBERS) // max(1, numbers_each))
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


def as_floats(value: Any, name: str, *, gaps: bool = False) -> Array:
    """An argument as float64. It must be finite; with `gaps`, NaN may mark a missing value."""
    if value is None:
        raise InputError(f"{name} is needed, and was not given.")
    try:
        array = np.asarray(value.toarray() if sparse.issparse(value) else value, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a rectangular array of numbers ({error}).") from error
    if (bad := np.isinf(array) if gaps else ~np.isfinite(array)).any():
        kind = "infinite" if gaps else "missing or infinite"
        raise InputError(
            f"{name} has {bad.sum():,} {kind} values, the first at position "
            f"{np.argwhere(np.atleast_1d(bad))[0].tolist()}. Replace them with numbers."
        )
    return array


def as_sparse(value: Any, name: str) -> Sparse:
    """An argument as a CSR array of our own, without stored zeros."""
    if not sparse.issparse(value):
        value = np.atleast_2d(as_floats(value, name))
    if value.ndim != 2:
        raise InputError(f"{name} must be a matrix, but has {value.ndim} dimensions.")
    matrix = sparse.csr_array(value, dtype=np.float64, copy=True)
    as_floats(matrix.data, name)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    narrowest = index_type(max(matrix.nnz, *matrix.shape))
    matrix.indices = matrix.indices.astype(narrowest, copy=False)
    matrix.indptr = matrix.indptr.astype(narrowest, copy=False)
    return matrix


def diagonal_matrix(values: Array) -> Sparse:
    steps = np.arange(len(values) + 1, dtype=np.int32)
    return sparse.csr_array((values, steps[:-1], steps), shape=(len(values), len(values)))


def selection(rows: Array, size: int) -> Sparse:
    """The matrix that picks `rows` from a vector of length `size`."""
    steps = np.arange(len(rows) + 1, dtype=np.int32)
    entries = (np.ones(len(rows)), rows.astype(np.int32), steps)
    return sparse.csr_array(entries, shape=(len(rows), size))


def row_span(matrix: Sparse, start: int, stop: int, skipped: int = 0) -> Sparse:
    """`matrix[start:stop]` of a CSR array, less its first `skipped` columns, which must be empty.

    This spares SciPy's search of each row.
    """
    edges = matrix.indptr[start : stop + 1]
    own = slice(edges[0], edges[-1])
    columns = matrix.indices[own] - skipped if skipped else matrix.indices[own]
    entries = matrix.data[own], columns, edges - edges[0]
    return sparse.csr_array(entries, shape=(stop - start, matrix.shape[1] - skipped))


def for_products(matrix: Sparse) -> Sparse:
    """A CSR array in the layout in which it, and its transpose, multiply dense arrays fastest.

    Each level of a hierarchy passes over all bottom series. By columns they are read only once.
    """
    has_many_levels = matrix.nnz > max(CACHED_ENTRIES, 2.5 * max(matrix.shape))
    return matrix.tocsc() if has_many_levels else matrix


def with_entries(matrix: Sparse, entries: Array) -> Sparse:
    """The matrix with other numbers. It shares the pattern, which SciPy would check and copy."""
    other = copy(matrix)
    other.data = entries
    return other


def squared(matrix: Sparse) -> Sparse:
    return with_entries(matrix, matrix.data**2)


def scale_columns(matrix: Sparse, factors: Array) -> Sparse:
    return with_entries(matrix, matrix.data * factors[matrix.indices])


def index_type(largest: int) -> type:
    return np.int32 if largest < 2**31 else np.int64


def row_dots(left: Array, right: Array) -> Array:
    return np.einsum("...j,...j->...", left, right)


def divide_or(numerator: Any, denominator: Any, otherwise: float = 0.0) -> Array:
    """The quotient, and `otherwise` where the denominator is not positive."""
    result = np.full(np.broadcast(numerator, denominator).shape, otherwise)
    return np.divide(numerator, denominator, out=result, where=np.greater(denominator, 0))


def per_column(by_cycle: Array, columns: int) -> Array:
    """Repeat an option that is given once, or once per cycle, for the columns of all draws."""
    if by_cycle.shape[1] in (1, columns):
        return np.broadcast_to(by_cycle, (len(by_cycle), columns))
    return np.tile(by_cycle, (1, columns // by_cycle.shape[1]))


def unit_columns(positions: Array, block_size: int, blocks: int) -> Array:
    """A unit vector for each position, repeated in every block.

    Independent blocks do not mix, so one product with these gives that column of every block.
    """
    units = np.zeros((blocks, block_size, len(positions)))
    units[:, positions, np.arange(len(positions))] = 1.0
    return units.reshape(blocks * block_size, len(positions))
