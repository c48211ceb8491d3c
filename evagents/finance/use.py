"""The use of new plugs, year by year: it follows the EVs, and a new station's grows with its age."""

from __future__ import annotations

import numpy as np
import pandas as pd

from evagents.analysis.forecasts import calibrated_openings, openings_of, range_of_sum, use_by_age
from evagents.base.arrays import Floats, Ints, ratio
from evagents.city.city import City, kinded_stations
from evagents.city.tariffs import currents
from evagents.scenario.forecast_keys import CURRENTS, SCOTLAND

_FULLEST = 0.8
"""Growth stops when plugs are taken for this share of the time, as demand comes at some hours and not at others."""


def steps_of(planned: City, additions: pd.DataFrame, stations: pd.DataFrame) -> pd.DataFrame:
    """The additions, each with what it has from its station.

    That is its `position` in the city, `site`, `current` ("ac" or "dc"), `utilisation`, share of `peak_kw`, and the
    year in which the station `opened` (−∞ for an old one). A plan without years is built in the city's, or in year 1.
    """
    table = kinded_stations(planned)
    position = pd.Index(table["id"]).get_indexer(additions["id"])
    share = additions["added_plugs"].to_numpy() / table["plugs"].to_numpy()[position]
    peak_kw = np.nan_to_num(stations["peak_kw"].to_numpy(dtype=float)[position]) * share
    steps = additions.reset_index(drop=True).assign(
        position=position,
        site=table["site"].to_numpy()[position],
        current=currents(table)[position],
        year=additions["year"].astype(float).fillna(planned.scenario.demand.year or 1).to_numpy(dtype=int),
        utilisation=np.nan_to_num(stations["utilisation"].to_numpy(dtype=float)[position]),
        peak_kw=np.minimum(peak_kw, (additions["added_plugs"] * additions["power_kw"]).to_numpy(dtype=float)),
    )
    station = steps.groupby("position")
    is_new = station["plugs_before"].transform("min") == 0
    return steps.assign(opened=station["year"].transform("min").where(is_new, -np.inf))


def years_of(steps: pd.DataFrame, life_years: int) -> Ints:
    """From the first year of building to the end of the last plugs' life."""
    return np.arange(steps["year"].min(), steps["year"].max() + life_years)


def growth(planned: City, steps: pd.DataFrame, years: Ints) -> Floats:
    """Steps × years: the use as a multiple of that of an established station, with the planned city's EVs."""
    demand = planned.scenario.demand
    evs = np.array([(demand.evs_in(int(year)) or 1.0) / (planned.evs or 1.0) for year in years])
    factors = np.minimum(evs, _room(steps)[:, None])
    months = 12 * np.clip(years - steps["opened"].to_numpy()[:, None], 0, 100)[..., None] + np.arange(12) + 0.5
    for current in CURRENTS:
        own = (steps["current"] == current).to_numpy()
        factors[own] *= use_by_age(openings_of(planned, current), months[own]).mean(axis=-1)
    return factors


def _room(steps: pd.DataFrame) -> Floats:
    """The factor by which each step's use could grow."""
    return np.maximum(ratio(_FULLEST, steps["utilisation"], np.inf), 1.0)


def is_calibrated(steps: pd.DataFrame) -> bool:
    """Whether a calibration has given every step's use a range."""
    return bool(steps["kwh_per_day_low"].notna().all())


def use_ranges(steps: pd.DataFrame) -> Floats:
    """2 × steps: the ends of the 80 % range as multiples of the expected use; a calibration's, or else Scotland's."""
    openings = [SCOTLAND[current] for current in steps["current"]]
    usual = np.array([(one.low / one.mean, one.high / one.mean) for one in openings]).T
    own = ratio(steps[["kwh_per_day_low", "kwh_per_day_high"]].to_numpy(dtype=float).T, steps["kwh_per_day"])
    return np.where(np.isnan(own), np.minimum(usual, _room(steps)), own)


def plan_range(planned: City, steps: pd.DataFrame) -> Floats:
    """The same two ends for all steps together, whose errors partly cancel."""
    kwh = steps["kwh_per_day"].to_numpy(dtype=float)
    if not kwh.sum() > 0:
        return np.ones(2)
    openings = calibrated_openings(planned) or SCOTLAND["ac"]
    _, low, high = range_of_sum(openings, steps.groupby("position")["kwh_per_day"].sum())
    return np.clip([low, high], *(use_ranges(steps) @ kwh)) / kwh.sum()
