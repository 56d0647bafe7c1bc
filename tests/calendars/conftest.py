import pytest

from foreco_tidy.kernels.limits import multipliers
from foreco_tidy.kernels.solvers import choice


@pytest.fixture
def as_large(monkeypatch):
    """Small plans take the solvers of large ones."""
    monkeypatch.setattr(choice, "LARGEST_GENERAL", 0)
    monkeypatch.setattr(multipliers, "LARGEST_DIRECT", 0)
