"""Fitting a city to measurements, one kind of plug at a time."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from evagents.base.arrays import Floats
from evagents.calibration.fit import priors
from evagents.calibration.fit.guests import sent_to_dc
from evagents.calibration.fit.kinds import KindFitter
from evagents.calibration.fit.new_use import old_stations, rules_of, with_candidates
from evagents.calibration.fit.uncertainty import fit_keys, saw_changes
from evagents.calibration.measured.habits import with_habits
from evagents.calibration.measured.measurements import Logged, Measurements, stays_min
from evagents.calibration.scoring.baselines import plain_rules
from evagents.city.city import City, system_kind
from evagents.city.edits import demand_by_group, edited, refitted
from evagents.scenario.forecast_keys import SCOTLAND
from evagents.system.joint import are_coupled, station_slices

_MIX_TRIALS = 3
THOROUGH, QUICK = (0.3, 0.5, 0.7), (0.3,)
"""The length of the agents' runs in a fit's last rounds, as a share of `enough_requests`."""


class Fit(NamedTuple):
    """A fitted city, and the fits of those of its kinds that had measurements."""

    city: City
    kinds: dict[str, KindFitter]
    resident_factor: float = 1.0
    """By which the AC groups who go on to DC were cut, beside the other AC groups."""


def fit_city(
    measured: Measurements,
    rounds: tuple[float, ...] = THOROUGH,
    only: str | None = None,
    like: Fit | None = None,
    *,
    learn: bool = True,
) -> Fit:
    """Fit each kind of plug that has measurements, or `only` one. Without `learn`, ε and the scales are `like`'s."""
    city = with_habits(measured.city, measured.history) if isinstance(measured, Logged) else measured.city
    slices, coupled = station_slices(city.system), are_coupled(city.system)
    is_measured = {kind: not np.isnan(measured.utilisation[rows]).all() for kind, rows in slices.items()}
    resident_factor = 1.0
    if coupled and all(is_measured.values()) and not isinstance(measured, Logged):
        city, resident_factor = _with_room_on_dc(city, measured)
    attraction = np.array(city.stations.get("attraction_min", pd.Series(0.0, city.stations.index)).fillna(0), float)
    rule = plain_rules(city, measured.latest().utilisation)["power_class"]
    kinds: dict[str, KindFitter] = {}
    demand: dict[str, Floats] = {}
    changes: dict[str, Any] = {}
    for kind, rows in slices.items():
        is_wanted = only in (None, kind) or (coupled and kind == "ac")
        if not (is_wanted and is_measured[kind] and city.systems[kind].load):
            continue
        sent = {}
        if coupled and kind == "dc":
            ac = kinds["ac"].system() if "ac" in kinds else city.systems["ac"]
            sent = sent_to_dc(ac, measured.latest().working[slices["ac"]], city.scenario)
        kinds[kind] = fitter = KindFitter(city, kind, measured.target(kind), sent)
        fitter.fit(rounds, rule[rows], None if like is None else like.kinds.get(kind), learn=learn)
        system, section = fitter.system(), "drivers" if kind == "all" else f"drivers.{kind}"
        assert system.attraction_min is not None
        attraction[rows] = np.where(fitter.target.existing, system.attraction_min, np.nan)
        demand |= {group.name: group.demand_per_min for group in system.drivers if not group.guest}
        changes |= {f"{section}.{key}": value for key, value in fitter.choice().items()}
        changes[f"calibration.fit.{kind}"] = fit_keys(fitter).model_dump()
    return Fit(refitted(city, demand or None, attraction, changes), kinds, resident_factor)


def _with_room_on_dc(city: City, measured: Measurements) -> tuple[City, float]:
    """The city with fewer of the AC drivers who go on to DC, if they would outnumber its charges; and the factor.

    Only a log shows the groups' mix. Each trial is the smooth model's search alone.
    """
    rows, factor = station_slices(city.system), 1.0
    plugs, utilisation = city.system.plugs[rows["dc"]], measured.utilisation[rows["dc"]]
    filled = np.where(np.isnan(utilisation), np.nanmean(utilisation), utilisation) * measured.working[rows["dc"]]
    room = priors.MOST_GUESTS * (filled * plugs / stays_min(city)[rows["dc"]]).sum()
    staying = [group for group in city.systems["ac"].drivers if group.otherwise != "fast"]
    for _ in range(_MIX_TRIALS if any(group.demand_per_min.any() for group in staying) else 0):
        trial = KindFitter(city, "ac", measured.target("ac"))
        trial.posterior.improve(15, learn=False)
        system = trial.system()
        sent = sent_to_dc(system, measured.working[rows["ac"]], city.scenario, requests=5000)
        if (guests := sum(rates.sum() for rates in sent.values())) <= 1.1 * room:
            break
        # The fit restores the total, so their share falls by less than their number.
        share = sum(g.demand_per_min.sum() for g in system.drivers if g.name in sent) / system.demand_per_min.sum()
        step = max(room / guests * (1 - share) / (1 - share * room / guests), 0.01)
        rates, factor = demand_by_group(city), factor * step
        city = refitted(city, {name: rates[name] * step for name in sent})
    return city, factor


def forecasting(fit: Fit, measured: Measurements, *, candidates: bool = False) -> Fit:
    """The fit whose city forecasts new stations. With `candidates`, it can also be planned in."""
    slices = station_slices(fit.city.system).items()
    old = old_stations(fit.city, measured, [kind for kind, rows in slices if (measured.utilisation[rows] > 0).any()])
    beliefs = dict(SCOTLAND)
    for current, belief in SCOTLAND.items():
        if (fitter := fit.kinds.get(system_kind(fit.city, current))) and saw_changes(fitter):
            beliefs[current] = belief.model_copy(update={"simulated_weight": priors.TESTED_WEIGHT})
    city = edited(fit.city, changes={"calibration.new": rules_of(old, beliefs)})
    return fit._replace(city=with_candidates(city, old) if candidates else city)
