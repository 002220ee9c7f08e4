"""The catalogue of built-in preconditioners, and their options."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from thalweg._common import arguments
from thalweg._common.matrices import Matrix, read_matrix
from thalweg._common.options import Catalogue, Options, parameterless


@dataclass(frozen=True)
class IncompleteCholesky(Options):
    """Incomplete Cholesky with `fill` levels of fill. At a bad pivot it shifts and starts again."""

    _kind = "ic"
    fill: int = 0


@dataclass(frozen=True)
class SSOR(Options):
    """Symmetric successive over-relaxation; ``omega=1`` is symmetric Gauss–Seidel."""

    _kind = "ssor"
    omega: float = 1.0


@dataclass(frozen=True)
class BlockJacobi(Options):
    """Inverts the diagonal blocks of `block_size` consecutive unknowns."""

    _kind = "block-jacobi"
    block_size: int = 6


@dataclass(frozen=True)
class Chebyshev(Options):
    """A polynomial in A that takes `degree` products. It also works matrix-free."""

    _kind = "chebyshev"
    degree: int = 4


@dataclass(frozen=True)
class Nystrom(Options):
    """A low-rank matrix plus a diagonal, for kernel matrices and other spectra that fall quickly.

    By default a dense matrix gets the `rank` that it needs, up to a tenth of its rows. Any other
    operator gets 100, and the set-up takes that many products.
    """

    _kind = "nystrom"
    rank: int | None = None


@dataclass(frozen=True, eq=False)
class AMG(Options):
    """Algebraic multigrid by smoothed aggregation.

    For elasticity it finds the rigid-body modes from A alone, if each mesh node's displacements are
    consecutive. `coordinates`, of shape (nodes, 2) or (nodes, 3), gives them exactly and saves that
    search; a node's unknowns are then its displacements, and may go on with its angles.
    Alternatively, `near_null_space` has any columns that A almost annihilates. `block_size` is the
    number of consecutive unknowns at each node, which is otherwise read from the pattern.
    """

    _kind = "amg"
    near_null_space: Any = None
    block_size: int | None = None
    coordinates: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.near_null_space is not None:
            modes = arguments.real_array("near_null_space", self.near_null_space)
            if modes.ndim > 2 or modes.shape[1:] == (0,):
                raise ValueError(f"near_null_space must have shape (n, k), not {modes.shape}")
            object.__setattr__(
                self, "near_null_space", modes if modes.ndim == 2 else modes.reshape(-1, 1)
            )
        if self.coordinates is not None:
            points = arguments.real_array("coordinates", self.coordinates)
            if points.ndim != 2 or points.shape[1] not in (2, 3):
                raise ValueError(
                    f"coordinates must have shape (nodes, 2) or (nodes, 3), not {points.shape}"
                )
            object.__setattr__(self, "coordinates", points)

    def _require_rows_for(self, size: int) -> None:
        """The core takes an empty array for none, but only a rank without rows may give one."""
        for name in "near_null_space", "coordinates":
            if size > 0 and (given := getattr(self, name)) is not None and len(given) == 0:
                raise ValueError(f"{name} has no rows, but A has {size}")


PRECONDITIONERS: Catalogue[Options] = Catalogue(
    "preconditioner",
    parameterless("auto"),
    parameterless("none"),
    parameterless("jacobi"),
    BlockJacobi,
    SSOR,
    IncompleteCholesky,
    Chebyshev,
    AMG,
    parameterless("cholesky"),
    Nystrom,
)


def read_preconditioner(value: Any) -> Options | Matrix:
    if value is None or isinstance(value, (str, Options)):
        return PRECONDITIONERS("none" if value is None else value)
    return read_matrix("preconditioner", value)
