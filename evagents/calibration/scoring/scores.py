"""The fit's errors on data that it has not seen, beside those of plain rules."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from evagents.analysis.forecasts import forecast_of
from evagents.analysis.ranges import DEVIATIONS, use_range
from evagents.base.arrays import Bools, Floats, ratio
from evagents.calibration.fit.fitting import QUICK, Fit, fit_city
from evagents.calibration.fit.surrogate import LARGE_ABOVE
from evagents.calibration.fit.usage import Use, city_use
from evagents.calibration.measured.history import DAY
from evagents.calibration.measured.measurements import Measurements, stays_min
from evagents.calibration.scoring.baselines import plain_rules
from evagents.city.city import City
from evagents.city.edits import edited
from evagents.system.joint import station_slices

FOLDS = 5
COLUMNS = ["agents", "flat", "kernel", "own_past", "power_class"]
RULES = {
    "flat": "one flat figure",
    "kernel": "the neighbours' mean",
    "own_past": "each station's own past",
    "power_class": "the mean of the power class with a kernel on its residuals",
}
LEFT_OUT = "Stations left out"
_ENOUGH_LEFT_OUT = 200
"""So many stations give a mean error to about 5 %."""


class LeftOut(NamedTuple):
    """Each station's utilisation as predicted without its own measurements, and the range for measuring it."""

    guesses: dict[str, Floats]
    low: Floats
    high: Floats


def errors(guesses: dict[str, Floats], measured: Floats) -> list[float]:
    """The mean absolute error of each column, over the stations that all of them predict."""
    scored = ~np.isnan([measured, *guesses.values()]).any(axis=0)
    found = {
        name: float(ratio(np.abs(guess - measured)[scored].sum(), scored.sum())) for name, guess in guesses.items()
    }
    return [found.get(name, np.nan) for name in COLUMNS]


def predicted(fit: Fit, when: Measurements, effort: float = 1.0) -> Use:
    """The fitted city's use with the stations that worked then, and at the hours that were measured."""
    return city_use(fit.city, when.working, when.hours, effort)


class Outcome(NamedTuple):
    """A `Forecast` in charges a day, for all the stations of a city; 0 where they do not work."""

    expected: Floats
    median: Floats
    low: Floats
    high: Floats
    plug_min: Floats
    """The minutes on the plug that each of those charges stands for."""


def forecast_then(city: City, working: Bools, ages_months: Floats) -> Outcome:
    """What a user is told who runs a fitted city with only the `working` stations, and new ones of these ages."""
    ids, closed = city.stations["id"], ~working
    for rows in station_slices(city.system).values():
        # A kind of plug cannot lose all its stations.
        closed[rows] &= working[rows].any()
    ages = {name: max(float(age), 0.0) for name, age in zip(ids, ages_months, strict=True) if np.isfinite(age)}
    then = edited(city, closed=list(ids[closed]), ages=ages)
    use = city_use(then, working[~closed], np.zeros(0))
    figures = np.zeros((4, len(ids)))
    figures[:, ~closed] = forecast_of(then, use.charges_per_min * DAY, use.utilisation)
    plug_min = stays_min(city)
    plug_min[~closed] = np.where(
        use.charges_per_min > 0, ratio(use.plugs_in_use, use.charges_per_min), plug_min[~closed]
    )
    return Outcome(figures[0], figures[1], figures[2], figures[3], plug_min)


def use_ends(city: City, use: Use) -> Floats:
    """The low and high utilisation of every station, were it one that the fit has not seen."""
    factors = use_range(city, np.arange(len(city.stations)), use.charges_per_min, use.utilisation)
    return np.full((2, len(city.stations)), np.nan) if factors is None else np.minimum(factors * use.utilisation, 1)


def folds_of(known: Bools, seed: int) -> list[Bools]:
    """The measured stations, dealt at random into folds; only as many folds as hold `_ENOUGH_LEFT_OUT` stations."""
    order = np.random.default_rng(seed).permutation(np.flatnonzero(known))
    folds = np.array_split(order, min(FOLDS, len(order))) if len(order) > 2 else []
    folds = folds[: 1 + np.searchsorted(np.cumsum([len(fold) for fold in folds]), _ENOUGH_LEFT_OUT)]
    return [np.isin(np.arange(len(known)), fold) for fold in folds]


def leave_out(past: Measurements, future: Measurements, whole: Fit, advance: Callable[[float], None]) -> LeftOut:
    """Predict each fold's stations in the future from the other stations' past."""
    city, stations = past.city, len(past.city.stations)
    guesses = {name: np.full(stations, np.nan) for name in COLUMNS if name != "own_past"}
    ends = np.full((2, stations), np.nan)
    for fold in folds_of(~np.isnan(past.utilisation), city.scenario.simulation.seed):
        rest = past.without(fold)
        fit = fit_city(rest, QUICK, like=whole if stations > LARGE_ABOVE else None, learn=False)
        use = predicted(fit, future, effort=0.5)
        fold = fold & future.working
        for name, guess in {"agents": use.utilisation, **plain_rules(city, rest.utilisation)}.items():
            guesses[name][fold] = guess[fold]
        ends[:, fold] = use_ends(fit.city, use)[:, fold]
        advance(1)
    # What is measured also strays from the truth by chance.
    middle = guesses["agents"]
    low, high = (np.sqrt((end - middle) ** 2 + DEVIATIONS**2 * future.variance(np.nan_to_num(middle))) for end in ends)
    return LeftOut(guesses, np.maximum(middle - low, 0), np.minimum(middle + high, 1))


def coverage(left_out: LeftOut, measured: Floats) -> float:
    """The share of the stations left out whose measured utilisation lies within their range."""
    scored = ~np.isnan([measured, left_out.low]).any(axis=0)
    return float(ratio(((left_out.low <= measured) & (measured <= left_out.high)).sum(), scored.sum()))


def defeats(scores: pd.DataFrame) -> list[str]:
    """A sentence for each test on unseen data in which a plain rule did visibly better than the agents."""
    sentences = []
    for test, row in scores.iloc[:-1].round(3).iterrows():
        rules = row[list(RULES)].dropna()
        if not rules.empty and rules.min() < row["agents"]:
            where = "stations left out" if test == LEFT_OUT else "the later periods"
            sentences.append(
                f"A plain rule beats the model on {where}: {RULES[rules.idxmin()]} misses utilisation by "
                f"{rules.min():.3f}, and the model by {row['agents']:.3f}."
            )
    return sentences
