"""How series add up."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from foreco_tidy.errors import InputError, examples
from foreco_tidy.kernels.arrays import Sparse, as_sparse
from foreco_tidy.kernels.structure.nesting import Nesting


def _numbered(row: int) -> str:
    return f"series {row}"


@dataclass(frozen=True, eq=False)
class CrossSection:
    """Constraints among series. With an `agg_mat`, the upper series come first."""

    cons_mat: Sparse
    agg_mat: Sparse | None = None
    name_of: Callable[[int], str] = _numbered

    @classmethod
    def from_agg_mat(cls, agg_mat: Any, name_of: Callable[[int], str] = _numbered) -> CrossSection:
        matrix = as_sparse(agg_mat, "agg_mat")
        if (empty := np.flatnonzero(np.diff(matrix.indptr) == 0)).size:
            raise InputError(
                f"These upper series have no bottom series beneath them in agg_mat: "
                f"{examples(map(name_of, empty.tolist()), empty.size)}. Remove them, or give them "
                "weights."
            )
        identity = sparse.eye_array(matrix.shape[0], format="csr")
        return cls(sparse.hstack([identity, -matrix], format="csr"), matrix, name_of)

    @classmethod
    def from_cons_mat(
        cls, cons_mat: Any, name_of: Callable[[int], str] = _numbered
    ) -> CrossSection:
        matrix = as_sparse(cons_mat, "cons_mat")
        if not matrix.nnz:
            raise InputError("The constraints have no coefficient other than 0. Give at least one.")
        return cls(matrix[np.diff(matrix.indptr) > 0], None, name_of)

    @classmethod
    def unrelated(cls, size: int, name_of: Callable[[int], str] = _numbered) -> CrossSection:
        """Series that have nothing to do with each other: the temporal framework."""
        return cls(sparse.csr_array((0, size)), sparse.csr_array((0, size)), name_of)

    @property
    def size(self) -> int:
        return self.cons_mat.shape[1]

    @property
    def is_unrelated(self) -> bool:
        return self.cons_mat.shape[0] == 0

    @property
    def upper_count(self) -> int:
        return 0 if self.agg_mat is None else self.agg_mat.shape[0]

    @cached_property
    def summing(self) -> Sparse:
        self.require_bottom("This")
        identity = sparse.eye_array(self.size - self.upper_count, format="csr")
        return sparse.vstack([self.agg_mat, identity], format="csr")

    @cached_property
    def nesting(self) -> Nesting | None:
        return Nesting.of(self.agg_mat) if self.upper_count else None

    def require_bottom(self, what: str) -> None:
        if self.agg_mat is None:
            raise InputError(
                f"{what} needs bottom series, and a hierarchy of constraints (cons_mat) has none. "
                "Build it from keys, edges or an agg_mat (kernels.lcmat finds one), or use least "
                "squares with a covariance such as 'ols' or 'shr'."
            )
