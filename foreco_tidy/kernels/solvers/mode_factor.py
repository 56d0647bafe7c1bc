"""A direct factor for bdshr with nested orders: one cross-sectional problem for each mode."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from foreco_tidy._memory import require_memory
from foreco_tidy._progress import progress
from foreco_tidy.errors import Option
from foreco_tidy.kernels.arrays import Array, Sparse, batches, for_products
from foreco_tidy.kernels.covariance.low_rank import LowRank
from foreco_tidy.kernels.covariance.moments import CACHED_NUMBERS
from foreco_tidy.kernels.solvers.dense_factor import DenseFactor
from foreco_tidy.kernels.solvers.factor import Factor
from foreco_tidy.kernels.structure import Structure
from foreco_tidy.kernels.structure.modes import Mode

Factorise = Callable[[Sparse, LowRank], Factor]


class ModeFactor:
    """K for one covariance W_k of the series at each order k, and modes of one dimension.

    In a mode each order forecasts a multiple s_k of one value per series. Together they do so with
    the covariance W* = (Σ s_k² W_k⁻¹)⁻¹, which is again a diagonal plus a low-rank term. `pooled`
    has it for each mode, and `across` its factor on the `rules` across series.
    """

    def __init__(
        self, structure: Structure, modes: list[Mode], parts: dict[int, LowRank], across: Factorise
    ) -> None:
        self.temporal, self._parts, self.modes = structure.temporal, parts, modes
        self._count, self.rules = structure.series.size, structure.across
        widths = (sum(parts[k].factor.shape[1] for k in mode.weights) for mode in modes)
        require_memory(
            sum(width * (self._count + 3 * self.rules.shape[0] + 4 * width) for width in widths),
            "The factor of 'bdshr'",
            "Give a shorter history, or use ",
            Option("covariance", "wlsv"),
            ".",
        )
        self._cons_mat = for_products(self.rules)
        self.pooled = [_pooled(mode, parts) for mode in progress(modes, "Pooling the orders")]
        self.across = [across(self.rules, one) for one in progress(self.pooled, "Factoring")]
        self.name = f"{self.across[0].name} by temporal mode"

    def solve(self, right: Array) -> Array:
        coarse, columns = self.temporal.size - self.temporal.periods, right.shape[1]
        split, solution = self._count * coarse, np.zeros(right.shape)
        given, found = (
            (
                both[:split].reshape(self._count, coarse, columns),
                both[split:].reshape(-1, self.temporal.periods, columns),
            )
            for both in (right, solution)
        )
        for number in range(len(self.modes)):
            self._add_mode(number, given, found)
        return solution

    def _add_mode(self, number: int, given: tuple[Array, ...], found: tuple[Array, ...]) -> None:
        """The pairs hold the temporal and the cross-sectional rows.

        With the gaps g_k and h, and r = Σ s_k W_k⁻¹ g_k: (C W* Cᵀ) μ = h + C W* r. Order 1 moves
        by e = W* (Cᵀ μ − r), and the multipliers of order k are W_k⁻¹ (g_k + s_k e).
        """
        mode, pooled, spans = self.modes[number], self.pooled[number], self.temporal.spans
        finest = mode.basis[..., 0]
        scales = {k: np.sqrt(weight.item()) for k, weight in mode.weights.items() if k > 1}
        bases = {k: self.temporal.summing[spans[k]] @ finest / s for k, s in scales.items()}
        gaps = {k: _into(basis, given[0][:, spans[k]]) for k, basis in bases.items()}
        across = _into(finest, given[1])
        if scales:
            pull = np.sum([s * self._parts[k].solve(gaps[k]) for k, s in scales.items()], axis=0)
            across += self._cons_mat @ pooled.apply(pull)
        multipliers = self.across[number].solve(across)
        found[1][...] += _out_of(finest, multipliers)
        if scales:
            move = pooled.apply(self._cons_mat.T @ multipliers - pull)
        for k, scale in scales.items():
            found[0][:, spans[k]] += _out_of(bases[k], self._parts[k].solve(gaps[k] + scale * move))


def _into(basis: Array, cube: Array) -> Array:
    """Rows × positions × columns as rows × (basis vectors · columns)."""
    return (basis.T @ cube).reshape(len(cube), -1)


def _out_of(basis: Array, matrix: Array) -> Array:
    return basis @ matrix.reshape(len(matrix), basis.shape[1], -1)


def _pooled(mode: Mode, parts: dict[int, LowRank]) -> LowRank:
    pooled = parts[1]
    for order, weight in list(mode.weights.items())[1:]:
        pooled = _agreeing(pooled, parts[order], weight.item()).narrowed()
    return pooled


def _agreeing(first: LowRank, second: LowRank, weight: float) -> LowRank:
    """(first⁻¹ + weight · second⁻¹)⁻¹: the covariance of two errors, given that they are equal."""
    total = first.ridge + second.ridge / weight
    width = first.factor.shape[1] + second.factor.shape[1]

    def joined(rows: slice, left: Array, right: Array) -> Array:
        both = first.factor[rows] * left[rows, None], second.factor[rows] * right[rows, None]
        return np.hstack(both)

    core, spread = np.eye(width), 1 / np.sqrt(total)
    runs, opposed = list(batches(first.size, width, CACHED_NUMBERS)), -spread / np.sqrt(weight)
    for rows in runs:
        difference = joined(rows, spread, opposed)
        core += difference.T @ difference
    whitener = DenseFactor(core, 1e-16 * core.diagonal()).whitener
    shares = second.ridge / weight / total, first.ridge / total / np.sqrt(weight)
    factor = np.empty((first.size, width))
    for rows in runs:
        np.matmul(joined(rows, *shares), whitener.T, out=factor[rows])
    return LowRank(first.ridge * shares[0], factor)
