"""The pandera schemas of the tables, and their failures as readable errors.

pandera takes seconds to import beside pandas, so it is loaded at the first use.
"""

from __future__ import annotations

import math
import os
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache, lru_cache
from types import ModuleType
from typing import TYPE_CHECKING, Any, cast

import polars as pl

from foreco_tidy.errors import InputError, Option, examples
from foreco_tidy.tables.codes import describe_rows

if TYPE_CHECKING:
    from pandera.polars import DataFrameSchema

# Left set, these would make pyarrow drop the offsets of the caller's times, and bind Spark's driver
# to the loopback address.
SET_BY_PANDERA = ("PYARROW_IGNORE_TIMEZONE", "SPARK_LOCAL_IP")


def _is_number(dtype: Any) -> bool:
    return dtype.is_numeric() or dtype == pl.Null


def _is_text(dtype: Any) -> bool:
    return dtype in (pl.String, pl.Categorical, pl.Enum)


def _is_time(dtype: Any) -> bool:
    return dtype.is_numeric() or isinstance(dtype, pl.Date | pl.Datetime)


def _whole(column: pl.Expr, dtype: Any) -> pl.Expr:
    if dtype.is_integer() or not dtype.is_numeric():
        return column.is_not_null()
    number = column.cast(pl.Float64)
    return ((number % 1 == 0) & (number.abs() < 2**53)).fill_null(False)


def _counts(column: pl.Expr, dtype: Any) -> pl.Expr:
    return _whole(column, dtype) & (column >= 1).fill_null(False)


def _finite(column: pl.Expr, dtype: Any) -> pl.Expr:
    return column.is_finite().fill_null(False) if dtype.is_float() else column.is_not_null()


def _not_infinite(column: pl.Expr, dtype: Any) -> pl.Expr:
    return ~column.cast(pl.Float64).is_infinite().fill_null(False)


def _present(column: pl.Expr, dtype: Any) -> pl.Expr:
    return column.is_not_nan().fill_null(False) if dtype.is_float() else column.is_not_null()


def _anything(column: pl.Expr, dtype: Any) -> pl.Expr:
    return column.is_null() | column.is_not_null()


Rule = tuple[Callable[[Any], bool], Callable[[pl.Expr, Any], pl.Expr], str]
RULES: dict[str, Rule] = {
    "key": (lambda dtype: not dtype.is_nested(), _present, "a key that is not null"),
    "label": (lambda dtype: not dtype.is_nested(), _anything, "a key, or null"),
    "count": (_is_number, _counts, "a whole number from 1"),
    "order": (
        lambda dtype: _is_number(dtype) or _is_text(dtype),
        lambda column, dtype: column.is_not_null() if _is_text(dtype) else _counts(column, dtype),
        "a whole number from 1, or a name such as 1d, 1w or 1mo",
    ),
    "time": (_is_time, _whole, "a date, a datetime or a whole number"),
    "number": (_is_number, _finite, "a finite number"),
    "gaps": (_is_number, _not_infinite, "a finite number, or null"),
    "limit": (_is_number, _anything, "a number"),
}
"""By kind of column: the types it may have, the test of each value, and both in words."""


@cache
def _pandera() -> ModuleType:
    unset = [name for name in SET_BY_PANDERA if name not in os.environ]
    with warnings.catch_warnings():  # It imports pyspark if it can, which warns about pandas.
        warnings.simplefilter("ignore")
        import pandera.polars
    for name in unset:
        os.environ.pop(name, None)
    return pandera.polars


def build_schema(
    table: str,
    kinds: Mapping[str, str],
    optional: Sequence[str] = (),
    unique: Sequence[str] = (),
    one_of: Sequence[Sequence[str]] = (),
) -> DataFrameSchema:
    """A schema from the kind of each column. Those of the `unique` columns present form a key.

    The table must have all the columns of one of the lists in `one_of`.
    """
    pandera = _pandera()
    columns = {
        name: pandera.Column(checks=_check(kind), nullable=True, required=name not in optional)
        for name, kind in kinds.items()
    }

    def distinct(data: Any) -> pl.LazyFrame:
        present = [name for name in unique if name in data.lazyframe.collect_schema()]
        return data.lazyframe.select(pl.struct(present).is_unique() if present else pl.lit(True))

    def has_one(data: Any) -> bool:
        return any(set(names) <= set(data.lazyframe.collect_schema()) for names in one_of)

    checks = [pandera.Check(distinct, name="one row per key")] if unique else []
    if one_of:
        name = "has the column " + " or ".join(" and ".join(names) for names in one_of)
        checks.append(pandera.Check(has_one, name=name))
    return pandera.DataFrameSchema(columns, checks=checks, name=table)


def _passes(name: str, kind: str, dtype: Any) -> pl.Expr:
    allows, test, _ = RULES[kind]
    return (test(pl.col(name), dtype) if allows(dtype) else pl.repeat(False, pl.len())).alias(name)


def _check(kind: str) -> Any:
    def check(data: Any) -> pl.LazyFrame:
        frame = data.lazyframe
        return frame.select(_passes(data.key, kind, frame.collect_schema()[data.key]))

    return _pandera().Check(check, name=RULES[kind][2], ignore_na=False)


@lru_cache(maxsize=64)
def _joint_schema(kinds: tuple[str, ...]) -> DataFrameSchema:
    """The same rules in one check, for columns in this order. It reads the table only once."""

    def check(data: Any) -> bool:
        return _all_pass(data.lazyframe.collect(engine="in-memory"), kinds)

    return _pandera().DataFrameSchema(checks=_pandera().Check(check, ignore_na=False))


def _all_pass(frame: pl.DataFrame, kinds: Iterable[str]) -> bool:
    columns = zip(frame.get_columns(), kinds, strict=True)
    passed = [
        _passes(column.name, kind, column.dtype).all()
        for column, kind in columns
        if not _plainly_passes(column, kind)
    ]
    # The streaming engine would wait its turn behind the scan that feeds a stream.
    return not passed or all(frame.lazy().select(passed).collect(engine="in-memory").row(0))


def _plainly_passes(column: pl.Series, kind: str) -> bool:
    """Enough for most columns, and cheaper than a query. The others go by their rule."""
    dtype = column.dtype
    if not RULES[kind][0](dtype) or column.has_nulls():
        return False
    if not dtype.is_numeric():
        return True
    if dtype.is_float():  # Any NaN or infinity would show in the sum.
        return kind in ("number", "gaps") and math.isfinite(column.sum())
    if kind in ("count", "order"):
        return dtype.is_integer() and cast(int, column.min() or 0) >= 1
    return dtype.is_integer()


def _plain(frame: pl.DataFrame, names: Iterable[str]) -> pl.DataFrame:
    """Plain names, as pandera and polars would read some of the user's as patterns."""
    return pl.DataFrame([frame[name].alias(f"c{i}") for i, name in enumerate(names)])


def validate_more(
    frame: pl.DataFrame, table: str, kinds: Mapping[str, str], keys: Sequence[str] = ()
) -> None:
    """`validate` for further columns or rows of a table, without pandera's fixed cost."""
    if not (set(kinds) <= set(frame.columns) and _all_pass(_plain(frame, kinds), kinds.values())):
        validate(frame, table, kinds, keys)


def validate(
    frame: pl.DataFrame, table: str, kinds: Mapping[str, str], keys: Sequence[str] = ()
) -> None:
    """Check the columns in `kinds`. A failure names rows by their `keys`."""
    if missing := [f"'{name}'" for name in kinds if name not in frame.columns]:
        raise InputError(
            f"{table} has no column {examples(missing)}; it has {examples(frame.columns)}. "
            "Rename yours, or say which to use (for forecasts and history, with ",
            Option.column(),
            ").",
        )
    if frame.is_empty():
        raise InputError(f"{table} has no rows. Check the filter or query that made it.")
    schema = _joint_schema(tuple(kinds.values()))
    from pandera.config import ValidationDepth, config_context
    from pandera.errors import SchemaError

    try:
        with config_context(True, ValidationDepth.SCHEMA_AND_DATA):
            schema.validate(_plain(frame, kinds).lazy())  # It would collect a DataFrame once more.
    except SchemaError as error:
        failure = f"{table} is not valid: {error}"
    else:
        return
    for name, kind in kinds.items():
        require_type(table, name, kind, frame[name].dtype)
        if count := (rows := failing_rows(frame, name, kind, keys)).height:
            raise InputError(value_fault(table, name, kind, count, rows, frame.height))
    raise InputError(failure)


def require_type(table: str, name: str, kind: str, dtype: pl.DataType) -> None:
    allows, _, meaning = RULES[kind]
    if not allows(dtype):
        flag = "--date-format" if kind == "time" else "--numbers"
        more = f" if given numbers=[{name!r}]" if allows is _is_number else ""
        if kind == "time":
            more = " if given the name that it has in the file, as columns=ft.Columns(time=...)"
        raise InputError(
            f"Column '{name}' of {_within_sentence(table)} is of type {dtype}, but each value must "
            f"be {meaning}. Cast it, or read the file with ",
            Option("read_table", python=f"ft.read_table, which does{more}", command=flag),
            ".",
        )


def failing_rows(frame: pl.DataFrame, name: str, kind: str, keys: Sequence[str]) -> pl.DataFrame:
    """The keys and the value of each row that breaks the rule of one column."""
    column = frame[name]
    passed = column.alias("value").to_frame().select(RULES[kind][1](pl.col("value"), column.dtype))
    return frame[list(dict.fromkeys([*keys, name]))].filter(~passed.to_series())


def value_fault(
    table: str, name: str, kind: str, count: int, first: pl.DataFrame, height: int
) -> str:
    """The message for `count` failing rows among `height`, of which these are the `first`."""
    return (
        f"Each value in column '{name}' of {_within_sentence(table)} must be {RULES[kind][2]}, "
        f"and that fails in {count:,} of {height:,} rows: {describe_rows(first, count)}. "
        "Correct those rows."
    )


def _within_sentence(table: str) -> str:
    return f"t{table[1:]}" if table.startswith("The ") else table
