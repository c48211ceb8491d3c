"""How long drivers will drive and wait before they give up: the demand curve of elastic demand."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from evagents.base.arrays import Floats
from evagents.base.errors import InputError, number


class Patience(ABC):
    """A continuous distribution of minutes. Subclasses define it for delays of 0 or more."""

    @abstractmethod
    def _survival(self, delay: Floats) -> Floats: ...

    @abstractmethod
    def _density(self, delay: Floats) -> Floats: ...

    @abstractmethod
    def _integral(self, delay: Floats) -> Floats: ...

    @abstractmethod
    def quantile(self, share: Floats) -> Floats:
        """The patience that this share of drivers falls short of."""

    @property
    @abstractmethod
    def mean_min(self) -> float:
        """Mean patience."""

    def survival(self, delay: Floats) -> Floats:
        """P(patience > delay). The soft minimum can be negative, and then everyone stays."""
        return self._survival(np.maximum(delay, 0))

    def density(self, delay: Floats) -> Floats:
        """Minus the slope of `survival`."""
        return np.where(delay > 0, self._density(np.maximum(delay, 1e-12)), 0.0)

    def integral(self, delay: Floats) -> Floats:
        """∫₀^delay P(patience > s) ds, a corner's term in the elastic dual."""
        return self._integral(np.maximum(delay, 0)) + np.minimum(delay, 0)

    def forgone(self, delay: Floats) -> Floats:
        """E[patience; patience < delay]: minutes of value lost per request to drivers who give up."""
        return np.maximum(self.integral(delay) - delay * self.survival(delay), 0)


@dataclass(frozen=True)
class UniformPatience(Patience):
    """Patience spread evenly between 0 and `max_min` minutes, so demand falls linearly with delay."""

    max_min: float

    def __post_init__(self) -> None:
        number("max_min", self.max_min, infinite=True)

    def _survival(self, delay: Floats) -> Floats:
        return np.maximum(1 - delay / self.max_min, 0)

    def _density(self, delay: Floats) -> Floats:
        return (delay < self.max_min) / self.max_min

    def _integral(self, delay: Floats) -> Floats:
        capped = np.minimum(delay, self.max_min)
        return capped * (1 - capped / (2 * self.max_min))

    def quantile(self, share: Floats) -> Floats:
        return share * self.max_min

    @property
    def mean_min(self) -> float:
        return self.max_min / 2


@dataclass(frozen=True)
class ExponentialPatience(Patience):
    """Exponential patience with a mean of `mean_min` minutes."""

    mean_min: float = 60.0

    def __post_init__(self) -> None:
        number("mean_min", self.mean_min, infinite=True)

    def _survival(self, delay: Floats) -> Floats:
        return np.exp(-delay / self.mean_min)

    def _density(self, delay: Floats) -> Floats:
        return self._survival(delay) / self.mean_min

    def _integral(self, delay: Floats) -> Floats:
        return -self.mean_min * np.expm1(-delay / self.mean_min)

    def quantile(self, share: Floats) -> Floats:
        return -self.mean_min * np.log1p(-share)


@dataclass(frozen=True)
class ScipyPatience(Patience):
    """Patience from a continuous SciPy distribution. Any mass below zero leaves at every delay above zero."""

    distribution: Any

    def _survival(self, delay: Floats) -> Floats:
        d = self.distribution
        return np.asarray(d.sf(delay) if hasattr(d, "sf") else d.ccdf(delay))

    def _density(self, delay: Floats) -> Floats:
        return np.asarray(self.distribution.pdf(delay))

    def quantile(self, share: Floats) -> Floats:
        d = self.distribution
        return np.asarray(d.ppf(share) if hasattr(d, "ppf") else d.icdf(share))

    def _integral(self, delay: Floats) -> Floats:
        knots, totals = self._table
        below = np.searchsorted(knots, delay, side="right") - 1
        return totals[below] + self._quadrature(knots[below], delay)

    def integral(self, delay: Floats) -> Floats:
        return super().integral(delay) - (1 - self._survival(np.zeros(1))) * np.minimum(delay, 0)

    @property
    def mean_min(self) -> float:
        return float(self._table[1][-1]) if np.isfinite(self.distribution.mean()) else np.inf

    def _quadrature(self, low: Floats, high: Floats) -> Floats:
        nodes, weights = np.polynomial.legendre.leggauss(4)
        half = (high - low) / 2
        return half * (self._survival((low + half)[..., None] + half[..., None] * nodes) @ weights)

    @cached_property
    def _table(self) -> tuple[Floats, Floats]:
        # Quantiles follow the bulk and its end points; the geometric knots follow both tails.
        quantiles = self.quantile(np.linspace(0, 1, 513))
        knots = np.r_[0, np.geomspace(1e-6, 1e12, 1000), quantiles[np.isfinite(quantiles) & (quantiles > 0)]]
        knots = np.unique(knots)
        with np.errstate(over="ignore"):
            return knots, np.r_[0, np.cumsum(self._quadrature(knots[:-1], knots[1:]))]


def as_patience(value: Any) -> Patience | None:
    """Accept a patience class or a SciPy distribution; infinite patience is no patience limit at all."""
    if value is None or (isinstance(value, UniformPatience | ExponentialPatience) and np.isinf(value.mean_min)):
        return None
    if isinstance(value, Patience):
        return value
    patience = ScipyPatience(value)
    try:
        middle = patience.quantile(np.array(0.5))
        continuous = not hasattr(getattr(value, "dist", value), "pmf") or value.pmf(middle) == 0
        usable = continuous and middle.ndim == 0 and middle > 0 and patience.density(middle) >= 0
    except (AttributeError, TypeError):
        usable = False
    if not usable:
        raise InputError(
            f"patience is {value!r}; give UniformPatience, ExponentialPatience or a continuous SciPy distribution "
            "of minutes with valid parameters and a median above 0, such as scipy.stats.gamma(2, scale=10)."
        )
    return patience
