"""The exact optimum within a box, by block principal pivoting."""

from __future__ import annotations

from dataclasses import replace
from itertools import count

import numpy as np

from foreco_tidy._progress import progress
from foreco_tidy.errors import Option, SolverError
from foreco_tidy.kernels.arrays import Array
from foreco_tidy.kernels.limits import least_distance
from foreco_tidy.kernels.limits.box import Box
from foreco_tidy.kernels.limits.feasibility import limits_not_reached, require_feasible
from foreco_tidy.kernels.limits.multipliers import Multipliers
from foreco_tidy.kernels.limits.rounding import ROUNDING, on_limits, slack_of
from foreco_tidy.kernels.limits.search import (
    AT_LOWER,
    FEW_SWAPS,
    LOOSE,
    ROUGH_REDUCTION,
    Search,
    Trail,
    reduction_needed,
)
from foreco_tidy.kernels.limits.settings import Settings
from foreco_tidy.kernels.limits.sweeps import Sweeps
from foreco_tidy.kernels.limits.swept_search import SweptSearch
from foreco_tidy.kernels.solvers.projector import ACCEPTED, Projector

ROUGH_ROUNDS, ROUGH_ERROR = 20, 1e-6
MOST_CORRECTIONS = 20
LARGEST_CORRECTED = 1e-4 / ROUNDING
SUSPICIOUS_ROUNDS = 10
"""A held set that contradicts itself after so many rounds may mean that the limits conflict."""

LARGEST_GAP = 1e3
"""A gap of so many times the largest limited cell shows that the multipliers are rounding."""


class Pivoting:
    """Hold some cells at a limit, solve, and swap all cells that break the optimality conditions.

    Cells of `never_released` stay at their lower limit once they got there, which is nnic.
    Only where the other limits cannot hold so are they released after all.
    """

    def __init__(
        self,
        projector: Projector,
        box: Box,
        settings: Settings,
        never_released: Array | None = None,
        trail: Trail | None = None,
    ) -> None:
        self._projector, self._settings, self._trail = projector, settings, trail
        limited = box.limited_cells()
        limited[projector.pinned] = False
        by_block = limited.reshape(projector.constraints.blocks, -1)
        self._multipliers = Multipliers(projector, np.flatnonzero(by_block.any(axis=0)), trail)
        self._limited = self._multipliers.take(limited[:, None])
        self._sticky = (
            None if never_released is None else self._multipliers.take(never_released[:, None])
        )
        self.iterations = 0

    def solve(self, base: Array, plain: Array, box: Box, guess: Array | None = None) -> Array:
        """The optimum, from `plain`, the projection of `base`, and perhaps a `guess` of sides."""
        if not self._limited.size or box.contains(plain):
            return plain
        slack = slack_of(self._projector, base, plain, box)
        search = self._start(plain, box, slack, guess)
        trail = self._trail or Trail()
        if trail.sides is not None and trail.multipliers is not None:
            search.sides, search.multipliers = trail.sides, trail.multipliers
        # Where pivoting had to do the last search, sweeps would fail again.
        if trail.sides is None or trail.swept is not None:
            trail.swept = self._swept_search(base, plain, slack, search, trail.stand_ins)
            if (values := self._swept(trail, box)) is not None:
                return values
        multipliers, sides = trail.multipliers, trail.sides = self._search(search, box)
        values = self._moved(plain, replace(search, multipliers=multipliers, sides=sides))
        sides = self._multipliers.spread(sides)
        values, missed = on_limits(self._projector, values, box, sides, slack)
        for column in np.flatnonzero(missed.any(axis=0))[:, None]:
            own = (part[:, column] for part in (values, missed, plain, slack))
            values[:, column] = self._rescued(box.columns(column), *own)
        return values

    def resume(self, base: Array, box: Box) -> Array | None:
        """The optimum for a new `base`, if sweeps can go on from the last one's."""
        trail = self._trail
        if trail is None or trail.swept is None:
            return None
        if trail.swept.sweeps.projector is not self._projector:
            return None
        trail.swept.sweeps.start_from(base)
        return self._swept(trail, box)

    def _swept_search(
        self, base: Array, plain: Array, slack: Array, search: Search, stand_ins: Array
    ) -> SweptSearch | None:
        solver = self._multipliers
        if self._sticky is not None or not self._projector.is_by_place:
            return None
        held = (search.sides != LOOSE) | search.violations(search.plain, solver.variances)[0]
        if solver.are_few(held) or solver.held_plan is None:
            return None
        sweeps = Sweeps(self._projector, solver.held_plan, base, plain, stand_ins)
        return SweptSearch(sweeps, solver, replace(search), slack)

    def _swept(self, trail: Trail, box: Box) -> Array | None:
        """The optimum, if the trail's sweeps reach it. Otherwise they are dropped."""
        swept, trail.swept = trail.swept, None
        if swept is None or (values := swept.run(self._settings.itmax)) is None:
            return None
        search, spread = swept.search, self._multipliers.spread
        values, missed = on_limits(self._projector, values, box, spread(search.sides), swept.slack)
        if missed.any():
            return None
        trail.swept, trail.sides, trail.multipliers = swept, search.sides, search.multipliers
        self.iterations = max(self.iterations, swept.rounds)
        return values

    def _start(self, plain: Array, box: Box, slack: Array, guess: Array | None) -> Search:
        take = self._multipliers.take
        values, lower, upper = take(plain), take(box.lower), take(box.upper)
        if not self._limited.all():
            lower = np.where(self._limited, lower, -np.inf)
            upper = np.where(self._limited, upper, np.inf)
        sides = np.where(lower == upper, AT_LOWER, LOOSE).astype(np.int8)
        if guess is not None:
            sides = np.where(sides, sides, take(guess) * self._limited).astype(np.int8)
        by_block = (len(values), 1, plain.shape[1])
        return Search(
            *(np.arange(plain.shape[1]), values, lower, upper, take(slack), sides),
            multipliers=np.zeros_like(values),
            fewest=np.full(by_block, np.iinfo(np.int64).max),
            patience=np.full(by_block, self._settings.pbar),
            keeps_zeros=np.full(by_block, self._sticky is not None),
        )

    def _search(self, search: Search, box: Box) -> tuple[Array, Array]:
        multipliers, sides = np.zeros_like(search.multipliers), search.sides.copy()
        rough, rounds, unchecked = True, 0, np.ones(len(search.columns), bool)
        for _ in progress(count(), "Pivoting"):
            if not search.columns.size:
                break
            # Where an earlier search ended, the held set seldom changes.
            resumes = not rounds and search.multipliers.any()
            values, exact = self._balance(search, rough and self._sticky is None and not resumes)
            if self._has_diverged(search, values):
                self._multipliers.stop_iterating()
                search.multipliers[...] = 0
                values, exact = self._balance(search, rough=False)
            if exact and rounds >= SUSPICIOUS_ROUNDS:
                self._require_feasible(search, values, box, unchecked)
            wrong, crossed = search.violations(values, self._multipliers.variances, self._sticky)
            open_columns = np.asarray(wrong.any(axis=(0, 1)))
            rough = (
                rough
                and rounds < ROUGH_ROUNDS
                and wrong.sum() > FEW_SWAPS * np.count_nonzero(search.sides)
            )
            if open_columns.any():
                rounds += 1
                self._require_rounds(rounds)
                search.sides = np.where(
                    search.to_swap(wrong, self._settings.pbar) if exact else wrong,
                    crossed,
                    search.sides,
                )
            if exact and not open_columns.all():
                done = search.keep(~open_columns)
                multipliers[..., done.columns], sides[..., done.columns] = (
                    done.multipliers,
                    done.sides,
                )
                search = search.keep(open_columns)
        self.iterations = max(self.iterations, rounds)
        return multipliers, sides

    def _has_diverged(self, search: Search, values: Array) -> bool:
        """On held cells that contradict each other, an iteration can run off unnoticed."""
        if not self._multipliers.can_be_rough:
            return False
        gaps, slack = np.abs(search.gaps(values)).max(axis=(0, 1)), search.slack.max(axis=(0, 1))
        return not (gaps <= LARGEST_GAP * slack / ROUNDING).all()

    def _require_rounds(self, rounds: int) -> None:
        if rounds > self._settings.itmax:
            raise SolverError(
                f"Pivoting stopped with the status 'maximum iterations reached' "
                f"({self._settings.itmax}). Raise the setting 'itmax', or use ",
                Option("nonnegative", "osqp"),
                ".",
            )

    def _require_feasible(self, search: Search, values: Array, box: Box, unchecked: Array) -> None:
        missed = np.abs(search.gaps(values)) > ACCEPTED / ROUNDING * search.slack
        for place in np.flatnonzero(missed.any(axis=(0, 1)) & unchecked[search.columns]):
            column = search.columns[[place]]
            cells = np.flatnonzero(self._multipliers.spread(missed[..., [place]]))
            require_feasible(self._projector.constraints, box.columns(column), cells)
            unchecked[column] = False

    def _balance(self, search: Search, rough: bool) -> tuple[Array, bool]:
        """Find the held cells' multipliers. Return the limited cells' values, and if exact.

        While the held set still changes a lot, a rough iterative answer is enough to steer by.
        """
        held, solver = search.sides != LOOSE, self._multipliers
        solver.prepare(held)
        rough = rough and solver.can_be_rough
        search.multipliers *= held
        values, previous = search.plain, np.full(len(search.columns), np.inf)
        error = 0.0
        if search.multipliers.any():
            error = ROUGH_ERROR if rough and solver.can_move_roughly else 0.0
            values = values + solver.movement(search.multipliers, error)
        for _ in range(MOST_CORRECTIONS):
            excess = search.excess(gaps := search.gaps(values))
            if not (improving := (excess > 0.1) & (excess < previous / 2)).any():
                break
            reduction = ROUGH_REDUCTION if rough else reduction_needed(excess[improving])
            change = solver.solve(held, gaps * improving, reduction)
            search.multipliers += change
            values, previous = values + solver.movement(change, reduction), excess * improving
            if rough:
                return values, False
        return values, not error

    def _moved(self, plain: Array, search: Search) -> Array:
        """All cells under the multipliers. Very large ones leave rounding, which is corrected."""
        solver, held = self._multipliers, search.sides != LOOSE
        previous = np.full(plain.shape[1], np.inf)
        values = plain + solver.response(search.multipliers)
        for _ in range(MOST_CORRECTIONS):
            excess = search.excess(gaps := search.gaps(solver.take(values)))
            improving = (excess > 10) & (excess < np.minimum(previous / 2, LARGEST_CORRECTED))
            if not improving.any():
                break
            solver.prepare(held)
            change = solver.solve(held, gaps * improving, reduction_needed(excess[improving]))
            values += solver.response(change)
            previous = excess * improving
        return values

    def _rescued(self, box: Box, values: Array, missed: Array, plain: Array, slack: Array) -> Array:
        """One column whose limits were `missed`: either they conflict, or digits were lost."""
        projector, constraints = self._projector, self._projector.constraints
        require_feasible(constraints, box, np.flatnonzero(missed))
        if least_distance.suits(projector):
            by_block = values.reshape(constraints.blocks, -1)
            for block in np.flatnonzero(missed.reshape(by_block.shape).any(axis=1)).tolist():
                by_block[block] = least_distance.optimum(projector, plain, box, slack, block)
            values, missed = on_limits(projector, values, box, np.zeros_like(values), slack)
        if missed.any():
            raise limits_not_reached(constraints, np.flatnonzero(missed))
        return values
