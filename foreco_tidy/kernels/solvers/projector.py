"""The projection y = x − Ω Cᵀ (C Ω Cᵀ)⁻¹ C x, on which every least-squares method stands."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse

from foreco_tidy.errors import SolverError
from foreco_tidy.kernels.arrays import (
    Array,
    Sparse,
    batches,
    divide_or,
    for_products,
    selection,
)
from foreco_tidy.kernels.covariance.low_rank import LowRank
from foreco_tidy.kernels.covariance.operator import Covariance
from foreco_tidy.kernels.draws import repeated_columns
from foreco_tidy.kernels.solvers.choice import factorise, is_large_plan, plan_factor, sparsest
from foreco_tidy.kernels.solvers.conjugate_gradients import REDUCTION, IterativeFactor
from foreco_tidy.kernels.solvers.factor import Factor, singular_covariance
from foreco_tidy.kernels.solvers.plan_factor import PlanFactor
from foreco_tidy.kernels.solvers.woodbury import Woodbury
from foreco_tidy.kernels.structure import Constraints, Structure
from foreco_tidy.kernels.structure.plan_rules import PlanConstraints

RIDGE, REDUNDANT_RIDGE = 1e-15, 1e-13
"""Shares of K's diagonal. The larger lets constraints repeat each other, whatever their rank."""

CONVERGED, ACCEPTED = 1e-12, 1e-9
"""Shares of the size of its terms by which a constraint may be missed: the aim, and the limit."""

FEW_CELLS, WIDE_BATCH, CACHED_NUMBERS = 4096, 128, 2**16
"""Many draws of few cells go in batches that stay in the cache, yet keep products efficient."""

MOST_REFINEMENTS = 40
VARIANCE_FLOOR = 1e-10
NO_CELLS = np.empty(0, np.int64)


class Projector:
    """Factors C Ω Cᵀ once, and projects any number of columns. `pinned` cells do not move."""

    def __init__(
        self,
        constraints: Constraints,
        covariance: Covariance,
        pinned: Array = NO_CELLS,
        structure: Structure | None = None,
        needs_floor: bool = True,
    ) -> None:
        self.constraints, self.pinned, self.structure = constraints, pinned, structure
        self.covariance = floored(covariance, constraints) if needs_floor else covariance
        self.may_be_redundant = not constraints.has_sums or pinned.size > 0
        self.ridge_share = REDUNDANT_RIDGE if self.may_be_redundant else RIDGE
        sparser = sparsest(structure, self.covariance) if structure else None
        self._solved = sparser.constraints if sparser and sparser is not structure else constraints
        own = None if pinned.size else sparser
        large = own if is_large_plan(own) else None
        if large and (by_place := plan_factor(large, self.covariance, self.ridge_share)):
            self.factor: Factor = by_place
            self._rules: Sparse = by_place.rules
        else:
            self.factor = factorise(self.matrix, self.covariance, self.ridge_share, own)
            self._rules = for_products(self.matrix) if pinned.size else self._solved.laid_out
        self._transposed = self._rules.T

    @cached_property
    def _magnitudes(self) -> Sparse:
        return abs(self._rules)

    @property
    def is_by_place(self) -> bool:
        """Whether it is that of a large plan, with a factor for each place."""
        return isinstance(self.factor, PlanFactor)

    @cached_property
    def matrix(self) -> Sparse:
        """C as the factor has it, which may be nested, with a row for each pinned cell."""
        if not self.pinned.size:
            return self._solved.matrix
        pins = selection(self.pinned, self.constraints.size)
        matrix = sparse.vstack([self._solved.matrix, pins], "csr")
        matrix.sum_duplicates()  # SciPy must not reorder the pattern once it is shared.
        return matrix

    def project(self, values: Array, pins: Array | None = None) -> Array:
        """The nearest coherent columns. Pinned cells get `pins`; by default they stay as given."""
        pins = values[self.pinned] if pins is None else pins
        cells, columns = values.shape
        if not self.pinned.size and (repeats := repeated_columns(values)) is not None:
            return self.project(repeats[0]).take(repeats[1], axis=1)
        budget = max(CACHED_NUMBERS, WIDE_BATCH * cells) if cells < FEW_CELLS else None
        parts = list(batches(columns, cells // (1 if budget else self._batch_multiple), budget))
        if len(parts) == 1:
            return self._project(values, pins)
        result = np.empty(values.shape)
        for part in parts:
            result[:, part] = self._project(values[:, part], pins[:, part])
        return result

    @property
    def _batch_multiple(self) -> int:
        """Each batch reads all of a low-rank term, so batches may grow to a share of its size."""
        if not isinstance(self.factor, Woodbury):
            return 1
        return min(8, 1 + self.factor.shape[1] // 12)

    def response(self, multipliers: Array, *, error: float | None = None) -> Array:
        """M Ω @ multipliers: how the coherent solution moves under Lagrange multipliers.

        Callers that correct their own result name the relative `error` that they can bear, and
        are spared the refinement where one step is that good.
        """
        pushed = self.covariance.apply(multipliers)
        one_step = REDUCTION if isinstance(self.factor, IterativeFactor) else 0.0
        if error is not None and error >= one_step:
            pushed -= self._step(self._rules @ pushed)
            return pushed
        return self.project(pushed, np.zeros((len(self.pinned), multipliers.shape[1])))

    @cached_property
    def direct(self) -> Projector:
        """The same projection by a general factor: dearer to make, but its solves need no loop."""
        return Projector(self._solved, self.covariance, self.pinned, needs_floor=False)

    def nearly(self, values: Array, pins: Array) -> Array:
        """The projection without refinement, for an iteration whose next round makes up for it."""
        return values - self._step(self._gaps(values, pins))

    def finish(self, start: Array, near: Array) -> Array:
        """The projection of `near`, which is overwritten, to the rounding that `start` allows."""
        return self._refined(start, near, start[self.pinned])

    def _step(self, gaps: Array) -> Array:
        factor, covariance = self.factor, self.covariance
        if isinstance(covariance, LowRank) and isinstance(factor, Woodbury) and factor.is_staged:
            multipliers, weights = factor.solve_with_weights(gaps)
            return covariance.apply_over(self._transposed @ multipliers, weights)
        return covariance.apply_over(self._transposed @ factor.solve(gaps))

    def _gaps(self, values: Array, pins: Array) -> Array:
        gaps = self._rules @ values
        gaps[len(gaps) - len(pins) :] -= pins
        return gaps

    def _project(self, start: Array, pins: Array) -> Array:
        start = np.ascontiguousarray(start)
        values = np.ascontiguousarray(self._step(self._gaps(start, pins)))
        np.subtract(start, values, out=values)
        if not self.pinned.size and self._settles(start, values):
            return values
        return self._refined(start, values, pins)

    def _settles(self, start: Array, values: Array) -> bool:
        """Make aggregates exact sums, in place, if each is as near as that by its own size.

        Most first steps are, and this spares them the products that measure each constraint.
        """
        if isinstance(self.constraints, PlanConstraints) or not self.constraints.has_sums:
            return False
        upper, sums = self.constraints.upper, self._solved.upper_sums(values)
        for rows in batches(len(upper), values.shape[1], CACHED_NUMBERS):
            own = values[upper[rows]]
            if not (np.abs(own - sums[rows]) <= CONVERGED * _sizes(start[upper[rows]], own)).all():
                return False
        values[upper] = sums
        return True

    def _refined(self, start: Array, values: Array, pins: Array) -> Array:
        """Iterative refinement: project again what rounding or the ridge left incoherent."""
        sizes, previous = _sizes(start, values), np.inf
        # Cells that pins determine may lie on a limit, and must not seem to cross it.
        aim = CONVERGED / 100 if self.pinned.size else CONVERGED
        for _ in range(MOST_REFINEMENTS):
            gaps = self._gaps(values, pins)
            worst, error = _largest_gaps(gaps, self._magnitudes @ sizes)
            if error <= aim or not worst < 0.9 * previous:
                break
            step, previous = self._step(gaps), worst
            values -= step
            sizes += np.abs(step, out=step)
        if not error <= CONVERGED:
            self._require_small(gaps, self._magnitudes @ np.abs(start), pins)
        return self._settled(values, pins, sizes)

    def _require_small(self, gaps: Array, scales: Array, pins: Array) -> None:
        missed = ~(np.abs(gaps) <= ACCEPTED * scales.max(axis=0))
        if missed.any():
            self._refuse(missed[len(gaps) - len(pins) :].any(axis=1))

    def _settled(self, values: Array, pins: Array, sizes: Array) -> Array:
        """Make pins exact, and aggregates the exact sums of the free cells."""
        if not self.pinned.size:
            return self._solved.aggregated(values)
        values[self.pinned] = pins
        values = self._solved.aggregated(values)
        values[self.pinned] = pins
        count = self.constraints.matrix.shape[0]
        scales = (self._magnitudes @ (sizes + _shared_size(sizes, pins)))[:count]
        broken = (np.abs(self._rules @ values)[:count] > ACCEPTED * scales).any(axis=1)
        if broken.any():
            self._refuse(np.isin(self.pinned, self._solved.matrix[broken].indices))
        return values

    def _refuse(self, conflicting: Array) -> None:
        if not self.pinned.size or self.covariance.rank_bound() < self.covariance.size:
            raise singular_covariance()
        cells = self.pinned[conflicting] if conflicting.any() else self.pinned
        raise SolverError(
            f"The immutable forecasts of {self.constraints.describe(cells)} do not add up, so "
            "they cannot all be kept. Release one of them, or make their base forecasts coherent."
        )


def _sizes(start: Array, values: Array) -> Array:
    """|start| + |step|, the terms whose rounding the values carry."""
    sizes = np.empty(values.shape)
    for rows in batches(len(values), values.shape[1], CACHED_NUMBERS):
        np.add(np.abs(start[rows]), np.abs(start[rows] - values[rows]), out=sizes[rows])
    return sizes


def _shared_size(sizes: Array, pins: Array) -> Array:
    """A size below which differences are rounding that spread from the largest cells.

    Pins that are all 0, as in a `response`, cannot conflict, and so get more room.
    """
    return np.where(pins.any(axis=0), 1e-7, 1e-3) * sizes.max(axis=0)


def _largest_gaps(gaps: Array, scales: Array) -> tuple[float, float]:
    """The largest gap, and the largest as a share of its scale."""
    largest = np.zeros(2)
    for rows in batches(len(gaps), gaps.shape[1], CACHED_NUMBERS):
        own = np.abs(gaps[rows])
        shares = divide_or(own, scales[rows])
        largest = np.maximum(largest, (own.max(initial=0), shares.max(initial=0)))
    return largest[0], largest[1]


def require_enough_rank(constraints: Constraints, covariance: Covariance) -> None:
    """Refuse a sample covariance from too few residuals before any work is done on it."""
    rank = covariance.rank_bound() + int((covariance.diagonal() == 0).sum())
    if constraints.has_sums and rank < (count := constraints.size - len(constraints.free)):
        raise SolverError(
            f"There are too few residuals for this covariance: its rank is at most {rank:,}, and "
            f"there are {count:,} constraints. Use 'shr' (or another "
            "shrunk or diagonal covariance), which works with any number."
        )


def floored(covariance: Covariance, constraints: Constraints) -> Covariance:
    """Give cells without variance a tiny one, so that they can move where they have to.

    The floor is relative, so results do not depend on the unit: to the smallest variance there
    is, and for an aggregate also to the variances beneath it, which keeps K well conditioned.
    """
    variances = covariance.diagonal()
    if not variances.all():
        by_block = variances.reshape(constraints.blocks, -1)
        smallest = by_block.min(axis=1, keepdims=True, where=by_block > 0, initial=np.inf)
        floors = VARIANCE_FLOOR * np.where(np.isfinite(smallest), smallest, 1.0)
        variances = np.where(by_block > 0, by_block, floors).ravel()
    if constraints.has_sums:
        variances = np.maximum(variances, VARIANCE_FLOOR * constraints.variances_beneath(variances))
    extra = variances - covariance.diagonal()
    return covariance.with_ridge(extra) if extra.any() else covariance
