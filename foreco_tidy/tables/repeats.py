"""Keys that follow a pattern. Most tables have one, and then need no code for each row."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import polars as pl

from foreco_tidy.kernels.arrays import Array
from foreco_tidy.tables.codes import ROWS_IN_CACHE, Codes, encode, has_runs, require_plain_key

MANY_TEXTS = 2**19


class RepeatedCodes(Codes):
    """The codes of `block`, `each` so often in a row, and all that so many `times`."""

    block: Array
    each: int
    times: int

    def __init__(self, block: Codes, each: int = 1, times: int = 1) -> None:
        self.__dict__.update(values=block.values, count=block.count, memo=block.memo)
        self.__dict__.update(block=block.codes, each=each, times=times)

    @cached_property
    def codes(self) -> Array:  # type: ignore[override]
        return np.tile(self.block.repeat(self.each), self.times)

    @property
    def length(self) -> int:
        return len(self.block) * self.each * self.times

    def head(self, length: int) -> Array:
        if length <= len(self.block) * self.each:
            return self.block[: -(-length // self.each)].repeat(self.each)[:length]
        return super().head(length)


def encode_repeating(frame: pl.DataFrame, names: Sequence[str], times: int = 1) -> Codes:
    """`encode`, at less cost where the rows are one block so many `times` over, or in runs."""
    if not names or frame.height < ROWS_IN_CACHE:
        return encode(frame, names)
    for name in names:
        require_plain_key(frame[name])
    length, rest = divmod(frame.height, times)
    if times > 1 and not rest and all(_repeats(frame[name], length) for name in names):
        return RepeatedCodes(encode(frame.head(length), names), times=times)
    if len(names) > 1 or not has_runs([frame[names[0]]]):
        return encode(frame, names)
    runs = frame[names[0]].rle().struct.unnest()
    block, lengths = encode(runs["value"].to_frame(names[0]), names), runs["len"].to_numpy()
    if np.ptp(lengths):
        return block.with_codes(block.codes.repeat(lengths))
    return RepeatedCodes(block, each=int(lengths[0]))


def _repeats(column: pl.Series, length: int) -> bool:
    later, earlier = column.slice(length), column.head(len(column) - length)
    if column.dtype != pl.String or len(column) < MANY_TEXTS:
        return later.equals(earlier)
    pairs = pl.LazyFrame({"later": later, "earlier": earlier})  # A query uses all cores.
    return pairs.select(pl.col("later").eq_missing(pl.col("earlier")).all()).collect().item()


def in_runs(codes: Codes, length: int) -> Array | None:
    """The code of each run, if the rows are known to be runs of this length."""
    if isinstance(codes, RepeatedCodes) and (codes.each, codes.times) == (length, 1):
        return codes.block
    return None


def in_turn(codes: Codes, length: int) -> Array | None:
    """The block, if the rows are known to repeat one of this length."""
    if isinstance(codes, RepeatedCodes) and (codes.each, len(codes.block)) == (1, length):
        return codes.block
    return None


def draws_in_turn(samples: Codes, *keys: Codes) -> Array | None:
    """The code of each draw, if they come one after the other and all have the same `keys`."""
    length = samples.length // samples.count
    for own in (own for own in keys if in_turn(own, length) is None):
        if not (own.codes.reshape(-1, length) == own.codes[:length]).all():
            return None
    if (draws := in_runs(samples, length)) is not None:
        return draws
    by_draw = samples.codes.reshape(-1, length)
    return by_draw[:, 0] if (by_draw == by_draw[:, :1]).all() else None
