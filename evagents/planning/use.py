"""How much each addition of a plan will be used."""

from __future__ import annotations

import numpy as np
import pandas as pd

from evagents.analysis.ranges import use_range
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
    factors = use_range(planned, position, stations["charges_per_day"], stations["utilisation"])
    low, high = factors or np.full((2, len(position)), np.nan)
    use = {
        f"{name}{end}": stations[name].to_numpy()[position] * share * factor
        for name in ("charges_per_day", "kwh_per_day")
        for end, factor in (("", 1.0), ("_low", low), ("_high", high))
    }
    # The paper's drivers know no kinds of plug, and their tables use `kind` for the action.
    kinds = additions["action" if takes_any_plug(planned) else "kind"]
    return additions.assign(id=table["id"].to_numpy()[position], kind=kinds, **use)
