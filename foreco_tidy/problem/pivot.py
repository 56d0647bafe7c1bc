"""From the rows of a long table to a matrix of cells × columns."""

from __future__ import annotations

import operator
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from foreco_tidy._memory import require_memory
from foreco_tidy.errors import Option
from foreco_tidy.kernels.arrays import Array
from foreco_tidy.kernels.draws import repeated_columns
from foreco_tidy.periods.timeline import Timeline
from foreco_tidy.tables.long_table import LongTable

LEFT_OUT = -(2**61)


@dataclass(frozen=True, eq=False)
class Pivot:
    """The position of each row of a table in the matrix: a sum of one offset per key.

    `series_rows` gives each distinct series' row among `series_count`, or −1 to leave it out.
    """

    table: LongTable
    timeline: Timeline
    series_rows: Array
    series_count: int

    @property
    def shape(self) -> tuple[int, int]:
        cells = self.series_count * self.timeline.orders.temporal.size
        return cells, self.table.samples.count * self.timeline.count

    @cached_property
    def _blocks(self) -> tuple[Array, Array] | None:
        """If the table has a whole block of rows per series: each block's series, each row's slot.

        Most tables are so, and can then be copied block by block, not row by row.
        """
        table, timeline, count = self.table, self.timeline, self.series_count
        width = timeline.orders.temporal.size * timeline.count
        if table.height != count * width * table.samples.count or table.periods.count != width:
            return None
        if table.rows is None:
            return self._found_blocks()
        # Groups that are alike share all these arrays, and so the answer.
        codes = table.series.codes, table.periods.codes, table.samples.codes
        given = (*codes, self.series_rows, timeline.places, timeline.cycles)
        last = table.series.memo.get("blocks")
        if last is None or not all(map(operator.is_, last[0], given)):
            last = table.series.memo["blocks"] = given, self._found_blocks()
        return last[1]

    def _found_blocks(self) -> tuple[Array, Array] | None:
        timeline = self.timeline
        if (keys := self.table.regular_keys()) is None:
            return None
        rows = self.series_rows[keys[0]]
        slots = (timeline.places * timeline.count + timeline.cycles)[keys[1]]
        return (rows, slots) if _is_permutation(rows) and _is_permutation(slots) else None

    def _positions(self) -> Iterator[tuple[slice, Array]]:
        """Rows in batches that stay in the processor's cache. Those left out go to position −1."""
        table, timeline, columns = self.table, self.timeline, self.shape[1]
        rows, places = self.series_rows.astype(np.int64), timeline.places.astype(np.int64)
        of_series = np.where(rows < 0, LEFT_OUT, rows * timeline.orders.temporal.size * columns)
        of_period = np.where(places < 0, LEFT_OUT, places * columns + timeline.cycles)
        leaves_out = min(of_series.min(), of_period.min()) < 0
        for part, series, periods in table.key_batches():
            positions = of_series.take(series)
            positions += of_period.take(periods)
            if table.samples.count > 1:
                positions += table.samples.codes[part] * np.int64(timeline.count)
            yield part, np.maximum(positions, -1, out=positions) if leaves_out else positions

    @cached_property
    def positions(self) -> Array:
        return np.concatenate([positions for _, positions in self._positions()])

    def _empty(self, fill: float | bool) -> Array:
        cells, columns = self.shape
        require_memory(
            cells * columns * (0.25 if isinstance(fill, bool) else 2),
            f"{self.table.roles.table}, as {cells:,} cells × {columns:,} periods,",
            "Check that all series share their times, or reconcile groups apart with ",
            Option("by"),
            ".",
        )
        return np.full(cells * columns + 1, fill)

    @cached_property
    def _coverage(self) -> tuple[Array, int]:
        if self._blocks is not None:
            return np.broadcast_to(True, self.shape), self.table.height
        seen, kept = self._empty(False), 0
        for _, positions in self._positions():
            seen[positions] = True
            kept += int(np.count_nonzero(positions >= 0))
        return seen[:-1].reshape(self.shape), kept

    @property
    def seen(self) -> Array:
        """A mask of the cells that have a row."""
        return self._coverage[0]

    @property
    def is_complete(self) -> bool:
        return self._blocks is not None or bool(self.seen.all())

    @property
    def has_duplicates(self) -> bool:
        return self._blocks is None and int(np.count_nonzero(self.seen)) < self._coverage[1]

    def require_distinct(self) -> None:
        if self.has_duplicates:
            counts = np.zeros(np.prod(self.shape) + 1, np.uint32)
            for _, positions in self._positions():
                np.add.at(counts, positions, np.uint32(1))
            counts[-1] = 0
            repeated = [counts[positions] > 1 for _, positions in self._positions()]
            raise self.table.duplicates_error(np.concatenate(repeated))

    def matrix(self, numbers: Array) -> Array:
        """One number per row as cells × columns, with NaN where there is no row.

        It may be a view of `numbers`.
        """
        if self._blocks is not None:
            return self._from_blocks(numbers)
        matrix = self._empty(np.nan)
        for part, positions in self._positions():
            matrix[positions] = numbers[part]
        return matrix[:-1].reshape(self.shape)

    def matrices(self, tables: Array) -> Array:
        """The `matrix` of each row of `tables`, which share the keys."""
        rows = np.full(np.prod(self.shape) + 1, -1)
        rows[self.positions] = np.arange(len(self.positions))
        matrices = tables.take(rows[:-1], axis=1)
        matrices[:, rows[:-1] < 0] = np.nan
        return matrices.reshape(-1, *self.shape)

    def _from_blocks(self, numbers: Array) -> Array:
        assert self._blocks is not None
        by_draw, cells = _rearranged(numbers, *map(np.argsort, self._blocks)), self.shape[0]
        return _swapped(by_draw.reshape(len(by_draw), cells, -1)).reshape(cells, -1)

    def distinct_draws(self, numbers: Array) -> tuple[Array, Array] | None:
        """If most draws repeat others: the `matrix` of the distinct ones, and each draw's place."""
        if self._blocks is None:
            return None
        repeats = repeated_columns(numbers.reshape(self.table.samples.count, -1).T)
        return repeats and (self._from_blocks(repeats[0].T), repeats[1])

    def rows(self, matrix: Array, places: Array | None = None) -> Array:
        """The reverse of `matrix`; or, with their `places`, of `distinct_draws`."""
        if self._blocks is not None:
            cube = matrix.reshape(len(matrix), -1, self.timeline.count)
            by_draw = _rearranged(_swapped(cube), *self._blocks)
            return (by_draw if places is None else by_draw[places]).ravel()
        flat, numbers = np.ascontiguousarray(matrix).ravel(), np.empty(self.table.height)
        for part, positions in self._positions():
            numbers[part] = flat.take(positions)
        return numbers


def _is_permutation(numbers: Array) -> bool:
    return bool((np.sort(numbers) == np.arange(len(numbers))).all())


def _swapped(cube: Array) -> Array:
    """The first two axes swapped. A short last axis is copied faster as one item."""
    if 1 in cube.shape or not cube.flags.c_contiguous:
        return cube.swapaxes(0, 1)
    items = cube.view(np.dtype((np.void, cube.strides[1])))
    return np.ascontiguousarray(items.swapaxes(0, 1)).view(cube.dtype)


def _rearranged(numbers: Array, rows: Array, columns: Array) -> Array:
    blocks = numbers.reshape(-1, len(rows), len(columns))
    for axis, order in enumerate((rows, columns), 1):
        if (order[1:] < order[:-1]).any():
            blocks = blocks.take(order, axis)
    return blocks
