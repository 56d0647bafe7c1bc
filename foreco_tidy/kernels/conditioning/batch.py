"""What every form of conditioning is given, and what it returns, for a batch of problems."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from foreco_tidy.errors import Option, SolverError
from foreco_tidy.kernels.arrays import Array
from foreco_tidy.kernels.conditioning.laws import Laws
from foreco_tidy.kernels.conditioning.layout import Layout
from foreco_tidy.kernels.conditioning.pmfs import Pmfs
from foreco_tidy.kernels.ragged import Rows

SAMPLE_SIZE = Option("draws", command="--sample-size")


@dataclass(frozen=True, eq=False)
class Batch:
    """`laws` are a flattened matrix of cells × problems.

    `covariance` is that of the upper cells, as problems × uppers × uppers. `samples` are the
    draws of the CONTINUOUS laws, by their origin. A sampler makes `draws` draws from `seed`, and
    uses the same random numbers for every problem. So no result depends on the batch it is in.
    """

    layout: Layout
    laws: Laws
    draws: int
    seed: int
    covariance: Array | None = None
    samples: Array | None = None

    @cached_property
    def places(self) -> Array:
        return np.arange(len(self.laws)).reshape(len(self.layout.cells), -1)

    @property
    def problems(self) -> int:
        return self.places.shape[1]

    def split(self, laws: Laws) -> tuple[Laws, Laws]:
        """The laws of the upper cells, and those of the bottom ones."""
        count = self.layout.upper_count
        return laws.take(self.places[:count]), laws.take(self.places[count:])

    def shared_uniforms(self, rows: int, count: int) -> Array:
        """(Rows · problems) × count uniform numbers, which are the same for every problem."""
        return np.repeat(np.random.default_rng(self.seed).random((rows, count)), self.problems, 0)


@dataclass(frozen=True, eq=False)
class Marginals:
    """Of flattened cells × problems. `effective` is each problem's sample size; NaN if exact."""

    mean: Array
    deviation: Array
    quantiles: Array
    pmfs: Pmfs | None
    effective: Array

    @classmethod
    def of_pmfs(cls, pmfs: Pmfs, levels: Sequence[float], effective: Array) -> Marginals:
        mean, variance = pmfs.moments()
        return cls(mean, np.sqrt(variance), pmfs.quantiles(levels), pmfs, effective)


class Solution(Protocol):
    def marginals(self, levels: Sequence[float]) -> Marginals: ...

    def draws(self, count: int, generator: np.random.Generator) -> Array:
        """Bottom cells × problems × count, independent between problems."""


def normalised(logs: Array) -> tuple[Array, Array]:
    """Weights that add up to 1 along the last axis, and their effective sample sizes."""
    weights = np.exp(logs - logs.max(axis=-1, keepdims=True))
    weights /= weights.sum(axis=-1, keepdims=True)
    return weights, 1 / (weights**2).sum(axis=-1)


def resample(weights: Array, uniforms: Array) -> Array:
    """For each row of `weights` and of `uniforms`, columns in proportion to the weights."""
    own = np.arange(len(weights))[:, None]
    rows = Rows(np.full(len(weights), weights.shape[1]))
    return rows.pick(weights.ravel(), own, uniforms) - rows.starts[:, None]


def tally(draws: Array, weights: Array) -> Pmfs:
    """The pmfs of cells × problems × draws, under weights as problems × draws."""
    flat = draws.reshape(-1, draws.shape[-1])
    return Pmfs.of_draws(flat, np.tile(weights, (len(draws), 1)))


def no_draw_fits(names: str, count: int) -> SolverError:
    return SolverError(
        f"None of {count:,} draws is possible under the forecast of {names} and the others. If "
        "they contradict each other, widen one of them. Otherwise raise ",
        SAMPLE_SIZE,
        ".",
    )
