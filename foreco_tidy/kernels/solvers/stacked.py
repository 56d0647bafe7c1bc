"""Many small projections at once, each with a covariance from its own residuals."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from foreco_tidy.kernels.arrays import Array, squared
from foreco_tidy.kernels.covariance.moments import Moments
from foreco_tidy.kernels.solvers.choice import LARGEST_DENSE_MATRIX, SMALLEST_LOCAL_SHARE
from foreco_tidy.kernels.solvers.projector import CONVERGED, RIDGE, VARIANCE_FLOOR
from foreco_tidy.kernels.structure import Constraints, Structure


@dataclass(frozen=True, eq=False)
class StackedProjector:
    """`Projector` for wls or, if it `shrinks`, shr, with a leading axis of problems.

    On a few dozen series, each call of NumPy costs more than its arithmetic. Only plain problems
    are solved here. One that needs a floor, a refinement or a message is left to `Projector`.
    """

    constraints: Constraints
    shrinks: bool
    centered: bool

    @classmethod
    def of(cls, structure: Structure, shrinks: bool, centered: bool) -> StackedProjector | None:
        constraints = structure.constraints
        is_small = np.prod(constraints.matrix.shape, dtype=float) <= LARGEST_DENSE_MATRIX
        is_able = is_small and constraints.has_sums and structure.temporal.size == 1
        return cls(constraints, shrinks, centered) if is_able else None

    def project(self, base: Array, residuals: Array) -> dict[int, Array]:
        """The result of each plain problem, by its place. Both are problems × cells × columns."""
        with np.errstate(all="ignore"):  # What is not finite fails the checks.
            places = np.flatnonzero(np.isfinite(residuals).all(axis=(1, 2)))
            if not places.size:
                return {}
            variances, ridge, factor = self._covariances(residuals[places])
            plain = self._are_plain(variances, ridge)
            places, parts = places[plain], (variances[plain], ridge[plain], factor[plain])
            try:
                values, are_coherent = self._projected(base[places], *parts)
            except np.linalg.LinAlgError:
                return {}
        return dict(
            zip(places[are_coherent].tolist(), self._sums(values[are_coherent]), strict=True)
        )

    def _sums(self, values: Array) -> Array:
        count, cells, columns = values.shape
        side_by_side = values.swapaxes(0, 1).reshape(cells, count * columns)
        return (
            self.constraints.aggregated(side_by_side).reshape(cells, count, columns).swapaxes(0, 1)
        )

    def _covariances(self, residuals: Array) -> tuple[Array, Array, Array]:
        """The diagonal of each Ω = diag(ridge) + U Uᵀ, its ridge and its U."""
        moments = Moments(residuals, self.centered)
        if not self.shrinks:
            return moments.variances, moments.variances, residuals[..., :0]
        intensity = moments.shrinkage()
        ridge = intensity[:, None] * moments.variances
        return moments.variances, ridge, moments.factor(1 - intensity)

    def _are_plain(self, variances: Array, ridge: Array) -> Array:
        floors = VARIANCE_FLOOR * self.constraints.variances_beneath(variances.T).T
        is_plain = (variances > floors) & (ridge > SMALLEST_LOCAL_SHARE * variances)
        return np.asarray(is_plain.all(axis=1))

    def _projected(
        self, base: Array, variances: Array, ridge: Array, factor: Array
    ) -> tuple[Array, Array]:
        matrix = self.constraints.matrix
        rules = matrix.toarray()
        update = rules @ factor
        normal = rules * ridge[:, None] @ rules.T + update @ update.swapaxes(1, 2)
        np.einsum("bii->bi", normal)[...] += RIDGE * (squared(matrix) @ variances.T).T
        multipliers = np.linalg.solve(normal, rules @ base)
        step = ridge[..., None] * (rules.T @ multipliers)
        step += factor @ (update.swapaxes(1, 2) @ multipliers)
        values, scales = base - step, np.abs(rules) @ (np.abs(base) + np.abs(step))
        is_met = (np.abs(rules @ values) <= CONVERGED * scales) & np.isfinite(scales)
        return values, is_met.all(axis=(1, 2))
