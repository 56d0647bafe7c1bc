"""The conditioned distribution of all cells × cycles."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from foreco_tidy._memory import require_memory
from foreco_tidy._progress import progress
from foreco_tidy.errors import warn
from foreco_tidy.kernels.arrays import Array
from foreco_tidy.kernels.conditioning.base import BaseForecasts, on_whole_numbers, pmfs_of
from foreco_tidy.kernels.conditioning.batch import SAMPLE_SIZE
from foreco_tidy.kernels.conditioning.forms import Problems, form_name
from foreco_tidy.kernels.conditioning.layout import Layout
from foreco_tidy.kernels.conditioning.pmfs import Pmfs
from foreco_tidy.kernels.outcome import Outcome
from foreco_tidy.kernels.parallel import in_parallel
from foreco_tidy.kernels.structure import Structure

FEWEST_EFFECTIVE = 200
SMALLEST_SHARE = 0.01


class Conditioned:
    """Matrices are cells × cycles, and `quantiles` has one for each level.

    `effective` is the effective sample size behind each cell, and NaN where it is exact. `counted`
    are the flat positions in cells × cycles that have pmfs. Draws are made by solving again, which
    takes less memory than keeping every tree.
    """

    def __init__(self, problems: Problems, levels: Sequence[float], threads: int = 1) -> None:
        self.problems, self._levels = problems, levels
        cells = problems.layout.cells.size
        shape = (cells, len(problems.laws) // cells)
        self.mean, self._deviations, self.effective = np.empty((3, *shape))
        self.quantiles = np.empty((len(levels), *shape))
        own = problems.batches()
        if len(own) > 1 and (threads := problems.threads(threads)) > 1:
            solved = in_parallel(lambda n: self._solve(*own[n]), len(own), threads, "Conditioning")
        else:
            solved = [self._solve(*batch) for batch in progress(own, "Conditioning")]
        self.forms = dict.fromkeys(name for name, _, _ in solved)
        self._pmfs = [(places, pmfs) for _, places, pmfs in solved if pmfs is not None]

    def _solve(self, form: type, own: Array) -> tuple[str, Array, Pmfs | None]:
        """Fill in the figures of one batch. Returns its form's name, its places and their pmfs."""
        layout, places = self.problems.layout, self.problems.positions[:, own]
        solution = self.problems.solve(form, own)
        found = solution.marginals(self._levels)
        bottom = found.mean.reshape(places.shape)[layout.upper_count :]
        self.mean.ravel()[places] = layout.aggregated(bottom)
        self.effective.ravel()[places] = found.effective
        self._deviations.ravel()[places.ravel()] = found.deviation
        self.quantiles.reshape(-1, self.mean.size)[:, places.ravel()] = found.quantiles
        return form_name(solution), places.ravel(), found.pmfs

    @cached_property
    def counted(self) -> Array:
        return np.sort(np.concatenate([np.empty(0, int), *(places for places, _ in self._pmfs)]))

    def pmfs_at(self, positions: Array) -> Pmfs:
        """The reconciled pmfs at some distinct positions among those `counted`."""
        rank = np.full(self.mean.size, -1)
        rank[positions] = np.arange(len(positions))
        ranks = [rank[places] for places, _ in self._pmfs]
        parts = [
            p.take(np.flatnonzero(r >= 0)) for r, (_, p) in zip(ranks, self._pmfs, strict=True)
        ]
        order = np.concatenate(ranks)
        return Pmfs.stacked(parts).placed(order[order >= 0], len(positions))

    def base_pmfs_at(self, positions: Array) -> Pmfs:
        """The base pmfs. A continuous law is written out as its density at the whole numbers."""
        return pmfs_of(on_whole_numbers(self.problems.laws.take(positions), self.problems.samples))

    def deviations(self) -> Array:
        return self._deviations

    def draws(self, count: int, seed: int | np.random.Generator | None) -> Array:
        """Coherent draws as cells × (draws · cycles). They are integers if all cells are counts."""
        problems, (cells, cycles) = self.problems, self.mean.shape
        require_memory(4 * self.mean.size * count, f"Making {count:,} draws", "Ask for fewer.")
        generator = np.random.default_rng(seed)
        draws = np.empty(
            (cells, count, cycles), np.int64 if len(self.counted) == self.mean.size else float
        )
        for form, own in progress(problems.batches(count), "Drawing"):
            cell, cycle = np.divmod(problems.positions[:, own], cycles)
            bottom = problems.solve(form, own).draws(count, generator)
            draws[cell, :, cycle] = problems.layout.aggregated(bottom)
        return draws.reshape(cells, -1)


def condition(
    structure: Structure,
    base: BaseForecasts,
    *,
    levels: Sequence[float] = (),
    uppers: str = "independent",
    covariance: Callable[[Array], Array] | None = None,
    draws: int = 10_000,
    seed: int = 0,
    repeats: Array | None = None,
    threads: int = 1,
) -> Outcome:
    """Condition the base forecasts on adding up, and find the quantiles at `levels`.

    Unless the `uppers` are independent, they must be Gaussian, and `covariance` maps the numbers
    of some problems to their upper cells' covariances (see `Layout.positions`).
    """
    samples = None if base.samples is None else base.samples.reshape(base.mean.size, -1)
    layout = Layout.of(structure)
    problems = Problems(layout, base.laws(), samples, uppers, covariance, draws, seed, repeats)
    problems.check_cost()
    law = Conditioned(problems, levels, threads)
    details: dict[str, object] = {"solver": ", ".join(law.forms), "status": "solved"}
    tops = problems.positions[0]
    sizes = law.effective.ravel()[tops]
    if not np.isnan(sizes).all():
        details["effective_sample_size"] = float(np.nanmin(sizes))
    if (few := sizes < max(FEWEST_EFFECTIVE, SMALLEST_SHARE * draws)).any():
        warn(
            f"The effective sample size falls to {sizes[few].min():,.0f} of {draws:,} draws at "
            f"{base.describe(tops[few])} and the cells that add up with it, so the results there "
            "are rough. Raise ",
            SAMPLE_SIZE,
            ", or leave out levels or orders that cross the others: on a tree, counts are exact.",
        )
    return Outcome(law.mean, details, distribution=law)
