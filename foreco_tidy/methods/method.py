"""`Method`: what the pipeline asks of every method."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import MISSING, fields
from typing import Any, ClassVar, Self

import polars as pl

from foreco_tidy.errors import require_choice
from foreco_tidy.kernels.arrays import Array
from foreco_tidy.kernels.limits.box import Limits
from foreco_tidy.kernels.outcome import Outcome
from foreco_tidy.kernels.solvers.stacked import StackedProjector
from foreco_tidy.methods.misplaced import require_own_options
from foreco_tidy.problem.forecasts import Forecasts
from foreco_tidy.problem.history import History, Needs
from foreco_tidy.problem.problem import Problem
from foreco_tidy.tables.columns import Columns
from foreco_tidy.tables.roles import COMBINED, Roles, reconciled_name


class Method(ABC):
    """A frozen dataclass of options, with the hooks that the pipeline calls.

    The hooks serve this package, and may change between releases. The options do not.
    """

    __dataclass_fields__: ClassVar[dict[str, Any]]

    learns_from_actuals: ClassVar[bool] = False
    """Whether a history that overlaps the forecasts would give away the answer."""

    keeps_coherent: ClassVar[bool] = False
    """Whether coherent forecasts stay as they are, so that its errors follow from residuals."""

    takes_plans: ClassVar[bool] = False
    """Whether it works on periods that form no equal cycles."""

    adds_totals: ClassVar[bool] = False
    """Whether it appends upper series and orders that base lacks, whatever `missing` says."""

    def __new__(cls, *values: Any, **options: Any) -> Self:
        require_own_options(cls, values, options)
        return super().__new__(cls)

    @property
    @abstractmethod
    def uses_history(self) -> bool:
        """Whether `fit` reads a history, if there is one."""

    @property
    def needs(self) -> Needs:
        """How much of a history that is streamed must be kept."""
        return Needs.VALUES

    @property
    def reads_errors(self) -> bool:
        """Whether it reads past forecasts or residuals, which hold for one frequency only."""
        return True

    @property
    def takes_gaps(self) -> bool:
        """Whether it reads `missing`, as most methods that take plans do."""
        return self.takes_plans

    @property
    def takes_draws_apart(self) -> bool:
        """Whether each draw's result follows from its forecasts alone, so any may be left out."""
        return False

    @property
    def gives_distribution(self) -> bool:
        """Whether its result has intervals and draws of its own."""
        return hasattr(self, "intervals")

    @abstractmethod
    def fit(self, problem: Problem, history: History | None) -> Any:
        """Work out all that does not depend on the base forecasts: covariances, factors, models.

        The result may depend on nothing but the options and these arguments. It is never changed.
        """

    def completed(self, base: Forecasts) -> Forecasts:
        """The base forecasts, with any that the options state in place of the table."""
        return base

    @abstractmethod
    def apply(self, fitted: Any, base: Forecasts) -> Outcome:
        """Reconcile one forecast column of one group, with what `fit` returned."""

    def stacked(self, problem: Problem) -> StackedProjector | None:
        """What gives the result of `fit` and `apply` for many small groups at once, if any does."""
        return None

    def outputs(self, outcome: Outcome, base: Forecasts) -> dict[str, Array]:
        """The new columns by name, each as cells × columns."""
        return {reconciled_name(base.value): outcome.values}

    def output_names(self, value: str, roles: Roles) -> list[str]:
        """The keys of `outputs`, which Spark must know before any row is read."""
        return [reconciled_name(value)]

    def limits(self, base: Forecasts) -> Limits | None:
        """The pins and bounds that `apply` keeps, which rounding must keep too."""
        return None

    @property
    def combines(self) -> bool:
        """Whether it makes one forecast of all of base's forecast columns."""
        return False

    def results_for(self, values: tuple[str, ...]) -> tuple[str, ...]:
        """The forecasts that it reconciles, given base's forecast columns."""
        return (COMBINED,) if self.combines else values

    @property
    def pools_series(self) -> bool:
        """Whether series learn from each other's errors, even without a hierarchy."""
        return False

    def parts(self) -> Iterator[Method]:
        """This method, and all that its options hold."""
        yield self
        for option in fields(self):
            if isinstance(inner := getattr(self, option.name), Method):
                yield from inner.parts()

    def added_orders(self, columns: Columns) -> set[int]:
        """Orders to reconcile beside those of the base table."""
        return set()

    @property
    def base_columns(self) -> tuple[str, ...]:
        """Columns of the base table that the options name."""
        return ()

    @property
    def covariance_name(self) -> str | None:
        """What the summary calls the covariance."""
        covariance = getattr(self, "covariance", None)
        return covariance if isinstance(covariance, str | None) else "matrix"

    def _set(self, option: str, value: object) -> None:
        """Store an option in its normal form, while the frozen instance is being made."""
        object.__setattr__(self, option, value)

    def _require_flags(self, *options: str) -> None:
        for option in options:
            require_choice(option, getattr(self, option), (False, True))

    def __eq__(self, other: object) -> bool:
        names = (option.name for option in fields(self))
        return type(other) is type(self) and all(
            _same(getattr(self, n), getattr(other, n)) for n in names
        )

    def __hash__(self) -> int:
        return hash((type(self), self.covariance_name))

    def __repr__(self) -> str:
        shown = []
        for position, option in enumerate(
            sorted(fields(self), key=lambda own: own.kw_only is True)
        ):
            value = getattr(self, option.name)
            is_plain = option.default is not MISSING and type(value) is type(option.default)
            if position == 0 and not option.kw_only:
                shown.append(_brief(value))
            elif not (is_plain and value == option.default):
                shown.append(f"{option.name}={_brief(value)}")
        return f"{type(self).__name__}({', '.join(shown)})"


def _same(one: Any, other: Any) -> bool:
    """`==` gives no plain answer for tables and matrices."""
    if isinstance(one, tuple) and isinstance(other, tuple):
        return len(one) == len(other) and all(map(_same, one, other))
    if not (getattr(one, "shape", ()) or getattr(other, "shape", ())):
        return bool(one == other)
    if type(one) is not type(other) or one.shape != other.shape:
        return False
    return one.equals(other) if isinstance(one, pl.DataFrame) else not (one != other).sum()


def _brief(value: object) -> str:
    if isinstance(value, pl.DataFrame):
        return f"<table of {value.height:,} rows>"
    if isinstance(value, tuple):
        return f"({', '.join(map(_brief, value))}{',' * (len(value) == 1)})"
    return "<matrix>" if hasattr(value, "shape") and value.shape else repr(value)
