"""Totals count the energy that cars got, which on AC is less than they wanted wherever a stay was too short."""

from __future__ import annotations

import numpy as np

from evagents.agents.run import station_figures
from evagents.agents.simulate import run_agents
from evagents.analysis.replications import behaviour
from evagents.base.arrays import ratio
from evagents.calibration.measured.habits import with_energy
from evagents.city.city import City

_REQUESTS, _LONGEST_MIN, _ROUNDS, _MOST_WANTED = 20_000, 2e6, 3, 1.5


def with_delivery(city: City, kwh_per_charge: dict[str, float], notes: list[str]) -> City:
    """The city whose drivers want so much more that they get the measured kWh a charge, within a bound."""
    for kind, measured in kwh_per_charge.items():
        if kind == "dc":
            continue
        wanted = measured
        for turn in range(_ROUNDS + 1):
            got = _delivered(city, kind)
            if not got < 0.98 * measured:
                break
            if turn == _ROUNDS or wanted == _MOST_WANTED * measured:
                if got < 0.95 * measured:
                    notes.append(
                        f"A charge was measured at {measured:.3g} kWh, but the scenario's stays and powers give only "
                        f"{got:.3g}, so its kWh are too low. Lengthen the stays."
                    )
                break
            wanted = min(wanted * measured / got, _MOST_WANTED * measured)
            city = with_energy(city, {kind: wanted})
    return city


def _delivered(city: City, kind: str) -> float:
    system, options = city.systems[kind], behaviour(city.scenario)
    minutes = 1440 * np.ceil(min(_REQUESTS / max(system.demand_per_min.sum(), 1e-9), _LONGEST_MIN) / 1440)
    run = run_agents(system, minutes, seed=city.scenario.simulation.seed, trips=False, sample_min=minutes, **options)
    figures = station_figures(run)
    return float(ratio(figures["kwh"].sum(), figures["charges"].sum()))
