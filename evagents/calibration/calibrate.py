"""Calibration: the fit, its errors on data left out beside three baselines, and what the data cannot tell."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from evagents.base import limits
from evagents.base.arrays import Floats, ratio
from evagents.base.errors import InputError, count, whole
from evagents.base.progress import task
from evagents.calibration.fitting import DemandModel, Target
from evagents.city.city import City
from evagents.inputs.observations import Observations
from evagents.scenario.read import changed
from evagents.system.derive import vary
from evagents.system.system import System

KERNEL_M, FOLDS = 800.0, 5
_LEAST_NOISE = 0.008


@dataclass(frozen=True, repr=False)
class Calibration:
    """The outcome of `calibrate`.

    Attributes
    ----------
    city
        The city with the demand fitted to all the observations.
    scores
        Mean absolute errors of utilisation per station: a row per test, and columns `agents`, `flat`, `kernel` and
        `own_past`.
    stations
        `observed` and `fitted` utilisation, the prediction when `left_out`, and `attraction_min`.
    findings, warnings
        What was fitted and what the data cannot identify; and what was left out of the observations.
    """

    city: City
    scores: pd.DataFrame
    stations: pd.DataFrame
    findings: list[str]
    warnings: list[str]

    def __repr__(self) -> str:
        return (
            f"<Calibration of {self.city.name!r}: load {self.city.system.load:.2f}, error "
            f"{self.scores['agents'].iloc[-1]:.3f}>"
        )


def fit_and_score(city: City, observed: Observations, holdout: int | None) -> Calibration:
    """Fit on the earlier periods and score on the later, leave stations out in turn, then fit on everything."""
    limits.enforce(
        "Stations to calibrate", len(city.stations), limits.CALIBRATED_STATIONS, "Calibrate a district (bbox)."
    )
    periods = len(observed.busy)
    held = round(0.36 * periods) * (periods > 2) if holdout is None else whole("holdout", holdout, 0)
    if held >= periods:
        raise InputError(
            f"holdout is {held}, but {observed.source} has only {count(periods, 'period')}. Leave some to fit."
        )
    earlier, later = slice(0, periods - held), slice(periods - held if held else 0, periods)
    model, past, future = DemandModel(city), _target(observed, earlier), _target(observed, later)
    known, scores = np.flatnonzero(~np.isnan(past.utilisation)), {}
    if len(known) < min(3, model.n):
        raise InputError(f"The earlier periods of {observed.source} cover too few stations. Lower holdout.")

    def predict(system: System, target: Target) -> Floats:
        advance(1)
        return model.simulate(system, target.hours, 8000, seed=1)[0]

    with task("Calibrating", 2 * bool(held) + FOLDS + 1) as advance, threadpool_limits(1, "blas"):
        attraction = False
        if held:
            plain, attracted = (predict(model.fit(past, attraction=flag), future) for flag in (False, True))
            attraction = _error(attracted, future) < _error(plain, future)
            flat, kernel = _baselines(model.metres, past.utilisation)
            guesses = attracted if attraction else plain, flat, kernel, past.utilisation
            scores[f"Later periods ({held} of {periods})"] = [_error(guess, future, known) for guess in guesses]
        left_out = np.full((3, model.n), np.nan)
        order = np.random.default_rng(city.scenario.simulation.seed).permutation(known)
        for fold in np.array_split(order, min(FOLDS, len(known))) if len(known) > 2 else []:
            rest = past._replace(utilisation=np.where(np.isin(np.arange(model.n), fold), np.nan, past.utilisation))
            agents = predict(model.fit(rest, attraction=attraction, stays=1500), future)
            left_out[:, fold] = np.array([agents, *_baselines(model.metres, rest.utilisation)])[:, fold]
        scores["Stations left out"] = [*(_error(guess, future) for guess in left_out), np.nan]
        everything = _target(observed, slice(None))
        system = model.fit(everything, attraction=attraction, stays=8000)
        fitted = predict(system, everything)
    baselines = _baselines(model.metres, everything.utilisation)
    scores["All data, as fitted"] = [*(_error(guess, everything) for guess in (fitted, *baselines)), np.nan]

    table = city.stations[["id", "name", "plugs"]].assign(
        observed=everything.utilisation, fitted=fitted, left_out=left_out[0],
        attraction_min=0.0 if system.attraction_min is None else system.attraction_min,
    )  # fmt: skip
    score_table = pd.DataFrame.from_dict(scores, orient="index", columns=["agents", "flat", "kernel", "own_past"])
    findings = _findings(city, system, table, observed, held, attraction)
    return Calibration(_fitted_city(city, system, observed, score_table), score_table, table, findings, observed.notes)


def _target(observed: Observations, periods: slice) -> Target:
    """The mean over these periods, with a noise variance from how much stations vary between them."""
    shares, mean = ratio(observed.busy[periods], observed.seen[periods]), observed.utilisation(periods)
    seen = ~np.isnan(shares)
    swing = np.nan_to_num(shares - mean)
    # What all stations share in a period is the time of day, not their own noise.
    swing = np.where(seen, swing - ratio(swing.sum(axis=1), seen.sum(axis=1), 0.0)[:, None], 0.0)
    looks, freedom = seen.sum(axis=0), np.maximum(seen.sum(axis=0) - 1, 0)
    common = float(ratio((swing**2).sum(), freedom.sum(), 0.0))
    variance = ((swing**2).sum(axis=0) + 10 * common) / (freedom + 10) / np.maximum(looks, 1)
    if observed.kind == "snapshots" and not freedom.any():
        variance = 0.25 / np.maximum(observed.seen[periods].sum(axis=0), 1)
    return Target(mean, variance + _LEAST_NOISE**2, observed.hours[periods])


def _baselines(metres: Floats, utilisation: Floats) -> tuple[Floats, Floats]:
    """One flat figure, and a Gaussian kernel over the other stations."""
    known, flat = ~np.isnan(utilisation), float(np.nanmean(utilisation))
    weight = np.exp(-0.5 * (metres / KERNEL_M) ** 2) * known * ~np.eye(len(known), dtype=bool)
    return np.full(len(known), flat), ratio(weight @ np.nan_to_num(utilisation), weight.sum(axis=1), flat)


def _error(guess: Floats, target: Target, stations: np.ndarray | slice = slice(None)) -> float:
    errors = np.abs(guess - target.utilisation)[stations]
    return float(ratio(np.nansum(errors), (~np.isnan(errors)).sum()))


def _fitted_city(city: City, system: System, observed: Observations, scores: pd.DataFrame) -> City:
    label = f"to the {observed.kind} in {observed.source}"
    if np.isfinite(error := scores["agents"].iloc[0]):
        label += f"; on data left out, it misses a station's utilisation by {error:.2f} on average"
    scenario = changed(city.scenario, {"demand.per_hour": system.demand_per_min.sum() * 60, "demand.calibrated": label})
    stations = city.stations.drop(columns="attraction_min", errors="ignore")
    if system.attraction_min is not None:
        stations = stations.assign(attraction_min=system.attraction_min)
    return dataclasses.replace(
        city, system=vary(system, energy=city.system.energy), stations=stations, scenario=scenario
    )


def _findings(
    city: City, system: System, table: pd.DataFrame, observed: Observations, held: int, attraction: bool
) -> list[str]:
    unseen, full = table["observed"].isna().sum(), (table["observed"] > 0.9).sum()
    reason = "it did not help on the later periods" if held else "no period was left out to test it on"
    lines = [
        f"The fitted demand is {system.demand_per_min.sum() * 60:,.1f} requests an hour, a load of {system.load:.2f}.",
        "Stations have their own attraction, which helped on the later periods (so that score is a little optimistic)."
        if attraction
        else f"Stations have no attraction of their own: {reason}.",
        f"Utilisation shows only requests × stay. The rate rests on the stay of {system.sojourn_min:.0f} min, and is "
        "wrong by the same factor if that is.",
        "The data cannot say where within a station's catchment its drivers start, nor how noisy their choice is, nor "
        "how many never came because chargers were far or full.",
    ]
    if attraction:
        lines.append(
            "Nor can they tell a station's attraction from demand close by; the split rests on the field being smooth."
        )
    if observed.kind == "snapshots" and city.system.profile is None:
        lines.append("The level is that of the hours at which the snapshots were taken, not of the whole day.")
    if full:
        lines.append(f"Demand around {count(full, 'station')} over 90 % full is only a lower bound.")
    if unseen:
        lines.append(f"Demand around {count(unseen, 'station')} without observations is interpolated.")
    return lines
