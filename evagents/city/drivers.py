"""A scenario's drivers: who they are, and how many requests they make."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Mapping
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from evagents.base.errors import InputError, count, suggest
from evagents.city.log_groups import records_by_group
from evagents.inputs.logs import ChargingLog
from evagents.scenario import schema
from evagents.scenario.driver_keys import GroupKeys, Patience
from evagents.scenario.presets import SHARE_SLACK, Preset, energy_shares, otherwise_min, preset_of
from evagents.system.groups import UNMET_MIN, Group
from evagents.system.patience import ExponentialPatience, UniformPatience
from evagents.system.usage import Spread

DEFAULT_SOJOURN_MIN, DEFAULT_KWH = 90.0, 20.0
FEWEST_RECORDS = 30
"""A group with fewer records in the log keeps its preset."""
DAY_MIN = 1440


def paper_drivers(scenario: schema.Scenario, log: ChargingLog | None) -> Group:
    """The drivers of a scenario without groups, as yet without demand."""
    drivers, energy = scenario.drivers, scenario.energy
    profile: Any = scenario.demand.profile
    sojourn, kwh, stays, charges = DEFAULT_SOJOURN_MIN, DEFAULT_KWH, None, None
    if log is not None and scenario.log.file is not None:
        sojourn, stays = log.mean_stay_min, log.records["stay_min"].to_numpy()
        charges = log.records["kwh"].dropna().to_numpy()
        kwh = log.mean_kwh if charges.any() else kwh
        if energy.distribution == "log" and not charges.any():
            raise InputError(f'{scenario.log.file.name} has no kWh. Set columns = {{ kwh = "…" }} under [log].')
        if isinstance(profile, str):
            profile = log.hourly_shares(week=profile == "log-week")
    return Group(
        "all",
        np.zeros(1),
        drivers.sojourn_min or sojourn,
        stay=Spread(drivers.stay, drivers.stay_cv, stays if drivers.stay == "log" else None),
        profile=profile,
        mean_kwh=energy.mean_kwh or kwh,
        spread=Spread(energy.distribution, energy.cv, charges if energy.distribution == "log" else None),
    )


def grouped_drivers(
    scenario: schema.Scenario, log: ChargingLog | None, notes: list[str]
) -> tuple[list[Group], dict[str, float]]:
    """The groups, as yet without demand, and the shares of the public energy of those without their own rate."""
    logged = {} if log is None else records_by_group(log.records, scenario, notes)
    groups, logged_kwh = [], {}
    for name, keys in scenario.groups.items():
        own = (
            dataclasses.replace(log, records=logged[name])
            if log and _follows(name, keys, logged[name], notes)
            else None
        )
        groups.append(_group(name, keys, preset_of(name, keys), own))
        if own is not None:
            logged_kwh[name] = len(own.records) * groups[-1].mean_kwh
    whole_log = len(logged_kwh) == len(groups)
    shares = energy_shares(scenario.groups, logged_kwh if whole_log else {})
    if scenario.demand.evs and shares and (total := sum(shares.values())) < 1 - SHARE_SLACK:
        notes.append(f"The shares add up to {total:g}; the groups with their own per_hour stand for the rest.")
    notes += filter(None, map(_too_short_a_stay, groups))
    return groups, shares


def _too_short_a_stay(group: Group) -> str | None:
    """A note if an AC group's mean stay cannot give its mean energy, as when a stay was given in hours."""
    if group.stay_min is None or (most_kwh := np.max(group.car_kw) * group.stay_min / 60) >= group.mean_kwh:
        return None
    return (
        f'Group "{group.name}" wants {group.mean_kwh:.3g} kWh, but its cars take at most {most_kwh:.3g} in a stay of '
        f"{group.stay_min:.3g} minutes. Check stay_min, mean_kwh and car_kw."
    )


def _follows(name: str, keys: GroupKeys, records: pd.DataFrame, notes: list[str]) -> bool:
    """Whether the group's records are enough to describe it, or its keys ask for them."""
    asked = keys.stay == "log" or isinstance(keys.profile, str)
    if asked and records.empty:
        raise InputError(
            f'Group "{name}" is to come from the log, which has no record of such drivers. Remove "log" from its '
            'keys, or name the log\'s column of groups with columns = { group = "…" }.'
        )
    if asked or len(records) >= FEWEST_RECORDS:
        notes.append(f'Group "{name}" follows {count(len(records), "record")} of the log.')
        return True
    notes.append(f'Group "{name}" keeps its preset, as the log has only {count(len(records), "record")} of it.')
    return False


def _group(name: str, keys: GroupKeys, preset: Preset, log: ChargingLog | None) -> Group:
    """A group from its own keys, then its records, then its preset."""
    stay_min, stay = preset.stay_min, Spread("lognormal", preset.stay_cv)
    mean_kwh, spread = preset.mean_kwh, Spread("lognormal", preset.kwh_cv)
    profile: Any = preset.arrivals
    if log is not None:
        records = log.records
        if log.has_clock or isinstance(keys.profile, str):
            profile = log.hourly_shares(week=keys.profile == "log-week")
        # A DC stay ends when the car has its energy, so a charge of nothing is no stay.
        metered = records[records["kwh"] > 0 if preset.kind == "dc" else records["kwh"].notna()]
        if len(metered) >= min(len(records), FEWEST_RECORDS) and metered["kwh"].any():
            mean_kwh, spread = float(metered["kwh"].mean()), Spread("log", samples=metered["kwh"].to_numpy())
            # Lists of one length are drawn from in pairs, so that long stays take more energy.
            records = metered if len(metered) >= 0.9 * len(records) else records
        stay_min, stay = float(records["stay_min"].mean()), Spread("log", samples=records["stay_min"].to_numpy())
    if keys.stay != "log" and (keys.stay or keys.stay_cv):
        stay = Spread(keys.stay or "lognormal", keys.stay_cv or preset.stay_cv)
    if preset.correlation and log is None and stay.kind == "lognormal":
        stay, spread = _correlated(stay.cv, spread.cv, preset.correlation)
    if isinstance(keys.profile, list):
        profile = keys.profile
    return Group(
        name,
        np.zeros(1),
        None if preset.kind == "dc" else keys.stay_min or stay_min,
        stay=stay,
        profile=profile,
        mean_kwh=keys.mean_kwh or mean_kwh,
        spread=spread,
        car_kw=keys.car_kw or preset.car_kw,
        retries=keys.retries,
        retry_min=60 * keys.retry_hours,
        otherwise=keys.otherwise,
        otherwise_min=UNMET_MIN if (stated := otherwise_min(name, keys)) is None else stated,
    )


@functools.lru_cache(maxsize=8)
def _correlated(stay_cv: float, kwh_cv: float, correlation: float) -> tuple[Spread, Spread]:
    """Lognormal stays and energies as a list of pairs, which are drawn together as a log's records are."""
    # A Fibonacci lattice covers the square of two quantiles evenly.
    pairs, step = 10_946, 6_765
    normal = np.array([NormalDist().inv_cdf((k + 0.5) / pairs) for k in range(pairs)])
    related = correlation * normal + np.sqrt(1 - correlation**2) * normal[np.arange(pairs) * step % pairs]
    stay_sigma, kwh_sigma = np.sqrt(np.log1p(np.square([stay_cv, kwh_cv])))
    return Spread("log", samples=np.exp(stay_sigma * normal)), Spread("log", samples=np.exp(kwh_sigma * related))


def public_kwh_per_day(demand: schema.Demand) -> float | None:
    """What the scenario's EVs want from public plugs; None if it gives its total in another way."""
    evs = demand.evs_in(demand.year)
    return None if evs is None else evs * demand.km_per_day * demand.kwh_per_km * demand.public_share


def paper_rate(demand: schema.Demand, drivers: Group, plugs: int) -> float:
    """Requests a minute, without groups."""
    if (kwh := public_kwh_per_day(demand)) is not None:
        return kwh / drivers.mean_kwh / DAY_MIN
    return demand.per_hour / 60 if demand.per_hour else (demand.load or 0.0) * plugs / drivers.stay_min


def group_rates(
    scenario: schema.Scenario, groups: list[Group], shares: Mapping[str, float], load_per_request: Mapping[str, float]
) -> dict[str, float]:
    """Each group's requests a minute. `load_per_request` is the load that one request a minute of it brings."""
    demand = scenario.demand
    own = {name: keys.per_hour / 60 for name, keys in scenario.groups.items() if keys.per_hour is not None}
    per_kwh = {group.name: shares[group.name] / group.mean_kwh for group in groups if group.name in shares}
    if not per_kwh:
        return own
    if (kwh := public_kwh_per_day(demand)) is not None:
        return own | {name: kwh / DAY_MIN * requests for name, requests in per_kwh.items()}
    key, total = ("per_hour", demand.per_hour) if demand.per_hour else ("load", demand.load or 0.0)
    worth = load_per_request if key == "load" else dict.fromkeys(scenario.groups, 60.0)
    taken = sum(worth[name] * rate for name, rate in own.items())
    if taken >= total:
        raise InputError(
            f"demand.{key} is {total:g} for all groups together, but those with their own per_hour bring {taken:.4g}, "
            f'which leaves nothing for "{next(iter(per_kwh))}". Raise it, or give every group a per_hour.'
        )
    scale = (total - taken) / sum(worth[name] * requests for name, requests in per_kwh.items())
    return own | {name: scale * requests for name, requests in per_kwh.items()}


def patience_of(section: Patience | None) -> Any:
    """The distribution that a patience table names."""
    if section is None:
        return None
    if section.max_min is not None:
        return UniformPatience(section.max_min)
    if section.mean_min is not None:
        return ExponentialPatience(section.mean_min)
    from scipy import stats

    known = {name: law for name, law in vars(stats).items() if isinstance(law, stats.rv_continuous)}
    if section.distribution not in known:
        hint = suggest(section.distribution, ["uniform", "exponential", *known])
        raise InputError(f'drivers.patience: "{section.distribution}" is no continuous SciPy distribution. {hint}')
    law = known[section.distribution]
    try:
        return law(**(section.parameters or {}))
    except TypeError:
        takes = f"{law.shapes}, loc and scale" if law.shapes else "loc and scale"
        raise InputError(f"drivers.patience.parameters is {section.parameters}; {law.name} takes {takes}.") from None
