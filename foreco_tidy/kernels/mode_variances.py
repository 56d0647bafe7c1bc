"""The diagonal of M Σ Mᵀ for one covariance per order, from each temporal mode on its own."""

from __future__ import annotations

import numpy as np

from foreco_tidy._memory import require_memory
from foreco_tidy._progress import progress
from foreco_tidy.errors import Option
from foreco_tidy.kernels.arrays import Array, batches
from foreco_tidy.kernels.block_variances import Split, cell_variances
from foreco_tidy.kernels.covariance.low_rank import LowRank
from foreco_tidy.kernels.covariance.operator import Covariance
from foreco_tidy.kernels.covariance.order_blocks import OrderBlocks
from foreco_tidy.kernels.solvers.choice import parts_by_order
from foreco_tidy.kernels.solvers.dense_factor import DenseFactor
from foreco_tidy.kernels.structure import Structure
from foreco_tidy.kernels.structure.modes import Mode, modes_of

LARGEST_MODE = 12_000

Pooled = tuple[Mode, Covariance]


class DenseModes:
    """Each mode's N = Σ_k (S_csᵀ W_k⁻¹ S_cs) ⊗ (S_kᵀ S_k), as dimensions × bottom series."""

    def __init__(self, structure: Structure, modes: list[Mode], parts: dict[int, LowRank]) -> None:
        self._structure, self._modes = structure, modes
        self._summing = structure.series.summing
        dense = self._summing.toarray()
        self._weighed = {order: part.solve(dense) for order, part in parts.items()}
        precisions = {order: self._summing.T @ part for order, part in self._weighed.items()}
        self._whiteners = [_whitener(mode, precisions) for mode in progress(modes, "Factoring")]

    @classmethod
    def of(cls, structure: Structure, covariance: Covariance) -> DenseModes | None:
        """None unless Ω has one covariance for each order, and the modes are small enough."""
        if structure.series.agg_mat is None:
            return None
        if (parts := _parts(structure, covariance)) is None:
            return None
        modes, (count, bottom) = modes_of(structure.temporal), structure.series.summing.shape
        sizes = bottom * np.array([mode.dimensions for mode in modes], float)
        if sizes.max() > LARGEST_MODE:
            return None
        require_memory(
            2 * len(parts) * count * bottom + sizes @ sizes + 4 * sizes.max() ** 2,
            "Computing the standard deviations of 'bdshr'",
            "Use orders that each divide the next, or ",
            Option("covariance", "wlsv"),
            ".",
        )
        return cls(structure, modes, parts)

    def of_own_covariance(self) -> Array:
        """The diagonal of S N⁻¹ Sᵀ."""
        (count, bottom), periods = self._summing.shape, self._structure.temporal.periods
        blocks = np.zeros((count, periods, periods))
        for mode, whitener in zip(self._modes, self._whiteners, strict=True):
            by_bottom = whitener.reshape(-1, mode.dimensions, bottom).T.reshape(bottom, -1)
            for rows in batches(count, by_bottom.shape[1]):
                roots = (self._summing[rows] @ by_bottom).reshape(
                    -1, mode.dimensions, len(whitener)
                )
                own = roots @ roots.swapaxes(1, 2)
                blocks[rows] += np.einsum(
                    "asi,nij,bsj->nab", mode.basis, own, mode.basis, optimize=True
                )
        return cell_variances(self._structure.temporal.summing.toarray(), blocks)

    def of_other_covariance(self, base: Covariance) -> Array:
        """The diagonal of Zᵀ Σ Z, where Z = Ω⁻¹ S N⁻¹ Sᵀ is formed for a few series at a time."""
        count, periods = self._summing.shape[0], self._structure.temporal.periods
        blocks, runs = np.empty((count, periods, periods)), batches(count, base.size * periods)
        for rows in progress(list(runs), "Standard deviations"):
            weights = self._weights(rows)
            left, right = (
                part.reshape(base.size, -1, periods).swapaxes(0, 1)
                for part in (weights, base.apply(weights))
            )
            blocks[rows] = left.swapaxes(1, 2) @ right
        return cell_variances(self._structure.temporal.summing.toarray(), blocks)

    def _weights(self, rows: slice) -> Array:
        """Z as cells × (the series of `rows` · finest periods)."""
        temporal, sums = self._structure.temporal, self._summing[rows]
        chosen, bottom = sums.shape
        free = np.zeros((bottom, temporal.periods, chosen, temporal.periods))
        for mode, whitener in zip(self._modes, self._whiteners, strict=True):
            size = mode.dimensions
            half = (sums @ whitener.reshape(-1, bottom).T).T.reshape(len(whitener), -1)
            solved = (whitener.T @ half).reshape(size, bottom, size, chosen)
            free += np.einsum("asi,injc,bsj->nacb", mode.basis, solved, mode.basis, optimize=True)
        cells = temporal.summing.toarray() @ free.reshape(bottom, temporal.periods, -1)
        by_order = [
            self._weighed[order] @ cells[:, span].reshape(bottom, -1)
            for order, span in temporal.spans.items()
        ]
        return np.hstack(by_order).reshape(self._structure.size, -1)


def pooled_variances(structure: Structure, covariance: Covariance) -> list[Pooled] | None:
    """For nested orders and one variance per series and order, each mode's pooled variances."""
    if not covariance.is_diagonal or (parts := _parts(structure, covariance)) is None:
        return None
    modes = modes_of(structure.temporal)
    if any(mode.dimensions > 1 for mode in modes):
        return None
    return [(mode, Covariance(1 / _precisions(mode, parts).ravel())) for mode in modes]


def blocked_variances(structure: Structure, covariance: Covariance) -> Array | None:
    """The diagonal of M Ω for one variance per series and order, whatever the modes' dimensions.

    None unless the hierarchy splits into dense matrices that are small enough.
    """
    if structure.series.agg_mat is None or not covariance.is_diagonal:
        return None
    if (parts := _parts(structure, covariance)) is None:
        return None
    modes, split = modes_of(structure.temporal), Split.cheapest(structure.series.summing)
    if split.largest * max(mode.dimensions for mode in modes) > LARGEST_MODE:
        return None
    variances = np.zeros((structure.series.size, structure.temporal.size))
    for mode in progress(modes, "Standard deviations"):
        reach = np.tensordot(structure.temporal.summing.toarray(), mode.basis, 1)
        blocks = split.blocks(split.inverse(_precisions(mode, parts)))
        variances += np.tensordot(blocks, np.einsum("csi,csj->ijc", reach, reach), 2)
    return variances.ravel()


def _precisions(mode: Mode, parts: dict[int, LowRank]) -> Array:
    """Series × dimensions × dimensions."""
    return np.sum([own / parts[k].ridge[:, None, None] for k, own in mode.weights.items()], axis=0)


def _parts(structure: Structure, covariance: Covariance) -> dict[int, LowRank] | None:
    if structure.framework != "cross-temporal":
        return None
    if covariance.is_diagonal:
        none = LowRank(np.zeros(structure.series.size), np.empty((structure.series.size, 0)))
        by_order = dict.fromkeys(structure.temporal.orders, none)
        covariance = OrderBlocks(covariance.ridge, structure.temporal, dict(by_order))
    return parts_by_order(structure, covariance)


def _whitener(mode: Mode, precisions: dict[int, Array]) -> Array:
    weights = np.array(list(mode.weights.values()))
    blocks = np.tensordot(weights, np.array([precisions[k] for k in mode.weights]), (0, 0))
    normal = blocks.swapaxes(1, 2).reshape(len(blocks) * blocks.shape[2], -1)
    return DenseFactor(normal, 1e-16 * normal.diagonal()).whitener
