"""What sampling and the joint forms would cost, checked before they start."""

from __future__ import annotations

from foreco_tidy._memory import require_memory
from foreco_tidy.errors import InputError, Option, warn
from foreco_tidy.kernels.conditioning.batch import SAMPLE_SIZE

SLOW_SAMPLE, LARGEST_SAMPLE = 400_000_000, 5_000_000_000
"""Drawn values in all. Ten million of them take about a second."""

MOST_JOINT_UPPERS = 5000
"""Each period factors their dense covariance, which costs the cube of their number."""


def check_sample(cells: int, draws: int) -> None:
    """For so many `draws` of the sampled `cells` of all periods."""
    if cells * draws <= SLOW_SAMPLE:
        return
    cause = f"Conditioning by {draws:,} draws of {cells:,} cells "
    remedy = (
        "Lower ",
        SAMPLE_SIZE,
        f" to {max(1, SLOW_SAMPLE // cells):,}, or reconcile fewer series or periods at a time. "
        "Counts on a tree need no draws, so you can also leave out the levels or orders that "
        "cross the others.",
    )
    if cells * draws > LARGEST_SAMPLE:
        raise InputError(cause, "would take too long. ", *remedy)
    warn(cause, "can take minutes. ", *remedy)


def require_few_uppers(count: int, draws: int = 0) -> None:
    what = f"The covariance of {count:,} upper cells"
    remedy = ("Use fewer levels or orders, or ", Option("uppers", "independent"), ".")
    if count > MOST_JOINT_UPPERS:
        limit = f"{what} would take too long to factor; the limit is {MOST_JOINT_UPPERS:,}. "
        raise InputError(limit, *remedy)
    require_memory(6 * count * (count + draws), what, *remedy)
