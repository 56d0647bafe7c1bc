"""A training that is too large says so before it starts, and a long one can be stopped."""

import itertools
import threading

import numpy as np
import pytest
from sklearn.compose import make_column_transformer
from sklearn.dummy import DummyRegressor
from sklearn.pipeline import make_pipeline

from foreco_tidy import _memory, kernels
from foreco_tidy.errors import InputError, ReconciliationWarning
from foreco_tidy.kernels.learning import cost
from foreco_tidy.kernels.learning.learners import learner_for
from foreco_tidy.kernels.parallel import in_parallel


def train(bottom=600, approach="lightgbm", **options):
    actuals = np.random.default_rng(0).random((20, bottom))
    hat = np.column_stack([actuals.sum(axis=1), actuals])
    return kernels.csrml(
        hat[:1], hat, actuals, np.ones((1, bottom)), approach=approach, workers=1, **options
    )


@pytest.fixture
def slow_models(monkeypatch):
    """By this clock, each model of the trial takes 100 seconds."""
    monkeypatch.setattr(cost, "thread_time", itertools.count(step=100).__next__)


def test_days_of_training_are_refused(slow_models):
    with pytest.raises(InputError, match=r"600 models of 601 features takes about 11 days.*'str'"):
        train()


def test_hours_of_training_get_a_warning(slow_models):
    with pytest.warns(ReconciliationWarning, match="of 2 features takes about 17 hours"):
        assert np.isfinite(train(approach=DummyRegressor(), features="str")).all()


def test_models_that_cannot_fit_in_memory_are_refused(monkeypatch):
    monkeypatch.setattr(_memory, "available_bytes", lambda: 10**7)
    with pytest.raises(InputError, match=r"600 models of 2 features needs about 0\.\d GB"):
        train(approach="random_forest", features="str")


def test_a_learner_that_needs_all_its_features_survives_the_trial(monkeypatch):
    monkeypatch.setattr(cost, "FEWEST_MODELS", 5)
    monkeypatch.setattr(cost, "TRIAL_FEATURES", 2)
    learner = make_pipeline(make_column_transformer(("passthrough", [6])), DummyRegressor())
    assert np.isfinite(train(6, learner)).all()


@pytest.mark.parametrize("name", ["lightgbm", "xgboost"])
def test_ctrl_c_does_not_wait_for_the_models_in_training(name):
    learner, begun, finished = learner_for(name), threading.Event(), []
    features = np.random.default_rng(0).random((200, 20))

    def work(number):
        if number == 0:
            begun.wait()
            raise KeyboardInterrupt
        begun.set()
        finished.append(learner.fit(features, features[:, 0], {"n_estimators": 20_000}, 0, None))

    with pytest.raises(KeyboardInterrupt):
        in_parallel(work, 2, 2, "Training")
    assert not finished
