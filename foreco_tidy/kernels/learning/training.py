"""How one model is trained: its unit, and its parameters."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from foreco_tidy.errors import InputError, Option, require_choice, warn
from foreco_tidy.kernels.arrays import Array
from foreco_tidy.kernels.learning.learners import Learner, require_learner
from foreco_tidy.kernels.learning.tuning import Tuning, search, time_folds
from foreco_tidy.kernels.learning.units import unit_of
from foreco_tidy.kernels.limits.settings import require_count
from foreco_tidy.kernels.parallel import stop_if_abandoned

LOSS_DIGITS = 5
"""Losses that agree so far are a tie, which rounding in the data's unit must not decide."""


@dataclass(frozen=True, eq=False)
class Training:
    """The options of `MachineLearning` that bear on training."""

    learner: Any = "random_forest"
    params: Mapping[str, Any] | None = None
    tuning: Tuning | None = None
    seed: int = 0
    workers: int | None = None
    rescale: bool | None = None

    def __post_init__(self) -> None:
        require_learner(self.learner)
        require_count("seed", self.seed, least=0)
        require_choice("rescale", self.rescale, (None, True, False))
        if self.workers is not None:
            require_count("workers", self.workers)
        if not isinstance(self.params, Mapping | None) or not isinstance(
            self.tuning, Tuning | None
        ):
            raise InputError("params must be a dict, and tuning an ft.Tuning.")

    def warn_of_idle_params(self, learner: Learner) -> None:
        fixed, space = dict(self.params or {}), dict(self.tuning.space or {}) if self.tuning else {}
        idle = learner.idle_params(fixed | space)
        for name, choices in space.items():
            for choice in choices if isinstance(choices, list) else ():
                others = learner.idle_params(fixed | space | {name: choice})
                idle = {param: why for param, why in idle.items() if param in others}
        winners = {learner.main_name(name): name for name in [*fixed, *space]}
        for name in fixed:
            if name in space:
                idle[name] = "is replaced by the tuned value"
            elif (winner := winners[learner.main_name(name)]) != name:
                idle[name] = f"is replaced by {winner}, which is the same parameter"
        if idle:
            reasons = "; ".join(f"{name} {why}" for name, why in idle.items())
            warn(
                f"Some parameters of the learner take no effect: {reasons}. ",
                "Correct or drop them in ",
                Option("params"),
                *((" or ", Option("tuning")) if space else ()),
                ".",
            )

    def fit(
        self, learner: Learner, features: Array, target: Array, cycle_of_row: Array
    ) -> tuple[Any, dict[str, Any]]:
        """A model of periods × features, and the parameters that it was given."""
        rescales = not learner.runs_own_code if self.rescale is None else self.rescale
        unit, params = unit_of(features, target) if rescales else None, dict(self.params or {})
        if self.tuning is not None:
            params |= self._tuned(learner, features, target, cycle_of_row, unit)
        return learner.fit(features, target, params, self.seed, unit), params

    def _tuned(
        self, learner: Learner, features: Array, target: Array, cycles: Array, unit: float | None
    ) -> dict[str, Any]:
        assert self.tuning is not None
        fixed, folds = dict(self.params or {}), time_folds(cycles, self.tuning.folds)
        scale = unit or unit_of(features, target)

        def loss(params: dict[str, Any]) -> float:
            errors = []
            for before, after in folds:
                stop_if_abandoned()
                model = learner.fit(
                    features[before], target[before], fixed | params, self.seed, unit
                )
                errors.append((learner.predict(model, features[after]) - target[after]) / scale)
            return float(f"{np.mean(np.concatenate(errors) ** 2):.{LOSS_DIGITS}g}")

        taken = set(map(learner.main_name, fixed))
        space = self.tuning.space or {
            name: values for name, values in learner.search_space().items() if name not in taken
        }
        return search(space, self.tuning.trials, self.seed, loss)
