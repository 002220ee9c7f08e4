"""Symmetric positive definite systems.

`solve` and `LinearSolver` check their options (`settings`) and pair the matrix with its
preconditioner (`problem`, `preconditioners`). `b` then goes one way: `right_hand_sides` checks and
lays it out, `run` hands it to the core, and `results` wraps the answer. `cholesky` has a way
of its own, in `factor`.
"""

from thalweg._linear.basis import conjugate_basis
from thalweg._linear.single_solve import solve
from thalweg._linear.solver import LinearSolver, Preconditioner

__all__ = ["LinearSolver", "Preconditioner", "conjugate_basis", "solve"]
