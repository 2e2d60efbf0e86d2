"""The mean of the agents' functions, which only the observer and the centralised reference may know."""

import math
from collections.abc import Sequence

import numpy as np

from agentsim._problems.checked import Checked, CheckedF
from agentsim._problems.fit import Fit
from agentsim._problems.quadratic import Quadratic
from agentsim._types import Array

_PATIENCE = 8  # calls before pooling: a run that measures only its ends never pays for it


class Mean:
    """Of any functions, by calling each."""

    def __init__(self, parts: Sequence[Checked]) -> None:
        self._parts = parts

    def values(self, X: Array) -> Array:
        return np.array([sum(part(x) for part in self._parts) / len(self._parts) for x in X])

    def subgradient(self, x: Array) -> Array:
        return np.asarray(sum(part.subgradient(x) for part in self._parts) / len(self._parts))

    def gradient(self, x: Array) -> Array:
        total = sum(part.gradient(x) for part in self._parts if isinstance(part, CheckedF))
        return np.asarray(total / len(self._parts))

    def __call__(self, x: Array) -> float:
        return float(self.values(x[None])[0])

    def prox(self, x: Array, tau: float) -> Array:
        raise ValueError("the mean of several agents' functions has no prox")


class MeanFit(Mean):
    """Of fits with one loss and one regulariser, with a single pass over the data for all rows of X."""

    def __init__(self, parts: Sequence[Checked], fits: Sequence[Fit]) -> None:
        super().__init__(parts)
        self._fits = fits
        self._quadratic: Quadratic | None = None
        self._patience = _PATIENCE if Quadratic.pays(fits) else math.inf

    def values(self, X: Array) -> Array:
        quadratic = self._pooled()
        losses = quadratic.values(X) if quadratic else None
        if losses is None:
            losses = np.sum([fit.losses(X) for fit in self._fits], axis=0)
        return losses / len(self._fits) + self._fits[0].r.values(X)

    def gradient(self, x: Array) -> Array:
        quadratic = self._pooled()
        total = quadratic.gradient(x) if quadratic else sum(fit.gradient(x) for fit in self._fits)
        return np.asarray(total / len(self._fits))

    def _pooled(self) -> Quadratic | None:
        self._patience -= 1
        if self._patience < 0 and self._quadratic is None:
            self._quadratic = Quadratic(self._fits)
        return self._quadratic
