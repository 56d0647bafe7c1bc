"""The diagonal of M Σ Mᵀ, without a cells × cells matrix."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse

from foreco_tidy._memory import require_memory
from foreco_tidy._progress import progress
from foreco_tidy.kernels.arrays import Array, row_dots, unit_columns
from foreco_tidy.kernels.covariance.low_rank import LowRank
from foreco_tidy.kernels.covariance.operator import Covariance
from foreco_tidy.kernels.crossed_variances import CrossedVariances, keeps_digits, links_series
from foreco_tidy.kernels.general_variances import GeneralVariances, around
from foreco_tidy.kernels.mode_variances import (
    DenseModes,
    Pooled,
    blocked_variances,
    pooled_variances,
)
from foreco_tidy.kernels.plan_variances import (
    CHEAPER,
    check_general_factor,
    check_plan,
    product_factors,
)
from foreco_tidy.kernels.solvers.choice import SMALLEST_LOCAL_SHARE, dense_sandwich
from foreco_tidy.kernels.solvers.dense_factor import DenseFactor
from foreco_tidy.kernels.solvers.mode_factor import ModeFactor
from foreco_tidy.kernels.solvers.projector import Projector
from foreco_tidy.kernels.structure import Plan, Structure, Temporal
from foreco_tidy.kernels.structure.product import MANY_CROSSED_ROWS
from foreco_tidy.kernels.updated_variances import UpdatedVariances

LARGEST_JOINT = 600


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
    """Takes the cheapest way that the structure and the covariances allow."""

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
        elif self._general is None:
            variances = self._without_local_part(base)
        elif same:
            variances = self._general.of_own_covariance()
        else:
            variances = self._general.of_other_covariance(*base.root())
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
        if not (same or (base.splits_exactly and keeps_digits(structure, covariance, base))):
            return None
        if (crossed := self._crossed) is None:
            return None
        if same:
            return crossed.of_own_covariance()
        root, low_rank = base.root()
        return (
            None if links_series(root, structure) else crossed.of_other_covariance(root, low_rank)
        )

    @cached_property
    def _crossed(self) -> UpdatedVariances | None:
        structure, covariance = self._projector.structure, self._projector.covariance
        assert structure is not None
        if (local := CrossedVariances.of(structure, covariance)) is None:
            return None
        is_low_rank = isinstance(covariance, LowRank)
        return UpdatedVariances(
            local, covariance.root()[1] if is_low_rank else np.empty((self._size, 0))
        )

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
    def _general(self) -> UpdatedVariances | None:
        """None if Ω has too weak a local part for Woodbury's identity."""
        check_plan(self._projector.structure)
        covariance = self._projector.covariance
        root, low_rank = covariance.root()
        if (root.power(2).sum(axis=1) < SMALLEST_LOCAL_SHARE * covariance.diagonal()).any():
            return None
        return UpdatedVariances(GeneralVariances(self._projector, root), low_rank)

    @cached_property
    def _whitened(self) -> tuple[Array, Array]:
        """A and B with M = I − A Bᵀ, from a dense factor."""
        projector, rules = self._projector, self._projector.matrix
        check_general_factor(projector.structure)
        require_memory(
            4 * self._size * rules.shape[0], "Computing the standard deviations", *CHEAPER
        )
        sandwich = dense_sandwich(rules, projector.covariance)
        dense = (
            rules.T @ DenseFactor(sandwich, projector.ridge_share * sandwich.diagonal()).whitener.T
        )
        return projector.covariance.apply(dense), dense

    def _without_local_part(self, base: Covariance) -> Array:
        (left, right), (root, low_rank) = self._whitened, base.root()
        moved = low_rank - left @ (right.T @ low_rank)
        identity = sparse.eye_array(self._size, format="csr")
        return around(root, identity, left, right) + row_dots(moved, moved)
