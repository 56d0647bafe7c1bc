"""From matrices back to the user's table."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping

import numpy as np
import polars as pl

from foreco_tidy.errors import examples, warn
from foreco_tidy.kernels.arrays import Array
from foreco_tidy.problem.grid import Grid
from foreco_tidy.problem.loading import BaseTable
from foreco_tidy.tables.frames import Frame, extend
from foreco_tidy.tables.roles import reconciled_name, spread_columns


class Merger:
    """Collects each group's new columns. Cells that the table lacks become rows at its end."""

    def __init__(self, base: BaseTable) -> None:
        self._base = base
        self._columns: dict[str, Array] = defaultdict(lambda: np.full(base.table.height, np.nan))
        self._appended_keys: list[pl.DataFrame] = []
        self._appended: list[dict[str, Array]] = []

    def add(self, grid: Grid, matrices: Mapping[str, Array], places: Mapping[str, Array]) -> None:
        """A matrix that holds only the distinct draws has their `places`."""
        if (absent := grid.appended).size:
            self._appended_keys.append(grid.keys_at(absent))
            self._appended.append({name: own.take(absent) for name, own in matrices.items()})
        for name, matrix in matrices.items():
            self._write(name, grid.table.rows, grid.pivot.rows(matrix, places.get(name)))

    def fill(self, grid: Grid, rows: Array | None, matrices: Mapping[str, Array]) -> None:
        """The `rows` of another group with the same keys as the grid's."""
        for name, matrix in matrices.items():
            self._write(name, rows, matrix.take(grid.pivot.positions))

    def _write(self, name: str, rows: Array | None, numbers: Array) -> None:
        if rows is None:
            self._columns[name] = numbers
        else:
            self._columns[name][rows] = numbers

    def _with_appended(self, name: str) -> Array:
        """A group that lacks a column, as one without intervals may, has nulls in it."""
        pairs = zip(self._appended_keys, self._appended, strict=True)
        parts = (own.get(name, np.full(keys.height, np.nan)) for keys, own in pairs)
        return np.concatenate([self._columns[name], *parts])

    def _warn_of_stale_columns(self) -> None:
        names = self._base.table.roles.names
        if replaced := [name for name in self._columns if name in names]:
            warn(f"{examples(replaced)} of base is replaced. To keep it, rename it first.")
        for mean in map(reconciled_name, self._base.values):
            if stale := [n for n in spread_columns(names, mean) if n not in self._columns]:
                warn(f"{examples(stale)} of base belong to an earlier '{mean}'. Drop them.")

    def frame(self) -> Frame:
        self._warn_of_stale_columns()
        if not self._appended_keys:
            return extend(self._base.source, pl.DataFrame(), _numbers(self._columns))
        keys, roles = pl.concat(self._appended_keys, how="diagonal_relaxed"), self._base.table.roles
        new = {name: self._with_appended(name) for name in self._columns}
        order = roles.columns.order
        if order in keys.columns and not roles.order:
            ones = np.ones(self._base.table.height, np.int64)
            new = {order: np.concatenate([ones, keys.drop_in_place(order).to_numpy()])} | new
        return extend(self._base.source, keys, _numbers(new))


def _numbers(columns: Mapping[str, Array]) -> pl.DataFrame:
    return pl.DataFrame(dict(columns), nan_to_null=True)
