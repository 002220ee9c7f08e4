"""Least squares: `linear` for a matrix, and `fit` for a function or a batch of them."""
