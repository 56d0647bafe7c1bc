"""Kernel density estimates from continuous draws."""

from __future__ import annotations

import numpy as np

from foreco_tidy.kernels.arrays import Array
from foreco_tidy.kernels.ragged import Rows

STEPS = 8
"""Grid points to a bandwidth."""

REACH = 8
"""The kernel ends at so many bandwidths."""

MOST_BANDWIDTHS = 4096
"""Outliers widen the bandwidth once the draws span more than so many."""


class Densities:
    """A Gaussian kernel with Silverman's bandwidth, for each row of `draws`, on a grid."""

    def __init__(self, draws: Array) -> None:
        least, lower, upper, most = np.quantile(draws, [0, 0.25, 0.75, 1], axis=1)
        deviation = draws.std(axis=1)
        scale = np.where(upper > lower, np.minimum(deviation, (upper - lower) / 1.34), deviation)
        width = np.maximum(0.9 * scale * draws.shape[1] ** -0.2, (most - least) / MOST_BANDWIDTHS)
        self._step = np.maximum(width / STEPS, 1e-12 * np.maximum(abs(most), 1e-280))
        margin = STEPS * REACH + 1
        self.low, self.high = least - margin * self._step, most + margin * self._step
        self._rows = Rows(np.ceil((self.high - self.low) / self._step).astype(np.int64) + 2)
        places, beyond = self._on_grid(np.arange(len(draws))[:, None], draws)
        mass = np.bincount(places.ravel(), 1 - beyond.ravel(), self._rows.total)
        mass += np.bincount(places.ravel() + 1, beyond.ravel(), self._rows.total)
        kernel = np.exp(-((np.arange(1 - margin, margin) / STEPS) ** 2) / 2)
        self._grid = np.convolve(mass, kernel, "same")

    def _on_grid(self, rows: Array, values: Array) -> tuple[Array, Array]:
        steps = np.clip((values - self.low[rows]) / self._step[rows], 0, self._rows.sizes[rows] - 2)
        whole = steps.astype(np.int64)
        return self._rows.starts[rows] + whole, steps - whole

    def at(self, rows: Array, values: Array) -> Array:
        """The densities of some rows at their values, up to a constant for each row."""
        places, beyond = self._on_grid(rows, values)
        return self._grid[places] * (1 - beyond) + self._grid[places + 1] * beyond
