"""Key columns as small integers, so that all later work is array indexing."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import reduce
from operator import ne
from typing import Any, TypeVar

import numpy as np
import polars as pl

from foreco_tidy.errors import InputError, examples
from foreco_tidy.kernels.arrays import Array, batches
from foreco_tidy.tables.columns import Marker, markers_of

T = TypeVar("T")
ROWS_IN_CACHE, FEW_TEXTS = 2**16, 2**11
SHORTEST_RUN, ROWS_PROBED, FEW_ROWS, MOST_SLOT_BITS = 4, 256, 4096, 22


@dataclass(frozen=True, eq=False)
class Codes:
    """For each row of a table, its row in `values`: the distinct keys, sorted, nulls first.

    `memo` keeps what was worked out from `values`, for all groups that share them.
    """

    codes: Array
    values: pl.DataFrame
    count: int
    memo: dict[Any, Any] = field(default_factory=dict)

    @property
    def length(self) -> int:
        return len(self.codes)

    def head(self, length: int) -> Array:
        return self.codes[:length]

    def with_codes(self, codes: Array) -> Codes:
        return Codes(codes, self.values, self.count, self.memo)

    def remembered(self, key: Hashable, make: Callable[[], T]) -> T:
        if key not in self.memo:
            self.memo[key] = make()
        return self.memo[key]

    def take(self, rows: Array) -> Codes:
        """Small groups that follow each other with the same keys get the very same codes."""
        own = self.codes[rows]
        if len(own) > ROWS_IN_CACHE:
            return self._compacted(own)
        last, key = self.memo.get("taken"), (own.dtype, own.tobytes())
        if last is None or last[0] != key:
            last = self.memo["taken"] = key, self._compacted(own)
        return last[1]

    def _compacted(self, own: Array) -> Codes:
        if self.count == 1:
            return Codes(np.zeros(len(own), np.int32), self.values, 1, self.memo)
        codes, present = compact(own)
        if len(present) == self.count:
            return Codes(codes, self.values, self.count, self.memo)
        empty: dict[Any, Any] = {}
        values, memo = self.remembered(present.tobytes(), lambda: (self.values[present], empty))
        return Codes(codes, values, len(present), memo)

    def rows_by_code(self) -> list[Array]:
        if (self.codes[1:] >= self.codes[:-1]).all():
            starts = np.searchsorted(self.codes, np.arange(1, self.count, dtype=self.codes.dtype))
            return np.split(np.arange(len(self.codes)), starts)
        small = self.codes.astype(np.uint16) if self.count < 2**16 else self.codes
        ends = np.cumsum(np.bincount(self.codes, minlength=self.count))
        return np.split(np.argsort(small, kind="stable"), ends[:-1])


def encode(frame: pl.DataFrame, names: Sequence[str]) -> Codes:
    """The codes of the combinations of some columns. With no columns, all rows are alike."""
    if not names:
        return Codes(np.broadcast_to(np.int32(0), frame.height), pl.DataFrame(), 1)
    codes, first = _encode_column(frame[names[0]])
    values = first.to_frame()
    for name in names[1:]:
        more, own = _encode_column(frame[name])
        codes, present = _combined(codes, values.height, more, len(own))
        values = values[present // len(own)].with_columns(own.gather(present % len(own)))
    return Codes(codes, values, values.height)


def compact(numbers: Array) -> tuple[Array, Array]:
    """Each integer's rank among the distinct ones, and those. It sorts only where it has to."""
    if not numbers.size:
        return numbers.astype(np.int32), numbers.astype(np.int64)
    low, high = int(numbers.min()), int(numbers.max())
    if high - low > 4 * len(numbers) + 2**12:
        return _compact_sparse(numbers)
    seen, codes = np.zeros(high - low + 1, bool), np.empty(len(numbers), np.int32)
    for part in batches(len(numbers), 1, ROWS_IN_CACHE):
        codes[part] = shifted = np.subtract(numbers[part], low, dtype=np.int64)
        seen[shifted] = True
    present = np.flatnonzero(seen) + low
    return codes if seen.all() else _renumbered(codes, np.cumsum(seen, dtype=np.int32) - 1), present


def paired(first: Array, second: Array) -> Array:
    """Codes from 0 for the pairs of two codes that occur."""
    return compact(first.astype(np.int64) * (int(second.max(initial=0)) + 1) + second)[0]


def _renumbered(codes: Array, numbers: Array) -> Array:
    """`numbers[codes]` in place, and in batches: NumPy would first copy all codes to 64 bits."""
    for part in batches(len(codes), 1, ROWS_IN_CACHE):
        codes[part] = numbers.take(codes[part])
    return codes


def as_text(column: pl.Series) -> pl.Series:
    """Keys in one spelling, so that 7, 7.0 and "7" in different tables are the same key."""
    if column.dtype == pl.String:
        return column
    if column.dtype.is_float() or column.dtype.is_decimal():
        text = column.fill_nan(None) if column.dtype.is_float() else column
        return text.cast(pl.String).str.replace(r"\.0+$", "")
    if isinstance(column.dtype, pl.Datetime):
        instants = column.dt.convert_time_zone("UTC") if column.dtype.time_zone else column
        return instants.dt.to_string("%Y-%m-%d %H:%M:%S%.f").str.strip_suffix(" 00:00:00")
    if column.dtype == pl.Duration:
        return column.dt.to_string("iso")
    return column.cast(pl.String)


def as_physical(column: pl.Series) -> pl.Series:
    """`to_physical`, which starts a query, where a cast does not do."""
    if column.dtype.is_integer():
        return column
    return column.cast(pl.Int32) if column.dtype == pl.Date else column.to_physical()


def is_same_key(one: pl.Series, other: pl.Series) -> bool:
    """Whether a cast kept all values, and did not make computed floats look like whole keys."""
    if one.dtype == other.dtype:
        return one.equals(other)
    if one.dtype.is_signed_integer() and other.dtype.is_signed_integer():
        return one.eq_missing(other).all()
    return not other.dtype.is_float() and as_text(one).equals(as_text(other))


def keys_as_text(keys: pl.DataFrame, all_marker: Marker = None) -> pl.DataFrame:
    texts, words = map(as_text, keys), list(markers_of(all_marker))
    return pl.DataFrame([text.replace(words, None) if words else text for text in texts])


def describe_rows(rows: pl.DataFrame, count: int | None = None) -> str:
    """The first few rows of some key columns, for a message."""
    shown = keys_as_text(rows.head(8)).rows(named=True)
    spelled = (", ".join(f"{k}={'null' if v is None else v}" for k, v in r.items()) for r in shown)
    return examples((f"({text})" for text in spelled), rows.height if count is None else count)


def _combined(first: Array, count: int, second: Array, other: int) -> tuple[Array, Array]:
    if count == 1 or other == 1:
        return (second if count == 1 else first), np.arange(count * other)
    pairs = np.multiply(first, other, dtype=np.int32 if count * other < 2**31 else np.int64)
    pairs += second
    return compact(pairs)


def _compact_sparse(numbers: Array) -> tuple[Array, Array]:
    present = pl.Series(numbers).unique().sort().to_numpy().astype(np.int64)
    low, span = int(present[0]), int(present[-1]) - int(present[0])
    step = int(np.gcd.reduce(np.diff(present))) if span < 2**63 else 1
    if span // step > 4 * len(numbers):
        return np.searchsorted(present, numbers).astype(np.int32), present
    ranks = np.zeros(span // step + 1, np.int32)  # Timestamps are far apart, but evenly so.
    ranks[(present - low) // step] = np.arange(len(present))
    return ranks.take((numbers.astype(np.int64, copy=False) - low) // step), present


def require_plain_key(column: pl.Series) -> None:
    dtype = column.dtype
    if dtype.is_nested() or dtype in (pl.Object, pl.Binary):
        raise InputError(f"The key column '{column.name}' is of type {dtype}. Use text or numbers.")


def _encode_column(column: pl.Series) -> tuple[Array, pl.Series]:
    require_plain_key(column)
    dtype = column.dtype
    is_plain = (dtype.is_integer() and dtype not in (pl.UInt64, pl.Int128)) or dtype.is_temporal()
    if is_plain and not column.has_nulls():
        physical = as_physical(column)
        codes, present = compact(physical.to_numpy())
        return codes, pl.Series(column.name, present).cast(physical.dtype).cast(dtype)
    if isinstance(dtype, pl.Categorical | pl.Enum) and not column.has_nulls():
        codes, present = compact(column.to_physical().to_numpy())
        ranks, values = _encode_by_hash(_one_per_code(column, codes, len(present)))
        return _renumbered(codes, ranks), values
    if len(column) > FEW_ROWS and has_runs([column]):
        runs = column.rle().struct.unnest()
        codes, values = _encode_by_hash(runs["value"].alias(column.name))
        return np.repeat(codes, runs["len"].to_numpy()), values
    return _encode_by_hash(column)


def has_runs(columns: Iterable[pl.Series]) -> bool:
    """Whether rows with equal keys follow each other, to judge by some in the middle."""
    sample = [own.slice(max(len(own) - ROWS_PROBED, 0) // 2, ROWS_PROBED) for own in columns]
    rows = list(zip(*(_comparable(own) for own in sample), strict=True))
    return SHORTEST_RUN * (1 + sum(map(ne, rows, rows[1:]))) < len(rows)


def _comparable(few: pl.Series) -> list[Any]:
    """Python cannot hold every date, nor compare NaN."""
    return (few if few.dtype == pl.String else few.hash()).to_list()


def run_starts(columns: Iterable[pl.Series]) -> Array:
    changes = (own.slice(1).ne_missing(own.head(-1)).to_numpy() for own in columns)
    return np.flatnonzero(np.concatenate([[True], reduce(np.logical_or, changes)]))


def _encode_by_hash(column: pl.Series) -> tuple[Array, pl.Series]:
    if column.dtype == pl.String and len(column) <= FEW_TEXTS:
        return _encode_few(column)
    if column.dtype == pl.String:
        codes, texts = _unsorted_codes(column, seed=0)
        if len(texts) == len(column):  # Their own order is often nearly sorted, and so quick.
            codes, texts = np.arange(len(column), dtype=np.int32), column
        return _sorted(codes, texts)
    codes, texts = _encode_by_hash(as_text(column))
    values = _one_per_code(column, codes, len(texts))
    sorts_as_text = isinstance(column.dtype, pl.Categorical | pl.Enum) or column.dtype == pl.Null
    return (codes, values) if sorts_as_text else _sorted(codes, values)


def _encode_few(texts: pl.Series) -> tuple[Array, pl.Series]:
    """Each call of polars has a fixed cost, within which Python is done with so few."""
    words = texts.to_list()
    found = dict.fromkeys(words)
    found.pop(None, None)
    distinct = [None] * texts.has_nulls() + sorted(found)
    ranks = dict(zip(distinct, range(len(distinct)), strict=True))
    codes = np.fromiter(map(ranks.__getitem__, words), np.int32, len(words))
    return codes, pl.Series(texts.name, distinct, pl.String)


def _one_per_code(column: pl.Series, codes: Array, count: int) -> pl.Series:
    rows = np.empty(count, np.int64)
    rows[codes] = np.arange(len(codes))
    return column.gather(rows)


def _sorted(codes: Array, values: pl.Series) -> tuple[Array, pl.Series]:
    order = values.arg_sort().to_numpy()
    ranks = np.empty(len(order), np.int32)
    ranks[order] = np.arange(len(order))
    return _renumbered(codes, ranks), values.gather(order)


def _unsorted_codes(texts: pl.Series, seed: int) -> tuple[Array, pl.Series]:
    """One text per slot of a hash table, checked against its rows; those that clash go again.

    On millions of shuffled ids this is several times faster than `unique` and a cast to an Enum.
    """
    bits = min(len(texts).bit_length() + 4, MOST_SLOT_BITS)
    slots = (texts.hash(seed).to_numpy() >> np.uint64(64 - bits)).view(np.int64)
    row_in_slot = np.full(2**bits, -1)
    row_in_slot[slots] = np.arange(len(texts))
    used = np.flatnonzero(row_in_slot >= 0)
    values, ranks = texts.gather(row_in_slot[used]), np.empty(2**bits, np.int32)
    ranks[used] = np.arange(len(used))
    codes = ranks.take(slots)
    if (clashing := values.gather(codes).ne_missing(texts)).any():
        more_codes, more = _unsorted_codes(texts.filter(clashing), seed + 1)
        codes[clashing.to_numpy()] = more_codes + len(values)
        values = pl.concat([values, more], rechunk=True)
    return codes, values
