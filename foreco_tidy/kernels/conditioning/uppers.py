"""The joint Gaussian law of the upper cells, for the mixed and the top-down form."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from foreco_tidy.errors import InputError, Option
from foreco_tidy.kernels.arrays import Array, unit_columns
from foreco_tidy.kernels.conditioning.base import BaseForecasts
from foreco_tidy.kernels.conditioning.cost import require_few_uppers
from foreco_tidy.kernels.conditioning.laws import CONTINUOUS
from foreco_tidy.kernels.conditioning.layout import Layout
from foreco_tidy.kernels.covariance.estimators import Estimator
from foreco_tidy.kernels.covariance.explicit import from_matrix
from foreco_tidy.kernels.structure import CrossSection, Structure, Temporal

LEAST_VARIANCE = 1e-6
"""On the scale of counts, this is as good as certain."""

SINGULAR = 1e-10


def upper_covariance(structure: Structure, choice: Any, residuals: Array | None) -> Array:
    """Blocks × uppers × uppers, from a name, or a matrix of the upper cells or of all.

    With one order, the estimate needs no residuals of the bottom series.
    """
    layout = Layout.of(structure)
    count, (size, blocks) = layout.upper_count, layout.cells.shape
    require_few_uppers(count)
    if np.shape(choice) == (count, count):
        joint = np.asarray(from_matrix(choice, count, "The covariance matrix"))[None]
    elif isinstance(choice, str) and structure.temporal.size == 1:
        assert residuals is not None
        uppers = CrossSection(sparse.csr_array(np.ones((1, count))), None, structure.series.name_of)
        own = Estimator(choice).estimate(Structure(uppers, Temporal()), residuals[:count])
        joint = np.asarray(own)[None]
    elif isinstance(choice, str) or np.shape(choice) in ((size, size), (structure.size,) * 2):
        cells = layout.cells[:count, 0]
        columns = (
            Estimator(choice)
            .estimate(structure, residuals)
            .apply(unit_columns(cells, size, blocks))
        )
        joint = columns.reshape(blocks, size, count)[:, cells]
    else:
        raise InputError(
            f"The covariance matrix must be {count:,} × {count:,}, with a row and a column for "
            f"each upper cell of a cycle, but its shape is {np.shape(choice)}."
        )
    joint, steps = np.array(np.broadcast_to(joint, (blocks, count, count))), np.arange(count)
    joint[:, steps, steps] = np.maximum(joint[:, steps, steps], LEAST_VARIANCE)
    try:
        np.linalg.cholesky(_correlations(joint) - SINGULAR * np.eye(count))
    except np.linalg.LinAlgError:
        raise InputError(
            "The covariance of the upper cells is singular, so they have no joint density. Use ",
            Option("covariance", "shr"),
            ", or a matrix of full rank.",
        ) from None
    return joint


def _correlations(joint: Array) -> Array:
    scales = np.sqrt(np.einsum("bii->bi", joint))
    return joint / scales[:, :, None] / scales[:, None]


def with_gaussian_uppers(
    layout: Layout, base: BaseForecasts, joint: Array | None, own_scale: bool
) -> tuple[BaseForecasts, Callable[[Array], Array]]:
    """The base with Gaussian uppers, and the map from problems to their covariances.

    With `own_scale`, each upper cell keeps the variance of its base distribution, and `joint`
    gives only the correlations. Without a `joint` covariance there are none.
    """
    count, cycles = layout.upper_count, base.mean.shape[1]
    upper = layout.positions(cycles)[:count]
    if own_scale or joint is None:
        variances = _own_variances(base, upper)
    else:
        variances = np.repeat(np.einsum("bii->ib", joint), cycles, axis=1)
    scales = np.sqrt(np.maximum(variances, LEAST_VARIANCE))
    shapes = None if joint is None else _correlations(joint)

    def covariance(problems: Array) -> Array:
        own = scales[:, problems].T
        shape = np.eye(count) if shapes is None else shapes[problems // cycles]
        return shape * own[:, :, None] * own[:, None]

    size, deviation = (
        np.full(base.mean.shape, np.nan) if given is None else given.copy()
        for given in (base.size, base.deviation)
    )
    size.flat[upper], deviation.flat[upper] = np.nan, scales
    return replace(base, size=size, deviation=deviation), covariance


def _own_variances(base: BaseForecasts, positions: Array) -> Array:
    laws = base.laws().take(positions)
    variances = laws.cumulants(np.zeros(len(laws)))[2]
    if base.samples is not None:
        drawn = laws.family == CONTINUOUS
        variances[drawn] = base.samples.reshape(base.mean.size, -1)[laws.origin[drawn]].var(axis=1)
    return variances.reshape(positions.shape)
