"""Least-squares reconciliation, with or without limits."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from foreco_tidy._progress import progress
from foreco_tidy.kernels.arrays import Array, batches
from foreco_tidy.kernels.covariance.estimators import Estimator
from foreco_tidy.kernels.covariance.operator import Covariance
from foreco_tidy.kernels.limits.box import Box, Limits
from foreco_tidy.kernels.limits.heuristics import (
    clip_and_project,
    set_negatives_to_zero,
    without_traces,
)
from foreco_tidy.kernels.limits.pivoting import Pivoting
from foreco_tidy.kernels.limits.quadratic import QuadraticProgramme, suits_osqp
from foreco_tidy.kernels.limits.search import Trail
from foreco_tidy.kernels.limits.settings import Settings
from foreco_tidy.kernels.outcome import Outcome
from foreco_tidy.kernels.solvers.choice import fills_in, is_large_plan
from foreco_tidy.kernels.solvers.conjugate_gradients import IterativeFactor
from foreco_tidy.kernels.solvers.projector import NO_CELLS, Projector, require_enough_rank
from foreco_tidy.kernels.structure import Constraints, Structure

PROJECTORS_KEPT = 4


@dataclass(eq=False)
class LeastSquaresSolver:
    """Reconciles any number of base matrices on one covariance and one factor.

    The projection and the structural form are equal, and share that factor: the free cells come
    from the projection and are aggregated, which is S (Sᵀ Ω⁻¹ S)⁻¹ Sᵀ Ω⁻¹ x, kept sparse.
    """

    constraints: Constraints
    covariance: Covariance
    settings: Settings = field(default_factory=Settings)
    structure: Structure | None = None
    needs_floor: bool = True
    _projectors: dict[bytes, Projector] = field(default_factory=dict, init=False)

    @classmethod
    def estimate(
        cls, structure: Structure, estimator: Estimator, residuals: Array | None, settings: Settings
    ) -> LeastSquaresSolver:
        if settings.nonnegative == "sntz":
            structure.series.require_bottom("The heuristic 'sntz'")
        covariance = estimator.estimate(structure, residuals)
        require_enough_rank(structure.constraints, covariance)
        return cls(structure.constraints, covariance, settings, structure)

    def projector(self, pinned: Array = NO_CELLS) -> Projector:
        """The projector that holds `pinned` cells. It is the same whether it is kept or new."""
        key, kept = pinned.tobytes(), self._projectors
        if key not in kept:
            projector = Projector(
                self.constraints, self.covariance, pinned, self.structure, self.needs_floor
            )
            # Replaced whole, never changed, as another thread may be reading it.
            kept = dict(list(kept.items())[1 - PROJECTORS_KEPT :]) | {key: projector}
            self._projectors = kept
        return kept[key]

    def reconcile(
        self, base: Array, limits: Limits | None = None, trails: dict[int, Trail] | None = None
    ) -> Outcome:
        """Calls with equal limits and nearly equal bases may share a defaultdict of `trails`."""
        limits = None if limits is None or limits.is_empty else limits
        projector = self.projector(NO_CELLS if limits is None else self._as_rows(limits))
        details: dict[str, Any] = {"solver": projector.factor.name, "status": "solved"}
        if self.covariance.shrinkage is not None:
            details["shrinkage"] = self.covariance.shrinkage
        settings = self.settings if suits_osqp(self.structure) else self.settings.without_osqp()
        if limits is None and not settings.nonnegative and not settings.uses_osqp:
            return Outcome(projector.project(base), details)
        run = _LimitedRun(projector, settings, limits or Limits.none(len(base)))
        values = run.reconcile(base, trails)
        details.update(solver=f"{details['solver']}, {run.name}", iterations=run.iterations)
        return Outcome(values, details)

    def _as_rows(self, limits: Limits) -> Array:
        """Cells held in every cycle are cheapest as further rows of C, unless its factor fills in.

        Pivoting then holds them, if it can project without iterating or has a plan's shortcuts.
        """
        pins = np.flatnonzero(limits.held.all(axis=1))
        if is_large_plan(self.structure):
            return NO_CELLS
        if not pins.size or not fills_in(self.structure) or self.settings.nonnegative == "nfca":
            return pins
        return pins if isinstance(self.projector().factor, IterativeFactor) else NO_CELLS


class _LimitedRun:
    """One call under limits: the plain projection, then the chosen way into the box."""

    def __init__(self, projector: Projector, settings: Settings, limits: Limits) -> None:
        self._projector, self._settings, self._limits = projector, settings, limits
        self._constraints = projector.constraints
        self._programme: QuadraticProgramme | None = None
        self.iterations = 0

    @property
    def name(self) -> str:
        own = self._settings.nonnegative if self._settings.nonnegative != "osqp" else None
        return (
            " + ".join(filter(None, ["osqp" if self._settings.uses_osqp else None, own])) or "bpv"
        )

    def reconcile(self, base: Array, trails: dict[int, Trail] | None) -> Array:
        cycles, values = self._limits.cycles, np.empty_like(base)
        for part in progress(
            list(batches(base.shape[1] // cycles, len(base) * cycles)), "Reconciling"
        ):
            columns = slice(part.start * cycles, part.stop * cycles)
            trail = None if trails is None else trails[part.start]
            values[:, columns] = self._reconcile_batch(base[:, columns], trail)
        return values

    def _reconcile_batch(self, base: Array, trail: Trail | None) -> Array:
        nonnegative, asked = self._settings.nonnegative, Box.around(base, self._limits)
        box = asked.nonnegative(self._constraints.free) if nonnegative else asked
        if nonnegative in ("osqp", "bpv"):
            box = box.with_implied_zeros(self._constraints)
        box.require_room(self._constraints)
        if trail is not None and trail.swept is not None:
            pivoting = Pivoting(self._projector, box, self._settings, trail=trail)
            if (values := pivoting.resume(base, box)) is not None:
                self.iterations = max(self.iterations, pivoting.iterations)
                return values
        plain = self._projector.project(base)
        if nonnegative in (None, "osqp", "bpv"):
            return self._optimum(base, plain, box, trail)
        plain = self._optimum(base, plain, asked)
        if nonnegative == "sntz":
            variances = self._projector.covariance.diagonal()
            return set_negatives_to_zero(plain, self._constraints, variances, self._settings.type)
        if nonnegative == "nfca":
            if not self._limits.is_empty:
                # This refuses limits between which nfca would swing for ever.
                self._pivot(base, plain, box)
            plain = self._alternate(plain, asked)
        # For nfca this only turns what is left above −tol into exact zeros.
        return (
            self._fix_negatives(base, plain, box)
            if nonnegative == "nnic"
            else self._pivot(base, plain, box)
        )

    def _optimum(self, base: Array, plain: Array, box: Box, trail: Trail | None = None) -> Array:
        """OSQP, if asked for, finds the cells at their limits; pivoting then polishes."""
        if not self._settings.uses_osqp or (trail and trail.sides is not None):
            return self._pivot(base, plain, box, trail=trail)
        if self._programme is None:
            limited = np.flatnonzero(box.limited_cells())
            self._programme = QuadraticProgramme(self._projector, self._settings, limited)
        guess = self._programme.sides(plain, box)
        self.iterations = max(self.iterations, self._programme.iterations)
        pivoting = Pivoting(self._projector, box, self._settings, trail=trail)
        return pivoting.solve(base, plain, box, guess)

    def _fix_negatives(self, base: Array, plain: Array, box: Box) -> Array:
        sticky = np.zeros(len(plain), bool)
        sticky[self._constraints.free] = True
        return self._pivot(base, plain, box, sticky)

    def _pivot(
        self,
        base: Array,
        plain: Array,
        box: Box,
        never_released: Array | None = None,
        trail: Trail | None = None,
    ) -> Array:
        pivoting = Pivoting(self._projector, box, self._settings, never_released, trail)
        values = pivoting.solve(base, plain, box)
        self.iterations = max(self.iterations, pivoting.iterations)
        return values

    def _alternate(self, plain: Array, box: Box) -> Array:
        projector, pins = self._projector, plain[self._projector.pinned]
        pivoting = Pivoting(projector, box, self._settings)

        def project(clipped: Array, columns: Array) -> Array:
            if self._limits.is_empty:
                return projector.nearly(clipped, pins[:, columns])
            projected = projector.project(clipped, pins[:, columns])
            return pivoting.solve(clipped, projected, box.columns(columns))

        values, rounds = clip_and_project(plain, project, self._settings)
        self.iterations = max(self.iterations, rounds)
        if self._limits.is_empty and (moved := (values != plain).any(axis=0)).any():
            values[:, moved] = without_traces(
                projector.project(values[:, moved]), self._constraints
            )
        return values
