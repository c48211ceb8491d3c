"""The terms of a city's stations, from [operation], [tariffs] and the stations' own columns."""

from __future__ import annotations

import dataclasses
import zlib

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from evagents.base.arrays import Floats
from evagents.base.errors import count
from evagents.city.tariffs import TYPICAL_CHARGE, Tariff, currents, tariff_names, tariff_of, value_of_time
from evagents.inputs.stations.terms import TERMS
from evagents.scenario.operation_keys import KindOperation, OperationKeys, clock_span
from evagents.scenario.schema import Scenario
from evagents.system.operation import Operation, unrestricted

MEASURED_UPTIME = 0.972
"""That of ChargePlace Scotland's monthly reports."""


def terms_in_force(scenario: Scenario, stations: pd.DataFrame) -> list[str]:
    """The stations' own columns that count. Without a key for them, a scenario keeps its trips."""
    stated = {key for new in scenario.stations.add for key in new.model_dump(exclude_none=True)}
    stated |= set(scenario.stations.columns.model_dump(exclude_none=True))
    counts = {key: key in stated or scenario.operation != OperationKeys() for key in TERMS}
    counts["tariff"] = bool(scenario.tariffs)
    return [key for key in TERMS if key in stations and counts[key]]


def _idle_columns(scenario: Scenario, stations: pd.DataFrame) -> list[str]:
    return [key for key in TERMS if key in stations and key not in terms_in_force(scenario, stations)]


def notes_on_terms(scenario: Scenario, stations: pd.DataFrame) -> list[str]:
    """The stations' own terms that play no part."""
    notes = []
    for key in _idle_columns(scenario, stations):
        advice = "add [tariffs.NAME]" if key == "tariff" else "set edition = 2, or any key under [operation.ac]"
        if stated := stations[key].count():
            notes.append(f"The {key} of {count(stated, 'station')} plays no part; to use it, {advice}.")
    return notes


def operation_of(scenario: Scenario, stations: pd.DataFrame) -> Operation | None:
    """For stations with `site`, `kind` and `power_kw`; None if the scenario sets no terms at all."""
    stations = stations.drop(columns=_idle_columns(scenario, stations))
    kinds = currents(stations)
    sections = [getattr(scenario.operation, kind) for kind in kinds]

    def column(name: str, usual: ArrayLike) -> Floats:
        own = stations[name].to_numpy(dtype=float) if name in stations else np.nan
        return np.where(np.isnan(own), np.asarray(usual, dtype=float), own)

    hours = stations.get("max_stay_hours", pd.Series(None, stations.index, dtype=object))
    spans = [
        (isinstance(own, str) and clock_span(own)) or keys.max_stay_hours
        for own, keys in zip(hours, sections, strict=True)
    ]
    start, stop = np.array(spans, dtype=float).reshape(-1, 2).T
    limit = column("max_stay_min", [keys.max_stay_min or np.inf for keys in sections])
    pairs = zip(stations["site"], stations["kind"], sections, strict=True)
    cap = scenario.operation.ac.kw_by_hour
    operation = unrestricted(len(stations)).changed(
        max_stay_min=np.where(limit > 0, limit, np.inf),
        clock_from_min=60 * start,
        clock_for_min=60 * np.where(stop > start, stop - start, stop - start + 24),
        obey_share=column("obey_share", [keys.obey_share for keys in sections]),
        uptime=column("uptime", [_uptime(scenario, *pair) for pair in pairs]),
        repair_min=60 * column("repair_hours", [keys.repair_hours for keys in sections]),
        capped=(kinds == "ac") & (cap is not None),
        key=np.array([zlib.crc32(str(site).encode()) for site in stations["site"]], dtype=np.uint64),
    )
    if cap is not None:
        operation = dataclasses.replace(operation, kw_by_hour=np.resize(np.asarray(cap, dtype=float), 24))
    operation = _priced(operation, scenario, stations)
    return operation if operation.changes_trips or cap is not None or len(operation.per_kwh) else None


def _uptime(scenario: Scenario, site: str, kind: str, keys: KindOperation) -> float:
    if isinstance(keys.uptime, float):
        return keys.uptime
    return scenario.calibration.uptime_of(site, kind) or MEASURED_UPTIME


def _priced(operation: Operation, scenario: Scenario, stations: pd.DataFrame) -> Operation:
    """With the tariffs. Every system of a scenario gets the same table of them."""
    every = list(dict.fromkeys([*TYPICAL_CHARGE, *scenario.tariffs]))
    names, kinds, free = tariff_names(scenario, stations), currents(stations), Tariff(np.zeros(24))
    table = {name: tariff_of(scenario, "ac", name) for name in dict.fromkeys([*every, *names])}
    if not any(table.values()):
        return operation
    own = [table[name] or free for name in names]
    # Drivers who take any plug weigh all tariffs for the same charge, against that of AC.
    charges = np.where(stations["kind"] == "all", "ac", kinds)
    dearer = [
        tariff.typical(kind) - (table[kind] or free).typical(kind) for tariff, kind in zip(own, charges, strict=True)
    ]
    operation = operation.changed(
        tariff=np.array([every.index(name) for name in names]),
        dearer_min=60 * np.array(dearer) / value_of_time(scenario),
        **{
            name: np.array([getattr(tariff, name) for tariff in own]) for name in ("per_charge", "per_hour", "overstay")
        },
    )
    return dataclasses.replace(operation, per_kwh=np.array([(table[name] or free).per_kwh for name in every]))


def premium_min(scenario: Scenario, kind: str, operation: Operation | None) -> Floats | float:
    """What a typical charge at each station costs beyond the scenario's cheapest kWh, in minutes."""
    kind = "ac" if kind == "all" else kind
    known = {name: tariff_of(scenario, kind, name) for name in (*TYPICAL_CHARGE, *scenario.tariffs)}
    if operation is None or not any(known.values()):
        return 0.0
    per_kwh = {
        name: tariff.typical(own) / TYPICAL_CHARGE[own][0] if tariff else 0.0
        for name, tariff in known.items()
        for own in [name if name in TYPICAL_CHARGE else kind]
    }
    premium = (per_kwh[kind] - min(per_kwh.values())) * TYPICAL_CHARGE[kind][0]
    return 60 * premium / value_of_time(scenario) + operation.terms["dearer_min"]
