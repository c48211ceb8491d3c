"""How well calibration forecasts: the figures of docs/calibration.md.

    python benchmarks/forecasts.py [scotland] [lochee] [backtest] [paris] [invented] [scaling]

All but the last two need the real data in the folder that EVAGENTS_TEST_DATA names.
"""

from __future__ import annotations

import os
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from grids import write_grid_city
from openings import scotland

import evagents as ev
from evagents.calibration.fit.fitting import fit_city
from evagents.calibration.fit.uncertainty import choice_table

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from cities import real_scenario
from histories import dundee, invented_town, lochee_forecast, log_with_openings, measured, true_city

DATA = Path(os.environ.get("EVAGENTS_TEST_DATA", "."))
PAPER = {"groups": None, "demand.load": 0.45, "drivers.sojourn_min": 180}
TOWNS = 16


def lochee(folder: Path) -> None:
    """A planner's way: calibrate before the hub, add it to the written scenario, and run that."""
    for groups in (False, True):
        for since, until in (("2017-09-01", "2018-04-06"), ("2018-03-05", "2018-04-02")):
            shares = lochee_forecast(DATA / "dundee", Path(tempfile.mkdtemp(dir=folder)), since, until, groups=groups)
            error = (shares["forecast"] - shares["observed"]).abs().sum() / 2
            print(f"groups={groups}, log from {since} to {until}: error {error:.3f}\n{shares.round(3)}\n")


def backtests(folder: Path) -> None:
    """Every event that is detected or stated in Dundee's log; and the means over the stated outages."""
    for groups in (False, True):
        scenario = dundee(DATA / "dundee", folder, groups=groups)
        result = ev.backtest(scenario, DATA / "dundee" / "charges.csv.gz")
        scores = result.scores.drop(columns=["name", "scored_from", "scored_to"])
        print(f"groups={groups}", scores.to_string(float_format="%.3f"), *result.findings, sep="\n")
        stated = scores[(scores["source"] == "stated") & (scores["event"] == "outage")]
        print(f"{len(stated)} stated outages:", stated[["model", "proportional", "nearest"]].mean().round(3).to_dict())
        print(result.shares.dropna(subset="model_low").to_string(float_format="%.3f"), "\n")


def paris(folder: Path) -> None:
    """The scores of each kind of drivers, in several dealings of the folds, and the cost in default runs."""
    scenario = real_scenario("paris", DATA, folder)
    for name, changes in (("no groups", PAPER), ("groups", {"edition": 1}), ("edition 2", {})):
        cpu_seconds(lambda changes=changes: ev.run(ev.load(scenario, changes=changes)).save(folder / "run"))
        run = cpu_seconds(lambda changes=changes: ev.run(ev.load(scenario, changes=changes)).save(folder / "run"))[0]
        left_out = []
        for seed in (1, 2, 3):
            city = ev.load(scenario, changes={**changes, "simulation.seed": seed})
            seconds, fit = cpu_seconds(lambda city=city: ev.calibrate(city, DATA / "paris" / "status"))
            left_out.append({**fit.scores.loc["Stations left out"], "coverage": fit.coverage, "runs": seconds / run})
            if seed == 1:
                print(name, fit.scores.round(4), fit.choice, *fit.findings, sep="\n")
        print(pd.DataFrame(left_out, index=[1, 2, 3]).round(4), f"\nA default run takes {run:.1f} s of CPU.\n")


def cpu_seconds(job: Any) -> tuple[float, Any]:
    start = time.process_time()
    result = job()
    return time.process_time() - start, result


def invented(folder: Path) -> None:
    """How often the ranges hold the true ε and pull of size, in invented towns where three stations open."""
    rng, rows = np.random.default_rng(0), []
    for seed in range(TOWNS):
        truth = {"epsilon_min": float(np.exp(rng.uniform(0, np.log(8)))), "size_pull": float(rng.uniform(0.4, 1.4))}
        town = invented_town(folder, seed)
        log_with_openings(true_city(town, seed, **truth), seed).to_csv(folder / "log.csv", index=False)
        fit = fit_city(measured(ev.load(town), folder / "log.csv"))
        choice = choice_table(fit.kinds["all"]).set_index("key")
        for key, value in truth.items():
            fitted, low, high = choice.loc[key, ["value", "low", "high"]]
            rows.append({"key": key, "covered": low <= value <= high, "relative_error": abs(fitted / value - 1)})
    print(pd.DataFrame(rows).groupby("key").agg({"covered": "mean", "relative_error": "median"}).round(3))


def scaling(folder: Path) -> None:
    """The CPU time of a calibration, in an invented city and in one ten times as large. The first is run twice."""
    seconds = []
    for stations in (100, 100, 1000):
        city = ev.load(write_grid_city(folder / str(stations), 50 * stations, stations), changes={"demand.load": 0.4})
        rng = np.random.default_rng(stations)
        usual = rng.beta(4, 6, stations)
        weeks = [{"week": k, "utilisation": rng.beta(50 * usual, 50 * (1 - usual))} for k in range(6)]
        seen = pd.concat(pd.DataFrame({"station": city.stations["id"], **week}) for week in weeks)
        seen.to_csv(folder / "seen.csv", index=False)
        cpu, fit = cpu_seconds(lambda city=city: ev.calibrate(city, folder / "seen.csv"))
        seconds.append(cpu)
        print(f"{stations} stations: {cpu:.1f} s of CPU", fit.scores.round(3), sep="\n")
    print(f"Ten times the city takes {seconds[2] / seconds[1]:.1f} times as long.")


if __name__ == "__main__":
    parts = {"scotland": lambda folder: scotland(DATA / "scotland", folder)}
    parts |= {"lochee": lochee, "backtest": backtests, "paris": paris, "invented": invented, "scaling": scaling}
    for name in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as scratch:
            parts[name](Path(scratch))
