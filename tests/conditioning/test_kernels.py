"""Conditioning on arrays, against the recorded cases, enumeration and closed forms."""

import numpy as np
import pytest
from scipy import stats

from foreco_tidy.errors import InputError, ReconciliationWarning, SolverError
from foreco_tidy.kernels.conditioning.base import BaseForecasts
from foreco_tidy.kernels.conditioning.distribution import condition
from foreco_tidy.kernels.structure import CrossSection, Structure, Temporal
from tests.conditioning import problems as made
from tests.conditioning.problems import CASES, TREE, conditioned, gaussian, nbinom, poisson, table

PAIR = np.ones((1, 2))
CROSSED = np.vstack([TREE, [[1, 0, 1, 0], [0, 1, 0, 1]]])


def assert_pmfs(law, expected, cycle=0):
    """Exact to 1e-8, or else within five standard errors of a frequency."""
    size = law.effective[0, cycle]
    allowed = 1e-8 if np.isnan(size) else 5 * np.sqrt((expected + 2 / size) / size)
    assert (abs(made.dense_pmfs(law, expected.shape[1])[:, cycle] - expected) <= allowed).all()


def assert_draws_follow(law, matrix, expected, count=4000):
    draws = law.draws(count, 1).reshape(len(expected), count, -1)[:, :, 0]
    assert draws.dtype == np.int64
    assert (matrix @ draws[len(matrix) :] == draws[: len(matrix)]).all()
    seen = np.array([np.bincount(x, minlength=expected.shape[1]) for x in draws]) / count
    noise = 1 / count + np.nan_to_num(1 / law.effective[0, 0])
    assert (abs(seen - expected) <= 5 * np.sqrt((expected + 2 * noise) * noise)).all()
    assert not seen[expected == 0].any()


@pytest.mark.parametrize("name", made.COUNT_CASES)
def test_recorded_cases(name):
    matrix, laws, options = made.case_inputs(name)
    law, expected = conditioned(matrix, laws, **options), CASES[name]["expected"]
    assert_pmfs(law, made.padded(expected["pmf"]))
    size, deviation = law.effective[0, 0], np.sqrt(expected["variance"])
    assert np.isnan(size) == ("tree" in name or name in ("counts_temporal_4", "top_down"))
    allowed = 1e-8 if np.isnan(size) else 4 * deviation / np.sqrt(size)
    assert (abs(law.mean[:, 0] - expected["mean"]) <= allowed).all()
    assert (abs(law.deviations()[:, 0] - deviation) <= allowed).all()


@pytest.mark.parametrize("seed", range(40))
def test_random_trees_match_enumeration(seed):
    generator = np.random.default_rng(seed)
    matrix = made.random_tree(generator, generator.integers(2, 7))
    cycles = [made.random_laws(generator, matrix, 3) for _ in range(3)]
    answers = [made.enumerated(matrix, laws, 3) for laws in cycles]
    if any(answer is None for answer in answers):
        with pytest.raises(SolverError, match="no coherent outcome has positive probability"):
            conditioned(matrix, *cycles)
        return
    law = conditioned(matrix, *cycles)
    for cycle, answer in enumerate(answers):
        assert_pmfs(law, answer, cycle)
    assert_draws_follow(law, matrix, answers[0])


@pytest.mark.parametrize("seed", range(6))
def test_random_crossed_rows_match_enumeration(seed):
    generator = np.random.default_rng(seed)
    laws = [nbinom(mean, 4) for mean in CROSSED.sum(axis=1) * generator.uniform(0.5, 4, 5)]
    laws += [made.random_table(generator, 4) for _ in range(4)]
    law, expected = conditioned(CROSSED, laws), made.enumerated(CROSSED, laws, 4)
    assert_pmfs(law, expected)
    assert_draws_follow(law, CROSSED, expected)


@pytest.mark.parametrize("matrix", [TREE, CROSSED, np.array([[1, 1, 1, 0], [1, 1, 0, 0.0]])])
def test_mixed_matches_enumeration_when_the_uppers_disagree(matrix):
    count = len(matrix)
    covariance, centre = np.eye(count) + 0.5, 9.0 * matrix.sum(axis=1)
    laws = [gaussian(mean, 1) for mean in centre] + [poisson(0.4), nbinom(1, 3)] * 2
    cells, logs = made.outcomes(matrix, laws, 24)
    joint = stats.multivariate_normal(centre, covariance).logpdf(cells[:count].T)
    law = conditioned(matrix, laws, uppers="correlated", covariance=covariance, draws=100_000)
    assert_pmfs(law, made.marginals(cells, joint + logs[count:].sum(axis=0)))


def top_down_by_enumeration(laws, covariance, most):
    cells, logs = made.outcomes(TREE, laws, most)
    above, precision = np.array([[1, 1], [1, 0], [0, 1]]), np.linalg.inv(covariance)
    spread = np.linalg.inv(above.T @ precision @ above)
    centre = spread @ above.T @ precision @ [law["mean"] for law in laws[:3]]
    totals, which = np.unique(cells[1:3].T, axis=0, return_inverse=True)
    fine = np.stack(np.meshgrid(*[np.arange(-0.475, 0.5, 0.05)] * 2), -1).reshape(-1, 2)
    wanted = stats.multivariate_normal(centre, spread).pdf(totals[:, None] + fine).sum(axis=1)
    bottom = np.exp(logs[3:].sum(axis=0))
    with np.errstate(divide="ignore", invalid="ignore"):
        share = np.nan_to_num(bottom / np.bincount(which.ravel(), bottom)[which.ravel()])
        return made.marginals(cells, np.log(share * wanted[which.ravel()]))


@pytest.mark.parametrize("means", [(17, 7, 8), (3, 1, 3)], ids=["inside", "cut at zero"])
def test_top_down_matches_enumeration(means):
    covariance = np.array([[9, 2, 2], [2, 3, 1.5], [2, 1.5, 3]])
    laws = [gaussian(mean, 1) for mean in means] + [poisson(0.3), nbinom(2, 2)] * 2
    law = conditioned(TREE, laws, uppers="top_down", covariance=covariance)
    expected = top_down_by_enumeration(laws, covariance, 20)
    assert_pmfs(law, expected)
    assert_draws_follow(law, TREE, expected)
    means_of_pmfs = made.dense_pmfs(law, 80)[:, 0] @ np.arange(80)
    np.testing.assert_allclose(means_of_pmfs, law.mean[:, 0], atol=1e-7)


def test_top_down_shares_out_totals_far_from_the_bottom_forecasts():
    """Poisson counts share any total out binomially."""
    laws = [gaussian(3000, 1), poisson(1), poisson(3)]
    law = conditioned(PAIR, laws, laws, uppers="top_down", covariance=np.array([[400.0**2]]))
    np.testing.assert_allclose(law.mean[:, 1], [3000, 750, 2250], rtol=1e-9)
    variance = (400**2 + 1 / 12) / 16 + 3000 * 3 / 16
    np.testing.assert_allclose(law.deviations()[1] ** 2, variance, rtol=1e-8)
    total, first, second = law.draws(1000, 0)
    assert (total == first + second).all()
    assert stats.kstest((first - total / 4) / np.sqrt(total * 3 / 16), "norm").pvalue > 1e-3
    assert stats.kstest(total, "norm", (3000, 400)).pvalue > 1e-3


def test_top_down_refuses_what_it_cannot_share_out():
    coin = table([0.5, 0.5])
    with pytest.raises(SolverError, match=r"Only 0% .* cells \[0\]"):
        conditioned(PAIR, [gaussian(9, 1), coin, coin], uppers="top_down", covariance=np.eye(1))
    laws = [gaussian(1, 1)] * 5 + [coin] * 4
    with pytest.raises(InputError, match="exactly once"):
        conditioned(CROSSED, laws, uppers="top_down", covariance=np.eye(5))


def gaussian_answer(matrix, mean, deviation):
    summing = np.vstack([matrix, np.eye(matrix.shape[1])])
    joint = summing @ np.linalg.inv(summing.T / deviation**2 @ summing) @ summing.T
    return joint @ (mean / deviation**2), np.sqrt(joint.diagonal())


@pytest.mark.parametrize("matrix", [TREE, CROSSED, TREE * [1, -1, 0.5, 2]])
def test_gaussian_forecasts_and_their_draws_agree_with_the_formula(matrix):
    generator, size = np.random.default_rng(0), sum(matrix.shape)
    bottom = generator.uniform(5, 9, (4, 2))
    mean = np.vstack([matrix @ bottom, bottom]) + generator.normal(0, 0.7, (size, 2))
    deviation = generator.uniform(1, 2, (size, 2))
    answers = [gaussian_answer(matrix, mean[:, k], deviation[:, k]) for k in (0, 1)]
    centre, spread = np.transpose(answers, (1, 2, 0))
    structure = made.structure_of(matrix)
    exact = condition(structure, BaseForecasts(mean, str, deviation=deviation)).distribution
    np.testing.assert_allclose([exact.mean, exact.deviations()], [centre, spread], rtol=1e-9)
    shocks = stats.norm.ppf((np.arange(5000) + 0.5) / 5000)
    samples = mean[..., None] + deviation[..., None] * shocks
    base = BaseForecasts(mean, str, samples=samples)
    sampled = condition(structure, base, levels=[0.9], draws=40_000).distribution
    assert list(sampled.forms) == ["BUIS"]
    assert abs((sampled.mean - centre) / spread).max() < 0.06
    assert abs(sampled.deviations() / spread - 1).max() < 0.05
    assert abs((sampled.quantiles[0] - centre) / spread - 1.2816).max() < 0.1
    for law in (exact, sampled):
        draws = law.draws(3000, 0).reshape(size, -1, 2)
        assert abs((draws.mean(axis=1) - centre) / spread).max() < 0.12
        np.testing.assert_allclose(np.tensordot(matrix, draws[-4:], 1), draws[:-4], atol=1e-9)


def test_a_gaussian_total_of_a_count_and_a_gaussian():
    law = conditioned(PAIR, [gaussian(9, 1), poisson(3), gaussian(4, 2)], draws=50_000)
    counts = np.arange(40)
    weights = stats.poisson.pmf(counts, 3) * stats.norm.pdf(9 - 4 - counts, 0, np.sqrt(5))
    assert law.mean[1, 0] == pytest.approx(weights @ counts / weights.sum(), abs=0.05)


def test_series_of_a_temporal_structure_are_separate_problems():
    def solved(mean):
        structure = Structure(CrossSection.unrelated(len(mean) // 12), Temporal.from_orders(6))
        return condition(structure, BaseForecasts(mean, str)).values

    orders = np.tile(Temporal.from_orders(6).cell_orders, 3)[:, None]
    mean = orders * np.random.default_rng(0).uniform(0.5, 3, (36, 2))
    np.testing.assert_allclose(solved(mean)[12:24, 1:], solved(mean[12:24, 1:]), rtol=1e-9)


HARD = {
    "millions": ([poisson(3e6), poisson(1e6), poisson(2e6)], [3e6 - 0.25, 1e6 - 1 / 12, None]),
    "a certain total": ([gaussian(30, 0), poisson(1), poisson(2)], [30, 10, 20]),
    "a total of zero": ([poisson(0), nbinom(40, 2), poisson(9)], [0, 0, 0]),
    "a total far below zero": ([gaussian(-900, 1), poisson(5), nbinom(4, 1)], [0, 0, 0]),
    "a total in the millions": ([table({4_000_000: 1}), poisson(1), poisson(3)], [4e6, 1e6, 3e6]),
    "a total in a gap": ([gaussian(500, 1), table({0: 0.5, 1000: 0.5}), poisson(0)], [500, 500, 0]),
    "a rare value": ([table({5: 1}), table({0: 0.5, 5: 1e-60, 9: 0.5}), poisson(0)], [5, 5, 0]),
    "a huge size": ([table({8: 1}), nbinom(1, 1e15), nbinom(3, np.inf)], [8, 2, 6]),
    "a heavy tail": ([table({8: 1}), nbinom(1e4, 1e-3), nbinom(1e4, 1e-3)], [8, 4, 4]),
    "a sharp total": ([gaussian(3.5, 1e-3), table([0.5, 0.5]), table({3: 1})], [3.5, 0.5, 3]),
}


@pytest.mark.parametrize("name", HARD)
def test_hard_inputs(name):
    laws, expected = HARD[name]
    mean = conditioned(PAIR, laws).mean[:, 0]
    for found, wanted in zip(mean, expected, strict=True):
        assert wanted is None or found == pytest.approx(wanted, rel=1e-9, abs=1e-9)


REFUSED = {
    r"negative at cells \[1\]": [poisson(1), poisson(-1), poisson(1)],
    r"not positive at cells \[0\]": [nbinom(1, 0), poisson(1), poisson(1)],
    r"deviation is negative .* cells \[0\]": [gaussian(1, -1), poisson(1), poisson(1)],
    r"cells \[0\] is a count, but cells \[2\]": [poisson(1), poisson(1), gaussian(1, 1)],
    r"cells \[0\] range over too many": [poisson(2e9), poisson(1e9), poisson(1e9)],
    r"cells \[1\] range over too many": [nbinom(2e7, 2), nbinom(1e7, 2), poisson(1)],
    r"cells \[2\] range over too many": [poisson(1), poisson(1), poisson(1e300)],
    r"cells \[0, 1, 2\] contradicts .* certain": [gaussian(3, 0), *[gaussian(1, 0)] * 2],
    r"cells \[0\] contradicts .* no whole number": [gaussian(2.5, 0), poisson(1), poisson(1)],
    r"cells \[0\] contradicts .* above it, so": [table({1: 1}), *[table([0.5, 0, 0.5])] * 2],
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals_name_the_cell(message):
    with pytest.raises((InputError, SolverError), match=message):
        conditioned(PAIR, REFUSED[message])


def test_the_recorded_contradiction():
    matrix, laws, _ = made.case_inputs("counts_impossible")
    with pytest.raises(SolverError, match=CASES["counts_impossible"]["expected"]["error"]):
        conditioned(matrix, laws)


def test_counts_need_plain_sums():
    with pytest.raises(InputError, match="weighted sums"):
        conditioned(np.array([[1, 0.5]]), [poisson(1)] * 3)


def test_few_effective_draws_warn_and_none_refuse():
    sharp = [gaussian(400, 9), *[gaussian(200, 30)] * 2, *[gaussian(200, 0.1)] * 2]
    with pytest.warns(ReconciliationWarning, match="effective sample size falls"):
        conditioned(CROSSED, sharp + [poisson(100)] * 4)
    odd = [poisson(4)] * 3 + [table({1: 1}), poisson(2)] + [table([0.5, 0, 0.5])] * 4
    with pytest.raises(SolverError, match=r"None of 10,000 draws .* cells \[3\]"):
        conditioned(CROSSED, odd)


def test_top_down_passes_over_a_gap():
    laws = [gaussian(300, 1), table({0: 0.9, 5000: 0.1}), table([1 / 400] * 400)]
    law = conditioned(PAIR, laws, uppers="top_down", covariance=np.array([[100.0**2]]))
    expected = stats.truncnorm.mean(-3.005, 0.995, 300, 100)
    np.testing.assert_allclose(law.mean[:, 0], [expected, 0, expected], atol=1e-3)
