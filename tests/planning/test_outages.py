import dataclasses

import numpy as np
import pandas as pd
import pytest
from group_towns import write_group_town

import evagents as ev
from evagents.city.edits import edited
from evagents.planning.appraisal.evaluation import Evaluator


def minutes_lost(system, plugs):
    used = np.flatnonzero(plugs)
    design = ev.System(system.travel_min[:, used], system.demand_per_min, plugs[used], 90)
    return ev.simulate(design, 5e6, warmup_min=900, seed=77, engine="compiled", trips=False).summary["time_to_plug_min"]


def test_outages_rank_stations_by_the_harm_of_really_closing_them(cli, town):
    assert cli("outages", town, "--out", "o")[0] == 0
    table, system = pd.read_csv(town.parent / "o" / "outages.csv"), ev.load(town).system
    assert table["name"].tolist() == ["Dock", "Brücke", "Castle", "Abbey"]
    harm = minutes_lost(system, system.plugs * [1, 1, 1, 0]) - minutes_lost(system, system.plugs)
    assert table["harm_min"][0] == pytest.approx(harm, rel=0.03)


def test_an_outage_that_strands_demand_comes_first(town):
    city = ev.load(town)
    minutes = city.system.travel_min.copy()
    minutes[0, 1:] = np.inf
    table = ev.outages(dataclasses.replace(city, system=dataclasses.replace(city.system, travel_min=minutes)))
    assert table[["name", "harm_min", "stranded_share"]].iloc[0].tolist() == ["Abbey", np.inf, pytest.approx(1 / 40)]


@pytest.fixture(scope="module")
def closures(tmp_path_factory):
    """A town of which only the west is ours, and its outages from short runs."""
    city = ev.load(write_group_town(tmp_path_factory.mktemp("town")), changes={"districts.ours": ["West"]})
    duration = Evaluator._duration
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Evaluator, "_duration", lambda evaluator, _: duration(evaluator, 10_000))
        return city, ev.outages(city).set_index("id")


@pytest.mark.parametrize("station", ["abbey", "hub-ac", "hub-dc"])
def test_with_groups_an_outage_is_the_city_without_that_station(closures, station):
    city, table = closures
    evaluator, row, closed = Evaluator(city), table.loc[station], edited(city, closed=[station])
    before, after = (evaluator.final_runs(one.system, 100_000) for one in (city, closed))
    harm = np.mean(
        [evaluator.score(b)["cost_min"] - evaluator.score(a)["cost_min"] for a, b in zip(before, after, strict=True)]
    )
    assert row["harm_min"] == pytest.approx(harm, rel=1e-6)
    was, now = (
        pd.Series(sum(run.stations["charges"].to_numpy() for run in runs), one.stations["id"])
        for one, runs in ((city, before), (closed, after))
    )
    gains = (now - was).dropna() / was[station]
    assert (row["to_1_id"], row["to_1_share"]) == (gains.idxmax(), pytest.approx(gains.max()))
    assert row["no_plug_share"] == pytest.approx(1 - gains.sum())


def test_outages_have_a_row_per_site_and_kind_and_account_for_every_charge(closures):
    _, table = closures
    assert table.loc[table["site"] == "hub", "kind"].sort_values().tolist() == ["ac", "dc"]
    assert table.filter(regex=r"(no_plug|to_\d|elsewhere)_share").sum(axis=1).tolist() == pytest.approx(
        [1] * len(table)
    )
    assert table.loc["abbey", "district"] == "West"
    assert table.loc["abbey", "stranded_share"] > 0 and np.isfinite(table["harm_min"]).all()


def test_closing_the_only_fast_station_leaves_its_drivers_without_a_plug(tmp_path, monkeypatch):
    duration = Evaluator._duration
    monkeypatch.setattr(Evaluator, "_duration", lambda evaluator, _: duration(evaluator, 2000))
    city = ev.load(write_group_town(tmp_path), changes={"stations.closed": ["garage"]})
    row = ev.outages(city).set_index("id").loc["hub-dc"]
    assert row["no_plug_share"] == pytest.approx(1)
    assert row["stranded_share"] == pytest.approx(
        city.systems["dc"].demand_per_min.sum() / city.system.demand_per_min.sum()
    )
