"""A short way to the optimum of a large plan, on which each exact projection is an iteration.

Pivoting would solve exactly for every set of held cells, and again for every new stand-in for the
cells without a forecast. A *sweep* changes both, and then closes only part of the gaps that this
leaves. Each starts from the last one's values, so the sweeps together cost about one exact solve.
"""

from __future__ import annotations

import numpy as np

from foreco_tidy.kernels.arrays import Array
from foreco_tidy.kernels.kronecker import times_within
from foreco_tidy.kernels.limits.held_plan import HeldPlan, HeldSystem
from foreco_tidy.kernels.solvers.projector import Projector

LARGEST_DETOUR = 1e3
"""Forces so many times those at the end leave rounding behind that no later sweep can see."""


class Sweeps:
    """`values` are a base + Ω (Cᵀ λ + `multipliers`) for some λ. All are cells × columns."""

    def __init__(
        self, projector: Projector, plan: HeldPlan, base: Array, plain: Array, stand_ins: Array
    ) -> None:
        """The base of the cells `stand_ins` is replaced by their results."""
        self.projector, self._plan, self._stand_ins = projector, plan, stand_ins
        self._base, self.values, self.multipliers = base.copy(), plain.copy(), np.zeros_like(plain)
        self.is_coherent = True
        self._system: HeldSystem | None = None
        self._deviations = np.sqrt(projector.covariance.diagonal())[:, None]
        self._least_force = _largest((plain - base) / self._deviations)
        self._most_force = np.zeros(base.shape[1])

    def start_from(self, base: Array) -> None:
        """Go on with another base, at the same multipliers."""
        self.values, self._base = self.values + (base - self._base), base.copy()
        self.make_coherent()

    def make_coherent(self) -> None:
        self.values, self.is_coherent = self.projector.finish(self._base, self.values), True

    def sweep(self, held: Array, targets: Array, reduction: float) -> bool:
        """Move the `held` cells towards their `targets`. False if the iteration failed."""
        self.is_coherent = False
        self._let_go(held, targets)
        if self._system is None or not np.array_equal(self._system.held, held):
            self._system = HeldSystem(self._plan, held)
        within, uppers = self._plan.factor.within, self._plan.factor.rules.uppers
        gaps = -times_within(within, self._cube(self.values)[uppers:])
        pulls, forces, failed = self._system.solve(gaps, targets - self.values, reduction)
        if failed.any():
            return False
        self.multipliers += forces
        self._cube(forces)[uppers:] += times_within(within.T, pulls)
        self._most_force = np.maximum(self._most_force, _largest(forces * self._deviations))
        self.values = self._across_series(self.values + self.projector.covariance.apply(forces))
        return True

    @property
    def made_a_detour(self) -> bool:
        at_the_end = np.maximum(self._least_force, _largest(self.multipliers * self._deviations))
        return bool((self._most_force > LARGEST_DETOUR * at_the_end).any())

    def _let_go(self, held: Array, targets: Array) -> None:
        """Renew the stand-ins, and take back the multipliers of cells that are no longer held."""
        cells, released = self._stand_ins, self.multipliers * ~held
        renewed = np.where(held[cells], targets[cells], self.values[cells])
        self.values[cells] += renewed - self._base[cells]
        self._base[cells] = renewed
        if releases := released.any():
            self.multipliers -= released
            self._plan.pass_on(self._cube(released))
            self.values -= self.projector.covariance.apply(released)
        if releases or cells.size:
            self.values = self._across_series(self.values)

    def _across_series(self, values: Array) -> Array:
        return self._plan.factor.across_series(self._cube(values)).reshape(values.shape)

    def _cube(self, values: Array) -> Array:
        return values.reshape(-1, self._plan.factor.within.shape[1], values.shape[1])


def _largest(values: Array) -> Array:
    return np.asarray(np.abs(values).max(axis=0))
