"""The constraints of a plan with bottom series, as products that form no matrix.

A large hierarchy on a year of days, weeks and months would have 10⁸ entries in its matrices.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from foreco_tidy.kernels.arrays import Array, Sparse, selection, squared
from foreco_tidy.kernels.kronecker import kronecker, times_kronecker, times_within
from foreco_tidy.kernels.structure.constraints import Constraints
from foreco_tidy.kernels.structure.cross_section import CrossSection
from foreco_tidy.kernels.structure.plan import Plan


@dataclass(frozen=True, eq=False)
class PlanRules:
    """C: the rules `within` each bottom series, and then those `across` series at each place."""

    within: Sparse
    across: Sparse
    is_transposed: bool = False

    @property
    def uppers(self) -> int:
        return int(self.across.shape[0])

    @property
    def split(self) -> int:
        """The number of rules within series."""
        return int((self.across.shape[1] - self.uppers) * self.within.shape[0])

    @property
    def T(self) -> PlanRules:
        return replace(self, is_transposed=not self.is_transposed)

    def __abs__(self) -> PlanRules:
        return replace(self, within=abs(self.within), across=abs(self.across))

    def __matmul__(self, values: Array) -> Array:
        series, columns = self.across.shape[1], values.shape[1]
        if self.is_transposed:
            within, across = self.parts(values)
            cube = (self.across.T @ across.reshape(self.uppers, -1)).reshape(series, -1, columns)
            cube[self.uppers :] += times_within(self.within.T, within)
            return np.asarray(cube.reshape(-1, columns))
        cube = values.reshape(series, -1, columns)
        within = times_within(self.within, cube[self.uppers :])
        across = self.across @ cube.reshape(series, -1)
        return np.concatenate([within.reshape(-1, columns), across.reshape(-1, columns)])

    def parts(self, multipliers: Array) -> tuple[Array, Array]:
        """Bottom series × rules × columns, and upper series × places × columns."""
        shape = self.across.shape[1] - self.uppers, self.within.shape[0], multipliers.shape[1]
        within, across = multipliers[: self.split], multipliers[self.split :]
        return within.reshape(shape), across.reshape(self.uppers, -1, shape[2])

    def matrix(self) -> Sparse:
        series = self.across.shape[1]
        within = kronecker(selection(np.arange(self.uppers, series), series), self.within)
        across = kronecker(self.across, sparse.eye_array(self.within.shape[1]))
        return sparse.vstack([within, across], format="csr")


class PlanConstraints(Constraints):
    """Its matrices are made only for those who ask, as limits do."""

    def __init__(
        self,
        series: CrossSection,
        plan: Plan,
        free: Array,
        describe: Callable[[Array], str],
        summed: Callable[[Array], Array],
    ) -> None:
        self.rules = PlanRules(plan.cons_mat, series.cons_mat)
        self._factors = series.summing, plan.summing
        vars(self).update(free=free, describe=describe, summed=summed)

    @cached_property
    def matrix(self) -> Sparse:  # type: ignore[override]
        return _sorted(self.rules.matrix())

    @cached_property
    def summing(self) -> Sparse:  # type: ignore[override]
        return _sorted(kronecker(*self._factors))

    @property
    def has_sums(self) -> bool:
        return True

    @property
    def size(self) -> int:
        return int(self._factors[0].shape[0] * self._factors[1].shape[0])

    def variances_beneath(self, variances: Array) -> Array:
        across, within = map(squared, self._factors)
        return times_kronecker(across, within, variances[self.free, None]).ravel()


def _sorted(matrix: Sparse) -> Sparse:
    matrix.sum_duplicates()
    return matrix
