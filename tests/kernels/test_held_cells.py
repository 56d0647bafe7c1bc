"""The shortcuts to M Ω among some cells. Pivoting would correct their errors, and so hide them."""

import numpy as np
import pytest

from foreco_tidy.kernels.covariance.explicit import from_matrix
from foreco_tidy.kernels.limits.held_cells import held_response, slots_of
from foreco_tidy.kernels.solvers import choice
from foreco_tidy.kernels.solvers.projector import Projector
from tests.cases import assert_close
from tests.kernels import dense
from tests.kernels.problems import Problem


@pytest.fixture
def problem(monkeypatch):
    monkeypatch.setattr(choice, "LARGEST_DENSE", 0)
    return Problem("ct", bottom=80, cycles=4)


@pytest.mark.parametrize("comb", ["wlsv", "shr", "hshr", "bshr", "hbshr", "bdshr"])
def test_they_agree_with_the_dense_matrix(problem, comb):
    if comb == "bdshr":
        problem = Problem("ct", agg_mat=np.kron(np.eye(40), np.ones(2)), cycles=4)
    projector, random = problem.solver(comb).projector(), problem.rng
    cells = np.flatnonzero(random.random(problem.shape.size) < 0.6)
    omega = np.asarray(projector.covariance)
    expected = (dense.projection(problem.shape.c, omega) @ omega)[np.ix_(cells, cells)]
    held = random.random((len(cells), 3)) < [0, 0.05, 0.2]
    multipliers, response = random.normal(size=held.shape) * held, held_response(projector, cells)
    assert_close(response.movement(multipliers), expected @ multipliers)
    slots, used = slots_of(held)
    moved = response.among(slots, used)(np.take_along_axis(multipliers, slots, 0))
    assert_close(moved, np.take_along_axis(expected @ multipliers, slots, 0) * used)


def test_a_dense_covariance_has_none(problem):
    covariance = from_matrix(problem.omega("shr"), problem.shape.size, "Ω")
    assert held_response(Projector(problem.structure.constraints, covariance), np.arange(9)) is None
