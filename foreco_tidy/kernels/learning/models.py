"""Training a model for each bottom series, and reconciling with them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from foreco_tidy.errors import InputError, ReconciliationError, SolverError
from foreco_tidy.kernels.arrays import Array
from foreco_tidy.kernels.classical import bottom_up
from foreco_tidy.kernels.learning.cost import require_affordable
from foreco_tidy.kernels.learning.damage import reporting_damage, require
from foreco_tidy.kernels.learning.features import Features
from foreco_tidy.kernels.learning.learners import Learner, learner_for
from foreco_tidy.kernels.learning.training import Training
from foreco_tidy.kernels.outcome import Outcome
from foreco_tidy.kernels.parallel import in_parallel

__all__ = ["Models", "Training", "train"]

FEWEST_ROWS = 4


@dataclass(frozen=True, eq=False)
class Models:
    """The fitted `models`, one per bottom series, and the `params` that each was given."""

    features: Features
    learner: Learner
    models: list[Any]
    params: list[dict[str, Any]]
    workers: int | None = None

    def __post_init__(self) -> None:
        with reporting_damage():
            require(
                len(self.models) == len(self.features.structure.bottom_rows), "number of models"
            )

    def reconcile(self, base: Array, clip: bool, rounded: bool) -> Outcome:
        structure, table = self.features.structure, self.features.table(base)

        def predict(bottom: int) -> Array:
            try:
                return self.learner.predict(
                    self.models[bottom], _rows(table, self.features.of(bottom))
                )
            except Exception as error:  # Each learner has its own errors.
                name = structure.series.name_of(structure.series.upper_count + bottom)
                raise InputError(
                    f"The model of {name} cannot predict: {error}. Check the learner and its "
                    "params. If it was loaded, its file may be damaged: fit and save it again."
                ) from error

        periods = np.array(
            in_parallel(predict, len(self.models), self.workers, "Predicting"), float
        )
        free = structure.temporal.by_cycle(periods, 1).reshape(-1, base.shape[1])
        if (broken := structure.free[~np.isfinite(free).all(axis=1)]).size:
            raise SolverError(
                f"The models of {structure.describe_series(broken)} predict values that are not "
                "finite. Check the learner and its params."
            )
        details = {
            "solver": "a model per bottom series",
            "status": "solved",
            "models": len(self.models),
        }
        return Outcome(bottom_up(structure, free, clip, rounded), details)

    def importances(self, bottom: int) -> Array | None:
        """The share of each of a model's features, if its learner tells."""
        values = self.learner.importances(self.models[bottom], len(self.features.of(bottom)))
        return None if values is None else values / (values.sum() or 1.0)


def train(
    features: Features,
    training: Training,
    forecasts: Array,
    actuals: Array,
    times: Array | None = None,
) -> Models:
    """Fit on `forecasts` (cells × cycles) and `actuals` (free cells × cycles), with NaN in gaps.

    `times` numbers the cycles in time; overlapping validation windows repeat a number.
    """
    structure, learner = features.structure, learner_for(training.learner)
    training.warn_of_idle_params(learner)
    periods, given = structure.temporal.periods, features.table(forecasts)
    table, observed = _gaps_filled(features, given), ~np.isnan(given)
    targets = (
        actuals.reshape(-1, periods, actuals.shape[1]).swapaxes(1, 2).reshape(-1, table.shape[1])
    )
    cycle_of_row = np.repeat(np.arange(actuals.shape[1]) if times is None else times, periods)

    def fit(bottom: int, own: Array) -> tuple[Any, dict[str, Any]]:
        name = structure.series.name_of(structure.series.upper_count + bottom)
        usable = ~np.isnan(targets[bottom]) & observed[own].any(axis=0)
        if usable.sum() < FEWEST_ROWS:
            raise InputError(
                f"The history has {usable.sum()} periods with an actual value and forecasts for "
                f"{name}, and a model needs at least {FEWEST_ROWS}. Give a longer history."
            )
        sample = _rows(table, own)[usable], targets[bottom][usable]
        try:
            return training.fit(learner, *sample, cycle_of_row[usable])
        except ReconciliationError:
            raise
        except Exception as error:  # Each learner has its own errors.
            raise InputError(f"The learner failed on {name}: {error}. Check its params.") from error

    require_affordable(features, fit, training.workers)
    fitted = in_parallel(
        lambda bottom: fit(bottom, features.of(bottom)), len(targets), training.workers, "Training"
    )
    return Models(
        features, learner, [m for m, _ in fitted], [p for _, p in fitted], training.workers
    )


def _gaps_filled(features: Features, table: Array) -> Array:
    """The feature table, with a missing forecast replaced by that feature's mean."""
    structure, gaps = features.structure, np.isnan(table)
    orders = structure.temporal.orders
    first_cells = np.array([span.start for span in structure.temporal.spans.values()])
    rows, order = np.divmod(np.arange(len(table)), len(orders))
    cells = rows * structure.temporal.size + first_cells[order]
    if (empty := cells[gaps.all(axis=1) & features.cells()[cells]]).size:
        raise InputError(
            f"The history has no validation forecasts for {structure.describe(empty)}, which the "
            f"features {features.name!r} use. Add them, or choose other features."
        )
    means = np.where(gaps, 0.0, table).sum(axis=1) / np.maximum((~gaps).sum(axis=1), 1)
    return np.where(gaps, means[:, None], table)


def _rows(table: Array, features: Array) -> Array:
    return np.ascontiguousarray(table[features].T)
