"""Least squares in which some cells have no forecast, by the same solver as without gaps.

Such a cell gets a very large variance, no correlations, and its last result as its forecast. Each
round shrinks its pull on the other cells by the ratio of the variances, until none is left.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from foreco_tidy.errors import Option, SolverError, warn
from foreco_tidy.kernels.arrays import Array
from foreco_tidy.kernels.covariance.masked import masked
from foreco_tidy.kernels.covariance.operator import Covariance
from foreco_tidy.kernels.least_squares import LeastSquaresSolver
from foreco_tidy.kernels.limits.box import Limits, conflicting_limits
from foreco_tidy.kernels.limits.heuristics import set_negatives_to_zero
from foreco_tidy.kernels.limits.search import Trail
from foreco_tidy.kernels.limits.settings import EXACT, Settings
from foreco_tidy.kernels.outcome import Outcome
from foreco_tidy.kernels.solvers.projector import floored
from foreco_tidy.kernels.structure import Plan, Structure

FIRST_LOOSENESS, LOOSER, MOST_LOOSENESS = 1e4, 1e2, 1e12
"""How many times its own variance a cell without a forecast gets: at first, more, and at most."""

SLOW, SETTLED, NOISE, MOST_ROUNDS = 0.05, 1e-12, 1e-9, 60
LAST_PULL = 1e-8
"""The share of their pull that absent cells keep where one projection must do."""


@dataclass(frozen=True, eq=False)
class WithGaps:
    """A `solver` for columns that share their gaps. All three are masks of its cells.

    Attributes:
        absent: The cells without a forecast.
        zero: Those of them that are free cells whose piece is exactly 0.
        wanted: The cells whose results are read.
    """

    solver: LeastSquaresSolver
    absent: Array
    zero: Array
    wanted: Array

    @cached_property
    def _own(self) -> Structure:
        assert self.solver.structure is not None
        return self.solver.structure

    @cached_property
    def structure(self) -> Structure:
        """With a cell for each partial piece of a plan, where something is asked of the pieces."""
        plan = self._own.temporal
        if not isinstance(plan, Plan):
            return self._own
        zero = self.zero.reshape(-1, plan.size)[:, plan.owners[plan.partial]]
        is_idle = plan.size == plan.periods and self._own.series.is_unrelated
        if not (self.solver.settings.nonnegative or zero.any() or is_idle):
            return self._own
        if plan.with_pieces is plan:
            return self._own
        return Structure(self._own.series, plan.with_pieces)

    @cached_property
    def cells(self) -> Array:
        """Where the solver's cells lie in `structure`."""
        numbers = np.arange(self.structure.size).reshape(self.structure.series.size, -1)
        return numbers[:, : self._own.temporal.size].ravel()

    @property
    def is_plain(self) -> bool:
        return self.structure is self._own and not self.absent.any()

    def reconcile(self, base: Array, limits: Limits | None = None) -> Outcome:
        """The results of cells that the given ones do not determine are one of many."""
        if self.is_plain:
            return self.solver.reconcile(base, limits)
        start = self._lifted(np.where(self.absent[:, None], 0.0, base), 0.0)
        outcome = self._settle(start, self._limits(limits))[0]
        settings = self.solver.settings
        if settings.nonnegative == "sntz":
            variances = self._covariance(1.0, exact_zeros=True).diagonal()
            constraints = self.structure.constraints
            outcome.values = set_negatives_to_zero(
                outcome.values, constraints, variances, settings.type
            )
        return replace(outcome, values=outcome.values[self.cells])

    def undetermined(self) -> Array:
        """A mask of the absent cells that can change while all given ones stay as they are."""
        ones = Covariance(np.ones(self._own.size))
        plain = replace(
            self,
            solver=LeastSquaresSolver(self._own.constraints, ones, structure=self._own),
            wanted=~self.absent,
        )
        probe = np.random.default_rng(0).standard_normal((plain.structure.size, 3))
        rest = plain._settle(probe * plain._loose[:, None], None)[0].values
        return np.asarray(np.abs(rest[plain.cells]).max(axis=1) > 1e-7)

    @cached_property
    def linear(self) -> LeastSquaresSolver:
        """A solver on `structure` whose one projection comes close to all rounds together."""
        if self.is_plain:
            return self.solver
        if not self._loose.any():
            return self._solver(1.0, False)
        probe = np.random.default_rng(0).standard_normal((self.structure.size, 1))
        start = probe * np.sqrt(self._covariance(1.0, exact_zeros=True).diagonal())[:, None]
        return self._solver(min(self._settle(start, None)[1] / LAST_PULL, MOST_LOOSENESS), False)

    def without_absent(self, covariance: Covariance) -> Covariance:
        """On `structure`, with no variance in the cells that have no forecast."""
        return masked(covariance, self.cells, self._lifted(~self.absent, False))

    def _settle(self, start: Array, limits: Limits | None) -> tuple[Outcome, float]:
        """The outcome, and how many times its own variance an absent cell proved to have."""
        looseness, has_limits = FIRST_LOOSENESS, limits is not None
        solver, wanted = self._solver(looseness, has_limits), self._lifted(self.wanted, False)
        stand_ins = np.flatnonzero(self._loose & has_limits)
        trails: dict[int, Trail] = defaultdict(lambda: Trail(stand_ins))
        outcome, before, implied = solver.reconcile(start, limits, trails), np.inf, 1.0
        if not self._loose.any():
            return outcome, implied
        sizes = self._largest(np.maximum(np.abs(start), np.abs(outcome.values) * wanted[:, None]))
        for _ in range(MOST_ROUNDS):
            last = outcome.values
            outcome = solver.reconcile(np.where(self._loose[:, None], last, start), limits, trails)
            moved = self._largest(np.abs(outcome.values - last) * wanted[:, None])
            change = float((moved / np.where(sizes > 0, sizes, 1.0)).max())
            is_slow = change > SLOW * before
            if change <= SETTLED or (is_slow and change <= NOISE):
                return outcome, implied
            before, implied = change, max(implied, looseness * min(change / before, 1.0))
            if is_slow and looseness < MOST_LOOSENESS:
                looseness, before = looseness * LOOSER, np.inf
                solver = self._solver(looseness, has_limits)
        raise SolverError(
            "The cells without forecasts do not settle, as the variances differ by too many orders "
            "of magnitude. Give those forecasts, or use ",
            Option("covariance", "str"),
            ".",
        )

    def _largest(self, values: Array) -> Array:
        return np.asarray(values.reshape(self._own.blocks, -1, values.shape[1]).max(axis=1))

    def _lifted(self, values: Array, fill: float | bool) -> Array:
        if self.structure is self._own:
            return values
        lifted = np.full((self.structure.size, *values.shape[1:]), fill, values.dtype)
        lifted[self.cells] = values
        return lifted

    @cached_property
    def _zeros(self) -> Array:
        zeros = np.zeros(self.structure.size, bool)
        zeros[self.structure.free] = self.zero[self._own.free]
        return zeros

    @cached_property
    def _loose(self) -> Array:
        return np.asarray(self._lifted(self.absent, True) & ~self._zeros)

    @cached_property
    def _given(self) -> tuple[Covariance, Array]:
        """The covariance of the given cells, and for every cell a variance of its own scale."""
        covariance = floored(self.solver.covariance, self._own.constraints)
        variances = covariance.diagonal()
        scales = self._lifted(variances, 0.0).reshape(self._own.series.size, -1)
        own = variances.reshape(len(scales), -1)
        scales[:, own.shape[1] :] = own.max(axis=1, keepdims=True)
        by_block = scales.reshape(self._own.blocks, -1)
        usual = np.median(variances.reshape(self._own.blocks, -1), axis=1, keepdims=True)
        return self.without_absent(covariance), np.maximum(by_block, usual).ravel()

    def _covariance(self, looseness: float, exact_zeros: bool) -> Covariance:
        given, scales = self._given
        return given.with_ridge(
            scales * (looseness * self._loose + (self._zeros & (not exact_zeros)))
        )

    def _solver(self, looseness: float, has_limits: bool) -> LeastSquaresSolver:
        """Without limits, a variance of 0 keeps a cell at 0. Among limits, it is one more pin."""
        covariance = self._covariance(looseness, exact_zeros=not has_limits)
        own = self.structure
        return LeastSquaresSolver(
            own.constraints, covariance, self._settings, own, needs_floor=False
        )

    @cached_property
    def _settings(self) -> Settings:
        settings = self.solver.settings
        if settings.nonnegative in ("nnic", "nfca") and self._loose.any():
            warn(
                Option("nonnegative", settings.nonnegative),
                " is not defined where cells or pieces have no forecast, so the result is that of ",
                EXACT,
                ".",
            )
            return replace(settings, nonnegative="bpv")
        return replace(settings, nonnegative=None) if settings.nonnegative == "sntz" else settings

    def _limits(self, limits: Limits | None) -> Limits | None:
        if limits is None or limits.is_empty:
            if not (self._settings.nonnegative or self._settings.uses_osqp):
                return None
            limits = Limits.none(self._own.size)
        held = self._lifted(limits.held & ~self.absent[:, None], False) | self._zeros[:, None]
        lower, upper = self._lifted(limits.lower, -np.inf), self._lifted(limits.upper, np.inf)
        if (barred := np.flatnonzero(self._zeros & ((lower > 0) | (upper < 0)).any(axis=1))).size:
            raise conflicting_limits(self.structure.constraints, barred)
        return Limits(held, lower, upper)
