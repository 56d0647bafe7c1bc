"""The options of least squares under limits."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from numbers import Integral, Real
from typing import Any

import numpy as np

from foreco_tidy.errors import InputError, Option, Part, require_choice, subject, warn

APPROACHES = ("proj", "strc", "proj_osqp", "strc_osqp")
NONNEGATIVE = ("osqp", "bpv", "nnic", "nfca", "sntz")
SNTZ_TYPES = ("bu", "tdp", "tdsp", "tdvw")
OWN_SETTINGS = ("tol", "itmax", "pbar", "type")

EXACT, SNTZ = Option("nonnegative", True), Option("nonnegative", "sntz")
"""The options that remedies name most often."""


@dataclass(frozen=True)
class Settings:
    approach: str = "proj"
    nonnegative: str | None = None
    tol: float = float(np.sqrt(np.finfo(float).eps))
    itmax: int = 10_000
    pbar: int = 10
    type: str = "bu"
    osqp: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def parse(cls, approach: str, nonnegative: Any, settings: Mapping[str, Any] | None) -> Settings:
        require_choice("approach", approach, APPROACHES)
        require_choice("nonnegative", nonnegative, (None, False, True, *NONNEGATIVE))
        if not isinstance(settings, Mapping | None):
            raise InputError(f"settings must be a dict, not {type(settings).__name__}.")
        given = dict(settings or {})
        own = {name: given.pop(name) for name in OWN_SETTINGS if name in given}
        parsed = cls(
            approach, "bpv" if nonnegative is True else nonnegative or None, osqp=given, **own
        )
        require_choice("The setting 'type'", parsed.type, SNTZ_TYPES)
        require_positive("The setting 'tol'", parsed.tol)
        require_count("The setting 'itmax'", parsed.itmax)
        require_count("The setting 'pbar'", parsed.pbar, least=0)
        if "type" in own and parsed.nonnegative != "sntz":
            raise InputError("The setting 'type' belongs to ", SNTZ, ". Drop it, or use that.")
        if given and not parsed.uses_osqp:
            raise InputError(
                f"Unknown settings: {', '.join(map(str, given))}. Ours are "
                f"{', '.join(OWN_SETTINGS)}; others go to OSQP, which this method does not use."
            )
        return parsed

    def warn_of_idle(self, given: Collection[str], has_limits: bool) -> None:
        """Of our own settings that were `given`, those that no solver here reads."""
        if "tol" in given and self.nonnegative != "nfca":
            warn(
                "The setting 'tol' has no effect: it belongs to ",
                Option("nonnegative", "nfca"),
                ", and the other solvers are exact. Drop it.",
            )
        pivots = has_limits or self.nonnegative not in (None, "sntz")
        for name in ("itmax", "pbar"):
            if name in given and not pivots:
                warn(f"The setting {name!r} has no effect, as nothing here pivots. Drop it.")

    def require_able_to_limit(self) -> None:
        if self.nonnegative == "sntz":
            raise InputError(
                SNTZ,
                " moves forecasts after the solve, so it cannot honour ",
                Option("immutable"),
                " or ",
                Option("bounds"),
                ". Use ",
                EXACT,
                ".",
            )

    @property
    def uses_osqp(self) -> bool:
        return self.approach.endswith("osqp") or self.nonnegative == "osqp"

    def without_osqp(self) -> Settings:
        """The same optimum, by pivoting alone."""
        nonnegative = "bpv" if self.nonnegative == "osqp" else self.nonnegative
        return replace(self, approach="proj", nonnegative=nonnegative, osqp={})


def require_positive(option: Part, value: Any) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < np.inf:
        raise InputError(subject(option), f" must be a positive number, not {value!r}.")


def require_count(option: Part, value: Any, least: int = 1) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(
            subject(option), f" must be a whole number of at least {least}, not {value!r}."
        )


def require_seed(seed: Any) -> None:
    if seed is not None:
        require_count("seed", seed, least=0)
