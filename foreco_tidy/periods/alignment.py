"""`align`: the one way in which a history is lined up with a base table."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from foreco_tidy.errors import InputError, Option, examples, warn
from foreco_tidy.kernels.arrays import Array
from foreco_tidy.periods import clock
from foreco_tidy.periods.cycles import Cycles, require_in_step
from foreco_tidy.periods.labels import Evidence, history_cycles, history_evidence, labels_by_order
from foreco_tidy.periods.spacing import Frequency, period_numbers
from foreco_tidy.periods.spans import NEVER, Spans, frequency_of
from foreco_tidy.periods.timeline import UNUSED, Orders, Timeline, placed
from foreco_tidy.tables.codes import as_physical, compact
from foreco_tidy.tables.columns import one_side
from foreco_tidy.tables.long_table import LongTable


@dataclass(frozen=True)
class Alignment:
    """All that decides where a history's rows go, and so what is learnt from them.

    Attributes:
        cycles: The length of a finest period and the phase of the cycle. None for irregular dates.
        frequency: With one order, how far apart the dates lie.
        finest: The order of the periods that `cycles` counts.
        is_dated: Whether `last` is a date or a period number.
        last: The moment at which the last period that is read starts.
        until: Where base's cutoff ends the history, the first moment that is not read.
    """

    cycles: Cycles | None
    frequency: Frequency | None
    finest: int
    is_dated: bool
    last: int
    until: int | None = None

    def require_in_step(self, base: Timeline) -> None:
        if self.cycles and base.reading and base.start is not None:
            require_in_step(self.cycles, base.reading, base.orders.temporal.periods, base.start)

    def check(self, base: LongTable, timeline: Timeline, reads_errors: bool = True) -> None:
        """Refuse forecasts of another frequency or phase, and warn of a cutoff that is crossed."""
        self.require_in_step(timeline)
        if self.frequency:
            own = frequency_of(base, int(base.orders.min()))
            require_same_frequency(self.frequency, own, reads_errors)
        if (cutoff := cutoff_of(base)) is None:
            return
        about = f"the cutoff of base, {clock.spell(cutoff)}"
        if self.until is not None:
            warn(f"history goes on after {about}. Those periods were left out.")
        elif self.reaches(base, cutoff):
            warn(
                f"history holds what happened after {about}, so the result will look far better "
                "than it is. Give a history that ends with that cutoff."
            )

    def reaches(self, base: LongTable, cutoff: pl.Series | None = None) -> bool:
        """Whether the history has a period after the `cutoff`, or one that base forecasts."""
        labels = pl.Series([], dtype=pl.Datetime("us", _zone(base)) if self.is_dated else pl.Int64)
        spans = Spans(labels, np.empty(0), self.cycles, self.finest)
        return self.last >= _limit(spans, base, cutoff)


def align(
    history: LongTable,
    orders: Orders,
    base: LongTable | None = None,
    timeline: Timeline | None = None,
) -> Alignment:
    """How a history serves `base`, whose `timeline` is given; or, without one, on its own.

    It ends at base's cutoff, unless nothing would be left of it.
    """
    used, until = at_orders(history, orders), None
    reading = _reading(history, orders, used, timeline)
    spans = history_spans(history, orders, reading)
    if base is not None and (cutoff := cutoff_of(base)) is not None:
        limit = _limit(spans, base, cutoff)
        known = used & (spans.ends <= limit)
        if known.any() and (known != used).any():
            used, until = known, int(spans.ends[known].max())
            reading = reading and _reading(history, orders, used, timeline, reading)
    finest = int(history.orders[used].min())
    frequency = None if reading else frequency_of(history, finest)
    is_dated = history.labels.dtype.is_temporal()
    last, cycles = int(spans.starts[used].max()), reading or spans.cycles
    return Alignment(cycles, frequency, spans.finest, is_dated, last, until)


def history_spans(history: LongTable, orders: Orders, reading: Cycles | None) -> Spans:
    def read() -> Spans:
        if orders.temporal.size == 1:
            return Spans.read(history, at_orders(history, orders))
        return Spans(history.labels, history.orders, reading)

    return history.periods.remembered(("spans", orders, reading), read)


def history_timeline(history: LongTable, orders: Orders, alignment: Alignment) -> Timeline:
    """Rows at other orders, and those after the cutoff, are left out."""

    def make() -> Timeline:
        used = at_orders(history, orders)
        if alignment.until is not None:
            used &= history_spans(history, orders, alignment.cycles).ends <= alignment.until
        if orders.temporal.size > 1:
            return placed(history, orders, used, alignment.cycles)
        labels, cycles = history.labels.filter(used), np.full(len(used), UNUSED)
        cycles[used] = compact(as_physical(labels).to_numpy())[0]
        numbers = period_numbers(labels[np.unique(cycles[used], return_index=True)[1]])
        return Timeline(history, orders, np.where(used, 0, UNUSED), cycles, numbers)

    if alignment.until is not None:
        return make()
    return history.periods.remembered(("history", orders, alignment.cycles), make)


def evidence_of(history: LongTable, orders: Orders) -> Evidence | None:
    """What a history's dates show, to read those of a base table by."""
    used, side = np.isin(history.orders, orders.listed), one_side(history.roles.columns)
    if orders.temporal.size == 1 or not history.labels.dtype.is_temporal() or not used.any():
        return None
    return history.periods.remembered(
        ("evidence", orders),
        lambda: history_evidence(labels_by_order(history, used), orders.temporal.orders, side),
    )


def require_same_frequency(
    past: Frequency | None,
    ahead: Frequency | None,
    is_fatal: bool = True,
    names: tuple[str, str] = ("history", "base"),
) -> None:
    """A mismatch that is not certain, or not fatal, is a warning."""
    if past is None or ahead is None or not past.differs(ahead):
        return
    message = (
        f"The dates of {names[0]} ({past.dates}) have another frequency than those of {names[1]} "
        f"({ahead.dates}). Give both the same periods; ",
        Option.function("aggregate"),
        " with ",
        Option("every", ...),
        " sums actual values into longer ones.",
    )
    if is_fatal and past.certain and ahead.certain:
        raise InputError(*message)
    if (past if past.is_coarser(ahead) else ahead).certain or is_fatal:
        warn(*message)


def cutoff_of(base: LongTable) -> pl.Series | None:
    """The cutoff of base's finest order."""
    if base.cutoffs is None:
        return None
    cutoff = base.cutoffs.filter(base.orders == base.orders.min()).head(1)
    return None if cutoff.has_nulls() else cutoff


def _first_forecast(base: LongTable) -> pl.Series | None:
    if base.roles.time not in base.periods.values.columns:
        return None
    times = base.periods.values[base.roles.time].filter(base.orders == base.orders.min())
    return times.sort(nulls_last=True).head(1)


def _zone(base: LongTable) -> str | None:
    labels = _first_forecast(base)
    labels = cutoff_of(base) if labels is None else labels
    return None if labels is None else clock.zone_of(labels)


def _limit(spans: Spans, base: LongTable, cutoff: pl.Series | None) -> int:
    """The first moment that was unknown at base's cutoff."""
    first, order = _first_forecast(base), int(base.orders.min())
    firsts = np.array([NEVER])
    if first is not None and spans.can_locate(first):
        firsts = spans.locate(first, order)[0]
    return int(spans.known_until(cutoff, order, firsts)[0])


def at_orders(history: LongTable, orders: Orders) -> Array:
    used = (history.orders[:, None] == orders.listed).any(axis=1)
    if not used.any():
        own = [history.order_names.get(order, order) for order in np.unique(history.orders)]
        raise InputError(
            f"history has no rows at the order of the forecasts ({examples(orders.shown)}), only "
            f"at {examples(own)}. Check its '{history.roles.columns.order}'."
        )
    return used


def _reading(
    history: LongTable,
    orders: Orders,
    used: Array,
    base: Timeline | None,
    whole: Cycles | None = None,
) -> Cycles | None:
    """The cycles of the `used` periods. Those of the `whole` history tell their length and side."""
    temporal = orders.temporal
    if temporal.size == 1:
        return None
    known, start = (base.reading, base.start) if base else (None, None)

    def read() -> Cycles:
        by_order, side = labels_by_order(history, used), one_side(history.roles.columns)
        return history_cycles(by_order, temporal.orders, side, known, start).reduced(
            temporal.periods
        )

    if whole is None:
        return history.periods.remembered(("reading", orders, known), read)
    largest = int(history.orders[used].max())
    if largest == temporal.periods or (known and known.is_comparable(whole)):
        return whole
    ticks = whole.first_ticks(largest, history.labels.filter(used & (history.orders == largest)))
    return replace(whole, origin=int(ticks.max()) + largest * whole.step).reduced(temporal.periods)
