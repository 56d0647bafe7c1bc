"""Every covariance on every solver path, against the dense formulas."""

import numpy as np
import pytest
from scipy import sparse

from foreco_tidy import kernels
from foreco_tidy.kernels.covariance.low_rank import LowRank
from foreco_tidy.kernels.solvers.projector import Projector
from foreco_tidy.kernels.structure import Constraints
from tests.cases import assert_close
from tests.kernels import dense
from tests.kernels.problems import EVERY_COVARIANCE, KINDS, Problem, assert_coherent

SHRUNK = [(kind, name) for kind, name in EVERY_COVARIANCE if name.endswith(("shr", "oasd"))]


@pytest.mark.parametrize(("kind", "comb"), EVERY_COVARIANCE)
def test_every_aggregation(path, kind, comb):
    for seed, tew in enumerate(["sum", "avg", "first", "last"]):
        problem = Problem(kind, seed, tew=tew, weighted=seed == 1)
        assert_close(problem.call("rec", comb), problem.laid_out(problem.expected(comb)))


@pytest.mark.parametrize("centered", [False, True])
@pytest.mark.parametrize(("kind", "comb"), EVERY_COVARIANCE)
def test_covariances_with_and_without_gaps(kind, comb, centered):
    for problem in Problem(kind, orders=(6, 3, 2, 1)), Problem(kind).with_gaps():
        operator = problem.function("cov")(**problem.options(comb), mse=not centered)
        expected, (local, wide) = problem.omega(comb, centered), operator.root()
        assert_close(operator, expected)
        assert_close(operator.diagonal(), np.diag(expected))
        assert_close(local @ local.T + wide @ wide.T, expected)


@pytest.mark.parametrize("cycles", [2, 5])
@pytest.mark.parametrize(("kind", "comb"), [*SHRUNK, ("ct", "bsam"), ("ct", "hsam")])
def test_far_more_cells_than_residuals(path, kind, comb, cycles):
    problem = Problem(kind, 1, cycles=cycles, orders=(6, 3, 2, 1))
    assert_close(problem.solve(comb), problem.expected(comb))


@pytest.mark.parametrize("comb", [name for kind, name in EVERY_COVARIANCE if kind == "te"])
def test_unrelated_series_are_each_on_their_own(path, comb):
    problem = Problem("te", bottom=4, orders=(12, 6, 4, 3, 2, 1), cycles=70).with_gaps()
    assert_close(problem.solve(comb), problem.expected(comb))


@pytest.mark.parametrize(
    ("kind", "bottom", "comb", "solver"),
    [
        ("cs", 1900, "shr", "sparse LDL + Woodbury"),
        ("ct", 90, "acov", "sparse LDL"),
        ("ct", 90, "bdshr", "dense Cholesky by temporal mode"),
        ("ct", 90, "bshr", "sparse LDL + Woodbury"),
    ],
)
def test_mid_sized(kind, bottom, comb, solver):
    problem = Problem(kind, bottom=bottom, cycles=30, horizons=6)
    result = problem.call("rec", comb)
    assert result.info["solver"] == solver
    assert_close(result, problem.laid_out(problem.expected(comb)))


@pytest.mark.parametrize("approach", ["strc", "proj_osqp", "strc_osqp"])
@pytest.mark.parametrize("kind", KINDS)
def test_approaches_agree(kind, approach):
    problem = Problem(kind, cycles=12)
    assert_close(problem.solve("shr", approach=approach), problem.expected("shr"))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", KINDS)
def test_coherent_forecasts_stay(path, kind, seed):
    problem = Problem(kind, seed, cycles=8, weighted=True)
    problem.x = problem.solve("shr")
    assert_coherent(problem.shape, problem.x)
    assert_close(problem.solve("wlsv"), problem.x, 1e-13)


@pytest.mark.parametrize("comb", ["ols", "wlsv", "shr", "bdshr"])
@pytest.mark.parametrize("kind", ["cs", "ct"])
def test_redundant_constraints(path, kind, comb):
    problem = Problem(kind, cycles=6)
    agg_mat = problem.shape.agg_mat
    rules = np.hstack([np.eye(len(agg_mat)), -agg_mat])
    cons_mat = np.vstack([rules, 1e6 * rules[:2], rules[1] - rules[2], 0 * rules[0]])
    result = problem.call("rec", comb, agg_mat=None, cons_mat=sparse.coo_matrix(cons_mat))
    assert_close(result, problem.laid_out(problem.expected(comb)))


@pytest.mark.parametrize("kind", KINDS)
def test_a_users_matrix_and_shrinkage_function(path, kind):
    problem = Problem(kind)
    expected = problem.laid_out(problem.expected("shr"))
    assert_close(problem.call("rec", problem.omega("shr")), expected)
    assert_close(problem.call("rec", problem.function("cov")(**problem.options("shr"))), expected)
    assert_close(problem.call("rec", "shr", shrink_fun=dense.shr), expected)
    assert_close(problem.solve(sparse.csr_array(problem.omega("wlsh"))), problem.expected("wlsh"))


@pytest.mark.parametrize("comb", ["bdshr", "Sshr", "bshr", "hshr"])
def test_a_shrinkage_function_in_blocks(path, comb):
    problem = Problem("ct", cycles=9)
    result = problem.call("rec", comb, shrink_fun=dense.shr)
    assert_close(result, problem.laid_out(problem.expected(comb)))


@pytest.mark.parametrize(
    ("kind", "comb"),
    [("cs", "shr"), ("te", "acov"), ("ct", "bdshr"), ("ct", "bshr"), ("ct", "Sshr")],
)
def test_an_operator_serves_as_comb_in_another_framework(path, kind, comb):
    problem = Problem(kind)
    operator = problem.function("cov")(**problem.options(comb))
    assert_close(
        kernels.csrec(problem.x, cons_mat=problem.shape.c, comb=operator), problem.expected(comb)
    )


@pytest.mark.parametrize("kind", KINDS)
def test_projection_matrices_and_tools(kind):
    problem = Problem(kind, tew="avg")
    shape, tools = problem.shape, problem.function("tools")(**problem.arguments)
    m, g = (problem.function("projmat")(**problem.options("shr"), mat=mat) for mat in "MG")
    assert_close(m, dense.projection(shape.c, problem.omega("shr")))
    assert_close(shape.s @ g, m)
    assert_close(tools.strc_mat.toarray(), shape.s)
    assert_close(tools.agg_mat.toarray(), shape.s[~shape.free])
    assert np.abs(tools.cons_mat @ shape.s).max() < 1e-14
    assert np.linalg.matrix_rank(tools.cons_mat.toarray()) == len(shape.c)
    assert (tools.dim["n"], tools.dim["kt"], tools.orders) == (shape.n, shape.kt, shape.orders)


@pytest.mark.parametrize("seed", range(5))
def test_lcmat_keeps_the_null_space(seed):
    rng = np.random.default_rng(seed)
    cons_mat = rng.integers(-2, 3, (7, 4)) @ rng.integers(-1, 2, (4, 10))
    agg_mat, order = kernels.lcmat(cons_mat)
    assert sorted(order) == list(range(10))
    assert len(agg_mat) == np.linalg.matrix_rank(cons_mat)
    assert np.abs(cons_mat[:, order] @ dense.Shape(agg_mat).s).max() < 1e-12


@pytest.mark.parametrize("kind", KINDS)
def test_calls_repeat_and_leave_their_input(path, kind):
    problem = Problem(kind, cycles=9, level=0.5).with_gaps()
    base, options = problem.laid_out(problem.x), problem.options("shr")
    base.flags.writeable = options["res"].flags.writeable = False
    first, second = (problem.function("rec")(base, nn=True, **options) for _ in range(2))
    assert np.array_equal(first, second)


@pytest.mark.parametrize("shrinkage", [0.3, 1e-3, 1e-6])
def test_weak_shrinkage_of_a_large_hierarchy_is_still_optimal(shrinkage):
    """Any low-rank weights give a coherent result. Only the optimum shows that they are right."""
    rng = np.random.default_rng(0)
    agg_mat = np.vstack([np.ones(900), np.kron(np.eye(450), np.ones(2))])
    summing = np.vstack([agg_mat, np.eye(900)])
    residuals = rng.normal(size=(20, 900)) @ summing.T + rng.normal(size=(20, len(summing)))
    base = rng.normal(50, 5, (6, 900)) @ summing.T + rng.normal(size=(6, len(summing)))
    ridge = shrinkage * (residuals**2).mean(axis=0)
    factor = np.sqrt((1 - shrinkage) / 20) * residuals.T
    rules = sparse.csr_array(np.hstack([np.eye(451), -agg_mat]))
    constraints = Constraints(rules, np.arange(451, 1351), sparse.csr_array(summing), str)
    projector = Projector(constraints, LowRank(ridge, factor))
    assert projector.factor.name == "sparse LDL + Woodbury"
    # The same optimum as a plain regression, with the common errors as further unknowns.
    scales = np.sqrt(ridge)[:, None]
    design = np.vstack([np.hstack([summing, factor]) / scales, np.eye(20, 920, 900)])
    solved = np.linalg.lstsq(design, np.vstack([base.T / scales, np.zeros((20, 6))]))[0]
    assert_close(projector.project(base.T), summing @ solved[:900])
