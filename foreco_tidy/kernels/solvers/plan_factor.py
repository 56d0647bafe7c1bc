"""A factor for a large plan: a cross-sectional one for each place, and iteration over time."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from foreco_tidy.kernels.arrays import Array, for_products
from foreco_tidy.kernels.covariance.operator import Covariance
from foreco_tidy.kernels.kronecker import times_across, times_within
from foreco_tidy.kernels.solvers.conjugate_gradients import (
    MOST_ITERATIONS,
    REDUCTION,
    IterativeFactor,
    conjugate_gradients,
)
from foreco_tidy.kernels.solvers.places import Factorise, Places, in_parts
from foreco_tidy.kernels.structure.plan_rules import PlanRules


class PlanFactor(IterativeFactor):
    """K for a covariance that links series only within one period.

    The constraints across series are eliminated place by place. That leaves the few rules R within
    each bottom series, with the matrix Σₖ Pₖ ⊗ Rₖ Rₖᵀ, where Pₖ is the reconciled covariance of the
    bottom series at the places k. It is preconditioned by Sᵀ blockdiag((R Dᵢ Rᵀ)⁻¹) S, with Dᵢ the
    variances of series i. That is the exact inverse if they are a product aᵢ bₖ.

    The rules reach each group of places in few *directions*, and only those need a solve:
    R = `reach` @ `turn`, and each row of `turn` lies within one group.
    """

    def __init__(
        self,
        rules: PlanRules,
        by_place: Iterable[tuple[Array, Covariance]],
        factorise: Factorise,
    ) -> None:
        self.rules, self.within = rules, rules.within.toarray()
        self._across = for_products(rules.across)
        self.beneath = for_products(rules.across[:, rules.uppers :])
        self.groups = [Places(*own, rules.across, factorise) for own in by_place]
        self.name = f"conjugate gradients on {self.groups[0].factor.name} by period"
        turns = [_directions(self.within, group.places) for group in self.groups]
        self.turn, counts = np.vstack(turns), list(map(len, turns))
        self.reach = self.within @ self.turn.T
        spans = [slice(*ends) for ends in pairwise(np.cumsum([0, *counts]))]
        self._directions = list(zip(spans, self.groups, strict=True))
        ridges = np.column_stack([group.covariance.ridge[rules.uppers :] for group in self.groups])
        self.ridges = ridges.repeat(counts, axis=1)[..., None]
        variances = np.column_stack([group.variances for group in self.groups])
        grams = np.array([self.reach[:, span] @ self.reach[:, span].T for span in spans])
        self.inverses = np.linalg.inv(np.tensordot(variances, grams, 1))

    def solve(self, right: Array) -> Array:
        within, across = self.rules.parts(right)
        solved = in_parts(((g.places, g.factor.solve) for g in self.groups), across.copy())
        if not within.size:
            return solved.reshape(right.shape)
        uppers, shape = self.rules.uppers, within.shape
        pulled = self._pushed(times_across(self._across.T, times_within(self.turn, solved)))
        left = (within - times_within(self.reach, pulled[uppers:])).reshape(-1, shape[2])
        within = conjugate_gradients(self._product, self._guess, left, REDUCTION, MOST_ITERATIONS)
        forces = np.zeros_like(pulled)
        forces[uppers:] = times_within(self.reach.T, within.reshape(shape))
        gaps = times_across(self._across, self._pushed(forces))
        in_parts(((span, group.factor.solve) for span, group in self._directions), gaps)
        solved -= times_within(self.turn.T, gaps)
        return np.concatenate([within, solved.reshape(-1, shape[2])])

    def across_series(self, values: Array) -> Array:
        """The projection of series × places × columns, if only the series must add up."""
        gaps = times_across(self._across, values)
        solved = in_parts(((g.places, g.factor.solve) for g in self.groups), gaps)
        forces = times_across(self._across.T, solved)
        moves = in_parts(((g.places, g.covariance.apply) for g in self.groups), forces)
        return np.subtract(values, moves, out=moves)

    def pooled(self, gaps: Array) -> Array:
        """The upper series' part of the preconditioner, on bottom series × rules × columns."""
        sums = times_across(self.beneath, gaps)
        return times_across(self.beneath.T, self.inverses[: len(sums)] @ sums)

    def _pushed(self, forces: Array) -> Array:
        """Ω @ series × directions × columns, in place."""
        return in_parts(((span, g.covariance.apply) for span, g in self._directions), forces)

    def _product(self, multipliers: Array) -> Array:
        cube = multipliers.reshape(-1, len(self.within), multipliers.shape[1])
        forces = times_within(self.reach.T, cube)
        gaps = times_across(self.beneath, self.ridges * forces)
        in_parts(((span, group.local.solve) for span, group in self._directions), gaps)
        moved = times_across(self.beneath.T, gaps)
        np.subtract(forces, moved, out=moved)
        moved *= self.ridges
        for span, group in self._directions:
            if group.has_shared:
                moved[:, span] += group.shared_moves(forces[:, span])
        return times_within(self.reach, moved).reshape(multipliers.shape)

    def _guess(self, gaps: Array) -> Array:
        cube = gaps.reshape(-1, len(self.within), gaps.shape[1])
        return (self.inverses[self.rules.uppers :] @ cube + self.pooled(cube)).reshape(gaps.shape)


def _directions(rules: Array, places: Array | slice) -> Array:
    """Orthonormal rows that span the rules at some places, and are 0 at the others."""
    own = rules[:, places]
    if not own.any():
        return np.zeros((0, rules.shape[1]))
    _, sizes, right = np.linalg.svd(own, full_matrices=False)
    directions = np.zeros((np.count_nonzero(sizes > 1e-12 * sizes[0]), rules.shape[1]))
    directions[:, places] = right[: len(directions)]
    return directions
