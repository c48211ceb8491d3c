"""What the live map says of a station that the user has added."""

from __future__ import annotations

import numpy as np

from evagents.analysis.forecasts import forecast_of, kwh_per_charge
from evagents.base.arrays import Bools, Floats, ratio
from evagents.city.city import City
from evagents.web.explorer.costs import earnings


def new_station_use(city: City, added: Bools, measured: dict[str, Floats]) -> dict[str, Floats]:
    """Further columns for the `added` stations, given the agents' figures for all: their forecast, and their money."""
    forecast = _forecast(city, added, measured)
    return forecast | earnings(city, added, measured | forecast)


def _forecast(city: City, added: Bools, measured: dict[str, Floats]) -> dict[str, Floats]:
    """A calibration's expected use and range, if there is one."""
    if not city.scenario.calibration.fit:
        return {}
    charges, utilisation = measured["charges_per_day"], measured["utilisation"]
    forecast = forecast_of(city, charges, utilisation)
    expected = np.where(added, forecast.expected, charges)
    return {
        "charges_per_day": expected,
        "kwh_per_day": expected * kwh_per_charge(city, charges, measured["kwh_per_day"]),
        "utilisation": np.minimum(utilisation * ratio(expected, charges, 1.0), 1.0),
        "range_low": np.where(added, forecast.low, np.nan),
        "range_high": np.where(added, forecast.high, np.nan),
    }
