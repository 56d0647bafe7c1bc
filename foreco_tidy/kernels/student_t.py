"""Reconciliation with an unknown covariance: t-Rec (Carrara, Corani, Azzimonti and Zambon, 2025).

The posterior scale Ψ is a diagonal plus a low-rank term, as shr is, so the usual solvers take it.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.special import gammaln, stdtrit

from foreco_tidy._memory import require_memory
from foreco_tidy.errors import InputError, Option, warn
from foreco_tidy.kernels.arrays import Array, divide_or
from foreco_tidy.kernels.copies import Copies
from foreco_tidy.kernels.covariance.low_rank import LowRank
from foreco_tidy.kernels.covariance.moments import Moments
from foreco_tidy.kernels.covariance.operator import Covariance
from foreco_tidy.kernels.covariance.series_blocks import SeriesBlocks
from foreco_tidy.kernels.gaussian import ReconciledGaussian
from foreco_tidy.kernels.least_squares import LeastSquaresSolver
from foreco_tidy.kernels.outcome import Outcome
from foreco_tidy.kernels.structure import Structure

SAMPLE_SHRINKAGE, SMALLEST_INTENSITY = 1e-4, 1e-8
GRIDS = (65, *[9] * 6)
"""The first is fine, since leaving out the worst cycles can give the likelihood several peaks."""
GAUSSIAN = Option.method("Gaussian('shr')", "--method gaussian --covariance shr")


@dataclass(frozen=True, eq=False)
class Posterior:
    """An inverse Wishart law of Ω. `solver` holds Ψ, and `nu` is each block's ν."""

    solver: LeastSquaresSolver
    nu: Array
    prior_nu: Array | None = None

    @classmethod
    def estimate(cls, structure: Structure, actual: Array, residuals: Array, lag: int) -> Posterior:
        """From cells × cycles, with NaN in gaps. `actual` skips no cycle; `lag` is a season."""
        size = structure.size // structure.blocks
        cheaper = Option.method("Gaussian('wls')", "--method gaussian --covariance wls")
        remedy = "Give a shorter history, or use ", cheaper, ", which scales to millions."
        require_memory(8 * (actual.size + residuals.size), "The Student t method", *remedy)
        errors = _moments(structure, residuals.reshape(structure.blocks, size, -1), "residuals")
        changes = _differences(actual.reshape(structure.blocks, size, -1), lag)
        naive = _moments(structure, changes, "actual values in consecutive cycles")
        intensity = naive.shrinkage()
        prior_nu = _prior_nu(errors, naive, intensity)
        weight, periods = prior_nu - size - 1, errors.periods
        ridge = (weight * intensity)[:, None] * naive.variances
        ridge += SAMPLE_SHRINKAGE * periods[:, None] * errors.variances
        factors = (
            naive.factor(weight * (1 - intensity)),
            errors.factor(periods * (1 - SAMPLE_SHRINKAGE)),
        )
        psi = _operator(ridge.ravel(), np.concatenate(factors, axis=2))
        if (constant := np.flatnonzero(psi.diagonal() == 0)).size:
            warn(
                f"The history of {structure.describe_series(constant)} has neither errors nor "
                "changes. Those forecasts are taken as all but certain, so their intervals have no "
                "width. If they are not certain, state their deviations and use ",
                Option.method("Gaussian(base_sd=True)", "--method gaussian --base-sd"),
                ".",
            )
        solver = LeastSquaresSolver(structure.constraints, psi, structure=structure)
        return cls(solver, prior_nu + periods, prior_nu)

    def reconcile(self, base: Array) -> Outcome:
        outcome, constraints = self.solver.reconcile(base), self.solver.constraints
        df = (self.nu - self._dimension() + 1)[:, None]
        projector = self.solver.projector()
        gaps = projector.matrix @ base
        terms = gaps * projector.factor.solve(gaps)
        surprise = terms.reshape(constraints.blocks, -1, base.shape[1]).sum(axis=1).clip(min=0)
        shape = ReconciledGaussian(self.solver, np.zeros_like(base), self.solver.covariance)
        outcome.distribution = ReconciledT(outcome.values, shape, (1 + surprise) / df, df)
        outcome.details["learned"] = {"degrees_of_freedom": float(np.median(df))}
        return outcome

    def reconcile_distinct(self, base: Array, copies: Copies) -> Outcome:
        """For a posterior of the cells that are no `copies`."""
        outcome = self.reconcile(base[copies.kept])
        values, law = outcome.values[copies.sources], outcome.distribution
        assert isinstance(law, ReconciledT)
        law = replace(law, mean=values, sources=copies.sources)
        return replace(outcome, values=values, distribution=law)

    def _dimension(self) -> int:
        """Of one block's coherent values."""
        constraints = self.solver.constraints
        if constraints.summing is not None:
            return len(constraints.free) // constraints.blocks
        rows = constraints.matrix.shape[0]
        require_memory(4 * rows**2, f"The rank of {rows:,} constraints", "Use ", GAUSSIAN, ".")
        gram = (constraints.matrix @ constraints.matrix.T).toarray()
        scales = np.sqrt(gram.diagonal())
        return constraints.size - int(
            np.linalg.matrix_rank(gram / scales / scales[:, None], hermitian=True)
        )


@dataclass(frozen=True, eq=False)
class ReconciledT:
    """A multivariate t for each block and cycle.

    Its scale matrix is the covariance of `shape`, M Ψ Mᵀ, times `stretch` (blocks × cycles). `df`
    is blocks × 1. `sources` names for each cell that of `shape`, which has no copies.
    """

    mean: Array
    shape: ReconciledGaussian
    stretch: Array
    df: Array
    sources: Array | slice = field(default_factory=lambda: slice(None))

    def _by_cell(self, by_block: Array) -> Array:
        return by_block.repeat(len(self.shape.mean) // len(self.df), axis=-2)[..., self.sources, :]

    @cached_property
    def _spread(self) -> Array:
        """The costly part of both the deviations and the quantiles."""
        return self.shape.deviations()[self.sources]

    def scales(self) -> Array:
        """The root of the scale matrix's diagonal: cells × cycles."""
        return self._spread * self._by_cell(np.sqrt(self.stretch))

    def deviations(self) -> Array:
        return self.scales() * self._by_cell(np.sqrt(self.df / (self.df - 2)))

    def quantiles(self, probabilities: Sequence[float]) -> Array:
        """Probabilities × cells × cycles."""
        standard = stdtrit(self.df, np.reshape(probabilities, (-1, 1, 1)))
        return self.mean + self._by_cell(standard) * self.scales()

    def draws(self, count: int, seed: int | np.random.Generator | None) -> Array:
        """Coherent draws as cells × (draws · cycles). A block's cells share one χ²."""
        generator = np.random.default_rng(seed)
        normal = self.shape.draws(count, generator)[self.sources]
        chi = generator.chisquare(self.df, (len(self.df), normal.shape[1]))
        factors = np.sqrt(np.tile(self.stretch, count) * self.df / chi)
        return np.tile(self.mean, count) + normal * self._by_cell(factors)


def _operator(ridge: Array, factors: Array) -> Covariance:
    blocks, size, rank = factors.shape
    if blocks > 1:
        return SeriesBlocks(ridge, factors @ factors.swapaxes(1, 2), size)
    factor = factors[0] if rank <= size else np.transpose(np.linalg.qr(factors[0].T, "r"))
    return LowRank(ridge, factor)


def _moments(structure: Structure, values: Array, what: str) -> Moments:
    moments = Moments(values, own_length=True)
    if (lacking := np.flatnonzero(moments.counts.ravel() < 2)).size:
        raise InputError(
            f"The history has too few {what} for {structure.describe(lacking)}. The Student t "
            "method needs three cycles or more. Give a longer history, or use ",
            GAUSSIAN,
            ".",
        )
    return moments


def _differences(actual: Array, lag: int) -> Array:
    """The errors of each cell's better naive forecast: the last value, or that a season ago."""
    plain = np.diff(actual, axis=2)
    if lag == 1 or lag >= actual.shape[2]:
        return plain
    seasonal = np.full_like(plain, np.nan)
    seasonal[..., lag - 1 :] = actual[..., lag:] - actual[..., :-lag]
    is_seasonal = np.nansum(seasonal**2, axis=2) < np.nansum(plain**2, axis=2)
    is_seasonal &= (~np.isnan(seasonal)).sum(axis=2) >= 2
    lacks_season = is_seasonal.any(axis=1)[:, None] & np.isnan(seasonal).all(axis=1)
    return np.where(
        lacks_season[:, None], np.nan, np.where(is_seasonal[..., None], seasonal, plain)
    )


def _prior_nu(errors: Moments, naive: Moments, intensity: Array) -> Array:
    """The ν₀ under which each cycle's residuals are best foreseen from all the others.

    With c = ν₀ − n − 1, one decomposition of V^(−½) E gives the determinant of c V + E Eᵀ and each
    cycle's leverage for every c. Cells whose actual values never change have no prior, and no say.
    """
    size, periods = errors.residuals.shape[1], errors.periods
    _, lengths, vectors = np.linalg.svd(_whitened(errors, naive, intensity), full_matrices=False)
    squares, shares, cells = lengths**2, vectors**2, (naive.variances > 0).sum(axis=1)
    is_empty, worst = np.isnan(errors.residuals).all(axis=1), np.round(periods / 10)
    rank = np.arange(is_empty.shape[1])
    counted = (rank >= worst[:, None]) & (rank < periods[:, None])

    def likelihood(nu: Array) -> Array:
        weight, df = nu - size - 1, nu + periods - size
        leverages = np.einsum("bj,bjt->bt", squares / (weight[:, None] + squares), shares)
        volume = np.log1p(squares / weight[:, None]).sum(axis=1) + cells * np.log(weight)
        common = gammaln((df + cells) / 2) - gammaln(df / 2) - volume / 2
        own = (df + cells - 1)[:, None] / 2 * np.log1p(-leverages.clip(max=1 - 1e-15))
        ranked = np.sort(np.where(is_empty, np.inf, common[:, None] + own), axis=1)
        return ranked.sum(axis=1, where=counted)

    return _maximum(likelihood, np.full(len(periods), size + 2.0), np.maximum(5.0 * size, periods))


def _whitened(errors: Moments, naive: Moments, intensity: Array) -> Array:
    """V^(−½) E, for V = D + U Uᵀ."""
    ridge = np.maximum(intensity, SMALLEST_INTENSITY)[:, None] * naive.variances
    scales = divide_or(1.0, np.sqrt(ridge))[..., None]
    axes, lengths, _ = np.linalg.svd(naive.factor(1 - intensity) * scales, full_matrices=False)
    scaled, shrink = errors.completed() * scales, 1 - 1 / np.sqrt(1 + lengths**2)
    return scaled - axes @ (shrink[..., None] * (axes.swapaxes(1, 2) @ scaled))


def _maximum(function: Callable[[Array], Array], lower: Array, upper: Array) -> Array:
    """Of many functions at once, by ever finer grids around the best point, and then a parabola.

    Finer grids would compare values that differ only by rounding, and lose half of the digits.
    """
    each = np.arange(len(lower))
    for size in GRIDS:
        grid = np.linspace(lower, upper, size)
        values = np.array([function(points) for points in grid])
        best = values.argmax(axis=0)
        lower, upper = (grid[(best + step).clip(0, size - 1), each] for step in (-1, 1))
    middle = best.clip(1, size - 2)
    left, centre, right = (values[middle + step, each] for step in (-1, 0, 1))
    bend = 2 * centre - left - right
    vertex = grid[middle, each] + (grid[1] - grid[0]) * divide_or(right - left, 2 * bend)
    return np.where(bend > 0, vertex.clip(lower, upper), grid[best, each])
