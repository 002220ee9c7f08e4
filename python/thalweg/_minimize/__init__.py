"""Minimisation of smooth functions.

`minimizer` gathers the user's functions (`objective`, `compiled`), a direction (`methods`), a step
rule (`step_rules`), `bounds` and `settings`, and hands them to the core's loop. `batch`, `scalar`,
`line_search`, `derivatives` and `covariance` are the other entry points.
"""

from thalweg._minimize.minimizer import Minimizer, minimize

__all__ = ["Minimizer", "minimize"]
