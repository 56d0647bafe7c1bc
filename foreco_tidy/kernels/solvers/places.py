"""The constraints across series, for a covariance that links series only within one period."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import cached_property

import numpy as np

from foreco_tidy._memory import require_memory
from foreco_tidy.kernels.arrays import Array, Sparse, divide_or, squared
from foreco_tidy.kernels.covariance.low_rank import LowRank
from foreco_tidy.kernels.covariance.operator import Covariance
from foreco_tidy.kernels.solvers.factor import Factor
from foreco_tidy.kernels.solvers.woodbury import Woodbury

Factorise = Callable[[Sparse, Covariance], Factor]
LEAST_SHARE, HUGE = 1e-9, 100


class Places:
    """Those that share a `covariance` D + U Uᵀ of the series. Arrays are series × anything.

    Its reconciled covariance is that of D alone, which the `local` factor gives, plus A Aᵀ.
    """

    def __init__(
        self, places: Array, covariance: Covariance, across: Sparse, factorise: Factorise
    ) -> None:
        is_run = (np.diff(places) == 1).all()  # A slice is much quicker to read and to write.
        self.places = slice(places[0], places[-1] + 1) if is_run else places
        self.covariance, self._across = covariance, across
        self.variances = _narrowed(covariance.diagonal(), across)
        self.factor = self.local = factorise(across, Covariance(covariance.ridge))
        if covariance.low_rank_width:
            self.factor = Woodbury(self.local, across, covariance)

    @property
    def has_shared(self) -> bool:
        return self.factor is not self.local

    def shared_moves(self, forces: Array) -> Array:
        """A Aᵀ @ forces, for all series or for the bottom ones."""
        own, flat = self._shared[-len(forces) :], forces.reshape(len(forces), -1)
        return np.asarray(own @ (flat.T @ own).T).reshape(forces.shape)

    @cached_property
    def _shared(self) -> Array:
        factor, covariance = self.factor, self.covariance
        assert isinstance(factor, Woodbury)
        assert isinstance(covariance, LowRank)
        require_memory(
            3 * covariance.columns.size, "This covariance on a plan", "Use 'wlsv' instead."
        )
        moved = self._across.T @ factor.solved_update()
        moved *= -covariance.ridge[:, None] / covariance.scale
        moved += covariance.columns
        return np.asarray(moved @ (covariance.scale * factor.core.whitener.T))


def in_parts(parts: Iterable[tuple[Array | slice, Callable[[Array], Array]]], cube: Array) -> Array:
    """Apply each function to its part of the middle axis, in place."""
    for part, function in parts:
        if (own := cube[:, part]).size:
            cube[:, part] = function(own.reshape(len(own), -1)).reshape(own.shape)
    return cube


def _narrowed(variances: Array, across: Sparse) -> Array:
    """A cell without a forecast has a huge variance, but its total and siblings narrow it."""
    rules = squared(across)
    narrowed, cells = variances.copy(), rules.indices
    sums = (rules @ variances).repeat(np.diff(rules.indptr))
    others = divide_or(sums, rules.data) - variances[cells]
    np.minimum.at(narrowed, cells, np.maximum(others, LEAST_SHARE * variances[cells]))
    return np.where(variances > HUGE * narrowed, narrowed, variances)
