"""What draws drivers to each station, beyond its size and power."""

from __future__ import annotations

import numpy as np
import pandas as pd

from evagents.city.inputs import Inputs
from evagents.scenario import schema


def with_attraction(stations: pd.DataFrame, scenario: schema.Scenario, inputs: Inputs) -> pd.DataFrame:
    """Each station's fitted attraction, else its own, else what a calibration expects of one like it."""
    if not (inputs.fitted_attraction or any(fit.attraction_min for fit in scenario.calibration.fit.values())):
        return stations
    keys = zip(stations["site"], stations["kind"], strict=True)
    attraction = pd.Series([inputs.fitted_attraction.get(key, np.nan) for key in keys], index=stations.index)
    attraction = attraction.fillna(stations.get("attraction_min", np.nan))
    for kind, own in stations[attraction.isna()].groupby("kind"):
        attraction[own.index] = scenario.calibration.expected_attraction_min(kind, own["plug_kw"], own[["lon", "lat"]])
    return stations.assign(attraction_min=attraction)
