"""The base distributions of many cells, each of its own family."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from foreco_tidy.kernels.arrays import Array, divide_or
from foreco_tidy.kernels.conditioning.families import NegativeBinomial, Normal, Poisson
from foreco_tidy.kernels.conditioning.pmfs import NEGLIGIBLE, Pmfs
from foreco_tidy.kernels.ragged import Rows

POISSON, NEGATIVE_BINOMIAL, GAUSSIAN, TABLE, CONTINUOUS = range(5)
FORMULAS: dict[int, Poisson | Normal] = {
    POISSON: Poisson(),
    NEGATIVE_BINOMIAL: NegativeBinomial(),
    GAUSSIAN: Normal(),
}

LARGEST_COUNT = 10**11
"""A value and the number of its table must fit into one 64-bit key."""


@dataclass(frozen=True, eq=False)
class Laws:
    """A flat list of distributions.

    `spread` is a negative binomial's size or a Gaussian's standard deviation. A TABLE has its pmf
    in `tables`, tilted by `slope`. A CONTINUOUS law has its draws elsewhere. `origin` is each
    law's flat position in cells × cycles, which `describe` turns into names.
    """

    family: Array
    mean: Array
    spread: Array
    tables: Pmfs
    origin: Array
    describe: Callable[[Array], str]
    slope: Array

    def __len__(self) -> int:
        return len(self.family)

    def names(self, chosen: Array) -> str:
        return self.describe(self.origin[chosen])

    def take(self, chosen: Array) -> Laws:
        chosen = chosen.ravel()
        own = (self.family[chosen], self.mean[chosen], self.spread[chosen])
        tables = self.tables.take(chosen)
        return Laws(*own, tables, self.origin[chosen], self.describe, self.slope[chosen])

    def _parametric(self) -> Iterator[tuple[Poisson | Normal, Array, tuple[Array, Array]]]:
        for code, formulas in FORMULAS.items():
            if (own := np.flatnonzero(self.family == code)).size:
                yield formulas, own, (self.mean[own], self.spread[own])

    @cached_property
    def _untilted_logs(self) -> Array:
        return np.log(self.tables.probabilities)

    @cached_property
    def _above_lowest(self) -> Array:
        return (self.tables.values - self.tables.rows.spread(self._table_range[0])).astype(float)

    @cached_property
    def _table_range(self) -> tuple[Array, Array]:
        rows, values = self.tables.rows, self.tables.values
        return rows.reduce(np.minimum, values), rows.reduce(np.maximum, values)

    def _table_logs(self, slope: Array) -> Array:
        logs = self.tables.rows.spread(slope)
        logs *= self._above_lowest
        logs += self._untilted_logs
        return logs

    def _tilted_tables(self, slope: Array) -> tuple[Array, Pmfs]:
        rows = self.tables.rows
        weights, top = rows.from_logs(self._table_logs(slope))
        totals = rows.sum(weights)
        weights /= rows.spread(totals)
        with np.errstate(divide="ignore"):
            logs = top + np.log(totals) + slope * self._table_range[0]
        return logs, replace(self.tables, probabilities=weights)

    def cumulants(self, slope: Array) -> tuple[Array, Array, Array]:
        """log E exp(t x), and the mean and variance after a tilt by t."""
        logs, tables = self._tilted_tables(self.slope + slope)
        means, variances = tables.moments()
        for formulas, own, (mean, spread) in self._parametric():
            with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
                logs[own], means[own] = formulas.tilt(mean, spread, slope[own])
                variances[own] = formulas.variance(means[own], spread)
        return logs, means, variances

    def tilted(self, slope: Array) -> Laws:
        return replace(self, mean=self.cumulants(slope)[1], slope=self.slope + slope)

    def support(self) -> tuple[Array, Array]:
        """The smallest and the largest count that can occur."""
        low, high = (end.astype(float) for end in self._table_range)
        for formulas, own, parameters in self._parametric():
            low[own], high[own] = formulas.support(*parameters)
        return low, high

    def reach(self, floor: float) -> tuple[Array, Array]:
        """Counts beyond which each tail holds less than `floor`."""
        low, high = (end.astype(float) for end in self._table_range)
        for formulas, own, parameters in self._parametric():
            low[own], high[own] = formulas.reach(*parameters, -np.log(floor))
        return np.ceil(low), np.floor(np.fmin(high, 1e6 * LARGEST_COUNT))

    def log_density(self, laws: Array, values: Array) -> Array:
        """Of the `laws` at whole `values`, up to a constant for each law."""
        logs, family = np.full(len(values), -np.inf), self.family[laws]
        for code, formulas in FORMULAS.items():
            if (own := np.flatnonzero(family == code)).size:
                which = laws[own]
                logs[own] = formulas.log_density(self.mean[which], self.spread[which], values[own])
        if (own := np.flatnonzero(family == TABLE)).size:
            stride, keys, table_logs = self._lookup
            wanted = laws[own] * stride + np.minimum(values[own], stride - 1)
            places = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
            logs[own] = np.where(keys[places] == wanted, table_logs[places], -np.inf)
        return logs

    @cached_property
    def _lookup(self) -> tuple[int, Array, Array]:
        stride = int(self.tables.values.max()) + 2
        keys = self.tables.rows.owners() * stride + self.tables.values
        return stride, keys, self._table_logs(self.slope)

    @cached_property
    def log_peak(self) -> Array:
        """The largest that `log_density` gets."""
        peaks = self.tables.rows.reduce(np.maximum, self._table_logs(self.slope))
        for formulas, own, parameters in self._parametric():
            peaks[own] = formulas.log_density(*parameters, formulas.mode(*parameters))
        return peaks

    def weights_from(self, low: Array, rows: Rows) -> Array:
        """Each law's probabilities at low, low + 1, …, along its row."""
        weights, tables = np.zeros(rows.total), self._tilted_tables(self.slope)[1]
        steps = tables.values - tables.rows.spread(low)
        inside = (steps >= 0) & (steps < tables.rows.spread(rows.sizes))
        weights[(steps + tables.rows.spread(rows.starts))[inside]] = tables.probabilities[inside]
        for formulas, own, (mean, spread) in self._parametric():
            part = Rows(rows.sizes[own])
            values = part.count_from(low[own])
            logs = formulas.log_density(part.spread(mean), part.spread(spread), values)
            logs -= part.spread(np.where(self.family[own] == GAUSSIAN, self.log_peak[own], 0))
            weights[part.count_from(rows.starts[own])] = np.exp(logs)
        return weights

    def pmfs(self) -> Pmfs:
        """The laws written out on the whole numbers from 0."""
        if (self.family == TABLE).all():
            return self._tilted_tables(self.slope)[1]
        low, high = (end.astype(np.int64) for end in self.reach(NEGLIGIBLE))
        rows = Rows(high - low + 1)
        weights = self.weights_from(low, rows)
        weights = divide_or(weights, rows.spread(rows.sum(weights)))
        return Pmfs(rows, rows.count_from(low), weights).above(NEGLIGIBLE)


def make_laws(
    family: Array, mean: Array, spread: Array, tables: Pmfs | None, describe: Callable[[Array], str]
) -> Laws:
    """Untilted laws, numbered in the order of the flattened arrays."""
    count = family.size
    own = (family.ravel(), mean.ravel(), spread.ravel(), tables or Pmfs.none(count))
    return Laws(*own, np.arange(count), describe, np.zeros(count))
