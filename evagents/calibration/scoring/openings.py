"""Backtests on totals: each opening, forecast from the periods before it and scored on the two after its own."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from evagents.analysis.forecasts import city_roles
from evagents.analysis.ranges import LEVEL
from evagents.base.arrays import Bools, Floats, ratio
from evagents.base.errors import count
from evagents.calibration.fit.demand_field import coordinates
from evagents.calibration.fit.fitting import fit_city, forecasting
from evagents.calibration.measured.history import MONTH_DAYS
from evagents.calibration.measured.totalled import Totalled, time_of
from evagents.calibration.scoring.baselines import by_nearest, geometric_kernel, in_proportion
from evagents.calibration.scoring.scores import forecast_then
from evagents.city.edits import edited

PERIODS, FEWEST_OLD = 2, 3
_SLACK_PER_DAY = 0.1
"""Added to both sides of a ratio of charges a day, so that a dead station has a finite error."""


class Cohort(NamedTuple):
    """The stations of one current that opened in one period, and those that were in use before and after."""

    period: int
    current: str
    new: Bools
    old: Bools


def cohorts_of(totals: Totalled) -> list[Cohort]:
    """The openings that can be scored, in order of time."""
    currents, cohorts = city_roles(totals.city).current, []
    # A station that opened between two periods counts under the later.
    period_of = np.searchsorted(totals.starts + totals.days, totals.opened, side="right")
    for period in np.unique(period_of[(period_of > 0) & (period_of < len(totals.days) - 1)]):
        is_seen = totals.up_days[_after(period)].any(axis=0)
        was_used = (totals.charges * totals.up_days)[_before(period)].any(axis=0)
        for current in np.unique(currents):
            new, old = (is_seen & (currents == current) & among for among in (period_of == period, was_used))
            if new.any() and old.sum() >= FEWEST_OLD and totals.charges[_after(period)][:, old].any():
                cohorts.append(Cohort(int(period), str(current), new, old))
    return cohorts


def _before(period: int) -> slice:
    return slice(max(period - PERIODS, 0), period)


def _after(period: int) -> slice:
    return slice(period + 1, period + 1 + PERIODS)


def _means(totals: Totalled, periods: slice) -> tuple[Floats, Floats]:
    """Each station's charges a day, outages included, and its plugs; NaN without a row in these periods."""
    days = totals.days[periods, None] * (totals.up_days[periods] > 0)
    charges, plug_days = (totals.charges[periods] * (days > 0)).sum(axis=0), (totals.plugs[periods] * days).sum(axis=0)
    return ratio(charges, days.sum(axis=0)), ratio(plug_days, days.sum(axis=0))


def log_errors(forecast: Floats, observed: Floats) -> Floats:
    """The absolute log of the ratio of charges a day."""
    return np.abs(np.log((forecast + _SLACK_PER_DAY) / (observed + _SLACK_PER_DAY)))


def scored(totals: Totalled, cohorts: list[Cohort]) -> Iterator[tuple[dict[str, object], pd.DataFrame]]:
    """For each opening of these cohorts of one period: its row of scores, and the shares of its current's stations."""
    period, stations = cohorts[0].period, totals.city.stations
    later = totals.part(_after(period))
    (before, old_plugs), (observed, plugs) = _means(totals, _before(period)), _means(totals, _after(period))
    plugs = np.maximum(np.where(np.isnan(plugs), totals.city.system.plugs, plugs).round(), 1).astype(int)
    resize = dict(zip(stations["id"], plugs.tolist(), strict=True))
    city = totals.city if (plugs == totals.city.system.plugs).all() else edited(totals.city, resize=resize)
    past = dataclasses.replace(totals.part(slice(period)), city=city).with_energy()
    fit = forecasting(fit_city(past), past)
    working = totals.opened < totals.starts[period] + totals.days[period]
    middle = np.mean(later.starts + later.days / 2) - totals.days[period] / 2
    forecast = forecast_then(fit.city, working, np.where(past.working, np.nan, (middle - totals.opened) / MONTH_DAYS))

    xy, stated = coordinates(city)[1], {event.station for event in totals.stated if event.event == "opening"}
    for _, current, new, old in cohorts:
        both, known = new | old, np.where(old, before * plugs / old_plugs, np.nan)
        # Tariffs and seasons move the level, which no forecast of one station could know.
        level = observed[old].sum()
        expected, median, low, high = np.array(forecast[:4]) * ratio(level, forecast.expected[old].sum(), 0.0)
        kernel = geometric_kernel(known / plugs, xy) * plugs * level / known[old].sum()
        amounts = {
            "observed": observed,
            "model": expected,
            "proportional": in_proportion(known, both, plugs),
            "nearest": by_nearest(known, both, plugs, xy),
        }
        shares = {name: np.where(both, ratio(own, own[both].sum(), 0.0), 0.0) for name, own in amounts.items()}
        errors = {name: np.abs(shares[name] - shares["observed"]).sum() / 2 for name in list(shares)[1:]}
        for j in np.flatnonzero(new):
            own = np.where(np.arange(len(new)) == j, ratio(1.0, expected[both].sum()), np.nan)
            table = pd.DataFrame(stations[["id", "name", "plugs"]]).assign(
                before=np.nan_to_num(known) / np.nansum(known), **shares, model_low=low * own, model_high=high * own
            )
            row = {
                "event": "opening",
                "station": stations["id"].iloc[j],
                "name": stations["name"].iloc[j],
                "kind": current,
                "source": "stated" if j in stated else "detected",
                "time": time_of(totals.opened[j]),
                "scored_from": time_of(later.starts[0]),
                "scored_to": time_of(later.end),
                "charges": int(later.charges[:, both].sum()),
                "measure": "charges",
                **errors,
                "observed_per_day": observed[j],
                "charges_per_day": expected[j],
                "forecast_median": median[j],
                "forecast_low": low[j],
                "forecast_high": high[j],
                "kernel_per_day": kernel[j],
            }
            yield row, table[both]


def verdict(scores: pd.DataFrame) -> list[str]:
    """The error of the median beside the kernel's, the totals, and how often the ranges held."""
    observed = scores["observed_per_day"].to_numpy()
    model, kernel = (
        log_errors(scores[name].to_numpy(), observed).mean() for name in ("forecast_median", "kernel_per_day")
    )
    inside = scores["observed_per_day"].between(scores["forecast_low"], scores["forecast_high"]).sum()
    return [
        f"On {count(len(scores), 'opening')} the median forecast has a mean log error of {model:.3f}, and the "
        f"neighbours' use per plug {kernel:.3f}." + " That plain rule beats the model." * bool(kernel < model),
        f"The expected uses add up to {scores['charges_per_day'].sum():,.1f} charges a day, and the real ones to "
        f"{observed.sum():,.1f}. Each forecast is scaled so that the old stations' total is right.",
        f"The {LEVEL:.0%} ranges covered {inside} of {count(len(scores), 'new station')}.",
    ]
