"""Which form of conditioning each problem takes, and the batches in which they are solved."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from foreco_tidy._memory import available_bytes
from foreco_tidy.errors import InputError, Option
from foreco_tidy.kernels.arrays import Array
from foreco_tidy.kernels.conditioning.base import on_whole_numbers
from foreco_tidy.kernels.conditioning.batch import Batch, Solution
from foreco_tidy.kernels.conditioning.buis import Buis
from foreco_tidy.kernels.conditioning.copies import WithCopies, originals_of
from foreco_tidy.kernels.conditioning.cost import check_sample, require_few_uppers
from foreco_tidy.kernels.conditioning.independent import FLOOR, ExactTree, WeightedTree
from foreco_tidy.kernels.conditioning.laws import CONTINUOUS, GAUSSIAN, Laws
from foreco_tidy.kernels.conditioning.layout import Layout
from foreco_tidy.kernels.conditioning.mixed import Mixed, with_own_deviations
from foreco_tidy.kernels.conditioning.normal import AllGaussian
from foreco_tidy.kernels.conditioning.top_down import SharedTotals
from foreco_tidy.kernels.ragged import by_cost
from foreco_tidy.kernels.variances import LARGEST_JOINT

UPPERS = ("independent", "correlated", "top_down")
BATCH_COST, LARGEST_SIDE_BY_SIDE = 2**20, 2**22
BYTES_PER_THREAD = 2**31
NAMES = {
    ExactTree: "exact tree",
    WeightedTree: "weighted draws",
    Mixed: "mixed",
    SharedTotals: "top-down",
    Buis: "BUIS",
    AllGaussian: "Gaussian",
}


@dataclass(frozen=True, eq=False)
class Problems:
    """All the problems of one call. `covariance` gives that of some problems' upper cells."""

    layout: Layout
    laws: Laws
    samples: Array | None
    uppers: str
    covariance: Callable[[Array], Array] | None
    draws: int
    seed: int
    repeats: Array | None = None
    """The `repeated_bottoms`, which no longer show once the uppers have been made Gaussian."""

    @cached_property
    def positions(self) -> Array:
        return self.layout.positions(len(self.laws) // self.layout.cells.size)

    @cached_property
    def forms(self) -> dict[type, Array]:
        """The problems of each form."""
        layout, family = self.layout, self.laws.family[self.positions]
        continuous = (family == GAUSSIAN) | (family == CONTINUOUS)
        self._require_countable(continuous)
        is_count = ~continuous[layout.upper_count :].any(axis=0)
        is_normal = (family == GAUSSIAN).all(axis=0)
        counted: type = WeightedTree if layout.tree.crossing.size else ExactTree
        if self.uppers != "independent":
            counted = Mixed if self.uppers == "correlated" else SharedTotals
        chosen = {counted: is_count, AllGaussian: is_normal, Buis: ~is_count & ~is_normal}
        return {form: np.flatnonzero(own) for form, own in chosen.items() if own.any()}

    def _require_countable(self, continuous: Array) -> None:
        matrix, count = self.layout.matrix, self.layout.upper_count
        upper, bottom = self.positions[:count], self.positions[count:]
        if self.uppers != "independent" and continuous[count:].any():
            raise InputError(
                Option("uppers", self.uppers),
                " needs counts at the bottom, and these are Gaussian or have fractional draws: "
                f"{self.laws.names(bottom[continuous[count:]])}. Make them counts, or use ",
                Option("uppers", "independent"),
                ". Jointly Gaussian forecasts at every level are the case of ",
                Option.method("Gaussian()", "--method gaussian"),
                ".",
            )
        above_continuous = abs(matrix) @ continuous[count:] > 0
        if (wrong := above_continuous & ~continuous[:count]).any():
            causes = (abs(matrix).T @ wrong > 0) & continuous[count:]
            raise InputError(
                f"A count cannot be the sum of continuous cells. {self.laws.names(upper[wrong])} "
                f"is a count, but {self.laws.names(bottom[causes])} is Gaussian, or has draws that "
                "are fractional or negative. Make the one continuous, or the other a count."
            )
        weighted = abs(matrix - abs(matrix).sign()).sum(axis=1)
        needs_ones = ~continuous[:count] | ~continuous[count:].any(axis=0)
        if (wrong := (weighted > 0)[:, None] & needs_ones).any():
            raise InputError(
                "Counts can only be added up plainly, but these cells are weighted sums or "
                f"averages: {self.laws.names(upper[wrong])}. Use sums, or use ",
                Option.method("Gaussian()", "--method gaussian"),
                ".",
            )

    def check_cost(self) -> None:
        if Mixed in self.forms or SharedTotals in self.forms:
            require_few_uppers(self.layout.upper_count, self.draws)
        cells = sum(self._sampled_cells(form) * len(own) for form, own in self.forms.items())
        check_sample(cells, self.draws)

    def _sampled_cells(self, form: type) -> int:
        if form in (ExactTree, AllGaussian):
            return 0
        return self.layout.upper_count if form in (Mixed, SharedTotals) else len(self.positions)

    def batches(self, drawn: int = 0) -> list[tuple[type, Array]]:
        """Each batch's form and problems, when so many draws of every cell are wanted."""
        return [
            (form, own[part])
            for form, problems in self.forms.items()
            for own in self._by_copies(problems)
            for part in by_cost(self._costs(form, own, drawn), BATCH_COST)
        ]

    def threads(self, most: int) -> int:
        """How many batches to solve side by side. Large ones, and dense solves, go one by one."""
        costs = [self._costs(form, own, 0).max() for form, own in self.forms.items()]
        if AllGaussian in self.forms or max(costs) > LARGEST_SIDE_BY_SIDE:
            return 1
        return max(1, min(most, available_bytes() // BYTES_PER_THREAD))

    @cached_property
    def _originals(self) -> Array | None:
        originals = originals_of(self.layout, self.laws, self.positions)
        if originals is None or self.repeats is None:
            return originals
        return np.where(self.repeats >= 0, self.repeats, originals)

    def _by_copies(self, problems: Array) -> list[Array]:
        """The problems of a batch must have the same copies, as they share a layout."""
        if self._originals is None:
            return [problems]
        patterns = np.unique(self._originals[:, problems], axis=1, return_inverse=True)[1].ravel()
        return [problems[patterns == pattern] for pattern in range(patterns.max() + 1)]

    def _costs(self, form: type, problems: Array, drawn: int) -> Array:
        """Roughly the numbers that each problem holds at a time."""
        cells, uppers = len(self.positions), self.layout.upper_count
        if form is AllGaussian:
            alone = cells > LARGEST_JOINT
            return np.full(len(problems), BATCH_COST if alone else cells * (cells + drawn))
        fixed = cells * drawn + self._sampled_cells(form) * max(drawn, self.draws)
        if form is Buis:
            return np.full(len(problems), fixed)
        if form in (Mixed, SharedTotals):
            fixed += uppers**2
        return fixed + self._widths[self.positions[:, problems]].sum(axis=0)

    @cached_property
    def _widths(self) -> Array:
        low, high = self.laws.reach(FLOOR)
        return np.fmax(high - low + 1, 20 * np.sqrt(abs(self.laws.mean)))

    def solve(self, form: type, problems: Array) -> Solution:
        layout, positions = self.layout, self.positions[:, problems]
        joint = None if self.covariance is None else self.covariance(problems)
        if self._originals is None:
            return self._solve(form, layout, positions, joint)
        kept, sources = np.unique(self._originals[:, problems[0]], return_inverse=True)
        if len(kept) == len(sources):
            return self._solve(form, layout, positions, joint)
        uppers = kept[kept < layout.upper_count]
        distinct = Layout(layout.matrix[uppers], layout.cells[kept])
        joint = None if joint is None else joint[:, uppers][:, :, uppers]
        return WithCopies(self._solve(form, distinct, positions[kept], joint), sources)

    def _solve(self, form: type, layout: Layout, positions: Array, joint: Array | None) -> Solution:
        laws = self.laws.take(positions)
        if form is not Buis:
            laws = on_whole_numbers(laws, self.samples)
        batch = Batch(layout, laws, self.draws, self.seed, joint, self.samples)
        if form is Mixed and not layout.tree.crossing.size and _is_diagonal(joint):
            return ExactTree(with_own_deviations(batch))
        return form(batch)


def form_name(solution: Solution) -> str:
    return NAMES[type(solution.solution if isinstance(solution, WithCopies) else solution)]


def _is_diagonal(matrices: Array | None) -> bool:
    assert matrices is not None
    return np.count_nonzero(matrices) == np.count_nonzero(np.einsum("pii->pi", matrices))
