"""Differentiates a sparse solve and a log-determinant in JAX. Needs SciPy and JAX."""

import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse as sp
from jax.test_util import check_grads

import thalweg as tw

jax.config.update("jax_enable_x64", True)

side = 12
line = sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(side, side))
lower = sp.coo_array(sp.tril(sp.kronsum(line, line)))
rows, columns = lower.row, lower.col
copies = np.where(rows == columns, 1, 2)  # An entry off the diagonal stands for its mirror too.


def factorise(values):
    return tw.cholesky(sp.coo_array((values, (rows, columns))), triangle="lower")


def on_host(function, like, *arguments):
    """Calls NumPy code from a traced function. `like` has the shapes of its results."""
    return jax.pure_callback(lambda *arrays: function(*map(np.asarray, arrays)), like, *arguments)


def forward(values, b):
    factor = factorise(values)
    return factor.solve(b), np.float64(factor.logdet())


def backward(values, x, x_bar, logdet_bar):
    factor = factorise(values)  # JAX can keep only arrays between the two passes.
    b_bar = factor.solve(x_bar)
    from_solve = -(b_bar[rows] * x[columns] + x[rows] * b_bar[columns]) / 2
    from_logdet = logdet_bar * factor.selected_inverse()[rows, columns]
    return copies * (from_solve + from_logdet), b_bar


@jax.custom_vjp
def solve_and_logdet(values, b):
    """Takes the entries of A's lower triangle, and b."""
    return on_host(forward, (b, b[0]), values, b)


def forward_and_keep(values, b):
    x, logdet = solve_and_logdet(values, b)
    return (x, logdet), (values, x)


solve_and_logdet.defvjp(forward_and_keep, lambda kept, bars: on_host(backward, kept, *kept, *bars))


@jax.jit
def loss(values, b):
    x, logdet = solve_and_logdet(values, b)
    return b @ x + logdet


values, b = jnp.asarray(lower.data), jnp.linspace(-1, 2, side**2)
check_grads(jax.jit(solve_and_logdet), (values, b), order=1, modes=["rev"], eps=1e-6)
norm = jnp.linalg.norm(jax.grad(loss)(values, b))
print(f"the gradient has norm {norm:.4f}, and agrees with differences")
