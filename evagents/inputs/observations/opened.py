"""The column `opened` of a list of stations."""

from __future__ import annotations

import numpy as np
import pandas as pd

from evagents.base.errors import count
from evagents.files.dates import parse_times
from evagents.inputs.logs.columns import plugs_of
from evagents.inputs.observations.matching import Matcher
from evagents.inputs.observations.periods import first_days
from evagents.inputs.stations.read import open_stations
from evagents.scenario.log_keys import LogColumns


def opening_dates(matcher: Matcher, notes: list[str]) -> dict[int, pd.Timestamp]:
    """By position among the city's stations, the day on which each opened. A month or a year means its first day."""
    register = matcher.city.register
    if register is None or register.file is None or register.file.name.lower().endswith((".pbf", ".osm", ".bz2")):
        return {}
    table = open_stations(register).trial()
    if (column := table.find("opened")) is None:
        return {}
    text = table.text(column).str.replace(r"^(\d{4})(?:\.0)?$", r"\1-1", regex=True)
    (times,) = parse_times(table, [first_days(text)], matcher.city.log.dates)
    if (unread := times["day"].isna() & ~table.blank(column)).any():
        notes.append(
            f'{table.name}: ignored "{column}" in {count(unread.sum(), "row")} where it is no date (first: row '
            f"{unread.idxmax()})."
        )
    stations = matcher.stations_of(table, plugs_of(table, LogColumns()))
    # A station with an undated row had plugs before, so its dated rows are enlargements.
    days = times["day"][stations >= 0].groupby(np.asarray(stations[stations >= 0]))
    return days.min()[days.count() == days.size()].to_dict()
