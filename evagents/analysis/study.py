"""One city studied in every way: agents, ODE, equilibrium and optimum, side by side."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from evagents.agents.tally import Run, means, totals
from evagents.analysis.areas import area_sums, neighbourhood_sums, pooled, split_areas, street_names, worst_tenth
from evagents.analysis.replications import estimate, figures, occupancy_error, paired, replicate, run_options
from evagents.base import limits
from evagents.base.arrays import Floats, ratio
from evagents.base.progress import task
from evagents.city.city import City, roads_of
from evagents.system.derive import vary
from evagents.system.usage import hour_label
from evagents.theory.assignment import Assignment, headline
from evagents.theory.equilibrium import Equilibrium, equilibrium
from evagents.theory.fluid import FluidPath, fluid
from evagents.theory.optimum import Optimum, nearest_station, price_of_anarchy, social_optimum

RECORDED_REQUESTS = 3_000_000
"""Trip records are kept for as many replications as fit in this, and for the first one if at all possible."""
_FOLDED = ("agents_occupancy", "ode_occupancy", "agents_queueing", "load_kw")
_PER_CAR = ("wait_min", "unserved_share", "queued_share", "travel_min")


def study(city: City, driver: Any = None) -> Study:
    """Run the agents, and solve the theory."""
    system, simulation = city.system, city.scenario.simulation
    options = {**run_options(city.scenario), "driver": driver}
    requests = system.demand_per_min.sum() * (options["duration_min"] + options["warmup_min"])
    advice = "Lower [simulation] hours, replications or the demand."
    limits.enforce("Requests over all replications", requests * simulation.replications, limits.REQUESTS, advice)
    recorded = max(int(RECORDED_REQUESTS / max(requests, 1)), int(requests <= limits.RECORDED_REQUESTS))
    runs = replicate(system, [simulation.seed], simulation.replications, recorded=recorded, **options)
    with task("Equilibrium and optimum"):
        selfish, best = equilibrium(system), social_optimum(system)
        peak = None
        if system.profile is not None:
            peak = equilibrium(vary(system, demand_per_min=system.demand_per_min * system.profile.max()))
        tolled_system, untolled_system = vary(system, toll_min=best.toll_min), vary(system, toll_min=None)
    tolled, untolled = (
        replicate(other, [simulation.seed], simulation.replications, label=label, **options) if needed else runs
        for other, label, needed in (
            (tolled_system, "Agents under optimal tolls", True),
            (untolled_system, "Agents without tolls", system.toll_min is not None),
        )
    )
    path = fluid(system, runs[0].times_min, tolerance=1e-4)
    return Study(
        city, runs, min(recorded, len(runs)), tolled, untolled, selfish, peak, best, nearest_station(system), path
    )


@dataclass(frozen=True)
class Study:
    """The raw outcomes for a city, and the tables made from them."""

    city: City
    runs: list[Run]
    recorded: int
    tolled: list[Run]
    untolled: list[Run]
    selfish: Equilibrium
    peak: Equilibrium | None
    best: Optimum
    nearest: Assignment
    path: FluidPath

    @cached_property
    def _measured(self) -> Any:
        times = self.path.times_min
        return times >= min(totals(self.runs[0]).begin, times[-1])

    @cached_property
    def _occupancy(self) -> Floats:
        return np.array([run.occupancy for run in self.runs], dtype=float)

    @cached_property
    def _load(self) -> Floats:
        """Replications × times × stations; the last time begins no interval."""
        loads = np.array([run.load_kw for run in self.runs])
        return np.concatenate([loads, np.full((len(loads), 1, loads.shape[2]), np.nan)], axis=1)

    @cached_property
    def stations(self) -> pd.DataFrame:
        """A row per station."""
        system, selfish = self.city.system, self.selfish
        table = {name: np.array([run.stations[name] for run in self.runs]) for name in self.runs[0].stations}
        days = (self.city.scenario.simulation.hours or 0) / 24
        columns: dict[str, Any] = {"requests_per_day": table["requests"].mean(axis=0) / days}
        for name in ("occupancy", "utilisation", *_PER_CAR):
            columns |= estimate(table[name], table["requests"] if name in _PER_CAR else None).columns(name)
        charged = table["requests"] * (1 - np.nan_to_num(table["unserved_share"]))
        columns |= {
            "kwh_per_day": table["kwh"].mean(axis=0) / days,
            "kwh_unmet_per_day": table["kwh_unmet"].mean(axis=0) / days,
            "full_min": estimate(table["full_min"], charged).mean,
            "peak_kw": table["peak_kw"].mean(axis=0),
            "ode_occupancy": self.path.occupancy[self._measured].mean(axis=0),
            "equilibrium_occupancy": selfish.occupancy,
            "equilibrium_wait_min": selfish.wait_min,
            "occupancy_gap": columns["occupancy"] - selfish.occupancy,
            "wait_gap_min": columns["wait_min"] - selfish.wait_min,
            "optimum_occupancy": self.best.occupancy,
            "nearest_occupancy": self.nearest.occupancy,
            "toll_min": 0.0 if system.toll_min is None else system.toll_min,
            "optimal_toll_min": self.best.toll_min,
        }
        if self.peak is not None:
            columns |= {
                "peak_equilibrium_occupancy": self.peak.occupancy,
                "peak_equilibrium_wait_min": self.peak.wait_min,
            }
        given = self.city.stations[["id", "name", "lon", "lat", "plugs", "power_kw", "node", "snap_m"]]
        return pd.concat([given.assign(invented=self.city.scenario.stations.invented), pd.DataFrame(columns)], axis=1)

    @cached_property
    def _areas(self) -> Any:
        return split_areas(roads_of(self.city).xy, self.city.system.demand_per_min)

    @cached_property
    def corners(self) -> pd.DataFrame:
        """A row per corner."""
        roads, demand = roads_of(self.city), self.city.system.demand_per_min
        near = means(pooled(neighbourhood_sums(roads, demand, self.runs, requests=150)))
        ids = np.append(self.city.stations["id"].to_numpy(), "")
        return roads.corners[["node", "lon", "lat"]].assign(
            area=self._areas,
            demand_per_hour=demand * 60,
            time_to_plug_min=near["travel_min"] + near["wait_min"],
            lost_share=near["lost_share"],
            equilibrium_time_to_plug_min=self.selfish.time_to_plug_min,
            equilibrium_lost_per_hour=self.selfish.lost_per_min * 60,
            nearest_min=self.nearest.travel_min,
            station=ids[self.selfish.station],
            nearest_station=ids[self.nearest.station],
            optimal_station=ids[self.best.station],
        )

    @cached_property
    def areas(self) -> pd.DataFrame:
        """A row per area of equal demand, worst first."""
        roads, demand, label = roads_of(self.city), self.city.system.demand_per_min, self._areas
        sums, weight = (
            means(area_sums(pooled([totals(run).corners for run in self.runs]), label)),
            np.bincount(label, demand),
        )
        names = street_names(roads, label, demand)
        table = pd.DataFrame({
            "area": np.arange(len(weight)),
            "street": [names.get(area, "") for area in range(len(weight))],
            **{axis: ratio(np.bincount(label, demand * roads.corners[axis]), weight) for axis in ("lon", "lat")},
            "demand_per_hour": weight * 60,
            "time_to_plug_min": sums["travel_min"] + sums["wait_min"],
            "lost_share": sums["lost_share"],
        })  # fmt: skip
        return table.sort_values("time_to_plug_min", ascending=False, ignore_index=True)

    @cached_property
    def timeseries(self) -> pd.DataFrame:
        """A row per time and station."""
        columns = {
            "time_min": self.path.times_min[:, None],
            "station": self.city.stations["id"].to_numpy(),
            **estimate(self._occupancy).columns("agents_occupancy"),
            "ode_occupancy": self.path.occupancy,
            "equilibrium_occupancy": self.selfish.occupancy,
            "first_run_occupancy": self.runs[0].occupancy,
            "load_kw": self._load.mean(axis=0),
        }
        shape = self.path.occupancy.shape
        return pd.DataFrame({name: np.broadcast_to(values, shape).ravel() for name, values in columns.items()})

    @cached_property
    def city_timeseries(self) -> pd.DataFrame:
        """A row per time, for all stations together."""
        plugs = self.city.system.plugs
        return pd.DataFrame({
            "time_min": self.path.times_min,
            **estimate(self._occupancy.sum(axis=2)).columns("agents_occupancy"),
            "ode_occupancy": self.path.occupancy.sum(axis=1),
            "equilibrium_occupancy": self.selfish.occupancy.sum(),
            **estimate([(run.occupancy - run.charging).sum(axis=1) for run in self.runs]).columns("agents_queueing"),
            "ode_queueing": np.maximum(self.path.occupancy - plugs, 0).sum(axis=1),
            **estimate(self._load.sum(axis=2)).columns("load_kw"),
        })  # fmt: skip

    @cached_property
    def hourly(self) -> pd.DataFrame | None:
        """With a profile: the periodic regime, a row per hour of the day or week."""
        profile = self.city.system.profile
        if profile is None:
            return None
        hours = [means(totals(run).hours) for run in self.runs]
        went = [hour["requests"] * (1 - np.nan_to_num(hour["lost_share"])) for hour in hours]
        series = self.city_timeseries[self._measured].iloc[:-1]
        folded = (
            series.groupby((series["time_min"] // 60 % len(profile)).astype(int)).mean().reindex(range(len(profile)))
        )
        return pd.DataFrame({
            "hour": np.arange(len(profile)),
            "label": [hour_label(hour, len(profile)) for hour in range(len(profile))],
            "demand_per_hour": profile * self.city.system.demand_per_min.sum() * 60,
            **estimate([hour["wait_min"] for hour in hours], went).columns("wait_min"),
            "travel_min": estimate([hour["travel_min"] for hour in hours], went).mean,
            **{name: folded[name].to_numpy() for name in _FOLDED},
        })  # fmt: skip

    @cached_property
    def trips(self) -> pd.DataFrame | None:
        """A row per request of the recorded replications, with the node and the station's id."""
        if not self.recorded:
            return None
        trips = pd.concat(
            [run.trips.assign(replication=k) for k, run in enumerate(self.runs[: self.recorded])], ignore_index=True
        )
        ids = pd.Categorical.from_codes(trips["station"], self.city.stations["id"].rename(None))
        return trips.assign(node=roads_of(self.city).corners["node"].to_numpy()[trips["corner"]], station_id=ids)

    @cached_property
    def headlines(self) -> dict[str, Any]:
        """The city-wide figures, by their keys in summary.json."""
        system, selfish = self.city.system, self.selfish
        days = (self.city.scenario.simulation.hours or 0) / 24
        rows = [
            {**run.summary, **{f"{n}_per_day": run.summary[n] / days for n in ("kwh", "kwh_unmet")}}
            for run in self.runs
        ]
        agents = figures(rows) | {
            "worst_tenth_min": worst_tenth(
                self.areas["time_to_plug_min"].to_numpy(), self.areas["demand_per_hour"].to_numpy()
            ),
            "replications": len(self.runs),
            "engine": self.runs[0].engine,
        }
        anarchy = price_of_anarchy(selfish, self.best)
        summary = {
            "agents": agents,
            "equilibrium": self._equilibrium(selfish, "constant" if system.profile is None else "mean", 1.0),
            "optimum": headline(self.best) | {"duality_gap": self.best.duality_gap},
            "nearest": headline(self.nearest),
            "price_of_anarchy": anarchy.pop("total"),
            "price_of_anarchy_parts": anarchy,
            "optimal_tolls": {
                "highest_toll_min": float(self.best.toll_min.max()),
                "equilibrium": headline(self.best._smoothed[1]),
                "agents": figures([run.summary for run in self.tolled]),
                "agents_change": paired(self.untolled, self.tolled),
            },
            "agreement": self._agreement(agents),
        }
        if self.hourly is not None and self.peak is not None and system.profile is not None:
            worst = self.hourly.loc[self.hourly["wait_min"].fillna(-1).idxmax()]
            summary["peak"] = {
                "demand_hour": self.hourly["label"][system.profile.argmax()],
                "wait_hour": worst["label"],
                "wait_min": worst["wait_min"],
                "equilibrium": self._equilibrium(self.peak, "peak hour", system.profile.max()),
            }
        return summary

    def _equilibrium(self, state: Equilibrium, level: str, factor: float) -> dict[str, Any]:
        return headline(state) | {
            "demand_level": level,
            "demand_per_hour": float(self.city.system.demand_per_min.sum() * 60 * factor),
            "potential": state.potential,
            "duality_gap": state.duality_gap,
            "neglected_share": state.neglected_share,
            "stations_queueing": int((state.wait_min > 0.01).sum()),
        }

    def _agreement(self, agents: dict[str, Any]) -> dict[str, Any]:
        system, occupancy = self.city.system, self.stations["occupancy"].to_numpy()
        error = occupancy_error(occupancy, self.selfish.occupancy)
        gap = agents["wait_min"] - headline(self.selfish)["wait_min"]
        return {
            "occupancy_error": error,
            "ode_occupancy_error": occupancy_error(occupancy, self.stations["ode_occupancy"].to_numpy()),
            "wait_gap_min": gap,
            "median_plugs": float(np.median(system.plugs)),
            "fluid_trusted": bool(error <= 0.05 and abs(gap) <= max(0.5, 0.2 * agents["wait_min"])),
            "exact_wait_formula": system.stay.kind == "exponential",
        }

    @property
    def warnings(self) -> list[str]:
        """What limits these results, besides the inputs."""
        system, simulation, notes = self.city.system, self.city.scenario.simulation, []
        if len(self.runs) < 2:
            notes.append("One replication gives no intervals. Raise [simulation] replications.")
        if 60 * (simulation.warmup_hours or 0) < 3 * system.sojourn_min:
            notes.append(
                "The warm-up is under three mean stays, so the agents' figures include the filling of an empty city."
            )
        if system.profile is not None and (simulation.hours or 0) % len(system.profile):
            notes.append(
                f"The measured hours are not whole periods of the {len(system.profile)}-hour profile, so some "
                "hours weigh more."
            )
        if self.recorded < len(self.runs):
            notes.append(
                f"Trip records were kept for {self.recorded} of {len(self.runs)} replications, for their size."
            )
        return notes
