"""Draws as the columns of a matrix: those that repeat each other, and each cell's figures."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from foreco_tidy.kernels.arrays import Array, batches, row_dots

MANY_COLUMNS, ROWS_PROBED = 256, 16
CACHED_NUMBERS, FEW_BATCHES = 2**16, 8


def repeated_columns(values: Array) -> tuple[Array, Array] | None:
    """The distinct columns and each column's place among them, if most columns are repeats.

    Bootstrap draws are: a history has only so many runs of residuals to draw from.
    """
    if values.shape[1] < MANY_COLUMNS:
        return None
    prints = values[:: 1 + len(values) // ROWS_PROBED].sum(axis=0)
    _, firsts, places = np.unique(prints, return_index=True, return_inverse=True)
    if 2 * len(firsts) > values.shape[1]:
        return None
    if values.flags.f_contiguous:  # Either way, memory is read in its own order.
        distinct, parts = values.T[firsts], batches(len(prints), len(values), CACHED_NUMBERS)
        are_equal = all((distinct[places[part]] == values.T[part]).all() for part in parts)
        return (distinct.T, places) if are_equal else None
    distinct, parts = values.take(firsts, axis=1), batches(len(values), len(prints), CACHED_NUMBERS)
    are_equal = all((distinct[rows].take(places, axis=1) == values[rows]).all() for rows in parts)
    return (distinct, places) if are_equal else None


def summarise(draws: Array, shares: Sequence[float], threads: int = 1) -> Array:
    """The mean, the standard deviation and the quantiles × cells. A NaN makes all of them NaN."""
    counts = None
    if (repeats := repeated_columns(draws)) is not None:
        draws, counts = repeats[0], np.bincount(repeats[1])
    parts = list(batches(len(draws), draws.shape[1], CACHED_NUMBERS))

    def of(part: slice) -> Array:
        return _figures(np.array(draws[part], order="C"), counts, shares)

    if len(parts) < FEW_BATCHES:
        return np.hstack([*map(of, parts)])
    with ThreadPoolExecutor(threads) as pool:  # NumPy sorts without Python's lock.
        return np.hstack([*pool.map(of, parts)])


def _figures(block: Array, counts: Array | None, shares: Sequence[float]) -> Array:
    figures = np.full((2 + len(shares), len(block)), np.nan)
    total = block.shape[1] if counts is None else counts.sum()
    figures[0] = _weighted(block, counts).sum(axis=1) / total
    if total > 1:
        deviations = block - figures[0, :, None]
        figures[1] = np.sqrt(row_dots(_weighted(deviations, counts), deviations) / (total - 1))
    if shares:
        figures[2:] = _quantiles(block, counts, np.multiply(shares, total - 1))
    return figures


def _weighted(block: Array, counts: Array | None) -> Array:
    return block if counts is None else block * counts


def _quantiles(block: Array, counts: Array | None, places: Array) -> Array:
    """Places × rows, between the ranks on either side of each place."""
    ranks = np.concatenate([np.floor(places), np.ceil(places), [-1]]).astype(np.int64)
    ranked = _ranked(block, counts, ranks)
    low, high = np.hsplit(ranked[:, :-1], 2)
    return np.where(np.isnan(ranked[:, -1:]), np.nan, low + places % 1 * (high - low)).T


def _ranked(block: Array, counts: Array | None, ranks: Array) -> Array:
    """Each row's values at these ranks, with each column counted so often. It may sort `block`."""
    if counts is None:
        block.sort(axis=1)  # It costs less than the partitions of `np.quantile`.
        return block[:, ranks]
    order, total = block.argsort(axis=1), int(counts.sum())
    wanted = np.arange(len(block))[:, None] * total + ranks % total
    found = np.searchsorted(np.cumsum(counts.take(order)), wanted, side="right")
    return np.take_along_axis(block, order.take(found), axis=1)
