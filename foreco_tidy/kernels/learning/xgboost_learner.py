"""Boosting by XGBoost."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from foreco_tidy._extras import import_extra
from foreco_tidy.errors import InputError
from foreco_tidy.kernels.arrays import Array
from foreco_tidy.kernels.learning.damage import (
    is_within,
    reporting_damage,
    require,
    require_sound_tree,
)
from foreco_tidy.kernels.learning.ubjson import read_ubjson
from foreco_tidy.kernels.learning.units import in_unit
from foreco_tidy.kernels.parallel import stop_if_abandoned

ALIASES = {
    "learning_rate": "eta",
    "n_estimators": "nrounds",
    "num_boost_round": "nrounds",
    "random_state": "seed",
    "n_jobs": "nthread",
    "reg_lambda": "lambda",
    "reg_alpha": "alpha",
    "min_split_loss": "gamma",
}
PLAIN_OBJECTIVES = (
    *("reg:squarederror", "reg:linear", "reg:absoluteerror"),
    *("reg:pseudohubererror", "reg:quantileerror"),
)
LOG_OBJECTIVES = ("count:poisson", "reg:gamma", "reg:tweedie")
BY_NODE = ("base_weights", "default_left", "loss_changes", "split_conditions", "sum_hessian")


class XgBoost:
    runs_own_code = False

    def __init__(self) -> None:
        self._library = import_extra("xgboost", "xgboost")

    def main_name(self, param: str) -> str:
        return ALIASES.get(param, param)

    def search_space(self) -> dict[str, Any]:
        return {"eta": (0.02, 0.5, "log"), "max_depth": (1, 8), "min_child_weight": (1, 10)}

    def idle_params(self, params: Mapping[str, Any]) -> dict[str, str]:
        """XGBoost itself warns of those that it does not know or use, but for this one."""
        return dict.fromkeys(
            {"eval_metric"} & set(params), "needs a validation set, and there is none"
        )

    def fit(
        self,
        features: Array,
        target: Array,
        params: Mapping[str, Any],
        seed: int,
        unit: float | None,
    ) -> Any:
        settings = {"nrounds": 100, "eta": 0.3, "max_depth": 6, "seed": seed, "nthread": 1}
        settings |= {self.main_name(name): value for name, value in params.items()}
        objective = settings.get("objective", PLAIN_OBJECTIVES[0])
        if unit is None or objective not in (*PLAIN_OBJECTIVES, *LOG_OBJECTIVES):
            return self._trained(features, target, settings)
        if "base_score" in settings:
            settings["base_score"] /= unit
        # Splits see only the order of values, so for trees the features keep the data's unit.
        if settings.get("booster") == "gblinear":
            features = in_unit(features, unit)
        model = json.loads(
            self._trained(features, in_unit(target, unit), settings).save_raw("json")
        )
        _to_unit_of_data(model["learner"], unit, objective in LOG_OBJECTIVES)
        return self._loaded(json.dumps(model).encode())

    def _trained(self, features: Array, target: Array, settings: dict[str, Any]) -> Any:
        rounds, data = settings.pop("nrounds"), self._library.DMatrix(features, target, nthread=1)
        stopper = self._library.callback.TrainingCallback()
        stopper.after_iteration = lambda *_: stop_if_abandoned()
        return self._library.train(settings, data, rounds, callbacks=[stopper])

    def _loaded(self, data: bytes) -> Any:
        return self._library.Booster({"nthread": 1}, model_file=bytearray(data))

    def predict(self, model: Any, features: Array) -> Array:
        return model.predict(self._library.DMatrix(features, nthread=1))

    def importances(self, model: Any, count: int) -> Array | None:
        gains = model.get_score(importance_type="total_gain")
        return np.array([gains.get(f"f{feature}", 0.0) for feature in range(count)])

    def dump(self, model: Any) -> bytes:
        return bytes(model.save_raw("ubj"))

    def restore(self, data: bytes) -> Any:
        with reporting_damage():
            model = read_ubjson(data)
            self._require_version(*model["version"])
            _require_sound(model["learner"])
            return self._loaded(data)

    def _require_version(self, major: int, minor: int, patch: int) -> None:
        """An older XGBoost reads a newer model without a word, but not as it was meant."""
        installed = self._library.__version__
        if (major, minor) > tuple(map(int, installed.split(".")[:2])):
            raise InputError(
                f"The models were saved with XGBoost {major}.{minor}.{patch}, and {installed} "
                f"would misread them. Install XGBoost {major}.{minor} or later, or fit them again."
            )


def _trees(booster: dict[str, Any]) -> dict[str, Any]:
    return booster.get("gbtree", booster)["model"]  # Dart wraps plain boosting.


def _to_unit_of_data(learner: dict[str, Any], unit: float, is_log: bool) -> None:
    """The base score is a prediction. Under a log link all else is a factor, and has no unit."""
    header, model = learner["learner_model_param"], _trees(learner["gradient_booster"])
    score = header["base_score"].strip("[]")
    header["base_score"] = header["base_score"].replace(score, f"{float(score) * unit:.9E}")
    if "weights" in model:
        *slopes, bias = model["weights"]
        model["weights"] = [*(w / unit for w in slopes), bias] if is_log else [*slopes, bias * unit]
    for tree in [] if is_log else model.get("trees", []):
        values = zip(tree["split_conditions"], tree["left_children"], strict=True)
        tree["split_conditions"] = [value * unit if left < 0 else value for value, left in values]
        tree["base_weights"] = [value * unit for value in tree["base_weights"]]


def _require_sound(learner: dict[str, Any]) -> None:
    header, booster = learner["learner_model_param"], learner["gradient_booster"]
    features, model = int(header["num_feature"]), _trees(booster)
    require((header["num_class"], header["num_target"]) == ("0", "1"), "number of outputs")
    if "weights" in model:
        require(len(model["weights"]) == features + 1, "number of weights")
        return
    trees, ends = model["trees"], np.array(model["iteration_indptr"])
    require([tree["id"] for tree in trees] == list(range(len(trees))), "order of trees")
    require(int(model["gbtree_model_param"]["num_trees"]) == len(trees), "number of trees")
    require(list(model["tree_info"]) == [0] * len(trees), "output of a tree")
    require(len(booster.get("weight_drop", trees)) == len(trees), "weight of a tree")
    require(ends[0] == 0 and ends[-1] == len(trees) and (np.diff(ends) >= 0).all(), "round")
    require(not any(map(len, model.get("cats", {}).values())), "category")
    for tree in trees:
        _require_sound_nodes(tree, features)


def _require_sound_nodes(tree: dict[str, Any], features: int) -> None:
    left, right, header = tree["left_children"], tree["right_children"], tree["tree_param"]
    splits, nodes = left != -1, int(header["num_nodes"])
    require_sound_tree(splits, left, right, tree["split_indices"], features)
    names = (*BY_NODE, "parents", "split_type", "left_children")
    require(all(len(tree[name]) == nodes for name in names), "number of nodes")
    require(is_within(tree["parents"][1:], 0, np.arange(1, nodes)), "link between nodes")
    require((right[~splits] == -1).all(), "link between nodes")
    require((right[splits] == left[splits] + 1).all(), "link between nodes")
    require(int(header["size_leaf_vector"]) <= 1, "number of outputs")
    require(int(header["num_feature"]) == features, "number of features")
    require(not tree["split_type"].any() and not len(tree["categories_nodes"]), "category")
