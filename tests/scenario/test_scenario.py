import gzip
import zipfile

import pytest
from numpy.testing import assert_allclose
from towns import load, said, station_table

import evagents as ev
from evagents.base import limits


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("load =", "laod =", 'unknown key "demand.laod". Did you mean "load"?'),
        ("[stations]", "[station]", 'Did you mean "stations"?'),
        ("load = 0.9", "load = 0.9\nsojourn_min = 60", "It belongs under [drivers]"),
        ("load = 0.9", "", "exactly one of per_hour"),
        ("load = 0.9", "load = 0.9\nper_hour = 3", "exactly one of per_hour"),
        ("[demand]\nload = 0.9", "", "[demand] is missing"),
        ("0.9", "-1", "demand.load is '-1'"),
        ("0.9", "nan", "demand.load is 'nan'"),
        ("0.9", "true", "demand.load is 'True'"),
        ("0.9", "0,9", "numbers with a decimal point"),
        ("0.9", "0.9\nprofile = [1, 2]", "24 or 168 numbers"),
        ("0.9", '0.9\n[drivers]\ntravel = "fly"', "'driven', 'booked' or 'instant'"),
        ("0.9", '0.9\n[drivers]\nstay = "log"', "add [log]"),
        ("0.9", '0.9\n[drivers.patience]\ndistribution = "gama"\nparameters = {a = 2}', 'Did you mean "gamma"'),
        ("0.9", "0.9\n[tolls]\nprices = {1 = 2.0}", "need value_of_time_per_hour"),
        ("town.csv", "twon.csv", 'no such file. Did you mean "town.csv"?'),
        ("town.csv", r"C:\Users\me\town.csv", "Windows drive"),
        ('file = "roads.osm"', "", "names no roads"),
    ],
)
def test_bad_input_exits_with_2_and_one_message(cli, town, old, new, message):
    town.write_text(town.read_text(encoding="utf-8").replace(old, new), encoding="utf-8")
    code, out, err = cli("run", town, "--out", "out")
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert message in err
    assert not (town.parent / "out").exists()


def test_prices_become_tolls_through_the_value_of_time(town):
    station_table().assign(price=[1, 0, None, 2]).to_csv(town.parent / "town.csv", index=False)
    assert said(ev.load(town), "prices play no part")
    city = load(town, tolls__value_of_time_per_hour=12, tolls__prices={"2": 3.0})
    assert_allclose(city.system.toll_min, [5, 15, 0, 10])


def test_a_scenario_can_ask_for_the_optimal_tolls(town):
    town.write_text(town.read_text(encoding="utf-8") + "[simulation]\nreplications = 5\n", encoding="utf-8")
    free, tolled = (ev.run(load(town, tolls__optimal=flag)).summary for flag in (False, True))
    assert free["price_of_anarchy_parts"]["selfishness"] > 1.05
    assert tolled["price_of_anarchy_parts"]["selfishness"] == pytest.approx(1, abs=1e-6)
    assert tolled["agents"]["wait_min"] == free["optimal_tolls"]["agents"]["wait_min"]
    assert tolled["optimal_tolls"]["agents_change"] == free["optimal_tolls"]["agents_change"]


@pytest.mark.parametrize(
    ("patience", "mean"),
    [
        ({"max_min": 30}, 15),
        ({"distribution": "exponential", "mean_min": 9}, 9),
        ({"distribution": "gamma", "parameters": {"a": 2, "scale": 4}}, 8),
    ],
)
def test_patience_comes_from_the_scenario(town, patience, mean):
    results = ev.run(load(town, drivers__patience=patience))
    assert results.city.system.patience.mean_min == pytest.approx(mean)
    lost = results.corners["equilibrium_lost_per_hour"].sum() / results.summary["demand"]["per_hour"]
    assert lost == pytest.approx(results.summary["equilibrium"]["lost_share"])
    assert 0 < results.summary["equilibrium"]["surplus"] < results.summary["optimum"]["surplus"]


def test_init_writes_a_scenario_that_runs_and_replaces_nothing(cli, town):
    arguments = "init", "--roads", "roads.osm", "--stations", "town.csv", "--out", "new/city.toml"
    assert cli(*arguments)[0] == 0
    assert len(ev.load(town.parent / "new" / "city.toml").stations) == 4
    assert cli(*arguments)[0] == 2
    assert cli("init", "--place", 'Saint "Quote", France')[0] == 0
    assert 'place = "Saint \\"Quote\\", France"' in (town.parent / "scenario.toml").read_text(encoding="utf-8")


def test_files_that_unpack_past_the_limit_are_refused(town, monkeypatch):
    monkeypatch.setattr(limits, "TABLE_BYTES", limits.MB)
    monkeypatch.setattr(limits, "ROAD_XML_BYTES", limits.MB)
    big = b"<osm " + b" " * 2 * limits.MB
    (town.parent / "big.gz").write_bytes(gzip.compress(big))
    with zipfile.ZipFile(town.parent / "big.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", big)
    for change in ({"roads__file": "big.gz"}, {"demand__file": "big.gz"}, {"stations__file": "big.zip"}):
        with pytest.raises(ev.InputError, match="limit of 1 MB"):
            load(town, **change)


def test_too_many_pairs_or_requests_are_refused_with_advice(town, monkeypatch):
    with pytest.raises(ev.InputError, match=r"Requests over all replications.*Lower"):
        ev.run(load(town, demand__per_hour=1e9))
    with pytest.raises(ev.InputError, match="trips=False"):
        ev.simulate(ev.System([[1]], [100], [5], 60), 1e6)
    monkeypatch.setattr(limits, "PAIRS", 100)
    with pytest.raises(ev.InputError, match=r"Corners × stations: 160 is past the limit of 100.*bbox"):
        ev.load(town)
