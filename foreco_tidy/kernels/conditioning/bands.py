"""Weights on runs of whole numbers, and the convolution of many pairs of them at once."""

from __future__ import annotations

import numpy as np

from foreco_tidy._memory import require_memory
from foreco_tidy.kernels.arrays import Array, batches
from foreco_tidy.kernels.conditioning.pmfs import Pmfs
from foreco_tidy.kernels.parallel import stop_if_abandoned
from foreco_tidy.kernels.ragged import Rows

CACHED_NUMBERS = 2**17
LONGEST_DOT = 2**11
"""BLAS would share a far longer one among threads, which stall on a busy machine."""


class Bands:
    """Node i has `size[i]` weights from `data[start[i]]` on, for the values from `low[i]` on."""

    def __init__(self, nodes: int) -> None:
        self.low, self.size, self.start = np.zeros((3, nodes), np.int64)
        self.data, self.used = np.empty(0), 0

    def high(self, nodes: Array) -> Array:
        return self.low[nodes] + self.size[nodes] - 1

    def entries(self, nodes: Array) -> tuple[Rows, Array]:
        """The nodes' rows, and where their weights lie in `data`."""
        rows = Rows(self.size[nodes])
        return rows, rows.count_from(self.start[nodes])

    def pmfs(self, nodes: Array, data: Array) -> Pmfs:
        """The nodes' part of `data`, which is laid out like the weights."""
        rows, entries = self.entries(nodes)
        return Pmfs(rows, rows.count_from(self.low[nodes]), data[entries])

    def share(self, nodes: Array, others: Array) -> None:
        for field in (self.low, self.size, self.start):
            field[nodes] = field[others]

    def store(self, nodes: Array, low: Array, rows: Rows, weights: Array, floor: float) -> Array:
        """Keep each row, scaled to sum 1, without its weights under `floor`. Returns what is lost.

        Every row must have a positive sum.
        """
        weights /= rows.spread(rows.sum(weights))
        small = weights < floor
        lost = rows.sum(weights * small)
        weights[small] = 0
        kept = np.flatnonzero(~small)
        first = kept[np.searchsorted(kept, rows.starts)]
        last = kept[np.searchsorted(kept, rows.ends) - 1]
        self.low[nodes], self.size[nodes] = low + first - rows.starts, last - first + 1
        self.start[nodes] = self._append(weights) + first
        return lost

    def _append(self, weights: Array) -> int:
        start, self.used = self.used, self.used + len(weights)
        if self.used > len(self.data):
            require_memory(6 * self.used, "Conditioning these counts", "Split the hierarchy.")
            grown = np.empty(4 * self.used)
            grown[:start] = self.data[:start]
            self.data = grown
        self.data[start : self.used] = weights
        return start

    def slide(
        self, data: Array, wide: Array, narrow: Array, shift: Array, rows: Rows, reverse: bool
    ) -> Array:
        """For each pair of nodes, out[i] = Σ_j x[i + j + shift] k[j], along its row of `rows`.

        x is the `wide` node's part of `data`, and 0 outside it. k are the `narrow` node's weights,
        perhaps in `reverse`. The sums are direct, since the rounding error of a Fourier transform
        would swamp small tails. Pairs of about the same sizes are padded, and done together.
        """
        result, lengths = np.empty(rows.total), self.size[narrow]
        classes = _size_class(rows.sizes) * 1024 + _size_class(lengths)
        order = np.argsort(classes, kind="stable")
        for alike in np.split(order, np.flatnonzero(np.diff(classes[order])) + 1):
            count, length = int(rows.sizes[alike].max()), int(lengths[alike].max())
            for part in batches(len(alike), count + 2 * length, CACHED_NUMBERS):
                stop_if_abandoned()
                own = alike[part]
                x = self._padded(data, wide[own], shift[own], count + length - 1)
                first = lengths[own] - length if reverse else np.zeros_like(own)
                k = self._padded(self.data, narrow[own], first, length)
                k = np.ascontiguousarray(k[:, ::-1]) if reverse else k
                sums = _sliding_dots(x, k)
                wanted = Rows(rows.sizes[own])
                places = wanted.count_from(count * np.arange(len(own)))
                result[wanted.count_from(rows.starts[own])] = sums.take(places)
        return result

    def _padded(self, data: Array, nodes: Array, first: Array, width: int) -> Array:
        """For each node, so many of its weights from its `first` on, and 0 outside its band."""
        starts, steps = self.start[nodes] + first, np.arange(width, dtype=np.int32)
        if starts.min() >= 0 and starts.max() + width <= len(data):
            padded = _windows(data, width)[starts]  # This copies whole rows.
        else:
            padded = data.take(starts[:, None] + steps, mode="clip")
        begin, end = np.array([-first, self.size[nodes] - first], np.int32)[:, :, None]
        np.copyto(padded, 0.0, where=(steps < begin) | (steps >= end))
        return padded


def _sliding_dots(x: Array, k: Array) -> Array:
    windows = _windows(x, k.shape[1])
    first, *others = batches(k.shape[1], 1, LONGEST_DOT)
    sums = np.vecdot(windows[..., first], k[:, None, first])
    for taps in others:
        stop_if_abandoned()
        sums += np.vecdot(windows[..., taps], k[:, None, taps])
    return sums


def _windows(values: Array, width: int) -> Array:
    """`sliding_window_view` along the last axis, at a tenth of its fixed cost."""
    *leading, length = values.shape
    shape, strides = (*leading, length - width + 1, width), (*values.strides, values.strides[-1])
    return np.ndarray(shape, values.dtype, values, strides=strides)


def _size_class(sizes: Array) -> Array:
    """Short rows are cheap to pad, and long ones are not."""
    octaves = np.log2(np.maximum(sizes, 4))
    return np.ceil(np.where(octaves > 7, 2 * octaves, octaves)).astype(np.int64)
