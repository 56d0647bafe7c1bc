"""P = M Ω among the held cells alone, at a cost that follows their number.

With Ω = L + U Uᵀ for a local L, P = L − L Cᵀ K₀⁻¹ C L + A Aᵀ, where K₀ = C L Cᵀ and A comes
from U by Woodbury's identity. Each column holds other cells, so arrays here are *slots* ×
columns: a column's held cells, padded to a common number.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import starmap

import numpy as np
from scipy import sparse

from foreco_tidy._memory import require_memory
from foreco_tidy.kernels.arrays import Array, Sparse, scale_columns, selection
from foreco_tidy.kernels.covariance.low_rank import LowRank
from foreco_tidy.kernels.covariance.operator import Covariance
from foreco_tidy.kernels.solvers.conjugate_gradients import IterativeFactor, Operator
from foreco_tidy.kernels.solvers.factor import Factor
from foreco_tidy.kernels.solvers.mode_factor import ModeFactor
from foreco_tidy.kernels.solvers.projector import Projector
from foreco_tidy.kernels.solvers.woodbury import Woodbury


def slots_of(held: Array) -> tuple[Array, Array]:
    """For cells × columns, the cell in each slot, and whether that slot is in use."""
    slots = np.argsort(~held.T, axis=1, kind="stable")[:, : held.sum(axis=0).max()].T.copy()
    return slots, np.take_along_axis(held, slots, axis=0)


def held_response(projector: Projector, cells: Array) -> HeldResponse | ModeResponse | None:
    """P among `cells`, if the projector's factor allows a shortcut."""
    covariance, factor = projector.covariance, projector.factor
    if projector.constraints.blocks > 1:
        return None
    if isinstance(factor, ModeFactor):
        return ModeResponse.of(factor, cells)
    if _has_local_factor(covariance, factor):
        return HeldResponse.of(covariance, projector.matrix, factor, cells)
    return None


def _has_local_factor(covariance: Covariance, factor: Factor) -> bool:
    if isinstance(factor, IterativeFactor):
        return False
    return covariance.is_diagonal or isinstance(factor, Woodbury)


@dataclass(frozen=True, eq=False)
class HeldResponse:
    """Each array has a row for each cell. `reach` is L Cᵀ, and `local` the factor of K₀.

    The rest of P is diag(`variances`) plus a term B f(Bᵀ) for each (B, f) of the `terms`.
    """

    variances: Array
    reach: Sparse
    local: Factor
    terms: list[tuple[Sparse, Operator]]

    @classmethod
    def of(
        cls, covariance: Covariance, rules: Sparse, factor: Factor, cells: Array
    ) -> HeldResponse:
        terms: list[tuple[Sparse, Operator]] = []
        if isinstance(factor, Woodbury):
            require_memory(
                2 * len(cells) * factor.shape[1] + 3 * np.prod(factor.shape),
                "Keeping the limits under this covariance",
                "Give a shorter history, or use a covariance of variances alone, such as 'wlsv'.",
            )
        if covariance.is_diagonal or isinstance(covariance, LowRank):
            variances = covariance.ridge[cells]
            reach = scale_columns(rules, covariance.ridge).T.tocsr()[cells]
        else:
            root, variances = covariance.root()[0], np.zeros(len(cells))
            reach, terms = root[cells] @ (rules @ root).T.tocsr(), [(root[cells], np.asarray)]
        if not isinstance(factor, Woodbury):
            return cls(variances, reach, factor, terms)
        shared = covariance.low_rank_under(selection(cells, covariance.size))
        shared -= reach @ factor.solved_update()
        return cls(variances, reach, factor.local, [*terms, (shared, factor.core.solve)])

    def only(self, cells: Array) -> HeldResponse:
        terms = [(rows[cells], inner) for rows, inner in self.terms]
        return HeldResponse(self.variances[cells], self.reach[cells], self.local, terms)

    def movement(self, multipliers: Array) -> Array:
        """P μ on all the cells, for multipliers on any of them."""
        moved = self.variances[:, None] * multipliers
        moved -= self.reach @ self.local.solve(self.reach.T @ multipliers)
        if self.terms:
            moved += self._of_terms(multipliers)
        return moved

    def _of_terms(self, multipliers: Array) -> Array:
        return reduce(np.add, (rows @ inner(rows.T @ multipliers) for rows, inner in self.terms))

    def among(self, slots: Array, used: Array) -> Operator:
        """The product with P, for multipliers that are 0 in the unused slots."""
        columns, variances = slots.shape[1], self.variances[slots]
        rows = self.reach[slots.ravel()]
        # Each column gets its own copy of the constraints, so one product serves them all.
        column_of_entry = np.repeat(np.arange(slots.size) % columns, np.diff(rows.indptr))
        reach = sparse.csr_array(
            (rows.data, rows.indices * np.int64(columns) + column_of_entry, rows.indptr),
            shape=(slots.size, rows.shape[1] * columns),
        )
        rest = _in_slots(lambda own: self.only(own)._of_terms, slots, used) if self.terms else None

        def apply(multipliers: Array) -> Array:
            pulls = self.local.solve((reach.T @ multipliers.ravel()).reshape(-1, columns))
            moved = variances * multipliers - (reach @ pulls.ravel()).reshape(slots.shape)
            return moved * used if rest is None else moved * used + rest(multipliers)

        return apply


@dataclass(frozen=True, eq=False)
class ModeResponse:
    """P as a sum over temporal modes, each of which is a problem across series.

    `series` gives each cell's row in their responses, and `shares` its part in each subspace.
    """

    series: Array
    shares: list[Array]
    responses: list[HeldResponse]

    @classmethod
    def of(cls, factor: ModeFactor, cells: Array) -> ModeResponse | None:
        modes = list(zip(factor.pooled, factor.across, strict=True))
        if not all(starmap(_has_local_factor, modes)):
            return None
        series, places = np.divmod(cells, factor.temporal.size)
        rows, series = np.unique(series, return_inverse=True)
        shares = [(factor.temporal.summing @ mode.basis[..., 0])[places] for mode in factor.modes]
        responses = [HeldResponse.of(pooled, factor.rules, own, rows) for pooled, own in modes]
        return cls(series, shares, responses)

    def only(self, cells: Array) -> ModeResponse:
        rows, series = np.unique(self.series[cells], return_inverse=True)
        shares = [own[cells] for own in self.shares]
        return ModeResponse(series, shares, [own.only(rows) for own in self.responses])

    def movement(self, multipliers: Array) -> Array:
        moved = np.zeros(multipliers.shape)
        for turn, response in zip(self._turns, self.responses, strict=True):
            forces = (turn.T @ multipliers).reshape(len(response.variances), -1)
            moved += turn @ response.movement(forces).reshape(turn.shape[1], -1)
        return moved

    def among(self, slots: Array, used: Array) -> Operator:
        return _in_slots(lambda cells: self.only(cells).movement, slots, used)

    @cached_property
    def _turns(self) -> list[Sparse]:
        """For each mode, cells × (series · subspaces)."""
        steps = np.arange(len(self.series) + 1)
        blocks = ((own[:, None], self.series, steps) for own in self.shares)
        return [sparse.bsr_array(own).tocsr() for own in blocks]


def _in_slots(among: Callable[[Array], Operator], slots: Array, used: Array) -> Operator:
    """A product in the used slots, from one `among` just the cells that some column holds."""
    cells, rows = np.unique(slots[used], return_inverse=True)
    product, places = among(cells), rows * slots.shape[1] + np.nonzero(used)[1]

    def apply(multipliers: Array) -> Array:
        spread, moved = np.zeros((len(cells), slots.shape[1])), np.zeros(slots.shape)
        spread.ravel()[places] = multipliers[used]
        moved[used] = product(spread).ravel()[places]
        return moved

    return apply
