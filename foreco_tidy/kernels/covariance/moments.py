"""Variances and shrinkage intensities of residuals, without a variables × variables matrix."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from foreco_tidy.kernels.arrays import Array, batches, divide_or, row_dots

ROUNDING = 1e-13
CACHED_NUMBERS = 2**19


@dataclass(frozen=True)
class Moments:
    """Second moments of `residuals` (… × variables × periods), in which NaN marks a gap.

    Leading axes hold separate samples. With `own_length`, a sample does not count the periods
    in which it has no value at all, so its estimates do not depend on the other samples.
    """

    residuals: Array
    centered: bool = False
    own_length: bool = False

    @cached_property
    def _squares(self) -> Array:
        return row_dots(self.residuals, self.residuals)

    @cached_property
    def _gaps(self) -> Array | None:
        return np.isnan(self.residuals) if np.isnan(self._squares).any() else None

    @cached_property
    def counts(self) -> Array:
        """How many values each variable has."""
        if self._gaps is None:
            return np.full(self.residuals.shape[:-1], self.residuals.shape[-1])
        return self.residuals.shape[-1] - self._gaps.sum(axis=-1)

    @cached_property
    def periods(self) -> Array:
        """T of each sample."""
        if self._gaps is None or not self.own_length:
            return np.full(self.residuals.shape[:-2], self.residuals.shape[-1])
        return (~self._gaps.all(axis=-2)).sum(axis=-1)

    @cached_property
    def _filled(self) -> Array:
        return self.residuals if self._gaps is None else np.where(self._gaps, 0.0, self.residuals)

    @cached_property
    def _means(self) -> Array:
        return divide_or(self._filled.sum(axis=-1), self.counts)

    @property
    def deviations(self) -> Array:
        """The residuals, centred if asked, with 0 in the gaps."""
        return self._centred[0] if self.centered else self._filled

    @cached_property
    def _centred(self) -> tuple[Array, Array]:
        """The deviations from the means, and each variable's sum of their squares."""
        deviations = self._filled - self._means[..., None]
        if self._gaps is not None:
            deviations[self._gaps] = 0.0
        squares = row_dots(deviations, deviations)
        # What centring leaves of a constant is rounding, and must count as no variance.
        is_constant = squares <= ROUNDING**2 * self.counts * self._means**2
        deviations[is_constant] = squares[is_constant] = 0.0
        return deviations, squares

    @cached_property
    def _weights(self) -> Array:
        return divide_or(1.0, self.counts - self.centered)

    @cached_property
    def variances(self) -> Array:
        if self.centered:
            return self._centred[1] * self._weights
        squares = self._squares if self._gaps is None else row_dots(self._filled, self._filled)
        return squares * self._weights

    def factor(self, share: Array | float = 1.0) -> Array:
        """U such that U Uᵀ is `share` times the sample covariance."""
        return self.deviations * np.sqrt(self._weights * np.asarray(share)[..., None])[..., None]

    def factor_and_scale(self, share: float) -> tuple[Array, float]:
        """The same U as a matrix times a number. Only residuals that may change are copied."""
        may_change = self.deviations is self.residuals and self.residuals.flags.writeable
        if may_change or self._gaps is not None:
            return self.factor(share), 1.0
        return self.deviations, float(np.sqrt(share * self._weights.flat[0]))

    def completed(self) -> Array:
        """The residuals with 0 in the gaps, scaled up to make good for those."""
        return self._filled * np.sqrt(self._gap_scale)[..., None]

    @property
    def _gap_scale(self) -> Array:
        return divide_or(self.periods[..., None], self.counts)

    def shrinkage(self) -> Array:
        """Schäfer and Strimmer's λ for shrinking correlations to 0."""
        precision, periods = divide_or(1.0, self.variances), self.periods
        if self.centered and self._gaps is None and _is_tall(self.residuals):
            crossed, fourth, correlated = self._pair_sums_together(precision)
        else:
            crossed, fourth = _pair_sums(self._filled, self._gap_scale * precision)
            correlated = (
                _pair_sums(self.deviations, self._weights * precision)[0]
                if self.centered
                else divide_or(crossed, periods**2)
            )
        noise = divide_or(fourth - divide_or(crossed, periods), periods * (periods - 1.0))
        correlated = np.where(correlated > ROUNDING * self.variances.shape[-1], correlated, 0.0)
        return np.where(periods > 3, np.clip(divide_or(noise, correlated, 1.0), 0.0, 1.0), 1.0)

    def _pair_sums_together(self, precision: Array) -> tuple[Array, Array, Array]:
        """Both pair sums of the residuals, and the first of the deviations, from one product.

        Adding the means back changes the periods × periods matrix by a term of rank 2.
        """
        degrees, means = self.periods - 1.0, self._means
        gram, own = _sums_over_batches(self.deviations, precision, means)
        correlated = divide_or(_squared_norm(gram), degrees**2) - (precision > 0).sum(-1)
        shift = np.einsum("...i,...it->...t", precision * means, self.deviations)
        shift += row_dots(precision * means, means)[..., None] / 2
        gram += shift[..., None] + shift[..., None, :]
        return *_less_own_pairs(gram, own), correlated

    def oracle_shrinkage(self) -> Array:
        """Ando and Xiao's oracle-approximating λ for a diagonal target."""
        unit = self.variances.max() or 1.0
        variances = np.sort(self.variances / unit)
        crossed = _pair_sums(self.deviations, self._weights / unit)[0]
        products = 2 * variances[1:] @ np.cumsum(variances)[:-1]
        return np.clip(divide_or(crossed + products, self.periods * crossed, 1.0), 0.0, 1.0)

    def autocorrelation(self) -> Array:
        """Each variable's lag-1 autocorrelation."""
        values = self.deviations
        return divide_or(row_dots(values[..., 1:], values[..., :-1]), row_dots(values, values))


def _pair_sums(values: Array, weights: Array) -> tuple[Array, Array]:
    """With Z = √weights · values: Σ (Σ_t Z_it Z_jt)² and Σ Σ_t Z_it² Z_jt², both over i ≠ j."""
    if _is_tall(values):
        return _less_own_pairs(*_sums_over_batches(values, weights))
    scaled = values * np.sqrt(weights)[..., None]
    products = (scaled @ scaled.swapaxes(-1, -2)) * (1 - np.eye(values.shape[-2]))
    squares = scaled**2
    fourth = (squares.sum(axis=-2) ** 2).sum(axis=-1) - (squares**2).sum(axis=(-1, -2))
    return (products**2).sum(axis=(-1, -2)), fourth


def _is_tall(values: Array) -> bool:
    """Z Zᵀ has the same squared norm as ZᵀZ, which is then the smaller one."""
    return values.shape[-2] > max(values.shape[-1], 64)


def _sums_over_batches(
    values: Array, weights: Array, means: Array | None = None
) -> tuple[Array, Array]:
    """ZᵀZ, and the own pairs of Z once it has its `means` back. All batches share one buffer."""
    *samples, count, periods = values.shape
    gram, own = np.zeros((*samples, periods, periods)), np.zeros((2, *samples))
    roots, each = np.sqrt(weights), values.size // count
    # Its full size even for few values: glibc then keeps the pages from one call to the next.
    buffer = np.empty(max(each, CACHED_NUMBERS))
    for rows in batches(count, each, CACHED_NUMBERS):
        part = values[..., rows, :]
        scaled = buffer[: part.size].reshape(part.shape)
        np.multiply(part, roots[..., rows, None], out=scaled)
        gram += scaled.swapaxes(-1, -2) @ scaled
        if means is not None:
            scaled += (roots[..., rows] * means[..., rows])[..., None]
        own += _own_pairs(scaled)
    return gram, own


def _own_pairs(scaled: Array) -> Array:
    """The terms of both pair sums with i = j. It overwrites Z."""
    np.square(scaled, out=scaled)
    return np.array([(scaled.sum(axis=-1) ** 2).sum(-1), row_dots(scaled, scaled).sum(-1)])


def _less_own_pairs(gram: Array, own: Array) -> tuple[Array, Array]:
    fourth = (np.einsum("...tt->...t", gram) ** 2).sum(axis=-1)
    return _squared_norm(gram) - own[0], fourth - own[1]


def _squared_norm(matrix: Array) -> Array:
    return row_dots(matrix, matrix).sum(axis=-1)
