"""The general factor fills in across series and time: when M can do without it, and its limits."""

from __future__ import annotations

import numpy as np

from foreco_tidy.errors import InputError, Option, warn
from foreco_tidy.kernels.arrays import Array
from foreco_tidy.kernels.covariance.operator import Covariance
from foreco_tidy.kernels.structure import Plan, Structure, Temporal

SLOW_PLAN, LARGEST_PLAN = 15_000, 40_000
"""The cells of upper series at which the general factor gets a warning, and is refused."""

CHEAPER = (
    "Use fewer orders, a diagonal covariance, or draws from ",
    Option.function("bootstrap", "reconcile --draws"),
    ".",
)


def product_factors(structure: Structure, covariance: Covariance) -> tuple[Array, Array] | None:
    """If each variance is a series' factor times a period's, as with 'ols' and 'str'.

    M is then the Kronecker product of two projections. The result is the series' factors, and the
    projection across time.
    """
    own = covariance.ridge.reshape(structure.series.size, -1)
    if not covariance.is_diagonal or not own.all():
        return None
    across, within = own[:, 0], own[0] / own[0, 0]
    if not np.allclose(np.outer(across, within), own, rtol=1e-14, atol=0):
        return None
    return across, _projection(structure.temporal, within)


def _projection(temporal: Temporal, variances: Array) -> Array:
    summing = temporal.summing.toarray()
    weighed = summing.T / variances
    return summing @ np.linalg.solve(weighed @ summing, weighed)


def check_general_factor(structure: Structure | None) -> None:
    if structure is None or (cells := structure.crossed_rows) <= SLOW_PLAN:
        return
    if _is_plan(structure):  # `check_plan` has spoken.
        return
    warn(
        f"These standard deviations can take many minutes, as a cycle has {cells:,} sums across "
        "series. It is quicker to reconcile draws from ",
        Option.function("bootstrap", "reconcile --draws"),
        ".",
    )


def _is_plan(structure: Structure) -> bool:
    return isinstance(structure.temporal, Plan) and structure.series.upper_count > 0


def check_plan(structure: Structure | None) -> None:
    if (
        structure is None
        or not _is_plan(structure)
        or (cells := structure.crossed_rows) <= SLOW_PLAN
    ):
        return
    cause = f"The standard deviations of this plan, whose upper series have {cells:,} cells, "
    remedy = (
        "They are quick with ",
        Option("covariance", "wlsv"),
        " where no row is missing and base brings no deviations of its own. Otherwise use ",
        Option.method("Calibrated(LeastSquares('wlsv'))", "--covariance wlsv --calibrate"),
        ", or reconcile draws from ",
        Option.function("bootstrap", "reconcile --draws"),
        ".",
    )
    if cells > LARGEST_PLAN:
        raise InputError(cause, "would take too long. ", *remedy)
    warn(cause, "can take minutes. ", *remedy)
