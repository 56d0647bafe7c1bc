"""The Lagrange multipliers of the cells that are held at their limits.

Multipliers μ move the coherent solution by P μ, where P = M Ω. So holding a set F of cells at their
limits is the system P_FF μ_F = gap_F. It needs only the projector's one factor, whatever the
covariance, and all cycles and draws are solved together.

Arrays here are blocks × limited cells of a block × columns.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse

from foreco_tidy.kernels.arrays import Array, batches, selection, unit_columns
from foreco_tidy.kernels.limits.held_cells import (
    HeldResponse,
    ModeResponse,
    held_response,
    slots_of,
)
from foreco_tidy.kernels.limits.held_plan import HeldPlan
from foreco_tidy.kernels.limits.search import Trail
from foreco_tidy.kernels.solvers.choice import factorise
from foreco_tidy.kernels.solvers.conjugate_gradients import (
    IterativeFactor,
    Operator,
    solve_checked,
)
from foreco_tidy.kernels.solvers.projector import Projector

LARGEST_DIRECT = 512
"""Up to so many held cells, their columns of P are formed; beyond, P is only applied."""

LARGEST_STORED = 2**26
MOST_ITERATIONS = 300
SOFTNESS = 1e-11
"""Limits give way by this share, so that a held set that contradicts itself still has
multipliers, whose signs tell which cell to release."""


class Multipliers:
    def __init__(self, projector: Projector, positions: Array, trail: Trail | None = None) -> None:
        self._projector, self._positions = projector, positions
        self._trail = trail or Trail()
        self._blocks = projector.constraints.blocks
        self._block_size = projector.constraints.size // self._blocks
        self.variances = self.take(projector.covariance.diagonal()[:, None])
        self._known = np.empty(0, np.int64)
        self._responses = np.empty((self._blocks, len(positions), 0))
        self._direct, self._may_iterate = True, True
        self._iterates_inside = isinstance(projector.factor, IterativeFactor)

    def take(self, values: Array) -> Array:
        """The limited cells of cells × columns."""
        return values.reshape(self._blocks, self._block_size, -1).take(self._positions, axis=1)

    def spread(self, limited: Array) -> Array:
        """The reverse, with 0 in all other cells."""
        values = np.zeros((self._blocks, self._block_size, limited.shape[2]), limited.dtype)
        values[:, self._positions] = limited
        return values.reshape(-1, limited.shape[2])

    def prepare(self, held: Array) -> None:
        """Choose how to solve for the `held` cells, and form their columns of P if they are few."""
        new, self._direct = self._unknown(held), self.are_few(held)
        if not self._direct:
            if self._needs_factor and self._projector.covariance.splits_exactly:
                # One general factor for all rounds, rather than one for each round and column.
                self._projector, self._iterates_inside = self._projector.direct, False
            return
        parts = [self._responses]
        for part in batches(len(new), self._projector.constraints.size):
            units = unit_columns(self._positions[new[part]], self._block_size, self._blocks)
            parts.append(self.take(self._projector.response(units)))
        if new.size:
            self._known = np.concatenate([self._known, new])
            self._responses = np.concatenate(parts, axis=2)

    def are_few(self, held: Array) -> bool:
        """Whether the `held` cells' columns of P are worth forming."""
        new = len(self._unknown(held))
        if self._iterates_inside and new > 10 * held.shape[2]:
            return False
        count = len(self._known) + new
        return count <= LARGEST_DIRECT and count * self.variances.size <= LARGEST_STORED

    def stop_iterating(self) -> None:
        """From now on, solve for many held cells by a factor."""
        self._may_iterate = False

    def _unknown(self, held: Array) -> Array:
        return np.setdiff1d(np.flatnonzero(held.any(axis=(0, 2))), self._known, assume_unique=True)

    @property
    def can_be_rough(self) -> bool:
        """Whether a rough solution is any cheaper than an exact one."""
        return not (self._direct or self._needs_factor)

    @property
    def can_move_roughly(self) -> bool:
        """Whether a rough `movement` is any cheaper than an exact one."""
        return self._iterates_inside and not self._direct

    @property
    def _needs_factor(self) -> bool:
        """Whether an iteration on P is ruled out, or would have another one inside each step."""
        return not self._may_iterate or (self._iterates_inside and self.held_plan is None)

    def movement(self, multipliers: Array, error: float = 0.0) -> Array:
        """P μ on the limited cells. It may be off by the share `error`."""
        if self._direct:
            return self._responses @ multipliers[:, self._known]
        if self._held_response is not None:
            return self._held_response.movement(multipliers[0])[None]
        if self._iterates_inside and not error:
            return self.take(self.response(multipliers))
        return self.take(self._projector.response(self.spread(multipliers), error=error))

    def response(self, multipliers: Array) -> Array:
        """P μ on all cells, exactly. An iteration is dear, and often asked for the same again."""
        spread, last = self.spread(multipliers), self._trail.response
        if last and last[0] is self._projector and np.array_equal(last[1], spread):
            return last[2]
        moved = self._projector.response(spread)
        if self._iterates_inside:
            self._trail.response = self._projector, spread, moved
        return moved

    def solve(self, held: Array, gaps: Array, reduction: float) -> Array:
        """The multipliers that close the `gaps`, or shrink them by the factor `reduction`."""
        if self._direct:
            return self._solve_directly(held, gaps)
        multipliers, unsolved = np.zeros_like(gaps), np.asarray(gaps.any(axis=(0, 1)))
        if not self._needs_factor:
            multipliers, unsolved = self._solve_iteratively(held, gaps, reduction)
        for column in np.flatnonzero(unsolved):
            multipliers[..., column] = self._solve_by_factor(held[..., column], gaps[..., column])
        return multipliers

    def _solve_directly(self, held: Array, gaps: Array) -> Array:
        """Solve each block and column's own small system, padded to a common size."""
        multipliers, known_held = np.zeros_like(gaps), held[:, self._known]
        blocks, columns = np.nonzero(known_held.any(axis=1))
        width = int(known_held.sum(axis=1).max(initial=0))
        for part in batches(len(blocks), width**2 + len(self._known)):
            block, column = blocks[part, None], columns[part, None]
            mask = known_held[blocks[part], :, columns[part]]
            slots = np.argsort(~mask, axis=1, kind="stable")[:, :width]
            used, cells = np.take_along_axis(mask, slots, axis=1), self._known[slots]
            systems = self._responses[block[..., None], cells[..., None], slots[:, None]]
            systems *= used[..., None] & used[:, None]
            right = gaps[block, cells, column] * used
            multipliers[block, cells, column] = _solve_softly(
                systems, right, self.variances[block, cells, 0]
            )
        return multipliers

    @cached_property
    def held_plan(self) -> HeldPlan | None:
        return HeldPlan.of(self._projector)

    @cached_property
    def _held_response(self) -> HeldResponse | ModeResponse | None:
        return held_response(self._projector, self._positions)

    def _solve_iteratively(self, held: Array, gaps: Array, reduction: float) -> tuple[Array, Array]:
        """Conjugate gradients. Also returns a mask of the columns on which they failed."""
        if self.held_plan is not None:
            found, failed = self.held_plan.solve(self.spread(held), self.spread(gaps), reduction)
            return self.take(found), failed
        most = min(MOST_ITERATIONS, 10 + 2 * int(held.sum(axis=1).max()))
        if self._held_response is None:
            weights = held / self.variances
            return _iterate(lambda own: self.movement(own) * held, weights, gaps, reduction, most)
        (slots, used), multipliers = slots_of(held[0]), np.zeros_like(gaps)
        apply, right = self._held_response.among(slots, used), np.take_along_axis(gaps[0], slots, 0)
        found, failed = _iterate(apply, used / self.variances[0, slots, 0], right, reduction, most)
        np.put_along_axis(multipliers[0], slots, found, axis=0)
        return multipliers, failed

    def _solve_by_factor(self, held: Array, gaps: Array) -> Array:
        """One column, with its held cells as further constraints: slower, but it always ends."""
        projector, cells = self._projector, np.flatnonzero(self.spread(held[..., None]))
        matrix = sparse.vstack(
            [projector.matrix, selection(cells, projector.constraints.size)], "csr"
        )
        shares = np.repeat(
            [projector.ridge_share, SOFTNESS], [projector.matrix.shape[0], len(cells)]
        )
        right, multipliers = np.zeros((matrix.shape[0], 1)), np.zeros_like(gaps)
        right[-len(cells) :, 0] = gaps[held]
        factor = factorise(matrix, projector.covariance, shares)
        found = factor.solve(right)
        found += factor.solve(right - matrix @ projector.covariance.apply(matrix.T @ found))
        multipliers[held] = found[-len(cells) :, 0]
        return multipliers


def _iterate(
    apply: Operator, weights: Array, gaps: Array, reduction: float, most: int
) -> tuple[Array, Array]:
    return solve_checked(apply, lambda left: left * weights, gaps, reduction, most)


def _solve_softly(systems: Array, right: Array, variances: Array) -> Array:
    scales = np.sqrt(np.maximum(np.einsum("bii->bi", systems), 1e-4 * variances))
    systems /= scales[..., None] * scales[:, None]
    systems += SOFTNESS * np.eye(systems.shape[1])
    return np.linalg.solve(systems, (right / scales)[..., None])[..., 0] / scales
