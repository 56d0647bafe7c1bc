"""The diagonal of M Σ Mᵀ, without a cells × cells matrix."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import TypeVar

import numpy as np
from scipy import sparse

from foreco_tidy._memory import require_memory
from foreco_tidy._progress import awaited, progress
from foreco_tidy.errors import Option
from foreco_tidy.kernels.arrays import Array, Sparse, batches, row_dots, unit_columns
from foreco_tidy.kernels.covariance.low_rank import LowRank
from foreco_tidy.kernels.covariance.operator import Covariance
from foreco_tidy.kernels.crossed_variances import CrossedVariances, keeps_digits
from foreco_tidy.kernels.mode_variances import (
    DenseModes,
    Pooled,
    blocked_variances,
    pooled_variances,
)
from foreco_tidy.kernels.plan_variances import check_general_factor, product_factors
from foreco_tidy.kernels.solvers.choice import SMALLEST_LOCAL_SHARE, dense_sandwich
from foreco_tidy.kernels.solvers.dense_factor import DenseFactor
from foreco_tidy.kernels.solvers.mode_factor import ModeFactor
from foreco_tidy.kernels.solvers.projector import Projector
from foreco_tidy.kernels.solvers.sparse_factor import SparseFactor
from foreco_tidy.kernels.structure import Plan, Structure, Temporal
from foreco_tidy.kernels.structure.product import MANY_CROSSED_ROWS

T = TypeVar("T")

LARGEST_JOINT = 600
CHEAPER = (
    "Use fewer orders, a diagonal covariance, or draws from ",
    Option.function("bootstrap", "reconcile --draws"),
    ".",
)


def joint_blocks(projector: Projector, base: Covariance) -> Array:
    """M Σ Mᵀ in full, as independent blocks × cells × cells."""
    blocks = projector.constraints.blocks
    size = base.size // blocks
    require_memory(
        4 * base.size * size,
        f"The joint covariance of {size:,} cells",
        "Standard deviations and draws do not need it.",
    )
    half = projector.project(base.apply(unit_columns(np.arange(size), size, blocks)))
    turned = half.reshape(blocks, size, size).swapaxes(1, 2).reshape(-1, size)
    joint = projector.project(turned).reshape(blocks, size, size)
    return (joint + joint.swapaxes(1, 2)) / 2


class MarginalVariances:
    """Writes M as a sparse matrix less a low-rank one, whose row norms are cheap.

    With Ω = L + U Uᵀ and W = H C, the whitened constraints of the local part L, the projection
    under L is M₀ = I − L WᵀW. Most rows of W touch few cells, and keep WᵀW sparse; the rows of
    the large totals join the low-rank part, as does U by Woodbury's identity.
    """

    def __init__(self, projector: Projector) -> None:
        self._projector, self._size = projector, projector.constraints.size

    def under(self, base: Covariance, same: bool) -> Array:
        """The variances for base covariance Σ. `same` says that Σ is the projector's Ω."""
        if (
            self._size // self._projector.constraints.blocks <= LARGEST_JOINT
            or self._projector.constraints.blocks > 1
        ):
            variances = np.einsum("bii->bi", joint_blocks(self._projector, base)).ravel()
        elif same and (pooled := self._pooled_orders()):
            variances = self._of_pooled_orders(pooled)
        elif (of_parts := self._of_parts(base, same)) is not None:
            variances = of_parts
        elif self._is_wide(base) and (modes := self._dense_modes) is not None:
            variances = modes.of_own_covariance() if same else modes.of_other_covariance(base)
        elif same and self._has_local_part:
            variances = self._of_own_covariance()
        else:
            variances = self._of_other_covariance(base)
        return np.maximum(variances, 0.0)

    def _pooled_orders(self) -> list[Pooled] | None:
        factor, structure = self._projector.factor, self._projector.structure
        if isinstance(factor, ModeFactor):
            return list(zip(factor.modes, factor.pooled, strict=True))
        if structure is None or self._projector.pinned.size:
            return None
        return pooled_variances(structure, self._projector.covariance)

    def _of_pooled_orders(self, modes: list[Pooled]) -> Array:
        """Each mode is a cross-sectional problem, and the modes are independent."""
        structure = self._projector.structure
        assert structure is not None
        variances = np.zeros((structure.series.size, structure.temporal.size))
        for mode, pooled in progress(modes, "Modes"):
            own = self._across(pooled).under(pooled, same=True)
            reach = structure.temporal.summing @ mode.basis[..., 0]
            variances += np.outer(own, row_dots(reach, reach))
        return variances.ravel()

    def _of_parts(self, base: Covariance, same: bool) -> Array | None:
        """The ways around a general factor, for a plan or for many series at several orders."""
        structure, covariance = self._projector.structure, self._projector.covariance
        if not structure or self._projector.pinned.size:
            return None
        is_plan = isinstance(structure.temporal, Plan)
        if not is_plan and structure.crossed_rows <= MANY_CROSSED_ROWS:
            return None
        factors = product_factors(structure, covariance)
        if factors and (by_place := base.by_place(structure.temporal.size)):
            return self._of_product(*factors, by_place)
        if is_plan:
            return blocked_variances(structure, covariance) if same else None
        if factors and isinstance(base, LowRank):
            moved = self._projector.project(base.factor)
            return self.under(Covariance(base.ridge), same=False) + row_dots(moved, moved)
        if not (same or keeps_digits(structure, covariance, base)):
            return None
        if (crossed := self._crossed) is None:
            return None
        return crossed.of_own_covariance() if same else crossed.of_other_covariance(base)

    @cached_property
    def _crossed(self) -> CrossedVariances | None:
        assert self._projector.structure is not None
        return CrossedVariances.of(self._projector.structure, self._projector.covariance)

    def _of_product(
        self, across: Array, within: Array, by_place: list[tuple[Array, Covariance]]
    ) -> Array:
        marginal = self._across(Covariance(across))
        variances = np.zeros((len(across), len(within)))
        for places, part in progress(by_place, "Standard deviations"):
            reach = within[:, places]
            variances += np.outer(marginal.under(part, same=False), row_dots(reach, reach))
        return variances.ravel()

    def _across(self, covariance: Covariance) -> MarginalVariances:
        """Those of the series alone."""
        series = self._series
        return MarginalVariances(Projector(series.constraints, covariance, structure=series))

    @cached_property
    def _series(self) -> Structure:
        assert self._projector.structure is not None
        return Structure(self._projector.structure.series, Temporal())

    def _is_wide(self, base: Covariance) -> bool:
        """Whether Ω or Σ is like bdshr, whose root has a column per residual and position."""
        return not (self._projector.covariance.splits_exactly and base.splits_exactly)

    @cached_property
    def _dense_modes(self) -> DenseModes | None:
        structure = self._projector.structure
        return None if structure is None else DenseModes.of(structure, self._projector.covariance)

    @cached_property
    def _root(self) -> tuple[Sparse, Array]:
        check_general_factor(self._projector.structure)
        return self._projector.covariance.root()

    @cached_property
    def _has_local_part(self) -> bool:
        local = self._root[0].power(2).sum(axis=1)
        return bool((local >= SMALLEST_LOCAL_SHARE * self._projector.covariance.diagonal()).all())

    @cached_property
    def _local(self) -> tuple[Sparse, Array, Sparse, Array]:
        """R with L = R Rᵀ; U; the sparse part of WᵀW; and the dense rows of W, as columns."""
        matrix = self._projector.matrix
        root, low_rank = self._root
        spread = matrix @ root
        local = spread @ spread.T
        factor = SparseFactor(local, self._projector.ridge_share * local.diagonal())
        head, tail, mixer = self._patiently(lambda: factor.stages.whiten_sparse(matrix))
        wide = np.diff(head.indptr).astype(float) ** 2 > self._size
        width = len(mixer) + wide.sum() + low_rank.shape[1]
        require_memory(4 * self._size * width, "Computing the standard deviations", *CHEAPER)
        dense = self._patiently(lambda: np.hstack([tail.T @ mixer.T, head[wide].T.toarray()]))
        return root, low_rank, self._patiently(lambda: head[~wide].T @ head[~wide]), dense

    def _patiently(self, work: Callable[[], T]) -> T:
        """Where the factor fills in, one product can take a minute."""
        structure = self._projector.structure
        is_long = structure is not None and structure.crossed_rows > MANY_CROSSED_ROWS
        return awaited(work, "Standard deviations") if is_long else work()

    def _update(self) -> tuple[Array, Array, Array]:
        """A, B and H with M = M₀ − A H (B H)ᵀ. Then also M Ω = M₀ L + A H (A H)ᵀ."""
        root, low_rank, narrow, dense = self._local
        pulled = narrow @ low_rank + dense @ (dense.T @ low_rank)
        if not low_rank.shape[1]:
            return low_rank, pulled, np.empty((0, 0))
        core = low_rank.T @ pulled
        whitener = DenseFactor(core + np.eye(len(core)), 1e-16 * core.diagonal()).whitener
        return low_rank - (root @ root.T) @ pulled, pulled, whitener.T

    def _of_own_covariance(self) -> Array:
        root, _, narrow, dense = self._local
        local, (left, _, mixer) = root @ root.T, self._update()
        variances = local.diagonal() - (local @ narrow).multiply(local).sum(axis=1)
        for rows in progress(list(batches(self._size, dense.shape[1] + len(mixer))), "Variances"):
            kept, removed = left[rows] @ mixer, local[rows] @ dense
            variances[rows] += row_dots(kept, kept) - row_dots(removed, removed)
        return variances

    @cached_property
    def _split(self) -> tuple[Sparse, Array, Array]:
        """N, A and B with M = N − A Bᵀ."""
        projector, identity = self._projector, sparse.eye_array(self._size, format="csr")
        if not self._has_local_part:
            require_memory(
                4 * self._size * projector.matrix.shape[0],
                "Computing the standard deviations",
                *CHEAPER,
            )
            sandwich = dense_sandwich(projector.matrix, projector.covariance)
            factor = DenseFactor(sandwich, projector.ridge_share * sandwich.diagonal())
            dense = projector.matrix.T @ factor.whitener.T
            return identity, projector.covariance.apply(dense), dense
        root, _, narrow, dense = self._local
        left, right, mixer = self._update()
        return (
            identity - root @ (root.T @ narrow),
            np.hstack([root @ (root.T @ dense), left @ mixer]),
            np.hstack([dense, right @ mixer]),
        )

    def _of_other_covariance(self, base: Covariance) -> Array:
        narrow, left, right = self._split
        root, low_rank = base.root()
        direct, reach = narrow @ root, root.T @ right
        gram, mixed = reach.T @ reach, right.T @ low_rank
        variances = direct.power(2).sum(axis=1)
        for rows in batches(self._size, left.shape[1] + low_rank.shape[1]):
            variances[rows] += row_dots(left[rows] @ gram - 2 * (direct[rows] @ reach), left[rows])
            moved = narrow[rows] @ low_rank - left[rows] @ mixed
            variances[rows] += row_dots(moved, moved)
        return variances
