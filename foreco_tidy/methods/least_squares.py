"""`LeastSquares`."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

from foreco_tidy.errors import InputError, Option, warn
from foreco_tidy.kernels.arrays import Array
from foreco_tidy.kernels.covariance.catalogue import can_be_centered, needs_residuals
from foreco_tidy.kernels.covariance.estimators import Estimator
from foreco_tidy.kernels.least_squares import LeastSquaresSolver
from foreco_tidy.kernels.limits.box import Limits
from foreco_tidy.kernels.limits.settings import Settings
from foreco_tidy.kernels.outcome import Outcome
from foreco_tidy.kernels.solvers.stacked import StackedProjector
from foreco_tidy.methods import cell_options, covariances
from foreco_tidy.methods.method import Method
from foreco_tidy.methods.per_horizon import PER_HORIZON, PerHorizon
from foreco_tidy.methods.ragged import RaggedLeastSquares
from foreco_tidy.problem.forecasts import Forecasts
from foreco_tidy.problem.history import History, Needs
from foreco_tidy.problem.problem import Problem

_Solvers = LeastSquaresSolver | PerHorizon[LeastSquaresSolver]


@dataclass(frozen=True, repr=False, eq=False)
class WeighsByCovariance(Method):
    """The options that estimate Ω, shared by the methods that have one."""

    covariance: Any = "ols"
    _: KW_ONLY
    centered: bool = False
    shrink_function: Callable[[Array], Any] | None = None
    ridge: float | None = None

    keeps_coherent = True

    def __post_init__(self) -> None:
        self._set("covariance", covariances.normal_form(self.covariance))
        self._require_flags("centered")
        self._estimator()

    def _warn_of_idle_centering(self, *others: Any) -> None:
        if self.centered and not any(map(can_be_centered, [self.covariance, *others])):
            warn(
                Option("centered", True),
                f" has no effect, as the covariance {self.covariance_name!r} takes no variances "
                "from residuals. Drop it, or use a covariance such as 'wls' or 'shr'.",
            )

    def _estimator(self, history: History | None = None) -> Estimator:
        estimator = Estimator(self.covariance, self.centered, self.shrink_function, self.ridge)
        return replace(estimator, allows_gaps=bool(history and history.setup.missing != "error"))

    @property
    def uses_history(self) -> bool:
        return needs_residuals(self.covariance)

    def _require_estimated(self, per_horizon: bool) -> None:
        self._require_flags("per_horizon")
        if per_horizon and not self.uses_history:
            raise InputError(
                PER_HORIZON,
                " estimates a covariance from each step's errors, and this one is fixed. Add ",
                Option("covariance", "shr"),
                ", or drop that option.",
            )


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class SolvesLeastSquares(WeighsByCovariance):
    """The options of the solver."""

    approach: str = "proj"
    nonnegative: bool | str | None = None
    settings: Mapping[str, Any] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._settings()
        self._set("settings", dict(self.settings) if self.settings else None)
        self._warn_of_idle_centering()
        self._settings().warn_of_idle(self.settings or (), self._has_limits)

    @property
    def _has_limits(self) -> bool:
        return False

    def _settings(self) -> Settings:
        return Settings.parse(self.approach, self.nonnegative, self.settings)


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class LeastSquares(SolvesLeastSquares):
    """The coherent forecasts nearest to the base forecasts: MinT, WLS and OLS reconciliation.

    Forecasts with large errors move most. For base forecasts x, constraints C y = 0 and an error
    covariance Ω, the column `<value>_reconciled` is

        x̃ = x − Ω Cᵀ (C Ω Cᵀ)⁻¹ C x

    This is minimum trace reconciliation (Wickramasuriya, Athanasopoulos and Hyndman, 2019). With
    limits, it is the nearest coherent forecast that meets them. A cell is one series in one period.

    Args:
        covariance: Ω, the covariance of the base forecasts' errors. "ols" treats all alike, and
            "str" goes by the number of bottom series in each. "wls" (variances) and "shr" (shrunk
            correlations too) are estimated from the history. The manual lists more names. You may
            also give a table with a row and a column per series, or a matrix.
        centered: Subtract the residuals' mean before estimating Ω, so that a bias is not counted as
            error.
        shrink_function: Your own estimator in place of "shr": a function from residuals (periods ×
            cells) to Ω.
        ridge: What "bsam", "bshr", "hsam", "hshr", "hbsam" and "hbshr" add to the diagonal of Ω.
        approach: "proj" and "strc" give the same result by a direct solve. "proj_osqp" and
            "strc_osqp" use OSQP.
        nonnegative: True gives the exact optimum without negative values. "bpv" and "osqp" choose
            its solver, and "nnic", "nfca" and "sntz" are heuristics.
        settings: The solver's settings: `tol`, `itmax`, `pbar`, the `type` of "sntz", and OSQP's
            own.
        immutable: Series ids, or a table of cells, that keep their base forecasts. To impose
            another number, write it into base.
        bounds: A table of cells with the columns `lower` and `upper`, or one of them.
        per_horizon: Estimate Ω for each step ahead, from that step's errors. The history must be
            validation windows, with a `cutoff` column. With several orders, a step is a cycle.

    Example:
        >>> import polars as pl
        >>> import foreco_tidy as ft
        >>> base = pl.DataFrame({"shop": [None, "a", "b"], "time": 5, "forecast": [100, 60, 46]})
        >>> history = pl.DataFrame({
        ...     "shop": [None] * 4 + ["a"] * 4 + ["b"] * 4,
        ...     "time": [1, 2, 3, 4] * 3,
        ...     "residual": [1, -1, 1, -1, 2, -2, -2, 2, 1, 1, -1, -1],
        ... })
        >>> plan = ft.reconcile(base, "shop", ft.LeastSquares("wls"), history=history)
        >>> plan["forecast_reconciled"].round(2).to_list()
        [101.0, 56.0, 45.0]
        >>> plan = ft.reconcile(base, "shop", ft.LeastSquares(immutable=["Total"]))
        >>> plan["forecast_reconciled"].round(2).to_list()
        [100.0, 57.0, 43.0]
    """

    immutable: Any = None
    bounds: Any = None
    per_horizon: bool = False

    takes_plans = True

    def __post_init__(self) -> None:
        self._set("immutable", cell_options.pins_in_normal_form(self.immutable))
        self._set("bounds", cell_options.bounds_in_normal_form(self.bounds))
        super().__post_init__()
        self._require_estimated(self.per_horizon)
        if self._has_limits:
            self._settings().require_able_to_limit()

    @property
    def _has_limits(self) -> bool:
        return self.immutable is not None or self.bounds is not None

    @property
    def takes_draws_apart(self) -> bool:
        return not (self.per_horizon or self._has_limits)

    @property
    def needs(self) -> Needs:
        return covariances.needs_of(self.covariance)

    def fit(self, problem: Problem, history: History | None) -> _Solvers:
        estimator, settings = (
            covariances.placed(self._estimator(history), problem),
            self._settings(),
        )

        def solver(residuals: Array | None, overlap: int = 1) -> LeastSquaresSolver:
            own = replace(estimator, overlap=overlap)
            return LeastSquaresSolver.estimate(problem.structure, own, residuals, settings)

        if self.per_horizon:
            return PerHorizon.estimate(history, solver)
        return solver(covariances.residuals_for(history, self.covariance))

    def apply(self, fitted: _Solvers, base: Forecasts) -> Outcome:
        if isinstance(fitted, PerHorizon):
            each = RaggedLeastSquares(base, fitted.fits, fitted.choices(base))
            return each.reconcile(self.limits(base))
        if base.is_ragged:
            return RaggedLeastSquares(base, [fitted]).reconcile(self.limits(base))
        return fitted.reconcile(base.at(), self.limits(base))

    def stacked(self, problem: Problem) -> StackedProjector | None:
        settings, name = self._settings(), self.covariance_name
        is_limited = self._has_limits or settings.nonnegative or settings.uses_osqp
        if is_limited or self.per_horizon or self.shrink_function or name not in ("wls", "shr"):
            return None
        return StackedProjector.of(problem.structure, name == "shr", self.centered)

    def limits(self, base: Forecasts) -> Limits | None:
        return cell_options.limits_on(base, self.immutable, self.bounds)
