"""`quantiles`."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import polars as pl

from foreco_tidy.errors import InputError, Option, examples, warn
from foreco_tidy.kernels.arrays import Array
from foreco_tidy.kernels.draws import summarise
from foreco_tidy.tables.codes import describe_rows
from foreco_tidy.tables.columns import Columns, columns_or_default, names_of
from foreco_tidy.tables.frames import Frame, like, to_polars
from foreco_tidy.tables.repeats import draws_in_turn, encode_repeating
from foreco_tidy.tables.roles import (
    RECONCILED,
    Roles,
    interval_levels,
    reconciled_name,
    repeats_a_mean,
)
from foreco_tidy.tables.schemas import validate

TABLE = "The table of draws"


def quantiles(
    draws: Frame,
    probabilities: float | Sequence[float] = (),
    *,
    intervals: float | Sequence[float] = (80, 95),
    by: str | Sequence[str] = (),
    columns: Columns | None = None,
) -> Frame:
    """Summarise draws by their mean, standard deviation, quantiles and intervals.

    It summarises the forecast columns and the reconciled ones. Quantiles interpolate linearly.
    Means add up over a hierarchy, but quantiles do not.

    Every other column is a key, except those of floats: these are kept if all draws agree on them.
    A base column's own `_sd` or intervals are kept in this way too, with a warning.

    Args:
        draws: A long table with a `sample` column that numbers the draws.
        probabilities: The probabilities of the quantiles, from 0 to 1.
        intervals: The levels of the central intervals, in percent.
        by: Further keys, needed only for columns of floats.
        columns: An `ft.Columns`, where the columns do not have the usual names.

    Returns:
        A row per series and period. The mean keeps the column's name. The others are `<name>_sd`,
        `<name>_q_10` for the probability 0.1, `<name>_lo_80` and `<name>_hi_80`.

    Example:
        >>> import polars as pl
        >>> import foreco_tidy as ft
        >>> draws = pl.DataFrame({"time": 1, "sample": [1, 2, 3], "forecast": [10, 20, 60]})
        >>> table = ft.quantiles(draws, 0.5, intervals=50)
        >>> table["forecast", "forecast_q_50", "forecast_lo_50", "forecast_hi_50"].rows()
        [(30.0, 20.0, 15.0, 40.0)]
    """
    frame = to_polars(draws, TABLE)
    roles = Roles.find(TABLE, frame.columns, columns_or_default(columns), names_of("by", by))
    if absent := [name for name in names_of("by", by) if name not in frame.columns]:
        warn(Option("by"), f" names {examples(absent)}, which the draws lack. Correct it.")
    roles.require_role("sample", "its draws")
    cuts, values = _cuts(probabilities, intervals), _value_columns(frame, roles)
    validate(
        frame, TABLE, {roles.columns.sample: "key"} | dict.fromkeys(values, "gaps"), roles.keys
    )
    others = [name for name in frame.columns if name not in (*values, roles.columns.sample)]
    keys = [
        n
        for n in others
        if n in roles.keys or not (frame[n].dtype.is_float() or frame[n].dtype.is_nested())
    ]
    cells = _cells(frame, keys, roles.columns.sample)
    kept = [name for name in others if name in keys or cells.is_constant(frame[name])]
    result = {name: frame[name].gather(cells.firsts) for name in kept}
    for value in values:
        matrix = cells.matrix(frame[value].cast(pl.Float64).to_numpy())
        if repeats_a_mean(roles.names, value, matrix):
            warn(
                f"'{value}' holds a mean, not draws, so it keeps the intervals that it has. For "
                "other quantiles, summarise ",
                Option("draws", python="the result's draws()"),
                ".",
            )
            result[value] = pl.Series(value, matrix[:, 0], nan_to_null=True)
        else:
            figures = _statistics(matrix, value, cuts, roles)
            result |= _to_write(value, {column.name: column for column in figures}, kept)
    return like(draws, pl.DataFrame(result))


def _to_write(value: str, figures: dict[str, pl.Series], kept: list[str]) -> dict[str, pl.Series]:
    """The user's own columns stay. Those of an earlier reconciliation make way, as in reconcile."""
    if not (taken := [name for name in figures if name in kept]):
        return figures
    if value.endswith(RECONCILED):
        warn(f"{examples(taken)} of the draws is replaced. To keep it, rename it first.")
        return figures
    warn(
        f"The draws already have {examples(taken)}, which is kept as it is. To get the figures of "
        f"the draws of '{value}' there, drop it or rename it first."
    )
    return {name: column for name, column in figures.items() if name not in taken}


def _cuts(probabilities: Any, intervals: Any) -> dict[tuple[str, float], float]:
    """Each probability, under the word and the percentage that name its column."""
    cuts = {}
    for share in probabilities if isinstance(probabilities, Iterable) else [probabilities]:
        if not isinstance(share, Real) or not 0 <= float(share) <= 1:
            raise InputError(f"probabilities must lie from 0 to 1, such as 0.9, not {share!r}.")
        cuts["q", 100 * float(share)] = float(share)
    for level in interval_levels(intervals):
        cuts |= {("lo", level): 0.5 - level / 200, ("hi", level): 0.5 + level / 200}
    return cuts


def _value_columns(frame: pl.DataFrame, roles: Roles) -> list[str]:
    given = roles.values(frame.schema)
    known = {*given, *roles.reconciled(), *(n for n in roles.names if reconciled_name(n) in frame)}
    lacking = [name for name in given if name not in frame and reconciled_name(name) not in frame]
    present = [name for name in frame.columns if name in known]
    return present + (lacking if not present or roles.columns.values is not None else [])


@dataclass(frozen=True, eq=False)
class _Cells:
    """The cells, in the order in which they first appear, and the row of each one's first draw.

    `rows` is cells × draws of row numbers. A table that runs draw by draw needs none.
    """

    firsts: Array
    rows: Array | None = None

    def matrix(self, numbers: Array) -> Array:
        if self.rows is None:
            return numbers.reshape(-1, len(self.firsts)).T
        return numbers.take(self.rows)

    def is_constant(self, column: pl.Series) -> bool:
        rows = self.matrix(np.arange(len(column)))
        return column.gather(rows.ravel()).equals(column.gather(self.firsts.repeat(rows.shape[1])))


def _cells(frame: pl.DataFrame, keys: list[str], sample: str) -> _Cells:
    samples = encode_repeating(frame, [sample])
    cells = encode_repeating(frame, keys, samples.count)
    if frame.height == cells.count * samples.count and draws_in_turn(samples, cells) is not None:
        return _Cells(np.arange(cells.count))
    counts = np.bincount(cells.codes)
    if (odd := counts != samples.count).any():
        listed = describe_rows(cells.values.filter(odd)) if keys else "the table"
        raise InputError(
            f"There are {samples.count:,} draws, but {odd.sum():,} cells have another number of "
            f"rows, such as {counts[odd][0]:,}: {listed}. Give every cell each draw once, name "
            "keys of floats with ",
            Option("by"),
            ", and drop other columns that differ between draws.",
        )
    rows = np.full((cells.count, samples.count), -1)
    rows[cells.codes, samples.codes] = np.arange(frame.height)
    if (odd := rows.min(axis=1) < 0).any():
        listed = describe_rows(cells.values.filter(odd)) if keys else "the table"
        raise InputError(f"Some draws are missing and others repeated in {listed}. Give each once.")
    rows = rows[np.argsort(rows.min(axis=1))]
    return _Cells(rows[:, 0], rows)


def _statistics(
    matrix: Array, value: str, cuts: dict[tuple[str, float], float], roles: Roles
) -> list[pl.Series]:
    """They are null for a cell with a null among its draws."""
    names = [value, f"{value}_sd", *(roles.interval(value, *cut) for cut in cuts)]
    figures = summarise(matrix, [*cuts.values()], pl.thread_pool_size())
    return [pl.Series(n, own, nan_to_null=True) for n, own in zip(names, figures, strict=True)]
