"""The catalogue of step rules, and their options."""

from __future__ import annotations

from dataclasses import dataclass

from thalweg._common import arguments
from thalweg._common.options import Catalogue, Options
from thalweg._minimize.scalar import METHODS


@dataclass(frozen=True)
class StrongWolfe(Options):
    """Sufficient decrease, and ``|φ′(α)| ≤ c2 |φ′(0)|``. By default `c2` suits the method."""

    _kind = "strong-wolfe"
    c1: float = 1e-4
    c2: float | None = None
    max_step: float | None = None


@dataclass(frozen=True)
class Wolfe(Options):
    """Sufficient decrease, and ``φ′(α) ≥ c2 φ′(0)``. By default `c2` suits the method."""

    _kind = "wolfe"
    c1: float = 1e-4
    c2: float | None = None
    max_step: float | None = None


@dataclass(frozen=True)
class HagerZhang(Options):
    """The Wolfe conditions, or their approximate form, by double secant steps on the slope."""

    _kind = "hager-zhang"
    c1: float = 0.1
    c2: float | None = None
    max_step: float | None = None


@dataclass(frozen=True)
class Goldstein(Options):
    """The decrease lies between `c1` and ``1 − c1`` times ``α |φ′(0)|``."""

    _kind = "goldstein"
    c1: float = 0.25
    max_step: float | None = None


@dataclass(frozen=True)
class Armijo(Options):
    """Sufficient decrease holds at the step, and fails at `growth` times it."""

    _kind = "armijo"
    c1: float = 0.2
    growth: float = 2.0
    max_step: float | None = None


@dataclass(frozen=True)
class Backtracking(Options):
    """Shrinks the step until the decrease is sufficient: by `shrink`, or as a parabola suggests."""

    _kind = "backtracking"
    c1: float = 1e-4
    shrink: float | None = None
    max_step: float | None = None


@dataclass(frozen=True)
class ExactStep(Options):
    """Minimises along the line, up to `max_step`.

    `search` names a method of `minimize_scalar`, and `tolerance` is relative to the step. By
    default a `Quadratic` takes its closed form.
    """

    _kind = "exact"
    search: str | None = None
    tolerance: float | None = None
    max_step: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.search is not None:
            object.__setattr__(self, "search", arguments.choice("search", self.search, METHODS))


@dataclass(frozen=True)
class ConstantStep(Options):
    """The same step every time.

    By default it is 1 for Newton-like methods. For others it comes from estimated eigenvalues of
    the Hessian at `x0`: ``2 / (λmin + λmax)``, the fastest, for a `Quadratic`, and else ``1 /
    λmax``.
    """

    _kind = "constant"
    step: float | None = None


@dataclass(frozen=True)
class DiminishingStep(Options):
    """``step / (1 + k / halving)`` at iteration k, with the default step of `ConstantStep`."""

    _kind = "diminishing"
    step: float | None = None
    halving: float = 100.0


STEP_RULES: Catalogue[Options] = Catalogue(
    "line search",
    StrongWolfe,
    Wolfe,
    HagerZhang,
    Goldstein,
    Armijo,
    Backtracking,
    ExactStep,
    ConstantStep,
    DiminishingStep,
)


def read_step_rule(value: object) -> Options:
    """The options object for a step rule's name, or that object itself."""
    return STEP_RULES(value)
