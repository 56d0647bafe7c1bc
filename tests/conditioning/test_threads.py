"""Batches of problems that are solved side by side."""

import threading

import numpy as np
import pytest
from numpy.testing import assert_allclose

from foreco_tidy.errors import SolverError
from foreco_tidy.kernels.conditioning import forms
from tests.conditioning import problems as made
from tests.conditioning.problems import TREE, conditioned, gaussian, nbinom, poisson, table


@pytest.fixture(autouse=True)
def solving_threads(monkeypatch):
    """Each problem is a batch. The threads that solved them are collected."""
    seen, solve = set(), forms.Problems.solve
    monkeypatch.setattr(forms, "BATCH_COST", 1)
    monkeypatch.setattr(forms, "BYTES_PER_THREAD", 1)
    monkeypatch.setattr(
        forms.Problems, "solve", lambda *own: seen.add(threading.current_thread()) or solve(*own)
    )
    return seen


def days(count):
    means = np.random.default_rng(0).uniform(3, 9, (count, 4))
    return [
        [gaussian(1.1 * m, 2) for m in TREE @ own] + [nbinom(m, 3) for m in own] for own in means
    ]


@pytest.mark.filterwarnings("ignore:The effective sample size")
@pytest.mark.parametrize("uppers", forms.UPPERS)
def test_threads_change_no_result(uppers, solving_threads):
    options = {"uppers": uppers, "levels": [0.1, 0.9], "draws": 2000}
    options |= {} if uppers == "independent" else {"covariance": np.eye(3) + 1}
    together = conditioned(TREE, *days(7), threads=3, **options)
    assert threading.main_thread() not in solving_threads
    alone = conditioned(TREE, *days(7), **options)
    assert_allclose(made.dense_pmfs(together, 90), made.dense_pmfs(alone, 90), atol=1e-9)
    assert_allclose(together.mean, alone.mean, rtol=1e-9)
    assert_allclose(together.deviations(), alone.deviations(), rtol=1e-8)
    assert (together.quantiles == alone.quantiles).all()


def test_a_fault_in_one_batch_is_raised():
    impossible = [table([0, 0, 0, 0, 0, 1]), poisson(1), poisson(1)] + [table([0.5, 0.5])] * 4
    with pytest.raises(SolverError, match="no coherent outcome has positive probability"):
        conditioned(TREE, *days(4), impossible, *days(4), threads=3)


@pytest.mark.parametrize("limit", [("BYTES_PER_THREAD", 2**60), ("LARGEST_SIDE_BY_SIDE", 1)])
def test_batches_go_one_by_one_where_memory_might_not_do(limit, monkeypatch, solving_threads):
    monkeypatch.setattr(forms, *limit)
    conditioned(TREE, *days(3), threads=3)
    assert solving_threads == {threading.main_thread()}
