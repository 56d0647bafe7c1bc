"""`Conditioning`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from foreco_tidy.errors import InputError, Option, require_choice, warn
from foreco_tidy.kernels.arrays import Array
from foreco_tidy.kernels.conditioning.copies import repeated_bottoms
from foreco_tidy.kernels.conditioning.distribution import Conditioned, condition
from foreco_tidy.kernels.conditioning.forms import UPPERS
from foreco_tidy.kernels.conditioning.layout import Layout
from foreco_tidy.kernels.conditioning.uppers import upper_covariance, with_gaussian_uppers
from foreco_tidy.kernels.copies import Copies
from foreco_tidy.kernels.covariance.catalogue import WITHOUT_SCALE
from foreco_tidy.kernels.covariance.estimators import Estimator
from foreco_tidy.kernels.limits.settings import require_count, require_seed
from foreco_tidy.kernels.outcome import Outcome
from foreco_tidy.methods import covariances
from foreco_tidy.methods.base_laws import (
    ForecastsWithPmfs,
    base_forecasts,
    require_whole_periods,
    with_pmfs,
)
from foreco_tidy.methods.gaussian import DIAGONAL
from foreco_tidy.methods.intervals import interval_names
from foreco_tidy.methods.method import Method
from foreco_tidy.problem.forecasts import Forecasts
from foreco_tidy.problem.history import History, required
from foreco_tidy.problem.problem import Problem
from foreco_tidy.tables.frames import Frame, snapshot
from foreco_tidy.tables.pmfs import PmfTable
from foreco_tidy.tables.roles import Roles, interval_levels


class UpperErrors(NamedTuple):
    """`same_errors` is set where a series repeats another's residuals; see `repeated_bottoms`."""

    covariance: Array | None
    same_errors: Array | None


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Conditioning(Method):
    """Reconcile whole distributions, above all of small counts, by Bayesian conditioning.

    Each cell v has a base distribution f_v. The result is their product on the outcomes that add
    up: p(b) ∝ Π f_v((S b)_v), where b are the bottom cells and S sums them. On a tree of counts it
    is exact. Where levels or orders cross, or cells are continuous, it uses weighted draws.

    A row of base is negative binomial if it has a `<value>_size`, and else Gaussian if it has a
    `<value>_sd`. Failing that, it has its pmf in `pmf`, or its draws in a table with a `sample`
    column. Any other row is Poisson. The forecast is the mean.

    The table gains the mean `<value>_reconciled`, its `_sd`, and intervals whose limits are whole
    numbers for counts. The result of a `Reconciler` also has `pmf()` and `draws()`.

    After Corani, Azzimonti and Rubattu (2024), Zambon, Azzimonti and Corani (2024), and Zambon,
    Azzimonti, Rubattu and Corani (2024).

    Args:
        pmf: A table of cells, with the `probability` of each `value`. A value that is not listed
            cannot occur, and a key that is left out means all its values.
        uppers: "independent" takes every forecast for separate evidence. "correlated" takes the
            upper cells for jointly Gaussian. "top_down" does too, but reconciles them alone, and
            lets the bottom counts only share out their totals.
        covariance: That of the upper cells, unless they are independent: a name such as "shr",
            estimated from the history, or a matrix, or a table labelled by series.
        intervals: The levels of the intervals, in percent.
        draws: How many draws to make where the answer is not exact.
        seed: The seed of those draws.
        base_sd: Keep the upper cells' variances as base states them, and take only their
            correlations from `covariance`.

    Example:
        >>> import polars as pl
        >>> import foreco_tidy as ft
        >>> means = [4.0, 0.5, 1.5]
        >>> base = pl.DataFrame({"item": [None, "a", "b"], "horizon": 1, "forecast": means})
        >>> table = ft.reconcile(base, "item", ft.Conditioning(intervals=80))
        >>> table["forecast_reconciled"].round(2).to_list()
        [2.56, 0.64, 1.92]
        >>> table["forecast_reconciled_hi_80"].to_list()
        [4.0, 2.0, 3.0]
    """

    pmf: Frame | None = None
    uppers: str = "independent"
    covariance: Any = "shr"
    intervals: Sequence[float] = (80, 95)
    draws: int = 10_000
    seed: int | None = 0
    base_sd: bool = False

    takes_plans = True

    def __post_init__(self) -> None:
        require_choice("uppers", self.uppers, UPPERS)
        require_count("draws", self.draws)
        require_seed(self.seed)
        self._require_flags("base_sd")
        self._set("draws", int(self.draws))
        self._set("intervals", interval_levels(self.intervals))
        self._set("covariance", covariances.normal_form(self.covariance))
        if isinstance(self.covariance, str) and self.covariance in WITHOUT_SCALE:
            raise InputError(
                f"The covariance {self.covariance!r} has no scale. Use ",
                Option("covariance", "shr"),
                ", or 'wls' for uncorrelated errors.",
            )
        if self.uppers == "independent" and super().covariance_name != "shr":
            warn(
                "The covariance is used only with ",
                Option("uppers", "correlated"),
                " or 'top_down'.",
            )
        if self.uppers == "independent" and self.base_sd:
            warn(
                Option("base_sd", True),
                " has no effect, as independent forecasts keep their own variances anyway.",
            )
        if self.pmf is not None:
            self._set("pmf", snapshot(self.pmf, "pmf"))
            _ = self._pmfs  # A faulty table is refused at once.

    @cached_property
    def _pmfs(self) -> PmfTable | None:
        return None if self.pmf is None or self.pmf.is_empty() else PmfTable.read(self.pmf)

    @property
    def covariance_name(self) -> str | None:
        return None if self.uppers == "independent" else super().covariance_name

    @property
    def takes_gaps(self) -> bool:
        return False

    @property
    def uses_history(self) -> bool:
        return self.uppers != "independent" and isinstance(self.covariance, str)

    def fit(self, problem: Problem, history: History | None) -> UpperErrors:
        covariance = self._covariance(problem, history)
        if self.uppers != "correlated" or history is None:
            return UpperErrors(covariance, None)
        copies = Copies.possible_in(problem.structure)
        copies = copies.alike_in(history.residuals()) if copies else copies
        return UpperErrors(covariance, copies.sources if copies else None)

    def _covariance(self, problem: Problem, history: History | None) -> Array | None:
        """The upper cells' covariance, where one is needed and can be had."""
        structure, choice = problem.structure, self.covariance
        if self.uppers == "independent":
            return None
        if isinstance(choice, pl.DataFrame):
            choice = covariances.of_uppers(choice, problem)
        if not isinstance(choice, str):
            return upper_covariance(structure, choice, None)
        if history is None and (choice in DIAGONAL or Layout.of(structure).upper_count == 1):
            return None
        if history is None and self.uppers == "top_down":
            warn(
                "There is no history, so the upper cells' errors are taken as uncorrelated, which "
                "makes the totals too certain. Pass ",
                Option("history"),
                ", or say that this is meant with ",
                Option("covariance", "wls"),
                ".",
            )
            return None
        what, otherwise = "The upper cells' covariance is estimated", "give it as a matrix"
        choice = covariances.placed(Estimator(choice), problem).covariance
        return upper_covariance(structure, choice, required(history, what, otherwise).residuals())

    def completed(self, base: Forecasts) -> Forecasts:
        if self._pmfs is None or isinstance(base, ForecastsWithPmfs):
            return base
        return with_pmfs(base, self._pmfs)

    def apply(self, fitted: UpperErrors, base: Forecasts) -> Outcome:
        require_whole_periods(base)
        structure, forecasts = base.grid.problem.structure, base_forecasts(self.completed(base))
        covariance, repeats = None, None
        if self.uppers != "independent":
            layout = Layout.of(structure)
            if fitted.same_errors is not None:
                repeats = repeated_bottoms(layout, forecasts.laws(), fitted.same_errors)
            forecasts, covariance = with_gaussian_uppers(
                layout, forecasts, fitted.covariance, self.base_sd
            )
        outcome = condition(
            structure,
            forecasts,
            levels=[0.5 + side * level / 200 for level in self.intervals for side in (-1, 1)],
            uppers=self.uppers,
            covariance=covariance,
            draws=self.draws,
            seed=int(np.random.default_rng(self.seed).integers(2**63)),
            repeats=repeats,
            threads=pl.thread_pool_size(),
        )
        return replace(outcome, values=np.tile(outcome.values, base.grid.draws))

    def outputs(self, outcome: Outcome, base: Forecasts) -> dict[str, Array]:
        law = outcome.distribution
        assert isinstance(law, Conditioned)
        spread = (np.tile(own, base.grid.draws) for own in (law.deviations(), *law.quantiles))
        names = self.output_names(base.value, base.grid.roles)
        return dict(zip(names, [outcome.values, *spread], strict=True))

    def output_names(self, value: str, roles: Roles) -> list[str]:
        return interval_names(value, roles, self.intervals)
