"""The quadratic programme, given to OSQP."""

from __future__ import annotations

import signal
import threading
from typing import Any

import numpy as np
from scipy import sparse

from foreco_tidy._memory import require_memory
from foreco_tidy._progress import progress
from foreco_tidy.errors import InputError, Option, SolverError
from foreco_tidy.kernels.arrays import Array, Sparse, diagonal_matrix
from foreco_tidy.kernels.covariance.operator import Covariance
from foreco_tidy.kernels.limits.box import Box
from foreco_tidy.kernels.limits.settings import EXACT, Settings
from foreco_tidy.kernels.solvers.projector import Projector
from foreco_tidy.kernels.structure import Structure
from foreco_tidy.kernels.structure.product import MANY_CROSSED_ROWS

DEFAULTS = {
    "verbose": False,
    "eps_abs": 1e-4,
    "eps_rel": 1e-4,
    "max_iter": 100_000,
    "eps_prim_inf": 1e-7,
}
BUDGETS = {"max_iter", "time_limit"}
NUMBERS_PER_ENTRY = 20
LARGEST_CORRELATED, LARGEST_DENSE_ROOT = 5000, 100_000
WITHOUT_OSQP = (EXACT, " and ", Option("approach", "proj"))

_SOLVING = threading.Lock()
"""While it solves, OSQP takes over Ctrl-C and keeps the handler before it in one global."""


def suits_osqp(structure: Structure | None) -> bool:
    """Across many series and periods at once its factor fills in, and cannot be interrupted."""
    return structure is None or structure.crossed_rows <= MANY_CROSSED_ROWS


class QuadraticProgramme:
    """Minimise ‖z‖² such that y = ỹ + F z is coherent and within the box, where F Fᵀ = Ω.

    This lifted form is sparse, and needs no Ω⁻¹. It is centred on the plain solution ỹ, which has
    the same optimum as the base forecasts, and leaves OSQP's tolerances to the limits alone. The
    projection form states coherence as C F z = 0; the structural form as F z = S b.
    """

    def __init__(self, projector: Projector, settings: Settings, limited: Array) -> None:
        self._constraints, self._settings, self._limited = projector.constraints, settings, limited
        self._deviations = np.sqrt(projector.covariance.diagonal())
        local, dense = _root_to_steer_by(projector.covariance)
        require_memory(
            NUMBERS_PER_ENTRY * (local.nnz + dense.size),
            "OSQP's problem",
            "Use ",
            *WITHOUT_OSQP,
            ", which are exact too.",
        )
        root = sparse.hstack([local, sparse.csr_array(dense)], format="csr")
        root.eliminate_zeros()
        self._shocks = root.shape[1]
        structural = settings.approach.startswith("strc") and self._constraints.summing is not None
        coherence, self._limits = self._structural(root) if structural else self._projected(root)
        self._matrix = sparse.csc_matrix(sparse.vstack([coherence, self._limits]))
        self._solver: Any = None
        self.iterations = 0

    def _projected(self, root: Sparse) -> tuple[Sparse, Sparse]:
        matrix = self._constraints.matrix
        scales = np.sqrt(matrix.power(2) @ self._deviations**2)
        standard = diagonal_matrix(1 / self._deviations[self._limited]) @ root[self._limited]
        return diagonal_matrix(1 / scales) @ matrix @ root, standard

    def _structural(self, root: Sparse) -> tuple[Sparse, Sparse]:
        standardise = diagonal_matrix(1 / self._deviations)
        summing = (
            standardise
            @ self._constraints.summing
            @ diagonal_matrix(self._deviations[self._constraints.free])
        )
        nothing = sparse.csr_array((len(self._limited), root.shape[1]))
        return sparse.hstack([standardise @ root, -summing]), sparse.hstack(
            [nothing, summing[self._limited]]
        )

    def sides(self, plain: Array, box: Box) -> Array:
        """Which limit OSQP finds each cell at: −1 for the lower, 1 for the upper, 0 for neither."""
        sides, cells = np.zeros(plain.shape, np.int8), self._limited
        for column in progress(range(plain.shape[1]), "OSQP"):
            lower = (box.lower[cells, column] - plain[cells, column]) / self._deviations[cells]
            upper = (box.upper[cells, column] - plain[cells, column]) / self._deviations[cells]
            unit = np.abs(np.clip(0.0, lower, upper)).max(initial=0.0) or 1.0
            result = self._solve(lower / unit, upper / unit)
            if result is not None:
                values = self._limits @ result.x
                multipliers = result.y[len(result.y) - len(cells) :]
                at_lower = values - lower / unit < -multipliers
                at_upper = upper / unit - values < multipliers
                sides[cells, column] = np.where(at_lower, -1, at_upper)
        return sides

    def _solve(self, lower: Array, upper: Array) -> Any:
        """OSQP's result, or None if it has no proposal."""
        import osqp

        zeros = np.zeros(self._matrix.shape[0] - len(lower))
        lower, upper = np.concatenate([zeros, lower]), np.concatenate([zeros, upper])
        if self._solver is None:
            self._solver = self._set_up(lower, upper)
        else:
            self._solver.update(l=lower, u=upper)
        result = _solve_interruptibly(self._solver)
        status = osqp.SolverStatus(result.info.status_val)
        self.iterations = max(self.iterations, int(result.info.iter))
        if status == osqp.SolverStatus.OSQP_SOLVED:
            return result
        if "INFEASIBLE" not in status.name and BUDGETS & self._settings.osqp.keys():
            raise SolverError(
                f"OSQP stopped after {result.info.iter:,} iterations with the status "
                f"'{result.info.status}'. Raise its setting 'max_iter', or use ",
                *WITHOUT_OSQP,
                ", which do without it.",
            )
        # Limits that only just hold can look infeasible to OSQP. Pivoting decides.
        self._solver = None
        return None

    def _set_up(self, lower: Array, upper: Array) -> Any:
        import osqp

        count = self._matrix.shape[1]
        objective = sparse.csc_matrix(diagonal_matrix(1.0 * (np.arange(count) < self._shocks)))
        self._matrix.indices = self._matrix.indices.astype(np.int32)
        self._matrix.indptr = self._matrix.indptr.astype(np.int32)
        solver = osqp.OSQP()
        try:
            options = {**DEFAULTS, **self._settings.osqp}
            solver.setup(objective, np.zeros(count), self._matrix, lower, upper, **options)
        except (ValueError, TypeError, AssertionError, osqp.OSQPException) as error:
            raise InputError(
                f"OSQP refused the settings {dict(self._settings.osqp)} ({error!r}). Use the "
                "names and ranges of OSQP 1, whose own solver_type is 'direct'."
            ) from error
        return solver


def _solve_interruptibly(solver: Any) -> Any:
    """Solve, and pass a Ctrl-C that OSQP caught on to the program's own handler."""
    import osqp

    while True:
        with _SOLVING:
            result = solver.solve(raise_error=False)
            if result.info.status_val != osqp.SolverStatus.OSQP_SIGINT:
                return result
            signal.raise_signal(signal.SIGINT)
        if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            raise KeyboardInterrupt  # Python itself stops only the main thread.


def _root_to_steer_by(covariance: Covariance) -> tuple[Sparse, Array]:
    """The root of Ω; or of its diagonal, where dense columns would cost OSQP minutes.

    OSQP only proposes the cells at their limits. Pivoting goes on from there under the whole Ω.
    """
    is_sparse = covariance.splits_exactly and covariance.low_rank_width is None
    if is_sparse or covariance.size <= LARGEST_CORRELATED:
        local, dense = covariance.root()
        if dense.size <= LARGEST_DENSE_ROOT:
            return local, dense
    return Covariance(covariance.diagonal()).root()
