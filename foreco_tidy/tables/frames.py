"""Tables of other libraries to polars and back."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection
from contextlib import suppress
from typing import Any

import numpy as np
import polars as pl

from foreco_tidy._extras import import_extra
from foreco_tidy.errors import InputError, examples
from foreco_tidy.tables.arrow import from_arrow, series_to_arrow
from foreco_tidy.tables.codes import is_same_key
from foreco_tidy.tables.pandas_periods import (
    ORDER,
    as_periods,
    holds_periods,
    orders_of,
    periods_in,
)
from foreco_tidy.tables.pandas_types import (
    series_from_pandas,
    series_to_pandas,
    sharing_a_type,
    with_room_for_nulls,
)
from foreco_tidy.tables.streaming.stream import collected

Frame = Any
"""A polars DataFrame or LazyFrame, a pandas DataFrame or an Arrow table."""


def library_of(frame: object) -> str:
    """The package that a frame's class comes from, found without importing it."""
    packages = [cls.__module__.partition(".")[0] for cls in type(frame).__mro__]
    known = (name for name in packages if name in ("polars", "pandas", "pyarrow", "pyspark"))
    return next(known, packages[0])


def is_frame(value: object) -> bool:
    if isinstance(value, pl.DataFrame | pl.LazyFrame):
        return True
    return library_of(value) in ("pandas", "pyarrow") and hasattr(value, "columns")


def require_local(function: str, *frames: object) -> None:
    if any(library_of(frame) == "pyspark" for frame in frames):
        raise InputError(
            f"{function} runs on one machine, and takes no Spark table. Fetch the rows with "
            f".toArrow(), or call {function} for each group inside groupBy(...).applyInArrow(...)."
        )


def column_names(frame: Frame, table: str) -> list[str]:
    """The names of a table's columns. Anything that is no table is refused."""
    if not is_frame(frame):
        fetch = next((name for name in ("toArrow", "pl") if hasattr(frame, name)), None)
        raise InputError(
            f"{table} must be a polars, pandas or Arrow table, not {type(frame).__name__}. ",
            f"Fetch its rows with .{fetch}()." if fetch else "To read a file, use ft.read_table.",
        )
    if isinstance(frame, pl.DataFrame | pl.LazyFrame):
        return frame.collect_schema().names()
    if library_of(frame) == "pandas":
        if frame.columns.nlevels > 1:
            raise InputError(
                f"{table} has several levels of column names, such as {frame.columns[0]}. Give "
                "each column one name, for example with .set_axis(names, axis=1)."
            )
        names = [*_index_keys(frame), *map(str, frame.columns)]
        names += [ORDER] * (ORDER not in names and period_orders(frame) is not None)
    else:
        names = list(frame.column_names)
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"{table} has several columns named {examples(repeated)}. Rename them.")
    return names


def to_polars(frame: Frame, table: str, only: Collection[str] | None = None) -> pl.DataFrame:
    """A table as an eager polars frame, with all its columns or those of `only` that it has."""
    names = [name for name in column_names(frame, table) if only is None or name in only]
    if isinstance(frame, pl.DataFrame):
        if len(names) == frame.width:
            return frame.clone()
        return frame[names] if names else pl.DataFrame()
    if isinstance(frame, pl.LazyFrame):
        return collected(frame, names)
    if library_of(frame) == "pyarrow":
        return from_arrow(frame.select(names))
    import_extra("pyarrow", "pandas")
    flat = frame.reset_index(_index_keys(frame)).rename(columns=str)
    return pl.DataFrame(
        [series_from_pandas(flat[n], table) if n in flat else period_orders(frame) for n in names]
    )


def period_orders(frame: Frame) -> pl.Series | None:
    """The order of each row, where a pandas table has Periods of several frequencies."""
    if library_of(frame) != "pandas" or not frame.columns.is_unique:
        return None
    column = periods_in(frame.reset_index(_index_keys(frame)))
    return None if column is None else orders_of(column)


def has_period_type(frame: Frame, name: str) -> bool:
    """Whether a column holds pandas Periods of one frequency, which are read by their starts."""
    if library_of(frame) != "pandas":
        return False
    return str(frame.head(0).reset_index(_index_keys(frame)).dtypes.get(name)).startswith("period")


def numeric_names(frame: Frame) -> list[str]:
    """The columns that hold numbers, found without converting any."""
    if isinstance(frame, pl.DataFrame | pl.LazyFrame):
        return [name for name, dtype in frame.collect_schema().items() if dtype.is_numeric()]
    if library_of(frame) == "pandas":
        return [str(name) for name, dtype in frame.dtypes.items() if dtype.kind in "iuf"]
    kinds = ("int", "uint", "float", "double", "decimal")
    return [field.name for field in frame.schema if str(field.type).startswith(kinds)]


def snapshot(frame: Frame, table: str, only: Collection[str] | None = None) -> pl.DataFrame:
    """The same for a table that we keep, which must not see later edits of the caller's memory.

    pandas shares its columns, and polars and Arrow share the NumPy arrays that they were made of.
    """
    if is_frame(frame) and library_of(frame) == "pandas":
        return to_polars(frame.copy(), table, only)
    shared = to_polars(frame, table, only)
    floats = (column for column in shared if column.dtype == pl.Float64 and not column.has_nulls())
    return shared.with_columns(pl.Series(own.name, own.to_numpy(writable=True)) for own in floats)


def like(template: Frame, result: pl.DataFrame, values: Collection[str] = ()) -> Frame:
    """A new table in the library of `template`, whose keys have the types that they have there.

    The columns `values` are no keys, and keep their own types.
    """
    if library_of(template) == "pandas":
        template = template.drop(columns=list(values), errors="ignore")
        own = {c.name: _to_pandas(c, result, template) for c in result}
        return import_extra("pandas", "pandas").DataFrame(own, copy=False)
    if library_of(template) == "pyarrow":
        types = {field.name: field.type for field in template.schema if field.name not in values}
        own = {c.name: series_to_arrow(c, types.get(c.name)) for c in result}
        return import_extra("pyarrow", "pandas").table(own)
    if library_of(template) == "polars":
        schema = {n: dtype for n, dtype in template.collect_schema().items() if n not in values}
        result = result.with_columns(_in_type(c, schema.get(c.name, c.dtype)) for c in result)
    return result.lazy() if isinstance(template, pl.LazyFrame) else result


def _in_type(column: pl.Series, dtype: pl.DataType) -> pl.Series:
    if dtype != column.dtype and not column.dtype.is_float():
        with suppress(pl.exceptions.PolarsError):
            if is_same_key(cast := column.cast(dtype), column):
                return cast
    return column


def extend(frame: Frame, appended: pl.DataFrame, new_columns: pl.DataFrame) -> Frame:
    """The user's table with rows appended, then columns added.

    The work is done in the table's own library, so that its dtypes, its index and the columns
    that polars cannot hold stay as they are.
    """
    if library_of(frame) == "pandas":
        return _extend_pandas(frame, appended, new_columns)
    if library_of(frame) == "pyarrow":
        return _extend_arrow(frame, appended, new_columns)
    whole = frame.collect() if isinstance(frame, pl.LazyFrame) else frame
    if appended.height:
        whole = pl.concat([whole, appended], how="diagonal_relaxed")
    if new_columns.width and set(whole.columns).isdisjoint(new_columns.columns):
        whole = whole.hstack(new_columns)  # It starts no query.
    else:
        whole = whole.with_columns(new_columns.get_columns())
    return whole.lazy() if isinstance(frame, pl.LazyFrame) else whole


def repeated(frame: Frame, times: int, new_columns: pl.DataFrame) -> Frame:
    """The user's table so many times over, with columns added or replaced."""
    if isinstance(frame, pl.DataFrame):  # Copying whole blocks is faster than picking rows.
        kept = pl.concat([frame.drop(new_columns.columns, strict=False)] * times, rechunk=True)
        names = dict.fromkeys([*frame.columns, *new_columns.columns])
        return pl.DataFrame([*kept, *new_columns])[[*names]]
    rows = np.tile(np.arange(new_columns.height // times), times)
    return extend(taken(frame, rows), pl.DataFrame(), new_columns)


def taken(frame: Frame, rows: Any) -> Frame:
    """Some rows of the user's table, by their positions, in its own library."""
    if library_of(frame) == "polars":
        whole = like(frame, frame.lazy().collect()[rows])
    else:
        whole = frame.take(rows)
    if library_of(frame) == "pandas" and not _index_keys(frame):
        whole = whole.reset_index(drop=True)
    return whole


def _index_keys(frame: Frame) -> list[str]:
    """Named levels of a pandas index count as columns: people keep their keys there."""
    return [n for n in frame.index.names if isinstance(n, str) and n not in frame.columns]


def _to_pandas(column: pl.Series, result: pl.DataFrame, template: Frame) -> Any:
    given = _pandas_column(template, column.name)
    if given is None or not holds_periods(given):
        return series_to_pandas(column, given)
    if ORDER not in result.columns or column.name == "cutoff":
        return column.to_pandas()
    return as_periods(column, result[ORDER], given, _pandas_column(template, ORDER))


def _pandas_column(frame: Frame, name: str) -> Any:
    """A column or a level of the index, or None."""
    if name in _index_keys(frame):
        return frame.index.get_level_values(name).to_series().reset_index(drop=True)
    return next((frame[own] for own in frame.columns if str(own) == name), None)


def _extend_pandas(frame: Frame, appended: pl.DataFrame, new_columns: pl.DataFrame) -> Frame:
    if appended.height:
        pandas = import_extra("pandas", "pandas")
        keys = _index_keys(frame)
        flat, rows = frame.reset_index(keys), {}
        for name in flat.columns:
            if name in appended.columns and holds_periods(flat[name]):
                rows[name] = _to_pandas(appended[name], appended, frame)
            elif name in appended.columns:
                flat[name], rows[name] = sharing_a_type(flat[name], appended[name])
            else:
                flat[name] = with_room_for_nulls(flat[name])
        frame = pandas.concat([flat, pandas.DataFrame(rows)], ignore_index=True)
        frame = frame.set_index(keys) if keys else frame
    return frame.assign(**{column.name: column.to_numpy() for column in new_columns})


def _extend_arrow(frame: Frame, appended: pl.DataFrame, new_columns: pl.DataFrame) -> Frame:
    pyarrow = import_extra("pyarrow", "pandas")
    table = pyarrow.table(frame)
    if appended.height:
        rows = like(table, appended.with_columns(pl.col(pl.Categorical, pl.Enum).cast(pl.String)))
        for name in rows.column_names:
            # This widens a type that cannot hold the new keys, and drops an Enum's old values.
            table = _cast_arrow(table, name, rows[name].type)
        table = pyarrow.concat_tables([table, rows], promote_options="default")
    table = table.drop_columns([n for n in new_columns.columns if n in table.column_names])
    for column in new_columns:
        table = table.append_column(column.name, column.to_arrow())
    return table


def _cast_arrow(table: Any, name: str, dtype: Any) -> Any:
    return table.set_column(table.column_names.index(name), name, table[name].cast(dtype))
