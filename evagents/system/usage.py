"""How chargers are used: when requests come, how stays vary, and how much energy cars want."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike

from evagents.base.arrays import Floats, as_floats, require, vector
from evagents.base.errors import InputError, number, one_of

DAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")


@dataclass(frozen=True, eq=False)
class Spread:
    """How a quantity varies around its mean, which is given elsewhere.

    Parameters
    ----------
    kind
        "exponential", "lognormal", "fixed", or "log" to draw from `samples`.
    cv
        Standard deviation ÷ mean, for "lognormal".
    samples
        Observed values, for "log". They are scaled to the mean.
    """

    kind: str = "exponential"
    cv: float = 1.0
    samples: Floats | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        one_of("kind", self.kind, ("exponential", "lognormal", "fixed", "log"))
        number("cv", self.cv)
        if (self.kind == "log") != (self.samples is not None):
            raise InputError('Spread takes samples with kind="log", and only then.')
        if self.samples is not None:
            object.__setattr__(self, "samples", vector("samples", self.samples))
            number("the mean of samples", self.samples.mean())

    def draw(self, rng: np.random.Generator, size: int, mean: float) -> Floats:
        """Draw `size` values with this mean."""
        if self.samples is not None:
            return self._unit_samples[(rng.random(size) * len(self.samples)).astype(np.intp)] * mean
        if self.kind == "lognormal":
            variance = np.log1p(self.cv**2)
            return rng.lognormal(np.log(mean) - variance / 2, np.sqrt(variance), size)
        return np.full(size, mean) if self.kind == "fixed" else rng.standard_exponential(size) * mean

    @cached_property
    def _unit_samples(self) -> Floats:
        assert self.samples is not None
        return self.samples / self.samples.mean()


@lru_cache(64)
def quantile_means(spread: Spread, classes: int, mean: float, draws: int = 16) -> Floats:
    """The means of so many equally likely classes of a quantity, which together have its mean."""
    if not classes:
        return np.zeros(0)
    drawn = np.sort(spread.draw(np.random.default_rng(0), classes * draws, mean))
    means = drawn.reshape(classes, -1).mean(axis=1) * (mean / drawn.mean())
    means.flags.writeable = False
    return means


def as_spread(value: Spread | str) -> Spread:
    """Accept a Spread or the name of its kind."""
    return value if isinstance(value, Spread) else Spread(value)


@dataclass(frozen=True, eq=False)
class Energy:
    """What plugs can deliver and what cars want.

    Parameters
    ----------
    power_kw
        Power of one plug, per station.
    mean_kwh, spread
        The energy that a car wants.
    site_limit_kw
        The most that each station may draw, shared equally among the cars that are charging; inf for no limit.
    """

    power_kw: Floats
    mean_kwh: float = 20.0
    spread: Spread = field(default_factory=lambda: Spread("lognormal", cv=0.6))
    site_limit_kw: Floats | None = None

    def __post_init__(self) -> None:
        power = vector("power_kw", self.power_kw)
        given = np.full(len(power), np.inf) if self.site_limit_kw is None else self.site_limit_kw
        limit = vector("site_limit_kw", given, len(power), "station", inf=True)
        for name, values in (("power_kw", power), ("site_limit_kw", limit)):
            require(name, values, values > 0, "give kilowatts above 0")
            object.__setattr__(self, name, values)
        object.__setattr__(self, "mean_kwh", number("mean_kwh", self.mean_kwh))
        object.__setattr__(self, "spread", as_spread(self.spread))


def as_profile(values: ArrayLike) -> Floats:
    """Hourly weights for a day or a week, scaled to a mean of 1."""
    profile = vector("profile", values)
    if len(profile) not in (24, 168):
        raise InputError(f"profile has {len(profile)} values; give 24 for a day, or 168 for a week from Monday.")
    mean = number("the mean of profile", profile.mean())
    # Scaling twice must change nothing, or a copied system would draw other requests.
    return profile if abs(mean - 1) < 1e-12 else as_floats("profile", profile / mean)


def hour_label(hour: int, period: int) -> str:
    """ "08:00" in a daily profile, "Tue 08:00" in a weekly one."""
    return f"{DAYS[hour // 24]} {hour % 24:02d}:00" if period > 24 else f"{hour:02d}:00"
