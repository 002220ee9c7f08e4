"""A loss of the caller's own, as residuals whose squares add up to the same cost."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from thalweg._common.results import Floats

_ROUNDING = 4 * np.finfo(float).eps


class CustomLoss:
    """With z = (r/s)², the residual r becomes ``sign(r) s √(ρ(z) − ρ(0))``.

    That is smooth at r = 0 whatever ρ(0) is. The cost of these stand-ins lacks `offset`.
    """

    def __init__(self, loss: Callable[[Floats], Any], scale: float) -> None:
        self._loss, self._scale = loss, scale
        self._at_zero: tuple[Floats, Floats] | None = None
        self.offset = 0.0

    def stand_ins(self, residuals: Any) -> tuple[Floats, Floats]:
        """They come with their derivatives by the residuals."""
        z = (residuals / self._scale) ** 2
        values, slopes, _ = np.asarray(self._loss(z), float)
        roots = np.copysign(self._scale * np.sqrt(self._rise(z, values, slopes)), residuals)
        return roots, np.divide(
            slopes * residuals, roots, out=np.sqrt(abs(slopes)), where=roots != 0
        )

    def _rise(self, z: Floats, values: Floats, slopes: Floats) -> Floats:
        """ρ(z) − ρ(0). It cancels for a small z, where the trapezoidal rule for ∫ρ′ is exact."""
        base, first_slopes = self._at_zero or self._evaluate_at_zero(len(z))
        with np.errstate(invalid="ignore"):
            difference, integral = values - base, z * (first_slopes + slopes) / 2
            return np.where(
                abs(integral - difference) < _ROUNDING * abs(base), integral, difference
            )

    def _evaluate_at_zero(self, size: int) -> tuple[Floats, Floats]:
        with np.errstate(all="ignore"):
            values, slopes, _ = np.asarray(self._loss(np.zeros(size)), float)
        # ρ(0) is no lower bound of a loss that falls at first.
        base = np.where(np.isfinite(values) & ~(slopes < 0), values, 0)
        self._at_zero, self.offset = (base, slopes), self._scale**2 * float(base.sum()) / 2
        return self._at_zero
