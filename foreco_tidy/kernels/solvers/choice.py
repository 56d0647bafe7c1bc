"""Which factor suits a covariance and its constraints."""

from __future__ import annotations

import numpy as np

from foreco_tidy._memory import require_memory
from foreco_tidy.kernels.arrays import Array, Sparse, batches, squared
from foreco_tidy.kernels.covariance.low_rank import LowRank
from foreco_tidy.kernels.covariance.operator import Covariance
from foreco_tidy.kernels.covariance.order_blocks import OrderBlocks
from foreco_tidy.kernels.solvers.conjugate_gradients import IterativeFactor
from foreco_tidy.kernels.solvers.dense_factor import DenseFactor
from foreco_tidy.kernels.solvers.factor import Factor
from foreco_tidy.kernels.solvers.mode_factor import ModeFactor
from foreco_tidy.kernels.solvers.plan_factor import PlanFactor
from foreco_tidy.kernels.solvers.series_factor import SeriesFactor
from foreco_tidy.kernels.solvers.sparse_factor import SparseFactor
from foreco_tidy.kernels.solvers.woodbury import Woodbury
from foreco_tidy.kernels.structure import Plan, Structure
from foreco_tidy.kernels.structure.modes import modes_of
from foreco_tidy.kernels.structure.plan_rules import PlanRules

LARGEST_DENSE = 400
"""Up to so many constraints, dense algebra is the quickest."""

LARGEST_DENSE_MATRIX = 10_000
"""Up to so many entries, the overhead of sparse products exceeds what they save."""

LARGEST_GENERAL = 10_000
"""Beyond so many cross-sectional rows in a cycle, a general cross-temporal factor fills in."""

LARGEST_BLOCK = 400
"""A series with more cells in a cycle is cheaper in a sparse factor than in a dense one."""

SMALLEST_LOCAL_SHARE = 1e-7
"""With a weaker local part, Woodbury's identity would lose too many digits."""

LARGEST_NESTED_RATIO = 1e5
"""The variances of finer totals cancel from a nested constraint, and take its digits with them."""


def sparsest(structure: Structure, covariance: Covariance) -> Structure:
    """The structure with nested constraints, if it has them and they keep enough digits."""
    if structure.nested is None:
        return structure
    series, local = structure.series, covariance.local_diagonal()
    finest = local.reshape(series.size, -1)[:, -structure.temporal.periods :]
    flat = finest[: series.upper_count] + series.agg_mat @ finest[series.upper_count :]
    nested = squared(structure.nested.across) @ finest
    return structure.nested if (nested <= LARGEST_NESTED_RATIO * flat).all() else structure


def factorise(
    matrix: Sparse,
    covariance: Covariance,
    ridge_share: Array | float,
    structure: Structure | None = None,
) -> Factor:
    """Factor K = matrix Ω matrixᵀ. Pass `structure` if `matrix` is just its constraints."""
    if matrix.shape[0] > LARGEST_DENSE and (
        by_mode := _by_mode(structure, covariance, ridge_share)
    ):
        return by_mode
    width = covariance.low_rank_width
    by_series = _by_series(structure, covariance, float(np.max(ridge_share)))
    is_exact = covariance.splits_exactly and (by_series is None or by_series.is_exact)
    if by_series is not None and is_exact and width is None:
        return by_series
    ridge = ridge_share * (squared(matrix) @ covariance.diagonal())
    is_small = by_series is None and matrix.shape[0] <= LARGEST_DENSE
    if is_small or _too_wide(matrix, covariance, width):
        return DenseFactor(dense_sandwich(matrix, covariance), ridge)
    factor: Factor = by_series or SparseFactor(covariance.local_sandwich(matrix), ridge)
    if width is not None:
        factor = Woodbury(factor, matrix, covariance)
    return factor if is_exact else _iterated(matrix, covariance, ridge, factor)


def fills_in(structure: Structure | None) -> bool:
    """Whether a general factor of its constraints would fill in."""
    return structure is not None and structure.crossed_rows > LARGEST_GENERAL


def is_large_plan(structure: Structure | None) -> bool:
    if structure is None or not isinstance(structure.temporal, Plan):
        return False
    return structure.series.upper_count > 0 and fills_in(structure)


def plan_factor(structure: Structure, covariance: Covariance, share: float) -> PlanFactor | None:
    """For a plan with upper and bottom series, if its covariance links no periods."""
    series, plan = structure.series, structure.temporal
    if not isinstance(plan, Plan) or not series.upper_count:
        return None
    by_place = covariance.by_place(plan.size)
    if by_place is None or any(lacks_local_part(own) for _, own in by_place):
        return None
    rules = PlanRules(plan.cons_mat, series.cons_mat)
    return PlanFactor(rules, by_place, lambda c, own: factorise(c, own, share))


def _iterated(matrix: Sparse, covariance: Covariance, ridge: Array, near: Factor) -> Factor:
    transposed = matrix.T.tocsr()

    def apply(vectors: Array) -> Array:
        return matrix @ covariance.apply(transposed @ vectors) + ridge[:, None] * vectors

    return IterativeFactor(apply, near)


def dense_sandwich(matrix: Sparse, covariance: Covariance) -> Array:
    rows = matrix.shape[0]
    require_memory(
        5 * rows**2,
        f"This covariance on {rows:,} constraints",
        "Use 'shr' or a diagonal covariance, which stay sparse.",
    )
    if rows * covariance.size <= LARGEST_DENSE_MATRIX:
        dense = matrix.toarray()
        return dense @ covariance.apply(dense.T)
    if not covariance.splits_exactly:
        parts = (matrix[part].T.toarray() for part in batches(rows, covariance.size))
        return np.hstack([matrix @ covariance.apply(part) for part in parts])
    sandwich = covariance.local_sandwich(matrix).toarray()
    if covariance.low_rank_width is not None:
        update = covariance.low_rank_under(matrix)
        sandwich += update @ update.T
    return sandwich


def lacks_local_part(covariance: Covariance) -> bool:
    return bool((covariance.local_diagonal() < SMALLEST_LOCAL_SHARE * covariance.diagonal()).any())


def _too_wide(matrix: Sparse, covariance: Covariance, width: int | None) -> bool:
    """Whether the low-rank term is no mere update of a sparse factor."""
    return width is not None and (width >= matrix.shape[0] or lacks_local_part(covariance))


def parts_by_order(structure: Structure, covariance: Covariance) -> dict[int, LowRank] | None:
    """The covariance of each order, if the problem can be split by temporal mode."""
    if not isinstance(covariance, OrderBlocks) or covariance.temporal != structure.temporal:
        return None
    if structure.series.is_unrelated or structure.temporal.size > LARGEST_BLOCK:
        return None
    parts = covariance.whole_parts()
    if parts is None or any(lacks_local_part(p) or not p.ridge.all() for p in parts.values()):
        return None
    return parts


def _by_mode(
    structure: Structure | None, covariance: Covariance, ridge_share: Array | float
) -> ModeFactor | None:
    if structure is None or isinstance(structure.temporal, Plan):  # Its finest order has gaps.
        return None
    if (parts := parts_by_order(structure, covariance)) is None:
        return None
    modes, share = modes_of(structure.temporal), float(np.max(ridge_share))
    if any(mode.dimensions > 1 for mode in modes):
        return None
    return ModeFactor(structure, modes, parts, lambda rules, one: factorise(rules, one, share))


def _by_series(
    structure: Structure | None, covariance: Covariance, ridge_share: float
) -> SeriesFactor | None:
    if structure is None or structure.temporal.size == 1 or lacks_local_part(covariance):
        return None
    across = structure.series.cons_mat.shape[0] * structure.temporal.periods
    if across and isinstance(structure.temporal, Plan):
        return None
    if 0 < across <= LARGEST_GENERAL or structure.temporal.size > LARGEST_BLOCK:
        return None
    blocks = covariance.local_blocks(structure.temporal.size)
    if blocks is None:
        return None
    width = structure.temporal.size if across else structure.temporal.cons_mat.shape[0]
    require_memory(
        (3 if across else 1) * structure.series.size * width**2,
        "A factor for each series",
        "Use fewer orders, or reconcile the series in parts.",
    )
    return SeriesFactor(structure, blocks, ridge_share)
