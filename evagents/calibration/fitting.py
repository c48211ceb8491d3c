"""Fitting demand so that the agents' utilisation matches measurements.

The unknowns are a level, a field of log demand with one value per station, and optionally each station's attraction.
They have a Gaussian prior whose scales the data choose. Each Gauss–Newton step takes its residual from the agents, and
its Jacobian from the fluid's choice rule with Erlang blocking, so the fluid's bias never enters the answer.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, optimize, sparse

from evagents.agents.tally import Run
from evagents.analysis.replications import behaviour, replicate
from evagents.base.arrays import Floats, dot
from evagents.city.city import City, roads_of
from evagents.system.derive import surcharge, travel_times, vary
from evagents.system.system import System
from evagents.theory.choice import Choices, Split

_SCALES = np.log([0.3, 0.15, 2.5, 0.5, 0.3])
"""First guesses: the smooth field, the local field, the range in station spacings, attraction in ε, and hints."""


class Target(NamedTuple):
    """Utilisation per station (NaN where unused), its noise variance, and the hours at which it was seen."""

    utilisation: Floats
    variance: Floats
    hours: Floats


class DemandModel:
    """The systems that a vector of unknowns stands for, and what agents do in them."""

    def __init__(self, city: City) -> None:
        self.city = city
        self.base = base = vary(city.system, energy=None, attraction_min=None)
        self.n = n = len(base.plugs)
        live, nearest = base.demand_per_min > 0, travel_times(base).nearest_min
        typical = max(float(np.median(nearest[live])), 0.05)
        self.epsilon = max(base.epsilon_min, typical / 10)
        # A corner takes the field's value from the stations near it, in proportion to a logit of the drive.
        reach = Choices(vary(base, demand_per_min=live * 1.0, patience=None)).split(
            np.zeros(n), typical / 3, rough=True
        )
        self._basis = _matrix(reach)
        self._log_prior = np.log(base.demand_per_min, where=live, out=np.zeros(len(live)))
        self._log_prior[live] -= dot(self._log_prior, base.demand_per_min) / base.demand_per_min.sum()
        xy = roads_of(city).plane.xy(city.stations["lon"], city.stations["lat"])
        self.metres = np.hypot(xy[:, None, 0] - xy[:, 0], xy[:, None, 1] - xy[:, 1])
        self._spacing = max(float(np.median(np.sort(self.metres, axis=1)[:, min(1, n - 1)])), 100.0)
        share = reach.spread(base.demand_per_min)
        # Plugs tend to be built where they are wanted, and large or fast stations may draw more.
        self._field_hints = _standardised([np.log(base.plugs / (share + 0.05 * share.mean()))])
        power = base.plugs * 0 + 1 if city.system.energy is None else city.system.energy.power_kw
        self._attraction_hints = _standardised([np.log(base.plugs), np.log(power)])

    def system(self, unknowns: Floats) -> System:
        """`unknowns` are the log level, a change in the power of the given weights, the field, and attractions in ε."""
        level, power, field, attraction = unknowns[0], unknowns[1], unknowns[2 : 2 + self.n], unknowns[2 + self.n :]
        demand = self.base.demand_per_min * np.exp(level + power * self._log_prior + self._basis @ field)
        return vary(
            self.base, demand_per_min=demand, attraction_min=attraction * self.epsilon if attraction.any() else None
        )

    def simulate(self, system: System, hours: Floats, stays: float, seed: int) -> tuple[Floats, list[Run]]:
        """The agents' utilisation over about `stays` mean stays, at the observed hours if demand has a profile."""
        period = 60.0 * (1 if system.profile is None else len(system.profile))
        minutes = min(stays * system.sojourn_min, stays * 2000 / system.demand_per_min.sum(), 4e6)
        timed = system.profile is not None and not np.isnan(hours).all()
        runs = replicate(
            system, [self.city.scenario.simulation.seed, seed], 2, duration_min=period * np.ceil(minutes / 2 / period),
            sample_min=30.0 if timed else None, **behaviour(self.city.scenario),
        )  # fmt: skip
        if not timed:
            return np.mean([run.stations["utilisation"] for run in runs], axis=0), runs
        times, size = runs[0].times_min, int(period / 60)
        weight = np.bincount(hours[~np.isnan(hours)].astype(int) % size, minlength=size)[
            (times // 60).astype(int) % size
        ]
        weight = weight * (times % 60 == 30) * (times >= behaviour(self.city.scenario)["warmup_min"])
        return np.mean([weight @ run.charging for run in runs], axis=0) / weight.sum() / system.plugs, runs

    def jacobian(self, system: System, utilisation: Floats, runs: list[Run]) -> Floats:
        """∂utilisation/∂unknowns, roughly: a busy station turns drivers away as an Erlang loss system would."""
        plugs, carried = system.plugs, np.clip(utilisation, 1e-3, 0.97) * system.plugs
        price, more = (self.epsilon * np.log(_offered(load, plugs) / load) for load in (carried, carried * 1.001))
        steepness = (more - price) / (0.001 * carried / system.sojourn_min)
        choices = Choices(system)
        split = choices.split(price + surcharge(system), self.epsilon, rough=True)
        flows, curvature = _matrix(split), choices.curvature(split)
        direct = np.c_[
            split.arrivals, flows.T @ self._log_prior, (flows.T @ self._basis).toarray(), curvature * self.epsilon
        ]
        plugged = 1 - np.mean([run.stations["queued_share"].fillna(0) for run in runs], axis=0)
        gain = system.sojourn_min / plugs * np.maximum(plugged, 0.3)
        return gain[:, None] * np.linalg.solve(np.eye(self.n) + curvature * steepness, direct)

    def prior(self, scales: Floats, attraction: bool) -> list[Floats]:
        """The covariance of the unknowns, as its diagonal blocks."""
        smooth, local, spacings, own, hints = np.exp(scales)
        field = smooth**2 * np.exp(-0.5 * (self.metres / (spacings * self._spacing)) ** 2) + local**2 * np.eye(self.n)
        pull = own**2 * np.eye(self.n) + hints**2 * self._attraction_hints
        return [np.diag([3.0**2, 0.5**2]), field + hints**2 * self._field_hints, pull * attraction]

    def fit(self, target: Target, *, attraction: bool, stays: float = 4000) -> System:
        """The most probable system, given the target."""
        seen = ~np.isnan(target.utilisation)
        unknowns, scales = np.zeros(2 + 2 * self.n), _SCALES
        unknowns[0] = np.log(
            max(np.average(target.utilisation[seen], weights=self.base.plugs[seen]), 0.01) / self.base.load
        )
        # Early steps are rough and cheap; the last are short, which averages out the agents' own noise.
        for turn, (length, damping) in enumerate([(0.1, 0.7)] * 4 + [(0.25, 0.8)] * 4 + [(1, 0.8), (1, 0.6), (1, 0.4)]):
            system = self.system(unknowns)
            utilisation, runs = self.simulate(system, target.hours, stays * length, seed=100 + turn)
            jacobian = self.jacobian(system, utilisation, runs)[seen]
            data = (target.utilisation - utilisation)[seen] + jacobian @ unknowns
            blocks = np.split(jacobian, [2, 2 + self.n], axis=1)
            if turn in (0, 3, 6):
                arguments = blocks, data, target.variance[seen], attraction
                bounds = [(guess - 3, guess + 2) for guess in _SCALES]
                scales = optimize.minimize(self._surprise, scales, arguments, bounds=bounds, options={"maxiter": 15}).x
            gains, factor = self._posterior(scales, blocks, target.variance[seen], attraction)
            step = np.concatenate([gain @ linalg.cho_solve(factor, data) for gain in gains]) - unknowns
            unknowns = unknowns + damping * np.clip(step, -1.5, 1.5)
        return self.system(unknowns)

    def _posterior(
        self, scales: Floats, blocks: list[Floats], variance: Floats, attraction: bool
    ) -> tuple[list[Floats], Any]:
        gains = [prior @ block.T for prior, block in zip(self.prior(scales, attraction), blocks, strict=True)]
        covariance = sum((block @ gain for block, gain in zip(blocks, gains, strict=True)), np.diag(variance))
        return gains, linalg.cho_factor(covariance)

    def _surprise(
        self, scales: Floats, blocks: list[Floats], data: Floats, variance: Floats, attraction: bool
    ) -> float:
        """Minus the log likelihood of the data under these scales, with a mild pull towards the first guesses."""
        factor = self._posterior(scales, blocks, variance, attraction)[1]
        misfit = data @ linalg.cho_solve(factor, data)
        return float(misfit / 2 + np.log(np.diag(factor[0])).sum() + ((scales - _SCALES) ** 2).sum() / 4)


def _matrix(split: Split) -> Any:
    """The flows as a sparse corners × stations array, without the negligible ones."""
    corner, station, rate = split.flows()
    keep = rate > 1e-5 * split.rate[corner]
    return sparse.csr_array((rate[keep], (corner[keep], station[keep])), shape=(len(split.rate), len(split.weight)))


def _standardised(features: list[Floats]) -> Floats:
    """The covariance that features with coefficients of unit variance add."""
    columns = np.array([(feature - feature.mean()) / max(feature.std(), 0.1) for feature in features])
    return columns.T @ columns


def _offered(carried: Floats, plugs: Any) -> Floats:
    """The offered load at which Erlang loss systems carry these loads."""
    from scipy.special import gammaincc, gammaln

    low, high = carried, carried + 40 + plugs
    for _ in range(50):
        load = (low + high) / 2
        blocking = np.exp(plugs * np.log(load) - load - gammaln(plugs + 1)) / np.maximum(
            gammaincc(plugs + 1, load), 1e-300
        )
        short = load * (1 - blocking) < carried
        low, high = np.where(short, load, low), np.where(short, high, load)
    return high
