"""Boosting and random forests by LightGBM."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from foreco_tidy.kernels.arrays import Array
from foreco_tidy.kernels.learning import lightgbm_params as names
from foreco_tidy.kernels.learning.damage import reporting_damage
from foreco_tidy.kernels.learning.lightgbm_text import require_sound, with_values, without_sizes
from foreco_tidy.kernels.learning.units import in_unit
from foreco_tidy.kernels.parallel import stop_if_abandoned

ROUNDING = 1e-13


class LightGbm:
    """Boosting, or with `forest` LightGBM's random forest mode."""

    runs_own_code = False

    def __init__(self, forest: bool) -> None:
        import lightgbm

        self._library, self._forest = lightgbm, forest

    def main_name(self, param: str) -> str:
        return names.main_name(param)

    def search_space(self) -> dict[str, Any]:
        if self._forest:
            return {"min_data_in_leaf": (1, 10), "feature_fraction_bynode": (0.2, 1.0)}
        return {
            "learning_rate": (0.02, 0.3, "log"),
            "num_leaves": (2, 31),
            "min_data_in_leaf": (1, 20),
        }

    def idle_params(self, params: Mapping[str, Any]) -> dict[str, str]:
        settings = self._settings(params, rows=0, seed=0)
        return {name: why for name in params if (why := names.why_idle(str(name), settings))}

    def _settings(self, params: Mapping[str, Any], rows: int, seed: int) -> dict[str, Any]:
        defaults: dict[str, Any] = {
            "objective": "regression",
            "seed": seed,
            "num_threads": 1,
            "verbosity": -1,
            "deterministic": True,
            "force_col_wise": True,
            # LightGBM's own leaves of 20 and bins of 3 would return a constant on a short sample.
            "min_data_in_leaf": int(np.clip(rows // 10, 1, 5)),
            "min_data_in_bin": 1,
            "feature_pre_filter": False,
        }
        given = {self.main_name(name): value for name, value in params.items()}
        if self._forest:
            defaults |= {"boosting": "rf", "num_iterations": 500, "feature_fraction_bynode": 1 / 3}
            # Drawing 63.2% without replacement sees as many rows as a bootstrap sample does.
            defaults |= {"bagging_fraction": 0.632, "bagging_freq": 1}
            defaults["num_leaves"] = int(np.clip(rows // 2, 2, 1024))
        else:
            defaults |= {"num_iterations": 100, "learning_rate": 0.1, "num_leaves": 31}
        if "bagging_fraction" in given and not names.is_goss(given):
            defaults["bagging_freq"] = 1  # LightGBM's own 0 would turn the fraction off.
        return defaults | given

    def fit(
        self,
        features: Array,
        target: Array,
        params: Mapping[str, Any],
        seed: int,
        unit: float | None,
    ) -> Any:
        settings = self._settings(params, len(target), seed)
        objective, labels = settings["objective"], target
        is_log = objective in names.LOG_OBJECTIVES
        is_plain = objective in names.PLAIN_OBJECTIVES and not settings.get("reg_sqrt")
        if unit is None or not (is_plain or is_log):
            unit = 1.0
        else:
            labels = in_unit(target, unit)
            features = _for_splits(features, unit, settings)
        if names.is_forest(settings) and np.ptp(target) == 0:
            settings["num_iterations"] = 1
        text = without_sizes(self._trained(features, labels, settings))
        if is_log or is_plain:
            text = _in_unit_of_data(text, unit, is_log, settings)
        if names.is_forest(settings):
            text = _within_range(text, target, settings, is_plain)
        return self._library.Booster(model_str=text)

    def _trained(self, features: Array, labels: Array, settings: dict[str, Any]) -> str:
        own = {name: value for name, value in settings.items() if name != "num_iterations"}
        data, rounds = (
            self._library.Dataset(features, labels, params=own),
            settings["num_iterations"],
        )
        return self._library.train(
            own, data, rounds, keep_training_booster=True, callbacks=[_after_round]
        ).model_to_string()

    def predict(self, model: Any, features: Array) -> Array:
        return model.predict(features, num_threads=1)

    def importances(self, model: Any, count: int) -> Array | None:
        return model.feature_importance("gain")

    def dump(self, model: Any) -> bytes:
        return model.model_to_string().encode()

    def restore(self, data: bytes) -> Any:
        with reporting_damage():
            require_sound(text := data.decode())
            return self._library.Booster(model_str=without_sizes(text))


def _after_round(_: Any) -> None:
    """LightGBM sets attributes on its callbacks, so it gets one of its own."""
    stop_if_abandoned()


def _for_splits(features: Array, unit: float, settings: Mapping[str, Any]) -> Array:
    """Splits see only the order of values, so features keep the data's unit.

    They lose their rounding, and move up a little, so that a forecast halfway between two of them
    falls on the same side in every unit. The slopes of linear leaves do need the model's unit.
    """
    if "categorical_feature" in settings:
        return features
    values = in_unit(features, unit)
    values += ROUNDING * np.abs(values)
    return values if settings.get("linear_tree") else values * unit


def _in_unit_of_data(text: str, unit: float, is_log: bool, settings: Mapping[str, Any]) -> str:
    if unit == 1:
        return text
    if settings.get("linear_tree") and "categorical_feature" not in settings:
        text = with_values(text, "threshold", lambda values: values * unit)
        if is_log:
            text = with_values(text, "leaf_coeff", lambda slopes: slopes / unit)
    elif not is_log:
        text = with_values(text, "leaf_coeff", lambda slopes: slopes * unit)
    for key in "leaf_value", "leaf_const", "internal_value":
        if is_log:  # A forest averages its trees, and boosting adds them up.
            trees = 0 if names.is_forest(settings) else 1
            text = with_values(text, key, lambda values: values + np.log(unit), trees)
        else:
            text = with_values(text, key, lambda values: values * unit)
    return text


def _within_range(text: str, target: Array, settings: Mapping[str, Any], is_plain: bool) -> str:
    """LightGBM leaves the targets' level out of a forest's trees that found no split."""
    objective, level = settings["objective"], float(target.mean())
    if objective == "quantile" or objective in names.ABSOLUTE:
        share = settings.get("alpha", 0.9) if objective == "quantile" else 0.5
        level = float(np.quantile(target, float(share)))
    if objective in names.LOG_OBJECTIVES:
        level = float(np.log(level))
    elif not is_plain:
        level = float(np.sign(level) * np.sqrt(abs(level))) if settings.get("reg_sqrt") else level
    text = re.sub(r"(\nleaf_(?:value|const)=)\S+(?=\n)", rf"\g<1>{level!r}", text)
    if not is_plain:
        return text
    # The margin is for the rounding of the trees' mean.
    low, high = target.min(), target.max()
    margins = np.minimum(ROUNDING * np.abs([low, high]), (high - low) / 2)
    return with_values(text, "leaf_value", lambda v: v.clip(low + margins[0], high - margins[1]))
