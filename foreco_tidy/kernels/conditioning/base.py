"""From the base forecasts of cells × cycles to checked laws."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from foreco_tidy._memory import require_memory
from foreco_tidy.errors import InputError, Option
from foreco_tidy.kernels.arrays import Array
from foreco_tidy.kernels.conditioning import laws as families
from foreco_tidy.kernels.conditioning.densities import Densities
from foreco_tidy.kernels.conditioning.forest import WIDEST, contradiction, too_wide
from foreco_tidy.kernels.conditioning.laws import LARGEST_COUNT, Laws, make_laws
from foreco_tidy.kernels.conditioning.pmfs import NEGLIGIBLE, Pmfs
from foreco_tidy.kernels.ragged import Rows


@dataclass(frozen=True, eq=False)
class BaseForecasts:
    """Matrices are cells × cycles, with NaN where a cell has no such number.

    A cell is negative binomial if it has a `size`, and otherwise Gaussian if it has a `deviation`.
    Failing that it has its pmf in `tables` or its draws in `samples` (cells × cycles × draws), or
    is Poisson. `tables` and `describe` go by flat positions in cells × cycles.
    """

    mean: Array
    describe: Callable[[Array], str]
    size: Array | None = None
    deviation: Array | None = None
    tables: Pmfs | None = None
    samples: Array | None = None

    def _refuse(self, wrong: Array, fault: str, *remedy: str | Option) -> None:
        if (places := np.flatnonzero(wrong)).size:
            raise InputError(f"{fault} at {self.describe(places)}. ", *remedy)

    def laws(self) -> Laws:
        mean, absent = self.mean.ravel().astype(float), np.full(self.mean.size, np.nan)
        size, deviation = (absent if x is None else x.ravel() for x in (self.size, self.deviation))
        tables = self.tables or Pmfs.none(len(mean))
        family = np.full(len(mean), families.POISSON, np.int8)
        if self.samples is not None:
            draws = self.samples.reshape(len(mean), -1)
            family[:] = np.where(self._are_counts(draws), families.TABLE, families.CONTINUOUS)
        family[tables.rows.sizes > 0] = families.TABLE
        family[~np.isnan(deviation)] = families.GAUSSIAN
        family[~np.isnan(size)] = families.NEGATIVE_BINOMIAL
        family[np.isposinf(size)] = families.POISSON
        self._check(family, mean, size, deviation)
        tables = self._tables(tables, family == families.TABLE)
        mean = np.where(family == families.TABLE, tables.moments()[0], mean)
        spread = np.where(family == families.GAUSSIAN, deviation, size)
        return make_laws(family, mean, spread, tables, self.describe)

    def _are_counts(self, draws: Array) -> Array:
        """A cell's draws are counts only if they are so in every cycle."""
        whole = ((draws == np.rint(draws)) & (draws >= 0)) | np.isnan(draws)
        by_cell = whole.reshape(len(self.mean), -1).all(axis=1)
        return np.repeat(by_cell, self.mean.shape[1])

    def _check(self, family: Array, mean: Array, size: Array, deviation: Array) -> None:
        counts = family <= families.NEGATIVE_BINOMIAL
        self._refuse(
            counts & (mean < 0),
            "The mean of a count is negative",
            "Set it to 0, or give that row a standard deviation, which makes it Gaussian.",
        )
        self._refuse(size <= 0, "The size of a negative binomial is not positive", "Correct it.")
        self._refuse(
            (family == families.GAUSSIAN) & ~((deviation >= 0) & (deviation < 1e150)),
            "A standard deviation is negative or infinite",
            "Correct it.",
        )
        if (huge := np.flatnonzero(counts & (mean > LARGEST_COUNT))).size:
            raise too_wide(self.describe(huge))

    def _tables(self, given: Pmfs, wanted: Array) -> Pmfs:
        """The pmfs of the `wanted` laws: those given, and else the frequencies of the draws."""
        listed = wanted & (given.rows.sizes > 0)
        if (listed != (given.rows.sizes > 0)).any():
            given = given.take(np.flatnonzero(listed)).placed(np.flatnonzero(listed), len(wanted))
        if (drawn := np.flatnonzero(wanted & ~listed)).size:
            assert self.samples is not None
            draws = self.samples.reshape(len(wanted), -1)[drawn]
            if (huge := draws.max(axis=1) > LARGEST_COUNT).any():
                raise too_wide(self.describe(drawn[huge]))
            given = _with_rows(given, drawn, Pmfs.of_draws(draws.astype(np.int64)))
        return given


def _with_rows(pmfs: Pmfs, positions: Array, others: Pmfs) -> Pmfs:
    order = np.arange(len(pmfs.rows.sizes))
    order[positions] = len(order) + np.arange(len(positions))
    return Pmfs.stacked([pmfs, others]).take(order)


def on_whole_numbers(laws: Laws, samples: Array | None) -> Laws:
    """Replace continuous draws above counts by their density at the whole numbers."""
    if not (drawn := np.flatnonzero(laws.family == families.CONTINUOUS)).size:
        return laws
    assert samples is not None
    densities = Densities(samples[laws.origin[drawn]])
    low = np.maximum(np.ceil(densities.low), 0)
    sizes = np.maximum(np.floor(densities.high) - low + 1, 0)
    if (wide := (sizes > WIDEST) | (low > LARGEST_COUNT)).any():
        raise too_wide(laws.names(drawn[wide]))
    rows = Rows(sizes.astype(np.int64))
    values = rows.count_from(low.astype(np.int64))
    pmfs = Pmfs(rows, values, densities.at(rows.owners(), values)).above(0)
    if (empty := pmfs.rows.sizes == 0).any():
        raise contradiction(laws.names(drawn[empty]), ": its draws lie near no count")
    family = np.where(laws.family == families.CONTINUOUS, families.TABLE, laws.family)
    return replace(laws, family=family, tables=_with_rows(laws.tables, drawn, pmfs))


def pmfs_of(laws: Laws) -> Pmfs:
    """The laws on the whole numbers from 0. Tables stay as they are, however wide their gaps."""
    if not (unlisted := np.flatnonzero(laws.family != families.TABLE)).size:
        return laws.tables
    own = laws.take(unlisted)
    low, high = own.reach(NEGLIGIBLE)
    if (wide := high - low >= WIDEST).any():
        raise too_wide(own.names(np.flatnonzero(wide)))
    count = (high - low + 1).sum()
    require_memory(8 * count, "Writing out the base pmfs", "Reconcile fewer cells.")
    return _with_rows(laws.tables, unlisted, own.pmfs())
