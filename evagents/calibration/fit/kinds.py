"""The fit of one kind of plug.

The smooth model does the searching. Between its rounds the agents run the fitted system, with each set of working
stations, and the ratio of their use to the model's corrects it. So the model's bias does not enter the answer.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping

import numpy as np
from scipy import optimize

from evagents.base.arrays import Bools, Floats, ratio
from evagents.calibration.fit import priors
from evagents.calibration.fit.demand_field import Places, coordinates, neighbourhoods_of
from evagents.calibration.fit.posterior import CHOICE, Posterior
from evagents.calibration.fit.surrogate import EPSILON, POWER_PULL, SIZE_PULL, SmoothModel
from evagents.calibration.fit.usage import agents_use, enough_requests
from evagents.calibration.measured.targets import Target
from evagents.city.city import City
from evagents.city.rivalry import with_guests
from evagents.scenario.calibration_keys import power_class
from evagents.system.derive import scale_demand, vary, with_drivers
from evagents.system.joint import station_slices
from evagents.system.system import System

_SHORT, _MOST_ROUNDS, _LARGE_ROUNDS, _CLOSE = 0.1, 7, 2, 0.03
_MOST_NETWORKS, _DOUBT_CHARGES = 8, 10
_LEAST_REACH = 0.1
_COMBINING, _FEWEST_IN_CLASS = 0.5, 10


class KindFitter:
    """Holds the smooth model, its posterior, and the systems that they stand for."""

    def __init__(self, city: City, kind: str, target: Target, sent: Mapping[str, Floats] = {}) -> None:
        """`sent` has the requests a minute of the guests, by group and corner."""
        self.scenario, self.target, self.sent = city.scenario, target, sent
        self.base = base = vary(city.systems[kind], attraction_min=None, burden_min=None, beyond=())
        corner_xy, station_xy = coordinates(city)
        weights = base.demand_per_min
        if target.match == "utilisation":
            weights = np.sum([group.demand_per_min * group.stay_min for group in base.drivers], 0) / base.sojourn_min
        rows, anchors = station_slices(city.system)[kind], np.flatnonzero(target.existing)
        self.places = Places(base, weights, corner_xy, station_xy[rows], anchors)
        self.neighbourhoods = neighbourhoods_of(city.stations[["lon", "lat"]].to_numpy()[rows], anchors, self.places)
        self.kept: dict[str, float] = {key: getattr(base, key) for key in city.scenario.calibration.keep}
        guests = sum(sent.values(), np.zeros(len(weights)))
        self.model = SmoothModel(with_guests(base, sent), self.places, self.neighbourhoods.at_stations, target, guests)
        self.posterior = Posterior(self.model, target, self.kept)

    def fit(
        self, rounds: tuple[float, ...], rule: Floats, like: KindFitter | None = None, *, learn: bool = True
    ) -> None:
        """Search, and correct by the agents. Starting from `like` saves time, most of all without `learn`.

        `rule` is each station's utilisation by the power-class rule.
        """
        learn = learn or like is None
        if like is not None:
            self.posterior.start_from(like.posterior, learn=learn)
        self.posterior.improve(20 if like is None else 6, learn=learn)
        requests = enough_requests(self.whole(), self.target.hours)
        # The short runs share their seed, so what changes between them is not chance.
        for turn in range(_LARGE_ROUNDS if self.model.is_large else _MOST_ROUNDS):
            self._correct(_SHORT * requests, seed=100, tune=turn < 2)
            if turn and self.posterior.surprise < _CLOSE:
                break
            self.posterior.improve(8, learn=learn and not self.model.is_large)
        self._combine(rule, _COMBINING * requests)
        for turn, length in enumerate(rounds):
            self._correct(length * requests, seed=101 + turn, tune=False)
            self.posterior.improve(8, learn=False)

    def _combine(self, rule: Floats, requests: float) -> None:
        """Aim each unmeasured station at the mean of the agents' forecast and the rule's, which err differently."""
        target, classes = self.target, power_class(self.model.power_kw)
        backed = np.bincount(classes, target.measured)[classes] >= _FEWEST_IN_CLASS
        if not (combined := backed & ~np.isnan(rule) & target.existing & ~target.measured).any():
            return
        agents = agents_use(self.whole(), target.existing, target.hours, requests, self.scenario, seed=99).utilisation
        self.posterior.lean_towards(np.where(combined, ratio(agents + rule, 2 * agents, 1.0), 1.0))

    def _correct(self, requests: float, seed: int, *, tune: bool) -> None:
        """Run the agents on the networks that matter most; the other periods borrow from the most similar one."""
        target, posterior = self.target, self.posterior
        working = (target.up >= 0.5) | ((target.up > 0) & (target.up == target.up.max(axis=1, keepdims=True)))
        networks, network_of = np.unique(working, axis=0, return_inverse=True)
        recent, minutes = (np.bincount(network_of, weight) for weight in (target.recent, target.minutes + 1))
        chosen = np.lexsort((-minutes, -recent))[:_MOST_NETWORKS]
        levels, ratios = posterior.unknowns[self.model.layout.levels], []
        for k in chosen:
            level = np.average(levels[network_of == k], weights=target.minutes[network_of == k] + 1)
            system = self.whole(level)
            rate = system.demand_per_min.sum()
            # A network that stood for a short time was measured too roughly to deserve a long run.
            length = requests if k == chosen[0] else min(requests, max(20 * rate * minutes[k], 2000))
            agents = agents_use(system, networks[k], target.hours, length, self.scenario, seed).of(target.match)
            if k == chosen[0] and tune:
                self._tune_peak(networks[k], level, agents)
            smooth = self._smooth_use(networks[k], level)
            doubt = _DOUBT_CHARGES * smooth.sum() / length
            ratios.append(ratio(agents + doubt, smooth + doubt, 1.0))
        differences = (working[:, None, :] != networks[chosen]).sum(axis=2)
        # Half steps average out chance, and the jumps that a rule of moving on makes in a station's use.
        posterior.correct(np.array(ratios)[differences.argmin(axis=1)], weight=1.0 if tune else 0.5)

    def _smooth_use(self, working: Bools, level: float) -> Floats:
        return self.model.solve(self.posterior.unknowns, working[None] * 1.0, np.array([level])).use[0]

    def _tune_peak(self, working: Bools, level: float, agents: Floats) -> None:
        """Crowd the smooth model until its stations are used like the agents', so that it also responds like them."""
        model, used = self.model, working & (agents > 0)
        if used.sum() < 2:
            return

        def mismatch(log_factor: float) -> float:
            model.peak = model.usual_peak * np.exp(log_factor)
            logs = np.log(agents[used] / np.maximum(self._smooth_use(working, level)[used], 1e-12))
            return float(np.average(logs**2, weights=agents[used]) + 1e-3 * log_factor**2)

        mismatch(optimize.minimize_scalar(mismatch, bounds=(-0.7, 0.7), options={"xatol": 0.03}).x)

    def choice(self) -> dict[str, float]:
        """The fitted keys of choice, rounded as they are written."""
        figures = dict(zip(CHOICE, in_own_units(self.posterior.unknowns[:3]), strict=True))
        return {key: self.kept.get(key, round(float(value), 3)) for key, value in figures.items()}

    def minutes(self, among: slice) -> Floats:
        """Some of the log pulls as attractions, rounded as they are written."""
        unknowns = self.posterior.unknowns
        return (np.exp(unknowns[EPSILON]) * unknowns[among]).round(3)

    def system(self, level: float | None = None) -> System:
        """The fitted system at this log level of demand, by default the recent one."""
        unknowns, layout = self.posterior.unknowns, self.model.layout
        # Own attractions are stated against the average plug's, so that a new station has none.
        attraction = np.exp(unknowns[EPSILON]) * (unknowns[layout.own] - self.posterior.average_own)
        attraction += self.minutes(layout.classes)[power_class(self.model.power_kw)]
        attraction += self.neighbourhoods.at_stations @ self.minutes(layout.neighbourhoods)
        factor = np.exp(self._recent_level if level is None else level) * self._shape() / max(self.excess, 1.0)
        return self._with_mix(scale_demand(self.base, factor, attraction_min=attraction, **self.choice()))

    def whole(self, level: float | None = None) -> System:
        """The same with its guests, who come as often as when both kinds run together."""
        return with_guests(self.system(level), self.sent)

    @property
    def _recent_level(self) -> float:
        return float(np.log(self.target.recent @ np.exp(self.posterior.unknowns[self.model.layout.levels])))

    def _shape(self) -> Floats:
        """The factor on each corner's demand. Beyond reach nothing was measured, so it is at most the mean within."""
        shape = np.exp(self.places.corner_features @ self.posterior.unknowns[self.model.layout.demand])
        mean = np.average(shape, weights=self.base.demand_per_min * self.places.in_reach)
        return np.where(self.places.in_reach > _LEAST_REACH, shape, np.minimum(shape, mean))

    @property
    def measured_per_min(self) -> Floats:
        """Each station's recent charges; NaN where they were not measured."""
        use, recent = self.model.charges_per_min(self.target.use), self.target.recent
        return ratio(recent @ np.nan_to_num(use), recent @ ~np.isnan(use))

    @property
    def excess(self) -> float:
        """The requests that the search has put within reach, over the most that the measured charges support."""
        charges, plugs = self.measured_per_min, self.model.plugs * self.target.existing
        if not np.nansum(charges):
            return 0.0
        supported = priors.MOST_ATTEMPTS * np.nansum(charges) * plugs.sum() / plugs[~np.isnan(charges)].sum()
        requests = (self.base.demand_per_min * self._shape()) @ self.places.in_reach
        return float(np.exp(self._recent_level) * requests / supported)

    def _with_mix(self, system: System) -> System:
        """The system whose groups keep their shares of the requests within reach, which the field would shift."""
        if len(system.drivers) < 2:
            return system
        before, after = (
            np.array([group.demand_per_min @ self.places.in_reach for group in part.drivers])
            for part in (self.base, system)
        )
        factors = ratio(before * after.sum() / before.sum(), after, 1.0)
        groups = [
            dataclasses.replace(group, demand_per_min=group.demand_per_min * factor)
            for group, factor in zip(system.drivers, factors, strict=True)
        ]
        return with_drivers(system, groups)


def in_own_units(choice: Floats) -> Floats:
    """The first three unknowns as ε and the two pulls."""
    return np.array([np.exp(choice[EPSILON]), choice[SIZE_PULL], choice[POWER_PULL]])
