"""Small count problems: the recorded cases, random ones, and their answers by enumeration."""

import json
from pathlib import Path

import numpy as np
from scipy import stats

from foreco_tidy.kernels.conditioning.base import BaseForecasts
from foreco_tidy.kernels.conditioning.distribution import condition
from foreco_tidy.kernels.conditioning.pmfs import Pmfs
from foreco_tidy.kernels.ragged import Rows
from foreco_tidy.kernels.structure import CrossSection, Structure, Temporal

CASES = {p.stem: json.loads(p.read_text()) for p in sorted(Path(__file__).parent.glob("cases/*"))}
COUNT_CASES = [name for name in CASES if "pmf" in CASES[name]["expected"]]
GAUSSIAN_CASES = [name for name in CASES if name.startswith("gaussian")]
TREE = np.array([[1, 1, 1, 1], [1, 1, 0, 0], [0, 0, 1, 1.0]])


def poisson(mean):
    return {"family": "poisson", "mean": mean}


def nbinom(mean, size):
    return {"family": "nbinom", "mean": mean, "size": size}


def gaussian(mean, sd):
    return {"family": "gaussian", "mean": mean, "sd": sd}


def table(probabilities):
    """From a list for 0, 1, 2, …, or from a dict."""
    return {"family": "pmf", "pmf": probabilities}


def entries(law):
    pmf = law.get("pmf", {})
    return sorted(pmf.items()) if isinstance(pmf, dict) else list(enumerate(pmf))


def case_inputs(name):
    """The matrix, the laws, and the options of a case."""
    inputs = CASES[name]["inputs"]
    if "base" in inputs:
        return np.array(inputs["agg_mat"]), inputs["base"], {}
    covariance = np.array(inputs["upper_covariance"])
    uppers = map(gaussian, inputs["upper_mean"], np.sqrt(covariance.diagonal()))
    options = {"uppers": "correlated" if name == "mixed" else "top_down", "covariance": covariance}
    return np.array(inputs["agg_mat"]), [*uppers, *inputs["bottom"]], options


def base_forecasts(*cycles):
    laws = [law for cell in zip(*cycles, strict=True) for law in cell]
    mean, size, sd = (
        np.array([law.get(key, np.nan) for law in laws], float).reshape(-1, len(cycles))
        for key in ("mean", "size", "sd")
    )
    listed = [[pair for pair in entries(law) if pair[1]] for law in laws]
    values, probabilities = ([pair[k] for own in listed for pair in own] for k in (0, 1))
    rows = Rows(np.array([len(own) for own in listed]))
    tables = Pmfs(rows, np.array(values, np.int64), np.array(probabilities, float))
    return BaseForecasts(mean, lambda at: f"cells {(at // len(cycles)).tolist()}", size, sd, tables)


def structure_of(matrix):
    return Structure(CrossSection.from_agg_mat(matrix), Temporal())


def conditioned(matrix, *cycles, covariance=None, **options):
    if covariance is not None:
        options["covariance"] = lambda own: np.tile(covariance, (len(own), 1, 1))
    return condition(structure_of(matrix), base_forecasts(*cycles), **options).distribution


def dense_pmfs(law, width):
    """Cells × cycles × the values under `width`."""
    dense = np.zeros((law.mean.size, width))
    pmfs = law.pmfs_at(law.counted)
    kept = pmfs.values < width
    dense[pmfs.rows.owners()[kept], pmfs.values[kept]] = pmfs.probabilities[kept]
    return dense.reshape(*law.mean.shape, width)


def padded(pmfs):
    width = max(map(len, pmfs))
    return np.array([np.pad(pmf, (0, width - len(pmf))) for pmf in pmfs])


def log_density(law, values):
    if law["family"] == "poisson":
        return stats.poisson.logpmf(values, law["mean"])
    if law["family"] == "nbinom":
        return stats.nbinom.logpmf(values, law["size"], law["size"] / (law["size"] + law["mean"]))
    if law["family"] == "gaussian":
        return stats.norm.logpdf(values, law["mean"], law["sd"])
    with np.errstate(divide="ignore"):
        return np.log(sum(chance * (values == value) for value, chance in entries(law)))


def outcomes(matrix, laws, most):
    """Every coherent outcome with bottom counts up to `most`, and each cell's log density."""
    bottom = np.indices((most + 1,) * matrix.shape[1]).reshape(matrix.shape[1], -1)
    cells = np.vstack([matrix @ bottom, bottom]).astype(int)
    grid = np.arange(cells.max() + 1)
    return cells, np.array([log_density(law, grid)[x] for law, x in zip(laws, cells, strict=True)])


def marginals(cells, logs):
    weights = np.exp(logs - logs.max())
    return np.array([np.bincount(x, weights / weights.sum(), cells.max() + 1) for x in cells])


def enumerated(matrix, laws, most):
    cells, logs = outcomes(matrix, laws, most)
    total = logs.sum(axis=0)
    return None if np.isneginf(total.max()) else marginals(cells, total)


def random_tree(generator, leaves):
    """Nested rows in any order, with repeats, single children and perhaps several roots."""
    rows, pending = [], [generator.permutation(leaves)]
    while pending:
        members = pending.pop()
        rows += [np.isin(np.arange(leaves), members)] * generator.choice(3, p=[0.3, 0.6, 0.1])
        if len(members) > 1:
            pending += np.split(members, [generator.integers(1, len(members))])
    return generator.permutation(np.array(rows or [np.ones(leaves)], float))


def random_table(generator, most):
    weights = generator.random(most + 1) * (generator.random(most + 1) < 0.7)
    weights[generator.integers(most + 1)] += 0.1
    return table((weights / weights.sum()).tolist())


def random_laws(generator, matrix, most):
    """Tables at the bottom, so that enumeration is complete, and any family above."""
    laws = []
    for size in matrix.sum(axis=1).astype(int):
        mean = size * most / 2 * generator.lognormal(0, 0.7)
        choices = [
            poisson(mean),
            nbinom(mean, generator.uniform(0.3, 9)),
            gaussian(mean, generator.uniform(0.2, 3)),
            random_table(generator, size * most),
        ]
        laws.append(choices[generator.integers(4)])
    return laws + [random_table(generator, most) for _ in range(matrix.shape[1])]
