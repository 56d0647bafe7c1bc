"""What a large training will cost, from a trial of a few of its models."""

from __future__ import annotations

import pickle
from collections.abc import Callable
from time import thread_time
from typing import Any

import numpy as np

from foreco_tidy._memory import require_memory
from foreco_tidy.errors import InputError, Option, Part, warn
from foreco_tidy.kernels.arrays import Array
from foreco_tidy.kernels.learning.features import Features
from foreco_tidy.kernels.parallel import in_parallel, thread_count

FEWEST_MODELS = 500
"""With fewer models, the trial would be a noticeable share of the training."""

TRIAL_MODELS, TRIAL_FEATURES, TRIAL_SECONDS = 3, 40, 0.2
WARNED_SECONDS, REFUSED_SECONDS = 10 * 60, 48 * 3600

Fit = Callable[[int, Array], Any]
"""Trains the model of a bottom series on some features."""


def require_affordable(features: Features, fit: Fit, workers: int | None) -> None:
    """Refuse a training whose models cannot fit in memory or take days, and warn of a long one."""
    count = len(features.structure.bottom_rows)
    if count < FEWEST_MODELS:
        return
    chosen = (2 * np.arange(TRIAL_MODELS) + 1) * count // (2 * TRIAL_MODELS)
    trials = in_parallel(lambda n: _trial(features, fit, chosen[n]), TRIAL_MODELS, workers, "Trial")
    seconds, size = count * np.median(trials, axis=0)
    threads, remedy = thread_count(workers), _cheaper(features)
    what = f"Training {count:,} models of {len(features.of(chosen[0])):,} features"
    takes = f"{what} takes about {_duration(seconds / threads)}, {threads} at a time. "
    if seconds / threads > REFUSED_SECONDS:
        raise InputError(takes, *remedy)
    require_memory(size / 8, what, *remedy)
    if seconds / threads > WARNED_SECONDS:
        warn(takes, *remedy)


def _trial(features: Features, fit: Fit, bottom: int) -> tuple[float, int]:
    """One model's seconds and bytes. Time is taken to grow in line with the features.

    It gets more of them until it is slow enough for its fixed costs not to count.
    """
    own, width = features.of(bottom), TRIAL_FEATURES
    while True:
        tried, start = own[:: -(-len(own) // width)], thread_time()
        try:
            model = fit(bottom, tried)
        except InputError:  # It may need all features. If not, the training reports the error.
            return 0.0, 0
        if (seconds := thread_time() - start) > TRIAL_SECONDS or len(tried) == len(own):
            return seconds * len(own) / len(tried), _size(model)
        width *= 4


def _size(model: Any) -> int:
    try:
        return len(pickle.dumps(model))
    except (pickle.PicklingError, AttributeError, TypeError):  # It holds a lambda or the like.
        return 0


def _cheaper(features: Features) -> list[Part]:
    fewer: list[Part] = []
    if features.structure.framework == "cross-sectional" and features.name != "str":
        fewer = [Option("features", "str"), ", "]
    return [
        "Use ",
        *fewer,
        "a smaller model in ",
        Option("params"),
        ", or least squares, which scales to millions of series.",
    ]


def _duration(seconds: float) -> str:
    for unit, length in ("days", 86_400), ("hours", 3600):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{seconds / 60:.0f} minutes"
