"""The series of one problem: their ids, keys and levels, and how they add up."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np
import polars as pl
from scipy import sparse

from foreco_tidy.errors import InputError, examples
from foreco_tidy.hierarchy.parts import ID, LEVEL, Parts
from foreco_tidy.hierarchy.suspects import Suspects
from foreco_tidy.hierarchy.totals import plain_keys_beside
from foreco_tidy.kernels.arrays import Array
from foreco_tidy.kernels.structure import CrossSection, Structure, Temporal
from foreco_tidy.kernels.structure.levels import complete_level, find_levels
from foreco_tidy.tables.codes import FEW_TEXTS, as_text, keys_as_text
from foreco_tidy.tables.columns import Marker

BOTTOM = "bottom"


@dataclass(frozen=True, eq=False)
class SeriesSet:
    parts: Parts
    _structures: dict[Temporal, Structure] = field(default_factory=dict)

    @classmethod
    def unrelated(cls, ids: pl.Series) -> SeriesSet:
        """Series without a hierarchy."""
        return cls(Parts(ids.alias(ID).sort().to_frame(), sparse.csr_array((0, len(ids)))))

    @property
    def ids(self) -> pl.Series:
        return self.parts.table[ID]

    @property
    def size(self) -> int:
        return self.parts.table.height

    @cached_property
    def cross_section(self) -> CrossSection:
        matrix, name_of = self.parts.matrix, partial(_name, self.ids)
        if not matrix.shape[0]:
            return CrossSection.unrelated(self.size, name_of)
        build = CrossSection.from_agg_mat if self.parts.has_bottom else CrossSection.from_cons_mat
        return build(matrix, name_of)

    def structure(self, temporal: Temporal) -> Structure:
        if temporal not in self._structures:
            self._structures[temporal] = Structure(self.cross_section, temporal)
        return self._structures[temporal]

    @cached_property
    def fingerprint(self) -> str:
        """Equal for sets that one spec, or none, derives from tables with the same series."""
        keys = keys_as_text(self.parts.table[list(self.parts.keys or [ID])])
        return hashlib.sha256(keys.write_csv(quote_style="non_numeric").encode()).hexdigest()

    @cached_property
    def table(self) -> pl.DataFrame:
        """Id, level and keys."""
        if LEVEL in self.parts.table.columns:
            return self.parts.table
        depths, found = np.full(self.size, len(self._found_levels)), self._found_levels.values()
        for depth, rows in reversed(list(enumerate(found))):
            depths[rows[rows < self.cross_section.upper_count]] = depth
        return self.parts.table.with_columns(pl.Series(LEVEL, self.level_names).gather(depths))

    @cached_property
    def level_codes(self) -> Array:
        """Each series' level as a number from 0."""
        if self.cross_section.is_unrelated:
            return np.zeros(self.size, np.int64)
        return self.table[LEVEL].cast(pl.String).rank("dense").to_numpy().astype(np.int64) - 1

    @cached_property
    def _found_levels(self) -> dict[str, Array]:
        return {
            f"level_{depth}": rows for depth, rows in enumerate(find_levels(self.cross_section))
        }

    @property
    def level_names(self) -> list[str]:
        return list(self.parts.levels) or [*self._found_levels, BOTTOM]

    def level_named(self, name: str) -> str:
        """A level's name, from that name or from its keys in any order."""
        if name in self.level_names:
            return name
        wanted = {key.strip() for key in str(name).replace("/", "*").split("*")}
        for level, keys in self.parts.levels.items():
            if set(level.split("*")) <= wanted <= set(keys):
                return level
        raise InputError(
            f"The hierarchy has no level {name!r}. Choose from {', '.join(self.level_names)}."
        )

    def covering(self, level: str) -> Array:
        """A level's rows, completed from finer levels so that they cover the bottom series."""
        section, levels = self.cross_section, self.parts.levels
        if not levels:
            return self._found_levels.get(level, np.arange(section.upper_count, self.size))
        finer = [name for name, keys in levels.items() if set(keys) >= set(levels[level])]
        candidates = np.flatnonzero(self.table[LEVEL].is_in(finer)[: section.upper_count])
        return complete_level(section, np.flatnonzero(self.table[LEVEL] == level), candidates)

    def coverings(self) -> dict[str, Array]:
        """Each level that has upper series, and last the bottom series."""
        upper_count = self.cross_section.upper_count
        upper = set(self.table[LEVEL][:upper_count].unique())
        coverings = {name: self.covering(name) for name in self.level_names if name in upper}
        last = self.level_names[-1]
        return coverings | {BOTTOM if last in upper else last: np.arange(upper_count, self.size)}

    @cached_property
    def suspects(self) -> Suspects | None:
        """The bottom series that are labelled like totals, if there are any."""
        keys = self.parts.table[list(self.parts.keys)] if self.parts.keys else pl.DataFrame()
        return Suspects.among(keys, self.cross_section.upper_count)

    def rows_of(self, names: pl.DataFrame, marker: Marker) -> Array:
        """The row of each series, given by its `series_id` or its keys; −1 if unknown."""
        if not names.width:
            return np.zeros(1, np.int64)
        if names.columns == [ID]:
            return self._rows_of_ids(as_text(names.to_series()))
        known = keys_as_text(self.parts.table[names.columns])
        marker = self.parts.all_marker if marker is None else marker
        rows = _positions(keys_as_text(names, marker), known)
        if (unknown := rows < 0).any():
            plain = plain_keys_beside(names.filter(unknown), known, marker)
            rows = rows.copy()
            rows[unknown] = _positions(plain, known)
        return rows

    def _rows_of_ids(self, ids: pl.Series) -> Array:
        """A table's ids come sorted, and most tables have them all. Then nothing is joined."""
        if len(ids) == self.size and ids.equals(self._by_id[0]):
            return self._by_id[1]
        return _positions(ids.to_frame(), as_text(self.ids).to_frame())

    @cached_property
    def _by_id(self) -> tuple[pl.Series, Array]:
        ids = as_text(self.ids)
        order = ids.arg_sort().cast(pl.Int64)
        return ids.gather(order), order.to_numpy()

    def describe(self, rows: Array) -> str:
        return examples(self.ids.gather(rows[:8]), len(rows))


def _positions(names: pl.DataFrame, known: pl.DataFrame) -> Array:
    if known.width == 1 and max(known.height, names.height) <= FEW_TEXTS:
        rows = dict(zip(known.to_series().to_list(), range(known.height), strict=True))
        return np.array([rows.get(name, -1) for name in names.to_series().to_list()], np.int64)
    found = names.join(
        known.with_row_index(LEVEL), names.columns, "left", nulls_equal=True, maintain_order="left"
    )
    return found[LEVEL].cast(pl.Int64).fill_null(-1).to_numpy()


def _name(ids: pl.Series, row: int) -> str:
    return ids[int(row)]
