"""The timeline of a base table, with the checks that it must pass."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import polars as pl

from foreco_tidy.errors import InputError, Option
from foreco_tidy.periods.clock import spell
from foreco_tidy.periods.labels import Evidence, base_cycles, labels_by_order
from foreco_tidy.periods.timeline import Orders, Timeline, placed
from foreco_tidy.tables.codes import as_physical, compact, describe_rows
from foreco_tidy.tables.columns import one_side
from foreco_tidy.tables.long_table import LongTable


def base_timeline(table: LongTable, orders: Orders, known: Evidence | None = None) -> Timeline:
    """What is `known` from the history settles dates that could be read in several ways."""
    return table.periods.remembered(("base", orders, known), lambda: _of_base(table, orders, known))


def _of_base(table: LongTable, orders: Orders, known: Evidence | None) -> Timeline:
    require_one_run(table)
    temporal, reading, used = orders.temporal, None, table.orders > 0
    if temporal.size == 1:  # Each period is reconciled on its own, so any dates will do.
        cycles, numbers = compact(as_physical(table.labels).to_numpy() - 1)
        return Timeline(table, orders, np.zeros_like(cycles), cycles, numbers)
    if table.period != table.roles.horizon:
        side = one_side(table.roles.columns)
        reading = base_cycles(labels_by_order(table, used), temporal.orders, side, known)
    timeline = placed(table, orders, used, reading)
    _require_consecutive(timeline)
    if reading is None and table.roles.time:
        return _dated_if_possible(timeline, table.roles.time, known)
    if reading is not None and timeline.start is not None:
        name = table.roles.table
        reading.require_whole_days(temporal.periods, timeline.start, timeline.count, name)
    return timeline


def _dated_if_possible(by_horizon: Timeline, time: str, known: Evidence | None) -> Timeline:
    """Times beside the horizons place the forecasts in the history's cycles, if regular."""
    table = replace(by_horizon.table, period=time)
    times = table.periods.values[time]
    if times.has_nulls() or not (times.dtype.is_integer() or times.dtype in (pl.Date, pl.Datetime)):
        return by_horizon
    try:
        by_time = _of_base(table, by_horizon.orders, known)
    except InputError:
        return by_horizon
    agrees = (by_time.places == by_horizon.places) & (by_time.cycles == by_horizon.cycles)
    return replace(by_time, cycles_before=by_horizon.numbers[0]) if agrees.all() else by_horizon


def require_one_run(table: LongTable) -> None:
    roles, periods = table.roles, table.periods.values
    orders = [roles.order] if roles.order else []
    if roles.cutoff and periods[[*orders, roles.cutoff]].n_unique() > len(set(table.orders)):
        raise InputError(
            f"{roles.table} has forecasts from several cutoffs: "
            f"{spell(periods[roles.cutoff].unique().sort())}. Reconcile each on its own with ",
            Option("by", roles.cutoff),
            ".",
        )
    if table.period == roles.horizon and roles.time:
        clashing = periods.filter(periods[[*orders, table.period]].is_duplicated())
        if clashing.height:
            raise InputError(
                f"{roles.table} has different dates for one horizon: {describe_rows(clashing)}. "
                "All series need the same forecast dates. For different runs, say so with ",
                Option("by"),
                ".",
            )


def _require_consecutive(timeline: Timeline) -> None:
    if (jumps := np.flatnonzero(np.diff(timeline.numbers) > 1)).size:
        before, after = (
            timeline.table.labels.filter(timeline.cycles == jumps[0] + i) for i in (0, 1)
        )
        raise InputError(
            f"base skips whole cycles, between the one with {spell(before.tail(1))} and the one "
            f"with {spell(after.tail(1))} in '{timeline.table.period}'. Add the missing forecasts. "
            "Periods are numbered within each order: period 2 of order 12 is the second year."
        )
