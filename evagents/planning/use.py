"""How much each addition of a plan will be used."""

from __future__ import annotations

import numpy as np
import pandas as pd

from evagents.analysis.forecasts import calibrated_openings, forecast_of, kwh_per_charge, range_of_sum
from evagents.city.city import City, kinded_stations, takes_any_plug

USE_COLUMNS = [f"{name}{end}" for name in ("charges_per_day", "kwh_per_day") for end in ("", "_low", "_high")]


def with_use(planned: City, additions: pd.DataFrame, stations: pd.DataFrame) -> pd.DataFrame:
    """The additions as users get them: by the planned city's ids, each with its share of its station's use."""
    table = kinded_stations(planned)
    positions = {
        key: k for column in ("site", "id") for k, key in enumerate(zip(table[column], table["kind"], strict=True))
    }
    position = np.array([positions[key] for key in zip(additions["id"], additions["kind"], strict=True)], dtype=int)
    share = additions["added_plugs"].to_numpy() / table["plugs"].to_numpy()[position]
    simulated = stations.get("simulated_charges_per_day", stations["charges_per_day"])
    forecast = forecast_of(planned, simulated, stations["utilisation"])
    kwh = kwh_per_charge(planned, simulated, stations["kwh_per_day"])
    use = {
        f"{name}{end}": (charges * each)[position] * share
        for name, each in (("charges_per_day", 1.0), ("kwh_per_day", kwh))
        for end, charges in (("", forecast.expected), ("_low", forecast.low), ("_high", forecast.high))
    }
    # The paper's drivers know no kinds of plug, and their tables use `kind` for the action.
    kinds = additions["action" if takes_any_plug(planned) else "kind"]
    return additions.assign(id=table["id"].to_numpy()[position], kind=kinds, **use)


def plan_use(planned: City, additions: pd.DataFrame) -> dict[str, float | None]:
    """The whole plan's expected use, with its own median and 80 % range if a calibration forecasts new stations.

    `additions` is the table of `with_use`. The steps at one station share all of their error.
    """
    openings, figures = calibrated_openings(planned), dict[str, float | None]()
    has_range = openings is not None and additions["charges_per_day_low"].notna().all()
    for name in ("charges_per_day", "kwh_per_day"):
        sites = additions.groupby("id")[name].sum()
        ends = range_of_sum(openings, sites) if openings and has_range else (None, None, None)
        figures[name] = float(sites.sum())
        figures |= {f"{name}_{end}": value for end, value in zip(("median", "low", "high"), ends, strict=True)}
    return figures
