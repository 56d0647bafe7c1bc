"""A long table of probability mass functions."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from foreco_tidy.errors import InputError, examples
from foreco_tidy.kernels.arrays import Array
from foreco_tidy.kernels.conditioning.laws import LARGEST_COUNT
from foreco_tidy.kernels.conditioning.pmfs import Pmfs
from foreco_tidy.kernels.ragged import Rows
from foreco_tidy.tables.codes import as_text, describe_rows, encode, keys_as_text
from foreco_tidy.tables.schemas import validate

VALUE, PROBABILITY, COLUMN = "value", "probability", "column"
SUM_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class PmfTable:
    """A pmf for each row of `keys`. A key `column` says which forecast column it belongs to."""

    keys: pl.DataFrame
    pmfs: Pmfs
    _groups: dict[tuple[str, ...], dict[tuple, Array]] = field(default_factory=dict)

    @classmethod
    def read(cls, frame: pl.DataFrame) -> PmfTable:
        names = [c.name for c in frame if c.name not in (VALUE, PROBABILITY) and _is_key(c)]
        if absent := [name for name in (VALUE, PROBABILITY) if name not in frame.columns]:
            raise InputError(
                f"pmf has no column {examples(absent)}; it has {examples(frame.columns)}. Give it "
                f"a row for each count of each cell, with '{VALUE}' and '{PROBABILITY}'."
            )
        validate(frame, "pmf", {VALUE: "number", PROBABILITY: "number"}, names)
        if frame.is_empty():
            raise InputError("pmf has no rows. Add them, or leave the table out.")
        if not names:
            raise InputError("pmf has no column that names a series. Add one, such as 'series_id'.")

        def refuse(rows: Array, fault: str) -> None:
            if rows.size:
                listed = describe_rows(frame[[*names, VALUE, PROBABILITY]][rows[:8]], rows.size)
                raise InputError(f"In pmf, {fault}: {listed}. Correct those rows.")

        values, chances = (frame[n].cast(pl.Float64).to_numpy() for n in (VALUE, PROBABILITY))
        odd = (values != np.rint(values)) | (values < 0) | (values > LARGEST_COUNT)
        refuse(
            np.flatnonzero(odd), f"each value must be a whole number from 0 to {LARGEST_COUNT:,}"
        )
        refuse(np.flatnonzero(chances < 0), "a probability is negative")
        found, values = encode(frame, names), values.astype(np.int64)
        ranks = found.codes * (values.max() + 1) + values
        if not (ranks[1:] > ranks[:-1]).all():
            order = np.argsort(ranks, kind="stable")
            refuse(order[1:][np.diff(ranks[order]) == 0], "a value is listed twice for its cell")
            values, chances = values[order], chances[order]
        rows = Rows(np.bincount(found.codes))
        totals = rows.sum(chances)
        if (wrong := abs(totals - 1) > SUM_TOLERANCE).any():
            raise InputError(
                f"In pmf, the probabilities add up to {totals[wrong][0]:.7g}, not to 1, at "
                f"{describe_rows(found.values.filter(wrong))}. Add the missing values, or divide "
                "each pmf by its sum."
            )
        return cls(found.values, Pmfs(rows, values, chances / rows.spread(totals)).above(0))

    @property
    def cells(self) -> pl.DataFrame:
        return self.keys.drop(COLUMN, strict=False)

    def serves(self, column: str) -> Array:
        """A mask of the pmfs that may belong to a forecast column."""
        if COLUMN not in self.keys.columns:
            return np.ones(self.keys.height, bool)
        return (as_text(self.keys[COLUMN]) == column).fill_null(True).to_numpy()

    def of_group(self, group: Mapping[str, str | None]) -> tuple[Array, PmfTable]:
        """The rows that serve a group, whose keys are given as text, and their own table."""
        names = tuple(name for name in group if name in self.keys.columns)
        if not names:
            return np.arange(self.keys.height), self
        if names not in self._groups:
            found = encode(self.keys, names)
            keys = keys_as_text(found.values).rows()
            self._groups[names] = dict(zip(keys, found.rows_by_code(), strict=True))
        rows = self._groups[names].get(tuple(group[name] for name in names), np.empty(0, int))
        return rows, PmfTable(self.keys[rows], self.pmfs.take(rows))


def _is_key(column: pl.Series) -> bool:
    """A column of fractions, such as cumulative probabilities, names no cell."""
    return not column.dtype.is_float() or (column.drop_nans() % 1 == 0).all()


def long_pmfs(keys: pl.DataFrame, column: str, pmfs: Pmfs) -> pl.DataFrame:
    """The reverse of reading, for one forecast column."""
    if taken := {VALUE, PROBABILITY, COLUMN} & set(keys.columns):
        raise InputError(f"The table of pmfs has its own '{taken.pop()}'. Rename your column.")
    rows = keys.with_columns(pl.lit(column).alias(COLUMN))[pmfs.rows.owners()]
    return rows.hstack([pl.Series(VALUE, pmfs.values), pl.Series(PROBABILITY, pmfs.probabilities)])
