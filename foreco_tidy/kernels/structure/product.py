"""Series × periods: the one structure of which all three frameworks are cases."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from foreco_tidy.errors import examples
from foreco_tidy.kernels.arrays import Array, Sparse, selection
from foreco_tidy.kernels.kronecker import kronecker, repeated_block, times_kronecker
from foreco_tidy.kernels.structure.constraints import Constraints
from foreco_tidy.kernels.structure.cross_section import CrossSection
from foreco_tidy.kernels.structure.nesting import Nesting
from foreco_tidy.kernels.structure.plan import Plan
from foreco_tidy.kernels.structure.plan_rules import PlanConstraints
from foreco_tidy.kernels.structure.temporal import Temporal

LARGEST_SUMMING = 50_000
"""With more entries, adding up over time and then over series beats one product."""

LARGEST_FLAT = 50_000
"""With more entries in the constraints across series, it pays to find how they nest."""

MANY_CROSSED_ROWS = 8000
"""Beyond so many `crossed_rows`, OSQP and the general way to deviations can take minutes."""


@dataclass(frozen=True, eq=False)
class Structure:
    """The cells of one cycle: series by series, and within each from the largest order down."""

    series: CrossSection
    temporal: Temporal

    @property
    def size(self) -> int:
        return self.series.size * self.temporal.size

    @property
    def framework(self) -> str:
        if self.series.is_unrelated:
            return "temporal"
        return "cross-sectional" if self.temporal.size == 1 else "cross-temporal"

    @property
    def blocks(self) -> int:
        """How many separate problems a cycle holds: in the temporal framework, one per series."""
        return self.series.size if self.series.is_unrelated else 1

    @property
    def crossed_rows(self) -> int:
        """The constraints across series at all orders. With many, a general factor fills in."""
        return self.series.cons_mat.shape[0] * self.temporal.size * (self.temporal.size > 1)

    @property
    def bottom_rows(self) -> Array:
        return np.arange(self.series.upper_count, self.series.size)

    @cached_property
    def free(self) -> Array:
        """The cells from which all others follow: the bottom series' finest periods."""
        return (self.bottom_rows[:, None] * self.temporal.size + self.temporal.free).ravel()

    def cells(self, rows: Array, order: int) -> Array:
        """The cells of some series at one order."""
        span = self.temporal.spans[order]
        return (rows[:, None] * self.temporal.size + np.arange(span.start, span.stop)).ravel()

    def by_series(self, values: Array) -> Array:
        """Cells × columns as series × a series' cells × columns."""
        return values.reshape(self.series.size, self.temporal.size, -1)

    @cached_property
    def summing(self) -> Sparse:
        if self.temporal.size == 1:
            return self.series.summing
        if self.series.is_unrelated:
            return repeated_block(self.temporal.summing, self.series.size)
        return kronecker(self.series.summing, self.temporal.summing)

    def summed(self, free: Array) -> Array:
        """`summing @ free`, without that matrix."""
        return times_kronecker(self.series.summing, self.temporal.summing, free)

    @cached_property
    def constraints(self) -> Constraints:
        if self.series.agg_mat is None:
            return Constraints(self._matrix(), np.arange(self.size), None, self.describe)
        if isinstance(self.temporal, Plan) and self.series.upper_count:
            return PlanConstraints(
                self.series, self.temporal, self.free, self.describe, self.summed
            )
        by_factors = self.temporal.size > 1 and self.summing.nnz > LARGEST_SUMMING
        summed = self.summed if by_factors and self.series.upper_count else None
        return Constraints(
            self._matrix(), self.free, self.summing, self.describe, self.blocks, summed
        )

    @property
    def across(self) -> Sparse:
        """The constraints across series, as they enter `constraints`."""
        return self.series.cons_mat

    @cached_property
    def nested(self) -> Structure | None:
        """The same structure with sparser constraints, if it is large and has such."""
        if self.across.nnz * self.temporal.periods <= LARGEST_FLAT or not self.series.nesting:
            return None
        if isinstance(self.temporal, Plan):
            return None
        return _Nested(self.series, self.temporal, self.series.nesting, self.constraints)

    def _matrix(self) -> Sparse:
        """The temporal constraints of all series, then the cross-sectional ones that they leave."""
        if self.temporal.size == 1:
            return self.across
        within = repeated_block(self.temporal.cons_mat, self.series.size)
        if self.series.is_unrelated:
            return within
        finest = selection(self.temporal.free, self.temporal.size)
        return sparse.vstack([within, kronecker(self.across, finest)], format="csr")

    def incoherence(self, values: Array) -> tuple[Array, Array]:
        """How far the cross-sectional and the temporal constraints are missed, at all orders."""
        cube = self.by_series(values)
        across = self.series.cons_mat @ cube.reshape(len(cube), -1)
        within = self.temporal.cons_mat @ cube.transpose(1, 0, 2).reshape(cube.shape[1], -1)
        return (
            across.reshape(len(across), *cube.shape[1:]),
            within.reshape(len(within), len(cube), cube.shape[2]).transpose(1, 0, 2),
        )

    def describe(self, cells: Array) -> str:
        return examples(map(self._cell_name, cells), len(cells))

    def describe_series(self, cells: Array) -> str:
        rows = np.unique(cells // self.temporal.size)
        return examples((self.series.name_of(int(row)) for row in rows), len(rows))

    def _cell_name(self, cell: int) -> str:
        row, place = divmod(int(cell), self.temporal.size)
        if self.temporal.size == 1:
            return self.series.name_of(row)
        return f"{self.series.name_of(row)} ({self.temporal.name_of(place)})"


@dataclass(frozen=True, eq=False)
class _Nested(Structure):
    nesting: Nesting
    flat: Constraints

    @property
    def across(self) -> Sparse:
        return self.nesting.rules

    @cached_property
    def constraints(self) -> Constraints:
        sums = self.nesting.sums if self.temporal.size == 1 else None
        return replace(self.flat, matrix=self._matrix(), upper_summed=sums)
