"""The forecasts of Scotland's real openings, scored by leaving one council out at a time.

Each council is calibrated on the reports before a month, the month's openings go into `add` with their ages, and the
figures are read from the run's table of stations. Only the beliefs about openings are replaced, by those learnt from
the other twelve councils. The fits do not depend on them, and are kept in the folder that EVAGENTS_FITS names, if any.
"""

from __future__ import annotations

import os
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np
import pandas as pd
from scipy import optimize

import evagents as ev
from evagents.analysis.forecasts import city_roles, range_of_sum
from evagents.calibration.fit.new_use import rules_of
from evagents.calibration.scoring.baselines import geometric_kernel
from evagents.calibration.scoring.openings import log_errors
from evagents.city.city import plug_kw
from evagents.city.edits import edited
from evagents.scenario.calibration_keys import power_class
from evagents.scenario.forecast_keys import CURRENTS, ESTABLISHED_MONTHS, Openings

GROUPS = {name: {} for name in ("resident", "worker", "visitor", "fast")}
SETTINGS = {"no groups": {}, "groups": {"groups": GROUPS}, "edition 2": {"edition": 2, "groups": GROUPS}}
NEUTRAL = Openings(
    first=0.0, growth_per_month=0.0, simulated_weight=0.0, low=0.5, high=2.0, mean=1.0, shared_spread=0.3
)
YOUNG_MONTHS = 4.0
"""About the age at which a council's own openings were measured."""
RUN = {"simulation.hours": 24 * 14, "simulation.replications": 2}


class Case(NamedTuple):
    """A council in a month with openings. `stations` has the `real` later use, and says which are `new` or `old`."""

    council: Path
    month: str
    stations: pd.DataFrame
    earlier: pd.DataFrame


def months(text: pd.Series | str) -> pd.Series | int:
    """Months such as "2023-05" as numbers."""
    return int(text[:4]) * 12 + int(text[5:]) if isinstance(text, str) else text.map(months, na_action="ignore")


def read(council: Path) -> tuple[pd.DataFrame, pd.DataFrame]:
    totals = pd.read_csv(council / "totals.csv")
    totals["days"] = pd.to_datetime(totals["month"]).dt.days_in_month
    return pd.read_csv(council / "stations.csv").set_index("id"), totals


def cases(data: Path) -> Iterator[Case]:
    for council in sorted(path.parent for path in data.glob("*/totals.csv")):
        stations, totals = read(council)
        reports = sorted(totals["month"].unique())
        for month in sorted(stations["opened"].dropna().unique()):
            k, earlier = reports.index(month), totals[totals["month"] < month]
            before, after = (
                totals[totals["month"].isin(span)].groupby("station")
                for span in (reports[k - 2 : k], reports[k + 1 : k + 3])
            )
            table = stations.assign(
                before=before["charges"].sum() / before["days"].sum() / before["plugs"].mean(),
                real=after["charges"].sum() / after["days"].sum(),
                later_plugs=after["plugs"].max(),
                plugs=earlier.groupby("station")["plugs"].last(),
                age=np.mean([months(report) for report in reports[k + 1 : k + 3]]) - months(month),
            )
            enough = (table["before"] > 0).groupby(table["kind"]).transform("sum") >= 3
            table["old"] = (table["before"] > 0) & table["real"].notna()
            table["new"] = (table["opened"] == month) & table["real"].notna() & enough
            if table["new"].any():
                yield Case(council, month, table, earlier.drop(columns="days"))


def calibrated(case: Case, setting: str, scratch: Path) -> Path:
    """The scenario that `calibrate` writes from the earlier reports."""
    folder = Path(os.environ.get("EVAGENTS_FITS", scratch)) / setting / f"{case.council.name}-{case.month}"
    if not (folder / "fit.toml").exists():
        folder.mkdir(parents=True, exist_ok=True)
        existing = case.stations[case.stations["plugs"].notna() & ~(case.stations["opened"] >= case.month)]
        existing[["lon", "lat", "kind", "plugs", "power_kw", "opened"]].to_csv(folder / "stations.csv")
        case.earlier.to_csv(folder / "totals.csv", index=False)
        scenario = {
            "roads": {"file": case.council / "invented_streets.graphml.gz"},
            "stations": {"file": folder / "stations.csv", "max_snap_m": 2000},
            "demand": {"file": case.council / "postcodes.csv.gz", "cell_m": 0, "load": 0.3},
            **SETTINGS[setting],
        }
        # The folds only score the fit, and take five times as long as it.
        with mock.patch("evagents.calibration.scoring.scores.folds_of", return_value=[]):
            ev.calibrate(scenario, folder / "totals.csv", out=folder / "fit.toml", holdout=0)
    return folder / "fit.toml"


def changes_of(case: Case, city: ev.City, beliefs: dict[str, Openings]) -> dict[str, object]:
    """The month's openings and the later plug counts, and the fitted city's rules under these beliefs."""
    table, rules = case.stations, city.scenario.calibration.new
    records = [{"current": current, **old.model_dump()} for current, use in rules.items() for old in use.stations]
    old = pd.DataFrame(records).rename(columns={"id": "site", "charges_per_day": "per_day"})
    own = city.stations.assign(power_class=power_class(plug_kw(city))).set_index("id")[["plugs", "power_class"]]
    old = old.astype({"per_day": float, "age_months": float}).join(own, on="site")
    new = table[(table["opened"] == case.month) & table["later_plugs"].notna()]
    add = [
        {"id": row.Index, "lon": row.lon, "lat": row.lat, "kind": row.kind, "plugs": int(row.later_plugs)}
        | {"age_months": row.age}
        | ({} if np.isnan(row.power_kw) else {"power_kw": row.power_kw})
        for row in new.itertuples()
    ]
    resize = table["later_plugs"][own.index].dropna().astype(int).to_dict()
    return {"stations.add": add, "stations.resize": resize, "calibration.new": rules_of(old, beliefs)}


def features(case: Case, fitted: ev.City) -> pd.DataFrame:
    """Each opening's real use, and its forecast by the plain rule alone and by the model alone, with no correction.

    `lowered` is the first under a belief that is lower by 1, which the council's own openings partly overrule.
    """
    table, found = case.stations, {}
    for name, keys in (("plain", {}), ("model", {"simulated_weight": 1.0}), ("lowered", {"first": -1.0})):
        beliefs = dict.fromkeys(CURRENTS, NEUTRAL.model_copy(update=keys))
        city = edited(fitted, changes=changes_of(case, fitted, beliefs))
        stations = city.stations.set_index("id").assign(measured=city_roles(city).measured_per_day)
        kind, is_old = table["kind"][stations.index], table["old"][stations.index]
        measured, of_old = (stations["measured"].where(among).groupby(kind).sum() for among in (is_old | True, is_old))
        found[name] = stations["forecast_share"] * kind.map(level_of(table) * measured / of_old)
    return table[table["new"]].assign(**found, council=case.council.name)


def level_of(table: pd.DataFrame) -> pd.Series:
    return table[table["old"]].groupby("kind")["real"].sum()


def growth_per_month(councils: list[Path]) -> float:
    """Of each new station's use per plug over its council's old stations', by Poisson's regression within stations."""
    parts = []
    for council in councils:
        stations, totals = read(council)
        rows = totals.join(stations[["kind", "opened"]], on="station")
        old = rows[rows["opened"].isna()].groupby(["month", "kind"])
        rows = rows.join((old["charges"].sum() / old["plugs"].sum()).rename("usual"), on=["month", "kind"])
        rows["age"] = np.minimum(months(rows["month"]) - months(rows["opened"]), ESTABLISHED_MONTHS)
        rows["use"] = rows["charges"] / rows["plugs"] / rows["usual"]
        parts.append(rows[rows["age"] > 0].dropna(subset="use"))
    rows = pd.concat(parts)

    def excess(growth: float) -> float:
        shape = np.exp(growth * rows["age"])
        own, usual = (part.groupby(rows["station"]).transform("sum") for part in (rows["use"], shape))
        return float((rows["use"] - shape * own / usual) @ rows["age"])

    return optimize.brentq(excess, -1, 1)


def learnt(rows: pd.DataFrame, councils: list[Path]) -> dict[str, Openings]:
    """The beliefs that these councils' openings give."""
    rows = rows[rows["council"].isin([council.name for council in councils]) & (rows["plain"] > 0)]
    growth, is_dc, real = growth_per_month(councils), (rows["kind"] == "dc").to_numpy(), rows["real"].to_numpy()

    def median(guess: np.ndarray) -> np.ndarray:
        ac, dc, weight = guess
        blend = rows["plain"] ** (1 - weight) * rows["model"] ** weight
        heeded = np.log(rows["plain"] / rows["lowered"])
        belief = np.where(is_dc, dc, ac) + growth * YOUNG_MONTHS
        return (blend * np.exp(heeded * belief + growth * (rows["age"] - YOUNG_MONTHS))).to_numpy()

    def loss(guess: np.ndarray) -> float:
        # The absolute error, rounded near 0 so that its least is well defined.
        return float(np.hypot(log_errors(median(guess), real), 0.2).mean())

    found = optimize.minimize(loss, [0, 0, 0.2], bounds=[(-3, 3), (-3, 3), (0, 1)]).x
    low, high = np.quantile(real / median(found), [0.1, 0.9])
    errors = pd.Series(np.log((real + 0.1) / (median(found) + 0.1)), rows.index)
    by_council = (errors - errors.mean()).groupby([rows["council"], rows["setting"]])
    pairs = (by_council.sum() ** 2 - by_council.apply(lambda own: own @ own)).sum() / (
        by_council.size() * (by_council.size() - 1)
    ).sum()
    both = {
        "growth_per_month": growth,
        "simulated_weight": found[2],
        "low": low,
        "high": high,
        "mean": real.sum() / median(found).sum(),
        # So few councils cannot show that they share nothing.
        "shared_spread": max(np.sqrt(max(pairs, 0)), 0.2),
    }
    return {
        current: Openings(**{key: round(float(value), 3) for key, value in (both | {"first": first}).items()})
        for current, first in zip(CURRENTS, found, strict=False)
    }


def forecasts(case: Case, city: ev.City) -> pd.DataFrame:
    """The run's figures for the openings, scaled so that the old stations' total is right; and the kernel's."""
    table, stations = case.stations, ev.run(city).stations.set_index("id")
    old = table[table["old"]]
    scale = table["kind"].map(level_of(table) / stations["charges_per_day"][old.index].groupby(old["kind"]).sum())
    columns = ["charges_per_day", "simulated_charges_per_day", "forecast_median", "forecast_low", "forecast_high"]
    xy = np.c_[table["lon"] * np.cos(np.radians(table["lat"].mean())), table["lat"]] * 111_200
    kernel = pd.Series(np.nan, table.index)
    for kind, level in level_of(table).items():
        own = old[old["kind"] == kind]
        per_plug = geometric_kernel(own["before"].reindex(table.index).to_numpy(), xy)
        kernel[table["kind"] == kind] = per_plug * table["later_plugs"] * level / (own["before"] @ own["later_plugs"])
    found = stations[columns].mul(scale, axis=0).assign(kernel=kernel)
    return table[table["new"]].join(found).assign(council=case.council.name, month=case.month)


def scores_of(rows: pd.DataFrame) -> dict[str, float]:
    real, expected = rows["real"], rows["charges_per_day"]
    sums = [
        (own["real"].sum(), *range_of_sum(own["belief"].iloc[0], own["charges_per_day"])[1:])
        for _, own in rows.groupby("council")
    ]
    return {
        "openings": expected.count(),
        "error": log_errors(rows["forecast_median"], real).mean(),
        "kernel": log_errors(rows["kernel"], real).mean(),
        "total ÷ real": expected.sum() / real.sum(),
        "in range": real.between(rows["forecast_low"], rows["forecast_high"]).mean(),
        "high ÷ low": (rows["forecast_high"] / rows["forecast_low"]).median(),
        "councils in range": np.mean([low <= total <= high for total, low, high in sums]),
        "agents ÷ expected": rows["simulated_charges_per_day"].sum() / expected.sum(),
        "agents within 25 %": (rows["simulated_charges_per_day"] / expected).between(0.75, 1.25).mean(),
    }


def scotland(data: Path, scratch: Path, settings: tuple[str, ...] = tuple(SETTINGS)) -> pd.DataFrame:
    """Print the beliefs of all the councils and each setting's scores, and return the forecasts."""
    every = list(cases(data))
    councils = sorted({case.council for case in every})
    fits = [(case, setting, calibrated(case, setting, scratch)) for setting in settings for case in every]
    cities = {fit: ev.load(fit) for *_, fit in fits}
    rows = pd.concat([features(case, cities[fit]).assign(setting=setting) for case, setting, fit in fits])
    rows = rows.reset_index()
    print("From all councils:", *learnt(rows, councils).items(), sep="\n")
    beliefs = {council: learnt(rows, [other for other in councils if other != council]) for council in councils}
    found = []
    for case, setting, fit in fits:
        own = forecasts(case, ev.load(fit, changes=changes_of(case, cities[fit], beliefs[case.council]) | RUN))
        found.append(own.assign(setting=setting, belief=[beliefs[case.council]["ac"]] * len(own)))
    results = pd.concat(found)
    print(pd.DataFrame({setting: scores_of(own) for setting, own in results.groupby("setting")}).round(3))
    return results
