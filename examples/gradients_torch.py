"""Differentiates a sparse solve and a log-determinant in PyTorch. Needs SciPy and PyTorch."""

import numpy as np
import scipy.sparse as sp
import torch

import thalweg as tw

side = 12
line = sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(side, side))
lower = sp.coo_array(sp.tril(sp.kronsum(line, line)))
rows, columns = lower.row, lower.col
copies = np.where(rows == columns, 1, 2)  # An entry off the diagonal stands for its mirror too.


def factorise(values):
    return tw.cholesky(sp.coo_array((values, (rows, columns))), triangle="lower")


class SolveAndLogdet(torch.autograd.Function):
    """Takes the entries of A's lower triangle, and b. Both results share one factor."""

    @staticmethod
    def forward(context, values, b):
        context.factor = factorise(values.numpy(force=True))
        x = torch.from_numpy(context.factor.solve(b))
        context.save_for_backward(x)
        return x, values.new_tensor(context.factor.logdet())

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(context, x_bar, logdet_bar):
        x, b_bar = context.saved_tensors[0].numpy(force=True), context.factor.solve(x_bar)
        from_solve = -(b_bar[rows] * x[columns] + x[rows] * b_bar[columns]) / 2
        from_logdet = logdet_bar.item() * context.factor.selected_inverse()[rows, columns]
        return torch.from_numpy(copies * (from_solve + from_logdet)), torch.from_numpy(b_bar)


values = torch.tensor(lower.data, requires_grad=True)
b = torch.linspace(-1, 2, side**2, dtype=torch.float64, requires_grad=True)
assert torch.autograd.gradcheck(SolveAndLogdet.apply, (values, b))

x, logdet = SolveAndLogdet.apply(values, b)
(b @ x + logdet).backward()
print(f"the gradient has norm {values.grad.norm():.4f}, and agrees with differences")
