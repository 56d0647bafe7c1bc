"""Small groups that differ only in their numbers, solved together."""

from __future__ import annotations

import operator
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from foreco_tidy.fitting import Fit, Fitter
from foreco_tidy.kernels.arrays import Array, batches
from foreco_tidy.kernels.parallel import in_parallel
from foreco_tidy.kernels.solvers.stacked import StackedProjector
from foreco_tidy.problem.grid import Grid
from foreco_tidy.problem.pivot import Pivot
from foreco_tidy.problem.plan_history import placed_history
from foreco_tidy.tables.long_table import LongTable
from foreco_tidy.tables.roles import reconciled_name

MOST_ROWS, CACHED_ROWS = 2**21, 2**18
"""Of base and history: in one stack, and in a part of it that stays in the cache."""


@dataclass(frozen=True, eq=False)
class Group:
    """A group of base, with its own history where it may be solved together with others."""

    table: LongTable
    past: LongTable | None = None

    def is_like(self, other: Group) -> bool:
        """Groups that follow each other with the same keys have the very same codes."""
        mine, theirs = self._codes(), other._codes()
        return bool(mine and theirs) and all(map(operator.is_, mine, theirs))

    def _codes(self) -> list[object]:
        tables = (self.table, self.past) if self.past else ()
        return [codes for own in tables for codes in (own.series, own.periods, own.samples)]


def stacks(fitter: Fitter, tables: Iterable[LongTable], apart: bool) -> Iterator[list[Group]]:
    """Runs of groups that are alike; or, if they must stay `apart`, each group alone."""
    setup, history = fitter.setup, fitter.history
    is_plain = setup.missing == "error" and not setup.whole_units and not fitter.shares_fits
    if apart or history is None or not is_plain:
        yield from ([Group(table)] for table in tables)
        return
    stack: list[Group] = []
    for table in tables:
        group = _with_history(table, history)
        rows = len(stack) * (table.height + (group.past.height if group.past else 0))
        if stack and (rows > MOST_ROWS or not group.is_like(stack[0])):
            yield stack
            stack = []
        stack.append(group)
    yield stack


def _with_history(table: LongTable, history: LongTable) -> Group:
    """A cutoff among the group's keys may end each history at another period."""
    key = table.key_in(history.roles.by)
    is_named = table.is_named or history.is_named
    if is_named or table.roles.columns.cutoff in table.roles.by or not history.has_group(key):
        return Group(table)
    return Group(table, history.group_of(key))


def solved_like(
    fitter: Fitter, grid: Grid, fits: dict[str, Fit], stack: Sequence[Group]
) -> dict[int, dict[str, Array]]:
    """The new columns of the later groups of a stack, by place. Any but plain ones are left out.

    The first has passed all checks of keys and dates, and its `grid` and `fits` place all rows.
    """
    first, rest = stack[0].past, stack[1:]
    if first is None or not rest or grid.appended.size:
        return {}
    if (projector := fitter.method.stacked(grid.problem)) is None:
        return {}
    results = {}
    for value, fit in fits.items():
        alignment, columns = fit.basis.alignment, fit.basis.columns
        assert alignment and columns
        pivot = placed_history(fitter.setup, grid.problem, first, alignment, columns).pivot
        base = [own.table.numbers(value) for own in rest]
        errors = [columns.numbers(own.past, "residuals") for own in rest if own.past]
        results[reconciled_name(value)] = _projected(projector, (grid.pivot, base), (pivot, errors))
    places = set.intersection(*map(set, results.values()))
    return {place + 1: {name: own[place] for name, own in results.items()} for place in places}


def _projected(projector: StackedProjector, *tables: tuple[Pivot, list[Array]]) -> dict[int, Array]:
    """From each group's numbers of base, and of the residuals."""
    rows = sum(len(numbers[0]) for _, numbers in tables)
    parts = list(batches(len(tables[0][1]), rows, CACHED_ROWS))

    def project(number: int) -> dict[int, Array]:
        part = parts[number]
        found = projector.project(*(pivot.matrices(np.stack(own[part])) for pivot, own in tables))
        return {part.start + place: values for place, values in found.items()}

    if len(parts) == 1:
        return project(0)
    solved = in_parallel(project, len(parts), None, "Solving")
    return {place: values for part in solved for place, values in part.items()}
