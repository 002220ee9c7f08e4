"""The catalogue of minimisation methods, and their options."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from thalweg._common import arguments
from thalweg._common.extension import core
from thalweg._common.options import Catalogue, Options, parameterless

BETAS = tuple(core.beta_names())
RESTARTS = tuple(core.restart_names())


@dataclass(frozen=True)
class LBFGS(Options):
    """L-BFGS that keeps the last `memory` steps."""

    _kind = "lbfgs"
    memory: int = 10


@dataclass(frozen=True)
class NewtonCG(Options):
    """Newton-CG that deflates up to ``recycle / 2`` slow eigenvectors from its earlier steps.

    That pays if products with the Hessian are costly and a few of its eigenvalues are far below the
    rest. It takes up to ``3 * recycle`` vectors of memory.
    """

    _kind = "newton-cg"
    recycle: int = 0


@dataclass(frozen=True)
class TrustCG(Options):
    """Trust-region CG with a first and a largest radius, in the preconditioner's norm.

    The radius does not limit the steps that confirm a minimum; `max_move` limits every step.
    """

    _kind = "trust-cg"
    radius: float | None = None
    max_radius: float | None = None


@dataclass(frozen=True)
class RandomSearch(Options):
    """Moves to the best of `candidates` random points in a box around the iterate.

    By default there are 10 + 2n candidates, and the box starts with a `radius` of ``max(1, |x0|)``.
    The same `seed` gives the same run.
    """

    _kind = "random"
    seed: int = 0
    candidates: int | None = None
    radius: float | None = None


@dataclass(frozen=True)
class _NonlinearCG(Options):
    _kind = "cg"
    beta: str | None = None
    restart: str | int | None = None


METHODS: Catalogue[Options] = Catalogue(
    "method",
    parameterless("bfgs"),
    LBFGS,
    _NonlinearCG,
    parameterless("newton"),
    parameterless("newton-pure"),
    NewtonCG,
    TrustCG,
    parameterless("steepest-descent"),
    parameterless("partan"),
    parameterless("coordinate"),
    RandomSearch,
)


def read_method(method: Any, beta: Any, restart: Any) -> Options | None:
    """None leaves the choice to the core."""
    if beta is None and restart is None:
        return None if method is None else METHODS(method)
    if method is not None and (kind := METHODS(method)._kind) != "cg":
        raise ValueError(f"beta and restart apply only to method 'cg', not to {kind!r}")
    if isinstance(restart, str):
        restart = arguments.choice("restart", restart, RESTARTS)
    elif restart is not None:
        restart = arguments.integer("restart", restart)
    return _NonlinearCG(None if beta is None else arguments.choice("beta", beta, BETAS), restart)
