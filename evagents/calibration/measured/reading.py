"""From observations as read to measurements, with the events that the user states."""

from __future__ import annotations

import dataclasses

import numpy as np
import pandas as pd

from evagents.base.arrays import Bools, Floats
from evagents.base.errors import InputError, count
from evagents.calibration.measured.events import Stated, history_of, stated_events, within
from evagents.calibration.measured.measurements import NEVER, Logged, Samples
from evagents.calibration.measured.totalled import Totalled, totalled
from evagents.city.city import City, inputs_of
from evagents.city.stations import as_given
from evagents.inputs.observations import Observations


def measurements_of(city: City, observed: Observations, notes: list[str]) -> Samples | Logged | Totalled:
    """The observations with the events that the user states. A station in `add` that was never measured is a plan."""
    stated = stated_events(city, notes)
    dated = {event.station for event in stated if event.event == "opening"}
    stated += [Stated("opening", j, pd.NaT, day) for j, day in observed.opened.items() if j not in dated]
    stated += [Stated("opening", int(j), pd.NaT, NEVER) for j in _planned(city, np.isnan(observed.utilisation()))]
    if observed.totals is not None:
        return totalled(city, observed, stated, notes)
    if observed.records is not None:
        history = history_of(observed.records, city, stated)
        if dropped := len(observed.records) - len(history.records):
            notes.append(
                f"{observed.source}: left out {count(dropped, 'charge')} from before an opening, after a closure, or "
                "in an outage or a gap."
            )
        return Logged(city, history, observed.records, stated)
    origin = pd.Timestamp("2000-01-03")
    minutes = ((observed.times - origin) / pd.Timedelta(minutes=1)).to_numpy(dtype=float, na_value=np.nan)
    spells, stations = [event.spell(origin) for event in stated], np.arange(len(city.stations))
    if np.isnan(minutes).any() and any(event.end != NEVER for event in stated):
        notes.append(f"{observed.source} has periods without a time, in which the stated events play no part.")
    gap = within([spell for spell in spells if spell.event == "gap"], stations, minutes[:, None])
    down = within([spell for spell in spells if spell.event != "gap"], stations, minutes[:, None])
    down[:, [event.station for event in stated if event.end == NEVER]] = True
    if dropped := (observed.seen * (gap | down)).sum():
        notes.append(f"{observed.source}: left out {count(dropped, 'row')} that fall in the stated events.")
    usable = ~(gap | down)
    observed = dataclasses.replace(observed, busy=observed.busy * usable, seen=observed.seen * usable)
    if not observed.seen.any():
        raise InputError("The events under [calibration] leave no measurement. Check their dates.")
    return Samples(city, observed, ~down, stated)


def _planned(city: City, unmeasured: Bools) -> Floats:
    given = as_given(inputs_of(city).sites, by_kind=bool(city.scenario.groups))
    table = city.stations
    keys = zip(table.get("site", table["id"]), table.get("kind", ["all"] * len(table)), strict=True)
    listed = set(zip(given["site"], given["kind"], strict=True))
    return np.flatnonzero(unmeasured & np.array([key not in listed for key in keys]))
