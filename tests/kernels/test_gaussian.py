"""The reconciled Gaussian distribution."""

import warnings

import numpy as np
import pytest

from foreco_tidy.errors import InputError, ReconciliationWarning
from foreco_tidy.kernels.covariance.estimators import Estimator
from foreco_tidy.kernels.covariance.mapped import with_deviations
from foreco_tidy.kernels.gaussian import ReconciledGaussian
from tests.cases import assert_close
from tests.kernels import dense
from tests.kernels.problems import EVERY_COVARIANCE, KINDS, Problem, assert_coherent


def distribution(problem, comb, base=None):
    solver = problem.solver(comb)
    mean = solver.reconcile(problem.x.T.copy()).values
    return ReconciledGaussian(solver, mean, solver.covariance if base is None else base)


def joint(problem, comb, sigma):
    m = dense.projection(problem.shape.c, problem.omega(comb))
    return m @ sigma @ m.T


@pytest.mark.parametrize(("kind", "comb"), EVERY_COVARIANCE)
def test_variances_under_the_own_and_another_covariance(path, kind, comb):
    problem = Problem(kind, bottom=3 if kind == "te" else None, weighted=True)
    own = distribution(problem, comb)
    expected = joint(problem, comb, problem.omega(comb))
    assert_close(own.covariance(), expected)
    assert_close(own.deviations()[:, 0] ** 2, np.diag(expected))
    other = Estimator("shr").estimate(problem.structure, problem.e.T.copy())
    variances = distribution(problem, comb, other).deviations()[:, 0] ** 2
    assert_close(variances, np.diag(joint(problem, comb, problem.omega("shr"))))


@pytest.mark.parametrize("comb", ["wlsv", "shr"])
@pytest.mark.parametrize("kind", KINDS)
def test_own_deviations_for_each_horizon(path, kind, comb):
    problem = Problem(kind, cycles=7)
    given = problem.rng.uniform(1, 3, problem.x.shape)
    covariance, omega = problem.solver(comb).covariance, problem.omega(comb)
    result = distribution(problem, comb, lambda h: with_deviations(covariance, given[h]))
    factors = given / np.sqrt(np.diag(omega))
    expected = [np.diag(joint(problem, comb, omega * np.outer(f, f))) for f in factors]
    assert_close(result.deviations().T ** 2, expected)


@pytest.mark.parametrize("kind", ["ct"])
def test_own_deviations_of_a_total_whose_past_errors_are_tiny(path, kind):
    problem = Problem(kind, cycles=30)
    problem.e[:, problem.shape.series == 1] *= 1e-4
    given, covariance = np.full(problem.shape.size, 2.0), problem.solver("wlsv").covariance
    result = distribution(problem, "wlsv", with_deviations(covariance, given))
    expected = np.diag(joint(problem, "wlsv", np.diag(given**2)))
    np.testing.assert_allclose(result.deviations()[:, 0] ** 2, expected, rtol=1e-6)


def test_only_the_general_factor_gets_a_warning_of_its_time(monkeypatch):
    for name in (
        "variances.LARGEST_JOINT",
        "variances.MANY_CROSSED_ROWS",
        "general_variances.MANY_CROSSED_ROWS",
        "plan_variances.SLOW_PLAN",
    ):
        monkeypatch.setattr(f"foreco_tidy.kernels.{name}", 0)
    problem = Problem("ct")
    with warnings.catch_warnings(action="error"):
        distribution(problem, "shr").deviations()
        distribution(problem, "acov", problem.solver("shr").covariance).deviations()
        distribution(problem, "hshr").deviations()
    monkeypatch.setattr("foreco_tidy.kernels.family_variances.LARGEST_FAMILY", 0)
    with pytest.warns(ReconciliationWarning, match="can take many minutes.*bootstrap"):
        distribution(problem, "hshr").deviations()


@pytest.mark.filterwarnings("ignore::foreco_tidy.errors.ReconciliationWarning")
@pytest.mark.parametrize("comb", ["wls", "shr"])
def test_small_and_constant_series_beside_large_ones(path, comb):
    problem = Problem("cs", cycles=9)
    problem.e[:, -1] = 0
    problem.e[:, -2] *= 1e-8
    deviations = distribution(problem, comb).deviations()[:, 0]
    expected = np.sqrt(np.diag(joint(problem, comb, problem.omega(comb))))
    np.testing.assert_allclose(deviations[:-1], expected[:-1], rtol=1e-8)
    assert deviations[-1] < 1e-4 * deviations[-2]


@pytest.mark.parametrize("comb", ["shr", "bdshr", "acov"])
def test_draws_are_coherent_seeded_and_follow_the_distribution(comb):
    problem = Problem("ct", horizons=2, cycles=9)
    result = distribution(problem, comb)
    draws = result.draws(4000, seed=1)
    assert_coherent(problem.shape, draws.T)
    assert np.array_equal(result.draws(5, seed=1), result.draws(5, seed=1))
    scores = (draws.reshape(len(draws), -1, 2) - result.mean[:, None]) / result.deviations()[
        ..., None
    ]
    assert np.abs(scores.mean(axis=1)).max() < 4.5 / np.sqrt(4000)
    assert np.abs(scores.std(axis=1) - 1).max() < 4.5 / np.sqrt(8000)


def test_intervals_cover_at_every_level_and_order():
    problem = Problem("ct", horizons=4000)
    omega, truth = problem.omega("shr"), problem.expected("ols")[0]
    problem.x = problem.rng.multivariate_normal(truth, omega, 4000)
    result = distribution(problem, omega)
    scores = np.abs(result.mean - truth[:, None]) / result.deviations()
    for share, quantile in (0.8, 1.2815516), (0.95, 1.959964):
        error = np.sqrt(share * (1 - share) / 4000)
        assert np.abs((scores < quantile).mean(axis=1) - share).max() < 4 * error


@pytest.mark.parametrize("kind", KINDS)
def test_a_base_covariance_for_each_cycle(kind):
    problem = Problem(kind, horizons=2)
    sigmas, free = [problem.omega("shr"), 3 * problem.omega("sam")], problem.shape.free
    result = problem.call("mvn", "wlsv", comb_base=sigmas, reduce_form=True)
    assert_close(result.mean_by_cycle, problem.expected("wlsv")[:, free])
    assert_close(result.covariance, [joint(problem, "wlsv", s)[free][:, free] for s in sigmas])
    with pytest.raises(InputError, match="1 base covariances for 2"):
        problem.call("mvn", "wlsv", comb_base=sigmas[:1])


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        ([[1, 0.5, 0], [0, 1, 0], [0, 0, 1]], "not symmetric"),
        ([[1, 2, 0], [2, 1, 0], [0, 0, 1]], "not positive semi-definite"),
        (np.diag([1, -1, 1]), "not positive semi-definite"),
        (np.eye(2), "must be 3 × 3"),
    ],
)
def test_bad_base_covariances(matrix, message):
    with pytest.raises(InputError, match=message):
        Problem("cs", agg_mat=[[1, 1]]).call("mvn", "ols", comb_base=matrix)
