"""From a name and residuals to a covariance operator."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from foreco_tidy._memory import require_memory
from foreco_tidy.errors import InputError, warn
from foreco_tidy.kernels.arrays import Array, batches
from foreco_tidy.kernels.covariance import catalogue
from foreco_tidy.kernels.covariance.dependence import Correlations
from foreco_tidy.kernels.covariance.eigenvalue import smallest_eigenvalue
from foreco_tidy.kernels.covariance.explicit import from_matrix
from foreco_tidy.kernels.covariance.low_rank import LowRank
from foreco_tidy.kernels.covariance.mapped import Mapped
from foreco_tidy.kernels.covariance.moments import Moments
from foreco_tidy.kernels.covariance.operator import Covariance, too_few_residuals
from foreco_tidy.kernels.covariance.order_blocks import OrderBlocks
from foreco_tidy.kernels.covariance.series_blocks import SeriesBlocks
from foreco_tidy.kernels.kronecker import kronecker
from foreco_tidy.kernels.structure import Plan, Structure


@dataclass(frozen=True, eq=False)
class Estimator:
    """A choice of covariance: a name or a matrix, with the options of its estimation.

    `overlap` is how many consecutive cycles of residuals share their shocks, as the errors of
    overlapping validation windows do. The shrinkage counts such a run as one observation.
    If it `allows_gaps`, cells may lack residuals, as they may lack forecasts.
    """

    covariance: Any = "ols"
    centered: bool = False
    shrink_function: Callable[[Array], Any] | None = None
    ridge: float | None = None
    overlap: int = 1
    allows_gaps: bool = False

    def __post_init__(self) -> None:
        name = self.covariance if isinstance(self.covariance, str) else ""
        if isinstance(self.covariance, str):
            catalogue.require_known(name)
        if self.shrink_function is not None and not (
            callable(self.shrink_function) and name.endswith("shr")
        ):
            raise InputError(
                "A shrinkage function must be a function from residuals to a covariance, and "
                "replaces shr. Use it with 'shr' or another covariance whose name ends so."
            )
        if self.ridge is not None and (
            name not in catalogue.AGGREGATED or not 0 < self.ridge < np.inf
        ):
            raise InputError(
                f"A ridge must be positive, and applies to {', '.join(catalogue.AGGREGATED)} only."
            )

    def with_covariance(self, covariance: Any) -> Estimator:
        """Another covariance, under those of the options that apply to it."""
        name = covariance if isinstance(covariance, str) else ""
        function = self.shrink_function if name.endswith("shr") else None
        ridge = self.ridge if name in catalogue.AGGREGATED else None
        return replace(self, covariance=covariance, shrink_function=function, ridge=ridge)

    def estimate(self, structure: Structure, residuals: Array | None) -> Covariance:
        """Ω of one cycle's cells, from `residuals` (cells × cycles, NaN in gaps).

        For a plan they are (series · orders) × periods.
        """
        if not isinstance(self.covariance, str):
            return _given(self.covariance, structure)
        is_plan = isinstance(structure.temporal, Plan)
        resolve = catalogue.resolve_for_plan if is_plan else catalogue.resolve
        name = resolve(self.covariance, structure.framework)
        if name in catalogue.WITHOUT_RESIDUALS:
            return Covariance(_structural_variances(name, structure))
        if residuals is None:
            raise InputError(
                f"The covariance {self.covariance!r} is estimated from residuals, and none were "
                "given. Pass them, or use 'ols' or 'str', which need none."
            )
        if name not in catalogue.AUTOREGRESSIVE and not is_plan:
            residuals = _without_empty_cycles(residuals)
        sample = _Sample(self, structure, residuals)
        covariance = sample.build(name)
        if self.allows_gaps:
            covariance = replace(
                covariance, unestimated=sample.unseen & (covariance.diagonal() == 0)
            )
        _warn_of_constants(covariance, structure)
        return covariance


@dataclass(frozen=True, eq=False)
class _Sample:
    """The estimators that use residuals."""

    options: Estimator
    structure: Structure
    residuals: Array

    def build(self, name: str) -> Covariance:
        if name in ("wlsh", "wlsv"):
            return Covariance(self._cell_variances() if name == "wlsh" else self._order_variances())
        if name in catalogue.AUTOREGRESSIVE:
            return self._autoregressive(name)
        if name == "acov":
            return self._within_orders()
        if name == "oasd":
            return self._joint(name, self.residuals, np.arange(self.structure.size))
        scope, kind = name[:-3], name[-3:]
        if scope == "":
            return self._joint(kind, self.residuals, np.arange(self.structure.size))
        if scope == "S":
            return self._within_series(kind)
        return self._across_series(kind) if scope == "bd" else self._aggregated(scope, kind)

    @property
    def unseen(self) -> Array:
        """A mask of the cells with too few residuals of their own."""
        lacking, temporal = (
            (~np.isnan(self.residuals)).sum(axis=1) <= self.options.centered,
            self.structure.temporal,
        )
        if isinstance(temporal, Plan):
            return lacking.reshape(-1, len(temporal.orders)).repeat(temporal.counts, axis=1).ravel()
        return np.asarray(lacking)

    def _of_order(self, order: int) -> Array:
        """Series × positions × cycles."""
        temporal, count = self.structure.temporal, self.structure.series.size
        if isinstance(temporal, Plan):
            by_order = self.residuals.reshape(count, len(temporal.orders), 1, -1)
            own = by_order[:, temporal.orders.index(order), 0]
            length = np.flatnonzero(~np.isnan(np.fmax.reduce(own, axis=0))).max(initial=0) + 1
            return own[:, None, :length]
        return self.structure.by_series(self.residuals)[:, temporal.spans[order]]

    def _moments(self, residuals: Array, cells: Array) -> Moments:
        """The moments of residuals whose variables are `cells`; each must have enough values."""
        centered = self.options.centered
        moments = Moments(residuals, centered, own_length=self.structure.series.is_unrelated)
        lacking = cells[moments.counts.ravel() <= centered]
        if lacking.size and not self.options.allows_gaps:
            amount = "fewer than two residuals" if centered else "no residuals"
            raise too_few_residuals(self.structure, lacking, amount)
        return moments

    def _order_sample(self, order: int) -> tuple[Array, Array]:
        """All residuals of one order as series × periods, and a cell to name each row by."""
        temporal = self.structure.temporal
        cells = np.arange(temporal.spans[order].start, self.structure.size, temporal.size)
        in_time_order = self._of_order(order).transpose(0, 2, 1).reshape(len(cells), -1)
        return _without_empty_cycles(in_time_order), cells

    def _cell_variances(self) -> Array:
        return self._moments(self.residuals, np.arange(self.structure.size)).variances

    def _order_variances(self) -> Array:
        temporal = self.structure.temporal
        variances = np.empty((self.structure.series.size, temporal.size))
        for order, span in temporal.spans.items():
            part = self._of_order(order)
            cells = np.arange(span.start, self.structure.size, temporal.size)
            moments = self._moments(part.reshape(len(part), -1), cells)
            variances[:, span] = moments.variances[:, None]
        return variances.ravel()

    def _joint(self, kind: str, residuals: Array, cells: Array) -> Covariance:
        moments = self._moments(residuals, cells)
        if kind == "shr" and self.options.shrink_function is not None:
            return self._user_shrunk(moments.completed())
        require_memory(
            1.5 * residuals.size,  # The scaled residuals, and the solver's products with them.
            f"The covariance {kind!r} of {len(cells):,} cells",
            "Give a shorter history, or use a covariance of variances alone, such as 'wlsv'.",
        )
        if kind == "sam":
            return LowRank(np.zeros(len(cells)), moments.factor())
        intensity = float(self._shrinkage(moments) if kind == "shr" else moments.oracle_shrinkage())
        ridge = intensity * moments.variances
        return LowRank(ridge, *moments.factor_and_scale(1 - intensity), shrinkage=intensity)

    def _shrinkage(self, moments: Moments) -> Array:
        if self.options.overlap == 1:
            return moments.shrinkage()
        periods, cycles = moments.residuals.shape[-1], self.residuals.shape[1]
        blocks = np.arange(periods) * cycles // periods // self.options.overlap
        return Correlations.of(moments.deviations).shrinkage(blocks)

    def _user_shrunk(self, residuals: Array) -> Covariance:
        assert self.options.shrink_function is not None
        size = len(residuals)
        require_memory(
            6 * size**2, "A shrinkage function's matrix", "The built-in 'shr' forms none."
        )
        matrix = self.options.shrink_function(residuals.T)
        return from_matrix(matrix, size, "The result of the shrinkage function")

    def _empty_blocks(self) -> Array:
        shape = (self.structure.series.size, *[self.structure.temporal.size] * 2)
        require_memory(3 * np.prod(shape, dtype=float), "A block per series", "Use 'wlsv' instead.")
        return np.zeros(shape)

    def _within_series(self, kind: str) -> Covariance:
        cube, blocks = self.structure.by_series(self.residuals), self._empty_blocks()
        count, size, cycles = cube.shape
        self._cell_variances()  # Names every series that lacks residuals, not one batch of them.
        ridge, intensities = np.zeros((count, size)), np.zeros(count)
        custom = self.options.shrink_function is not None
        for rows in batches(count, size * max(size, cycles)):
            moments = self._moments(cube[rows], np.arange(rows.start * size, rows.stop * size))
            if custom:
                blocks[rows] = [np.asarray(self._user_shrunk(one)) for one in moments.completed()]
                continue
            if kind == "shr":
                intensities[rows] = self._shrinkage(moments)
            factor = moments.factor(1 - intensities[rows])
            blocks[rows] = factor @ factor.swapaxes(1, 2)
            ridge[rows] = intensities[rows, None] * moments.variances
        shrinkage = intensities if kind == "shr" and not custom else None
        rank = size if custom else min(size, cycles)
        return SeriesBlocks(ridge.ravel(), blocks, rank, shrinkage=shrinkage)

    def _within_orders(self) -> Covariance:
        blocks, rank = self._empty_blocks(), 0
        factor = self.structure.by_series(
            self._moments(self.residuals, np.arange(self.structure.size)).factor()
        )
        for span in self.structure.temporal.spans.values():
            blocks[:, span, span] = factor[:, span] @ factor[:, span].swapaxes(1, 2)
            rank += min(factor[:, span].shape[1:])
        return SeriesBlocks(np.zeros(self.structure.size), blocks, rank)

    def _autoregressive(self, name: str) -> Covariance:
        temporal, blocks = self.structure.temporal, self._empty_blocks()
        for order, span in temporal.spans.items():
            # Empty periods stay in, or their neighbours would pass for consecutive.
            sample = temporal.in_time_order(self.residuals, order)
            self._moments(sample, np.arange(span.start, self.structure.size, temporal.size))
            rho = Moments(sample, centered=True).autocorrelation()
            positions = temporal.cell_positions[span]
            blocks[:, span, span] = rho[:, None, None] ** np.abs(positions[:, None] - positions)
        if name == "strar1":
            variances = _structural_variances("str", self.structure)
        else:
            variances = self._order_variances() if name == "sar1" else self._cell_variances()
        scales = self.structure.by_series(np.sqrt(variances))
        blocks *= scales * scales.swapaxes(1, 2)
        return SeriesBlocks(np.zeros(self.structure.size), blocks, temporal.size)

    def _across_series(self, kind: str) -> Covariance:
        temporal = self.structure.temporal
        parts = {order: self._joint(kind, *self._order_sample(order)) for order in temporal.orders}
        shrinkage = {k: part.shrinkage for k, part in parts.items() if part.shrinkage is not None}
        return OrderBlocks(
            np.zeros(self.structure.size), temporal, parts, shrinkage=shrinkage or None
        )

    def _aggregated(self, scope: str, kind: str) -> Covariance:
        """From the bottom series (b), the highest frequency (h) or both, aggregated."""
        series, temporal = self.structure.series, self.structure.temporal
        if "b" in scope:
            series.require_bottom(f"The covariance '{scope}{kind}'")
        across = series.summing if "b" in scope else sparse.eye_array(series.size)
        within = temporal.summing if "h" in scope else sparse.eye_array(temporal.size)
        all_cells = np.arange(self.structure.size).reshape(series.size, temporal.size)
        cells = all_cells[-across.shape[1] :, -within.shape[1] :].ravel()
        mapping, inner = kronecker(across, within), self._joint(kind, self.residuals[cells], cells)
        ridge = self.options.ridge or smallest_eigenvalue(across, within, inner, cells)
        return Mapped(
            np.full(self.structure.size, float(ridge)), mapping, inner, shrinkage=inner.shrinkage
        )


def _given(matrix: Any, structure: Structure) -> Covariance:
    """A user's matrix. In the temporal framework, one series' matrix may serve all."""
    size = structure.temporal.size
    if structure.blocks > 1 and np.shape(matrix) == (size, size):
        block = np.asarray(from_matrix(matrix, size, "The covariance matrix"))
        blocks = np.broadcast_to(block, (structure.blocks, size, size))
        return SeriesBlocks(np.zeros(structure.size), blocks, size)
    covariance = from_matrix(matrix, structure.size, "The covariance matrix")
    if structure.blocks > 1 and not covariance.is_diagonal:
        return _split_by_series(np.asarray(covariance), structure)
    return covariance


def _split_by_series(matrix: Array, structure: Structure) -> Covariance:
    count, size = structure.blocks, structure.temporal.size
    blocks = np.einsum("iaib->iab", matrix.reshape(count, size, count, size)).copy()
    if np.count_nonzero(blocks) != np.count_nonzero(matrix):
        raise InputError(
            "Without a hierarchy each series is reconciled on its own, so the covariance matrix "
            "cannot link different series. Set those entries to 0."
        )
    return SeriesBlocks(np.zeros(structure.size), blocks, size)


def _structural_variances(name: str, structure: Structure) -> Array:
    across, within = np.ones(structure.series.size), np.ones(structure.temporal.size)
    if name in ("str", "csstr"):
        structure.series.require_bottom(f"The covariance {name!r}")
        across = abs(structure.series.summing).sum(axis=1)
    if name in ("str", "testr"):
        within = structure.temporal.weights
    return np.outer(across, within).ravel()


def _without_empty_cycles(residuals: Array) -> Array:
    """A period in which nothing was observed counts the same as one that is not listed."""
    suspects = np.flatnonzero(np.isnan(residuals[0]))
    empty = suspects[np.isnan(residuals[:, suspects]).all(axis=0)]
    return np.delete(residuals, empty, axis=1) if empty.size else residuals


def _warn_of_constants(covariance: Covariance, structure: Structure) -> None:
    is_estimated = True if covariance.unestimated is None else ~covariance.unestimated
    if (constant := np.flatnonzero((covariance.diagonal() == 0) & is_estimated)).size:
        warn(
            f"The residuals of {structure.describe_series(constant)} have no variance. Those "
            "forecasts are taken as all but certain, and move only where the constraints leave "
            "no choice. If they are not certain, use the covariance 'str'."
        )
