"""The multipliers of many held cells of a plan, without a factor of all its constraints.

The constraints across series are eliminated period by period, which leaves a covariance Q. The
rules R within each bottom series and the held cells E then share one iteration, on
[R; E] Q [R; E]ᵀ [λ; μ] = gaps. λ is bottom series × rules × columns, and μ is *slots* × columns:
a column's held cells, padded to a common number. So a step costs little more than one without E.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from foreco_tidy.kernels.arrays import Array, Sparse, batches, squared
from foreco_tidy.kernels.kronecker import times_across, times_within
from foreco_tidy.kernels.limits.held_cells import slots_of
from foreco_tidy.kernels.solvers.choice import plan_factor
from foreco_tidy.kernels.solvers.conjugate_gradients import MOST_ITERATIONS, solve_checked
from foreco_tidy.kernels.solvers.places import in_parts
from foreco_tidy.kernels.solvers.plan_factor import PlanFactor
from foreco_tidy.kernels.solvers.projector import Projector

KEPT_SHARE = 1e-9
"""Held cells keep so much of their variance in the preconditioner, which keeps it regular."""


class HeldPlan:
    """What does not depend on which cells are held. Variances are series × places."""

    def __init__(self, projector: Projector, factor: PlanFactor) -> None:
        self.factor, self._pinned, within = factor, projector.pinned, factor.within
        self.variances, self.ridges = np.empty((2, factor.rules.across.shape[1], within.shape[1]))
        for group in factor.groups:
            self.variances[:, group.places] = group.variances[:, None]
            self.ridges[:, group.places] = group.covariance.ridge[:, None]
        self.above = sparse.csr_array(factor.rules.across.T)
        self._products = (within[:, None] * within).reshape(len(within) ** 2, within.shape[1]).T

    @classmethod
    def of(cls, projector: Projector) -> HeldPlan | None:
        factor, structure = projector.factor, projector.structure
        if not isinstance(factor, PlanFactor) and structure is not None:
            factor = plan_factor(structure, projector.covariance, projector.ridge_share) or factor
        return cls(projector, factor) if isinstance(factor, PlanFactor) else None

    def inverses_for(self, variances: Array) -> Array:
        """(R D Rᵀ)⁻¹ for each row of variances."""
        count = len(self.factor.within)
        return np.linalg.inv((variances @ self._products).reshape(len(variances), count, count))

    def pass_on(self, forces: Array) -> None:
        """Add the Rᵀ λ with which forces (series × places × columns) keep their series' rules.

        On its own, a force would throw a cell without a forecast far off.
        """
        within, uppers = self.factor.within, self.factor.rules.uppers
        series = uppers + np.flatnonzero(forces[uppers:].any(axis=(1, 2)))
        ridges = self.ridges[series]
        pulls = self.inverses_for(ridges) @ times_within(within, ridges[..., None] * forces[series])
        forces[series] -= times_within(within.T, pulls)

    def solve(self, held: Array, gaps: Array, reduction: float) -> tuple[Array, Array]:
        """The multipliers as cells × columns, and a mask of the columns for which they failed."""
        multipliers, failed = np.zeros_like(gaps), np.zeros(gaps.shape[1], bool)
        for part in batches(len(failed), 4 * len(gaps) + self.factor.inverses.size):
            mask = held[:, part].copy()
            mask[self._pinned] = True
            _, found, failed[part] = HeldSystem(self, mask).solve(None, gaps[:, part], reduction)
            multipliers[:, part] = found * held[:, part]
        return multipliers, failed


class HeldSystem:
    """The system for one mask of held cells × columns. Its unknowns are λ, stacked on μ."""

    def __init__(self, plan: HeldPlan, held: Array) -> None:
        self._factor = factor = plan.factor
        self.held, uppers, places = held, factor.rules.uppers, factor.within.shape[1]
        self._slots, self._used = slots, used = slots_of(held)
        series, place = np.divmod(slots.ravel(), places)
        column = np.arange(slots.size) % slots.shape[1]
        self._shape = (len(plan.variances) - uppers, len(factor.within), slots.shape[1])
        self._ridges = plan.ridges.ravel()[slots] * used
        free = plan.variances[uppers:, :, None] * ~held.reshape(-1, places, held.shape[1])[uppers:]
        self._uppers = plan.variances[:uppers, :, None] + times_across(
            squared(factor.beneath), free
        )
        self._weights = used / plan.variances.ravel()[slots]
        # R Eᵀ and C Eᵀ, transposed. Each column has its own copy of the constraints.
        self._rules = _placed(
            sparse.csr_array(factor.within.T)[place],
            used.ravel() & (series >= uppers),
            np.maximum(series - uppers, 0) * self._shape[1] * slots.shape[1] + column,
            stride=slots.shape[1],
            width=int(np.prod(self._shape)),
        )
        self._above = _placed(
            plan.above[series],
            used.ravel(),
            place * slots.shape[1] + column,
            stride=places * slots.shape[1],
            width=uppers * places * slots.shape[1],
        )
        self._inverses = _inverses(plan, held.reshape(len(plan.variances), places, -1))

    def solve(
        self, rule_gaps: Array | None, gaps: Array, reduction: float
    ) -> tuple[Array, Array, Array]:
        """λ, μ as cells × columns, and a mask of the columns for which they failed."""
        rule_gaps = np.zeros(self._shape) if rule_gaps is None else rule_gaps
        right = _stacked(rule_gaps, self._gathered(gaps))
        found, failed = solve_checked(self._product, self._guess, right, reduction, MOST_ITERATIONS)
        pulls, multipliers = self._parts(found)
        return pulls, self._spread(multipliers), failed

    def _product(self, unknowns: Array) -> Array:
        factor, (pulls, multipliers) = self._factor, self._parts(unknowns)
        forces = times_within(factor.reach.T, pulls)
        gaps = times_within(factor.turn.T, times_across(factor.beneath, factor.ridges * forces))
        pushed = self._ridges * multipliers
        gaps = gaps + _times(self._above.T, pushed, gaps.shape)
        solved = in_parts(((group.places, group.local.solve) for group in factor.groups), gaps)
        moved = times_across(factor.beneath.T, times_within(factor.turn, solved))
        np.subtract(forces, moved, out=moved)
        moved *= factor.ridges
        in_rules = times_within(factor.reach, moved)
        in_rules += _times(self._rules.T, pushed, self._shape)
        in_slots = _times(self._rules, pulls, pushed.shape) - _times(
            self._above, solved, pushed.shape
        )
        product = _stacked(in_rules, pushed + self._ridges * in_slots)
        if any(group.has_shared for group in factor.groups):
            product += self._shared_product(pulls, multipliers)
        return product

    def _shared_product(self, pulls: Array, multipliers: Array) -> Array:
        """The low-rank terms, which reach every series."""
        factor, uppers = self._factor, self._factor.rules.uppers
        cube = self._spread(multipliers).reshape(-1, factor.within.shape[1], self._shape[2])
        cube[uppers:] += times_within(factor.within.T, pulls)
        moves = (
            (g.places, g.shared_moves if g.has_shared else np.zeros_like) for g in factor.groups
        )
        moved = in_parts(moves, cube)
        in_slots = self._gathered(moved.reshape(self.held.shape))
        return _stacked(times_within(factor.within, moved[uppers:]), in_slots)

    def _guess(self, gaps: Array) -> Array:
        """The exact inverse if the series were unrelated, plus terms for the sums of the gaps.

        A total's rules feel only the rules' gaps: free cells can make up for those of held ones.
        """
        in_rules, in_slots = self._parts(gaps)
        rest = in_rules - _times(self._rules.T, in_slots, self._shape)
        pulls = np.einsum("scab,sbc->sac", self._inverses, rest)
        sums = _times(self._above.T, in_slots, (*self._uppers.shape[:2], -1)) / self._uppers
        own = self._weights * in_slots + _times(self._above, sums, in_slots.shape)
        own -= _times(self._rules, pulls, in_slots.shape)
        return _stacked(pulls + self._factor.pooled(in_rules), own)

    def _parts(self, unknowns: Array) -> tuple[Array, Array]:
        split = self._shape[0] * self._shape[1]
        return unknowns[:split].reshape(self._shape), unknowns[split:]

    def _gathered(self, cells: Array) -> Array:
        return np.take_along_axis(cells, self._slots, axis=0) * self._used

    def _spread(self, in_slots: Array) -> Array:
        cells = np.zeros(self.held.shape)
        np.put_along_axis(cells, self._slots, in_slots * self._used, axis=0)
        return cells


def _stacked(in_rules: Array, in_slots: Array) -> Array:
    return np.concatenate([in_rules.reshape(-1, in_slots.shape[1]), in_slots])


def _times(matrix: Sparse, values: Array, shape: tuple[int, ...]) -> Array:
    return np.asarray(matrix @ values.ravel()).reshape(shape)


def _placed(rows: Sparse, scales: Array, offsets: Array, stride: int, width: int) -> Sparse:
    """Each row times its scale, with entry j moved to the row's offset + j · stride."""
    counts = np.diff(rows.indptr)
    indices = rows.indices * np.int64(stride) + offsets.repeat(counts)
    entries = rows.data * scales.repeat(counts), indices, rows.indptr
    return sparse.csr_array(entries, shape=(len(counts), width))


def _inverses(plan: HeldPlan, held: Array) -> Array:
    """Bottom series × columns × rules². Held cells no longer give way to the rules."""
    uppers = plan.factor.rules.uppers
    inverses = plan.factor.inverses[uppers:, None].repeat(held.shape[2], axis=1)
    series, column = np.nonzero(held[uppers:].any(axis=1))
    shares = np.where(held[uppers + series, :, column], KEPT_SHARE, 1.0)
    inverses[series, column] = plan.inverses_for(plan.variances[uppers + series] * shares)
    return inverses
