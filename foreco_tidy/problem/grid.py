"""One group of a base table, placed on the cells of its problem."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import polars as pl

from foreco_tidy.errors import InputError, Option
from foreco_tidy.hierarchy.parts import ID
from foreco_tidy.hierarchy.totals import words_in_use
from foreco_tidy.kernels.arrays import Array
from foreco_tidy.periods.forecast_times import base_timeline
from foreco_tidy.periods.labels import Evidence
from foreco_tidy.periods.named.observed import Observed
from foreco_tidy.periods.named.orders import order_key
from foreco_tidy.periods.named.timeline import named_timeline
from foreco_tidy.periods.timeline import Orders, Timeline
from foreco_tidy.problem.elapsed import Elapsed, observed
from foreco_tidy.problem.pivot import Pivot
from foreco_tidy.problem.problem import Problem
from foreco_tidy.problem.setup import Setup
from foreco_tidy.tables.codes import as_text
from foreco_tidy.tables.columns import markers_of
from foreco_tidy.tables.long_table import LongTable
from foreco_tidy.tables.roles import Roles


@dataclass(frozen=True, eq=False)
class Grid:
    """Matrices on a grid are cells × (draws · cycles), with the cycle running fastest.

    `elapsed` is set for a plan. With `adds_totals`, the method's purpose is to make new rows.
    """

    setup: Setup
    problem: Problem
    pivot: Pivot
    elapsed: Elapsed | None = None
    adds_totals: bool = False

    @classmethod
    def of(
        cls,
        setup: Setup,
        table: LongTable,
        added_orders: Collection[int] = (),
        evidence: Callable[[Orders], Evidence | None] = lambda orders: None,
        pasts: Sequence[LongTable] = (),
    ) -> Grid:
        """`evidence` tells what a history shows of the dates at some orders that are numbers.

        Named orders read that, and what has elapsed, from the actual values of the `pasts`.
        """
        if table.is_named and set(added_orders) - {1}:
            raise InputError(
                Option("orders"),
                " adds orders by number, and those of base have names. Add up the result with ",
                Option.function("aggregate"),
                ", which takes names.",
            )
        if table.has_several_names:
            return cls.named(setup, table, [observed(setup, table, past) for past in pasts])
        problem = Problem.of(setup, table, added_orders)
        timeline = base_timeline(table, problem.orders, evidence(problem.orders))
        return cls.place(setup, problem, table, timeline)

    @classmethod
    def named(cls, setup: Setup, table: LongTable, pasts: Sequence[Observed]) -> Grid:
        fills_gaps, series = setup.missing != "unknown", setup.series_of(table)
        timeline = named_timeline(table, pasts, setup.calendar, setup.aggregation, fills_gaps)
        grid = cls.place(setup, Problem(series, timeline.orders), table, timeline)
        if not grid.problem.is_plan:
            return grid
        return replace(grid, elapsed=Elapsed(setup, series, timeline, pasts))

    @classmethod
    def place(cls, setup: Setup, problem: Problem, table: LongTable, timeline: Timeline) -> Grid:
        series = problem.series
        pivot = Pivot(table, timeline, setup.rows_of(series, table), series.size)
        pivot.require_distinct()
        return cls(setup, problem, pivot)

    @property
    def table(self) -> LongTable:
        return self.pivot.table

    @property
    def roles(self) -> Roles:
        return self.table.roles

    @property
    def timeline(self) -> Timeline:
        return self.pivot.timeline

    @property
    def cycles(self) -> int:
        return self.timeline.count

    @property
    def draws(self) -> int:
        return self.table.samples.count

    @cached_property
    def listed(self) -> Array:
        """A mask of the cells × columns that the result has a row for.

        Where rows may be absent they stay so, unless whole series or orders are being added.
        """
        seen, structure = self.pivot.seen, self.problem.structure
        if self.setup.missing == "error":
            return np.broadcast_to(True, seen.shape)
        if not self.adds_totals:
            return seen
        cube = structure.by_series(seen)
        is_new = ~cube.any(axis=(1, 2)) & (np.arange(len(cube)) < structure.series.upper_count)
        has_order = np.asarray(cube.any(axis=(0, 2)))
        for span in structure.temporal.spans.values():
            has_order[span] = has_order[span].any()
        return (cube | (is_new[:, None] | ~has_order)[..., None]).reshape(seen.shape)

    @property
    def appended(self) -> Array:
        """The flat positions of the rows that the result adds to the table."""
        if self.pivot.is_complete:
            return np.empty(0, np.int64)
        seen = self.pivot.seen
        return np.flatnonzero(~seen if self.setup.missing == "error" else self.listed & ~seen)

    def ahead(self, values: Array) -> Array:
        """Cells × columns without their elapsed parts: what has to add up."""
        return values if self.elapsed is None else values - np.nan_to_num(self.elapsed.values)

    def as_in_base(self, orders: pl.Series) -> pl.Series:
        """Names of orders in the spelling of the table, which may call a "month" "1mo"."""
        if not self.table.is_named or orders.dtype.is_numeric():
            return orders
        texts, spellings = as_text(orders), {}
        for text in texts.drop_nulls().unique():
            with suppress(InputError):  # It then matches no cell, which the caller reports.
                key = order_key(text, self.setup.calendar)
                spellings[text] = self.table.order_names.get(key, text)
        return texts.replace(spellings)

    def matrix(self, column: str) -> Array:
        """A column of the table, with NaN where it has no value."""
        return self.pivot.matrix(self.table.numbers(column))

    def keys_at(self, positions: Array) -> pl.DataFrame:
        """The keys of flat positions in a matrix, under the table's names and in its types."""
        cells, columns = np.divmod(positions, self.pivot.shape[1])
        rows, places = np.divmod(cells, self.problem.orders.temporal.size)
        draws, cycles = np.divmod(columns, self.cycles)
        keys = [
            *(column.new_from_index(0, len(rows)) for column in self.table.group),
            *(column.gather(rows) for column in self._series_keys()),
            *(column.gather(places * self.cycles + cycles) for column in self._period_keys()),
            *(column.gather(draws) for column in self.table.samples.values),
        ]
        return pl.DataFrame(list({column.name: column for column in reversed(keys)}.values())[::-1])

    def cell_keys(self, positions: Array) -> pl.DataFrame:
        """The same for flat positions in cells × cycles, which belong to no one draw."""
        cells, cycles = np.divmod(positions, self.cycles)
        keys = self.keys_at(cells * self.pivot.shape[1] + cycles)
        return keys.drop(self.roles.sample) if self.roles.sample else keys

    def _series_keys(self) -> list[pl.Series]:
        known, roles = self.problem.series.parts.table, self.roles
        names, words = [k for k in self.setup.keys if k in roles.names], self._words_for_all()
        keys = [as_text(known[n]).fill_null(words[n]) if n in words else known[n] for n in names]
        if roles.columns.series in roles.names and roles.columns.series not in names:
            keys.insert(0, known[ID].alias(roles.columns.series))
        return [self._in_own_type(column) for column in keys]

    def _words_for_all(self) -> dict[str, str]:
        """The table's own word in each key; or else the first marker."""
        marker, series = self.setup.all_marker, self.table.series
        names = [key for key in self.setup.keys if key in series.values.columns]
        usual = {key: word for word in markers_of(marker)[:1] for key in self.setup.keys}
        if isinstance(marker, str) or not names:
            return usual
        return usual | series.remembered("all", lambda: words_in_use(series.values[names], marker))

    def _period_keys(self) -> list[pl.Series]:
        roles, slots = self.roles, self.timeline.slots
        has_orders = roles.order or self.problem.orders.listed != (1,)
        names = {
            "order": roles.columns.order if has_orders else None,
            "horizon": roles.horizon,
            "time": roles.time,
        }
        keys = [self._in_own_type(slots[role].alias(name)) for role, name in names.items() if name]
        if self.table.only_cutoff is not None:
            keys.append(self.table.only_cutoff.new_from_index(0, slots.height))
        return keys

    def _in_own_type(self, column: pl.Series) -> pl.Series:
        """A column in the type of the table's, unless that cannot hold its values."""
        dtype = self.table.frame.schema.get(column.name, column.dtype)
        if dtype in (column.dtype, pl.Null):
            return column
        is_label = isinstance(dtype, pl.Categorical | pl.Enum)
        cast = (as_text(column) if is_label else column).cast(dtype, strict=False)
        return cast if as_text(cast).equals(as_text(column)) else column
