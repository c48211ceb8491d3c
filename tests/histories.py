"""Invented charging logs, written by agents whose rule of choice is known."""

from itertools import pairwise

import numpy as np
import pandas as pd
from towns import station_table, write_town

import evagents as ev
from evagents.calibration.measured.reading import measurements_of
from evagents.city.city import roads_of
from evagents.city.edits import demand_by_group, edited, refitted
from evagents.inputs.observations import Known, read_observations

ORIGIN = pd.Timestamp("2025-01-06")
OPENINGS = {"10": 28, "11": 56, "12": 84}
"""The day on which each of the last three stations opens."""


def day(number):
    return ORIGIN + pd.Timedelta(days=number)


def invented_town(folder, seed, more="[drivers]\nsojourn_min = 30"):
    """Twelve stations of 1 to 8 plugs, at random corners of a town 5 km across, with flat demand."""
    rng = np.random.default_rng(seed)
    corners = rng.choice(144, 12, replace=False)
    plugs = rng.choice([1, 2, 2, 4, 6, 8], 12)
    stations = [(f"S{k + 1}", corner % 12, corner // 12, plugs[k]) for k, corner in enumerate(corners)]
    town = write_town(folder, stations, side=12, demand="load = 0.2", more=more)
    station_table(stations).assign(power_kw=50.0).to_csv(folder / "town.csv", index=False)
    return town


def true_city(town, seed, epsilon_min, size_pull, own=0.3):
    """The town with this rule of choice, a hill of demand, and stations whose own log pulls have deviation `own`."""
    city, rng = ev.load(town), np.random.default_rng([seed, 1])
    lon, lat = (city.corners[axis].to_numpy() for axis in ("lon", "lat"))
    hill = 0.5 + np.exp(-(((lon - rng.choice(lon)) / 0.025) ** 2) - ((lat - rng.choice(lat)) / 0.016) ** 2)
    demand = {name: rate * hill / hill.mean() for name, rate in demand_by_group(city).items()}
    attraction = epsilon_min * own * rng.standard_normal(len(city.stations))
    return refitted(city, demand, attraction, {"drivers.epsilon_min": epsilon_min, "drivers.size_pull": size_pull})


def invented_log(city, days, down=(), seed=1):
    """The agents' charges over so many days. `down` lists (id, first day, last day) in which a station is closed."""
    edges, parts = sorted({0, days, *(edge for _, *span in down for edge in span)}), []
    for first, last in pairwise(edges):
        now = edited(city, closed=[name for name, start, end in down if start <= first < end])
        run = ev.simulate(now.system, (last - first) * 1440, engine="compiled", seed=(seed, int(first * 24)))
        trips = run.trips.dropna(subset="plug_min")
        trips = trips[trips["plug_min"] < (last - first) * 1440]
        start, end = (day(first) + pd.to_timedelta(trips[column], unit="min") for column in ("plug_min", "leave_min"))
        told = ["kwh", "group"] if now.system.groups else ["kwh"]
        ids = now.stations["id"].to_numpy()[trips["station"].to_numpy(dtype=int)]
        parts.append(
            pd.DataFrame({"station": ids, "start": start.dt.floor("s"), "end": end.dt.ceil("s"), **trips[told]})
        )
    return pd.concat(parts, ignore_index=True).sort_values("start", ignore_index=True)


def log_with_openings(city, seed=1):
    return invented_log(city, 112, [(name, 0, opened) for name, opened in OPENINGS.items()], seed)


def measured(city, path):
    known = Known(city.stations, roads_of(city).plane, city.scenario.log, city.scenario.stations)
    return measurements_of(city, read_observations(path, known), [])


HUB = "Lochee Charging Hub"


def dundee(data, folder, *, groups, hub=True):
    """Dundee's scenario on invented roads: all its stations with groups, or else only the rapid ones."""
    stations, outages = pd.read_csv(data / "stations.csv"), pd.read_csv(data / "outages.csv")
    stations = stations[(groups | (stations["kind"] == "dc")) & (hub | (stations["name"] != HUB))]
    stations.to_csv(folder / "stations.csv", index=False)
    outages.to_csv(folder / "outages.csv", index=False)
    lines = [
        'name = "Dundee"',
        'credit = "Charges: Dundee City Council (OGL v3). The roads are an invented lattice."',
        f'[roads]\nfile = "{(data / "invented_lattice.graphml.gz").as_posix()}"',
        '[stations]\nfile = "stations.csv"',
        "[demand]\nload = 0.3",
        '[calibration]\nfile = "outages.csv"',
        *(f"[groups.{name}]" for name in ("resident", "worker", "visitor", "fast") if groups),
    ]
    (folder / "dundee.toml").write_text("\n".join(lines), encoding="utf-8")
    return folder / "dundee.toml"


def lochee_forecast(data, folder, since, until, *, groups):
    """The rapid stations' shares from 16 April to 13 May 2018: as observed, and by a calibration on these dates."""
    log, stations = pd.read_csv(data / "charges.csv.gz"), pd.read_csv(data / "stations.csv")
    log[log["start"].between(since, until)].to_csv(folder / "before.csv", index=False)
    ev.calibrate(dundee(data, folder, groups=groups, hub=False), folder / "before.csv", out=folder / "fit.toml")
    rapid = stations[stations["kind"] == "dc"]
    hub = rapid.loc[rapid["name"] == HUB, ["id", "name", "lon", "lat", "plugs", "kind", "power_kw"]]
    changes = {"stations.add": hub.to_dict("records"), "simulation.hours": 24 * 28, "simulation.replications": 5}
    forecast = ev.run(ev.load(folder / "fit.toml", changes=changes)).stations.set_index("id")["charges_per_day"]
    observed = log.loc[log["start"].between("2018-04-16", "2018-05-14"), "station"].value_counts()
    shares = pd.DataFrame({"observed": observed, "forecast": forecast}).loc[rapid["id"]]
    return shares / shares.sum()


def monthly_totals(city, months, opened=None, seed=1):
    """The agents' charges and kWh in months from January 2025. `opened` gives some stations' first months, from 0."""
    parts = []
    for k, month in enumerate(pd.period_range("2025-01", periods=months, freq="M")):
        now = edited(city, closed=[name for name, first in (opened or {}).items() if k < first])
        window = {"duration_min": month.days_in_month * 1440, "warmup_min": 4 * 1440}
        use = ev.simulate(now.system, **window, engine="compiled", trips=False, seed=(seed, k)).stations
        figures = {name: use[name].to_numpy() for name in ("charges", "kwh")}
        parts.append(pd.DataFrame({"station": now.stations["id"], "month": str(month), **figures}))
    return pd.concat(parts, ignore_index=True)
