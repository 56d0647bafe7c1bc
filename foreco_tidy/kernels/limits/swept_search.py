"""The search for the held cells of a large plan by sweeps. Where it gives up, pivoting goes on."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from foreco_tidy._progress import progress
from foreco_tidy.kernels.arrays import Array
from foreco_tidy.kernels.limits.multipliers import Multipliers
from foreco_tidy.kernels.limits.search import (
    FEW_SWAPS,
    LOOSE,
    ROUGH_REDUCTION,
    Search,
    reduction_needed,
)
from foreco_tidy.kernels.limits.sweeps import Sweeps

MOST_SWEEPS, SLOW = 50, 0.75
DEEPEST_ROUGH, DEEPEST = 1e-4, 1e-6


@dataclass
class SweptSearch:
    """`slack` is that of all cells, and `rounds` counts the swaps of the last run."""

    sweeps: Sweeps
    solver: Multipliers
    search: Search
    slack: Array
    rounds: int = 0

    def run(self, most_rounds: int) -> Array | None:
        """Coherent values that meet the conditions of the optimum, if it reaches such."""
        sweeps, solver, search, self.rounds = self.sweeps, self.solver, self.search, 0
        rough, swaps = ROUGH_REDUCTION, np.inf
        for _ in progress(iter(range(MOST_SWEEPS)), "Pivoting"):
            values, search.multipliers = solver.take(sweeps.values), solver.take(sweeps.multipliers)
            wrong, crossed = search.violations(values, solver.variances)
            search.sides = np.where(wrong, crossed, search.sides)
            self.rounds += bool(wrong.any())
            held, excess = search.sides != LOOSE, search.excess(search.gaps(values))
            if (
                wrong.sum() > SLOW * swaps
            ):  # What the last sweep left undone causes swaps of its own.
                rough = max(rough * ROUGH_REDUCTION, DEEPEST_ROUGH)
            swaps = wrong.sum() or np.inf
            if wrong.any() or not excess.max() <= 1:
                step = solver.spread(held), solver.spread(search.targets)
                reduction = min(rough, _reduction(wrong, held, excess))
                if self.rounds > most_rounds or not sweeps.sweep(*step, reduction):
                    break
            elif not sweeps.is_coherent:
                sweeps.make_coherent()
            else:
                return None if sweeps.made_a_detour else sweeps.values
        return None


def _reduction(wrong: Array, held: Array, excess: Array) -> float:
    """Deeper as the held set settles, since conjugate gradients gain speed as they go."""
    if wrong.any():
        return ROUGH_REDUCTION if wrong.sum() > FEW_SWAPS * held.sum() else ROUGH_REDUCTION**2
    return max(reduction_needed(excess), DEEPEST)
