"""The way from a base table to the reconciled one."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from foreco_tidy._progress import progress
from foreco_tidy.alike import solved_like, stacks
from foreco_tidy.errors import SolverError
from foreco_tidy.fitting import Basis, Fit, Fitter
from foreco_tidy.kernels.arrays import Array
from foreco_tidy.kernels.outcome import Outcome
from foreco_tidy.kernels.rounding.whole_units import whole_sums
from foreco_tidy.methods.ragged import require_no_gaps
from foreco_tidy.methods.whole_units import in_whole_units
from foreco_tidy.problem.forecasts import Forecasts
from foreco_tidy.problem.grid import Grid
from foreco_tidy.problem.idle import warn_of_one_order
from foreco_tidy.problem.loading import BaseTable, load_base
from foreco_tidy.problem.merge import Merger
from foreco_tidy.problem.selection import Selector
from foreco_tidy.tables.frames import Frame
from foreco_tidy.tables.long_table import LongTable, naming_group
from foreco_tidy.tables.roles import reconciled_name


@dataclass(frozen=True, eq=False)
class Run:
    """One forecast column of one group: what went in, what was fitted, and what came out."""

    base: Forecasts
    fit: Fit
    outcome: Outcome
    outputs: dict[str, Array]

    @property
    def grid(self) -> Grid:
        return self.base.grid

    @property
    def shown(self) -> Array:
        """The reconciled values, with NaN in the cells that the result has no row for."""
        values = self.outcome.values
        return (
            values
            if self.grid.setup.missing == "error"
            else np.where(self.grid.listed, values, np.nan)
        )


def load_forecasts(fitter: Fitter, source: Frame) -> BaseTable:
    base = load_base(fitter.setup, source, fitter.method.base_columns)
    added_orders = fitter.method.added_orders(base.table.roles.columns)
    warn_of_one_order(fitter.setup, base.table, added_orders)
    return base


def reconcile_table(
    fitter: Fitter,
    base: BaseTable,
    record: Callable[[Run], None] | None = None,
    is_whole: bool = True,
    selector: Selector | None = None,
) -> Frame:
    """For each group pivot, fit and solve; then merge.

    Unless the table `is_whole`, pins and bounds may name cells that lie in its other parts. One
    `selector` for all parts learns which were used.
    """
    merger, selector = Merger(base), selector or Selector()
    shared: dict[Basis, Fit] = {}

    def reconcile_group(table: LongTable) -> tuple[Grid, dict[str, Fit]]:
        with naming_group(table):
            grid = fitter.grid_of(table)
            if fitter.setup.whole_units:
                whole_sums(grid.problem.structure)  # Refuses before a long fit.
            fits, outputs, places = dict[str, Fit](), dict[str, Array](), dict[str, Array]()
            for value in fitter.method.results_for(base.values):
                fit = fits[value] = fitter.fit_for(grid, value, base.values, shared)
                if fit.is_reusable and fitter.shares_fits:
                    shared[fit.basis] = fit
                forecasts = Forecasts(grid, value, selector, models=base.values)
                if record is None and (repeats := _distinct_draws(fitter, forecasts)):
                    forecasts = forecasts.with_numbers(repeats[0])
                    places[reconciled_name(value)] = repeats[1]
                run = _run(fitter, fit, forecasts)
                outputs |= run.outputs
                if record:
                    record(run)
            merger.add(grid, outputs, places)
        return grid, fits

    tables = progress(base.table.groups(), "Groups", len(base.table.group_keys))
    for stack in stacks(fitter, tables, apart=record is not None):
        grid, fits = reconcile_group(stack[0].table)
        solved = solved_like(fitter, grid, fits, stack)
        for place, group in enumerate(stack[1:], 1):
            if place in solved:
                merger.fill(grid, group.table.rows, solved[place])
            else:
                reconcile_group(group.table)
    if is_whole:
        selector.require_all_used()
    return merger.frame()


def _distinct_draws(fitter: Fitter, base: Forecasts) -> tuple[Array, Array] | None:
    """Bootstrap draws repeat each other, and most need not be reconciled."""
    if base.grid.draws == 1 or base.is_ragged or fitter.setup.whole_units:
        return None
    if not fitter.method.takes_draws_apart:
        return None
    return base.grid.pivot.distinct_draws(base.grid.table.numbers(base.value))


def _run(fitter: Fitter, fit: Fit, base: Forecasts) -> Run:
    base = fitter.method.completed(base)
    require_no_gaps(fitter.method, base)
    outcome = fitter.method.apply(fit.state, base)
    if outcome.combination is not None:
        base = base.with_numbers(outcome.combination.forecasts)
    outputs = fitter.method.outputs(outcome, base)
    for name, values in outputs.items():
        if not np.isfinite(values).all():
            raise SolverError(
                f"'{name}' would have values that are not finite: the inputs are too large for "
                "64-bit numbers. Change their unit."
            )
    if fitter.setup.whole_units:
        outcome = replace(outcome, values=in_whole_units(fitter.method, outcome.values, base))
        outputs[reconciled_name(base.value)] = outcome.values
    outcome = replace(outcome, values=base.blanked(outcome.values))
    return Run(base, fit, outcome, {name: base.blanked(own) for name, own in outputs.items()})
