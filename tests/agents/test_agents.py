import gc
import inspect
import tracemalloc
import weakref

import mesa
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import softmax
from systems import SQUARE_OCCUPANCY, Nearest, random_system, square

import evagents as ev
from evagents.agents.rules.heads import NO_HEADS
from evagents.system.derive import vary

RUSH = np.r_[np.zeros(2), np.arange(1, 23)]


@st.composite
def cases(draw):
    """A system and the options of a run, over every option."""

    def one(*values):
        return draw(st.sampled_from(values))

    stations = one(1, 3, 40)
    system = random_system(
        draw(st.integers(0, 999)), 15, stations, one(0.3, 1, 4), one(0, 1e-4, 0.05, 1, 100),
        awkward=draw(st.booleans()),
        toll_min=one(None, np.arange(stations) % 3 * 4.0), attraction_min=one(None, np.arange(stations) % 2 * 3.0),
        patience=one(None, ev.UniformPatience(40), stats.gamma(2, scale=9)), profile=one(None, RUSH),
        stay=one("exponential", "lognormal", "fixed", ev.Spread("log", samples=[5, 20, 200])),
        energy=one(None, ev.Energy(np.full(stations, 11), 10, site_limit_kw=np.full(stations, 25))),
    )  # fmt: skip
    options = {"travel": one("driven", "booked", "instant"), "signal": one("arrival", "paper")}
    return system, {**options, "seed": draw(st.integers(0, 999)), "duration_min": 500}


@settings(max_examples=120)
@given(cases(), st.sampled_from([0, 90]))
def test_both_engines_give_the_same_trips(case, warmup):
    system, options = case
    slow, fast = (ev.simulate(system, engine=engine, warmup_min=warmup, **options) for engine in ("mesa", "compiled"))
    pd.testing.assert_frame_equal(slow.trips, fast.trips, check_exact=True)
    pd.testing.assert_frame_equal(slow.stations, fast.stations)
    assert (slow.occupancy == fast.occupancy).all()


def test_the_engines_agree_across_many_batches():
    system = random_system(0, 50, 20, scale=30)
    slow, fast = (ev.simulate(system, 600, engine=engine).trips for engine in ("mesa", "compiled"))
    assert len(slow) > 25_000
    assert slow.equals(fast)


@given(cases(), st.sampled_from(["mesa", "compiled"]))
def test_requests_are_accounted_for_plugs_are_never_exceeded_and_queues_keep_their_order(case, engine):
    system, options = case
    run = ev.simulate(system, engine=engine, **options)
    trips = run.trips
    went = trips[trips["outcome"] != "gave_up"]
    assert len(trips) == run.summary["requests"] == run.corners["requests"].sum()
    assert len(went) == run.stations["requests"].sum()
    assert (went["leave_min"] > went["request_min"]).all()
    assert ((trips["outcome"] == "charged") == trips["plug_min"].notna()).all()
    assert (went["travel_min"] == system.travel_min[went["corner"], went["station"]]).all()
    for station, cars in went.dropna(subset="arrive_min").sort_values("arrive_min").groupby("station"):
        arrive, plug, leave = (cars[f"{event}_min"].to_numpy() for event in ("arrive", "plug", "leave"))
        in_use = [((plug <= moment) & (moment < leave)).sum() for moment in np.r_[plug, arrive]]
        assert max(in_use) <= system.plugs[station]
        # Nobody waits beside a free plug, and nobody plugs in while an earlier car still waits.
        assert (np.array(in_use[len(plug) :])[plug != arrive] == system.plugs[station]).all()
        assert not (plug < np.maximum.accumulate(np.fmin(plug, leave))).any()
    since = went["arrive_min" if options["travel"] == "driven" else "request_min"]
    present = (went["leave_min"].clip(upper=500) - since.clip(upper=500)).sum() / 500
    assert run.summary["occupancy"] == pytest.approx(present)
    assert run.occupancy[50].sum() == ((since <= 250) & (went["leave_min"] > 250)).sum()


def test_a_seed_fixes_the_result_and_two_designs_face_the_same_drivers():
    system = random_system(1)
    first = ev.simulate(system, seed=7).trips
    assert first.equals(ev.simulate(system, seed=7).trips)
    assert not first.equals(ev.simulate(system, seed=8).trips)
    other = ev.simulate(ev.System(system.travel_min[:, :2], system.demand_per_min, [9, 9], 60), seed=7).trips
    assert first[["corner", "request_min"]].equals(other[["corner", "request_min"]])
    assert_allclose(first["leave_min"] - first["arrive_min"], other["leave_min"] - other["arrive_min"])


@pytest.mark.parametrize("epsilon", [0.5, 3, 50])
@pytest.mark.parametrize("toll", [0, 5000])
def test_choices_follow_the_logit_rule(epsilon, toll):
    # A large toll on all but an unreachable station makes the weights underflow, which takes the rule's other path.
    minutes, tolls = np.r_[np.linspace(9, 1, 59), np.inf], np.r_[toll * epsilon + np.arange(59) % 5, 0]
    system = ev.System([minutes], [10], np.full(60, 10_000), 60, epsilon, toll_min=tolls)
    chosen = ev.simulate(system, 20_000, engine="compiled", trips=False).stations["requests"].to_numpy()
    expected = softmax(-(minutes + tolls) / epsilon) * chosen.sum()
    assert (abs(chosen - expected) <= 4.5 * np.sqrt(expected) + 2).all()


def test_corners_are_drawn_by_their_demand():
    system = random_system(3, 200, awkward=True)
    drawn = ev.simulate(system, 1e6, engine="compiled", trips=False).corners["requests"].to_numpy()
    live = system.demand_per_min > 0
    assert not drawn[~live].any()
    assert (
        stats.chi2.sf(
            (((drawn - 1e6 * system.demand_per_min) ** 2)[live] / 1e6 / system.demand_per_min[live]).sum(), live.sum()
        )
        > 1e-3
    )


@pytest.mark.parametrize(("signal", "announced"), [("arrival", 20), ("paper", 0)])
def test_a_full_station_of_two_plugs_announces_a_third_of_a_stay_or_nothing(signal, announced):
    model = ev.ChargingModel(ev.System([[0]], [0.05], [2], 60), signal=signal, step_min=0.1, rng=1)
    while model.stations[0].occupancy != 2:
        model.step()
    assert model.stations[0].announced_wait_min == pytest.approx(announced)


@pytest.mark.parametrize("travel", ["instant", "booked"])
def test_agents_come_within_three_percent_of_the_squares_occupancies(travel):
    run = ev.simulate(square(), 200_000, warmup_min=900, engine="compiled", travel=travel, signal="paper", trips=False)
    assert_allclose(run.stations["occupancy"], SQUARE_OCCUPANCY, rtol=0.03)


def test_a_booked_stay_can_end_on_the_road():
    trips = ev.simulate(ev.System([[30]], [1], [500], 60), 20_000, travel="booked", engine="compiled").trips
    assert trips["arrive_min"].isna().mean() == pytest.approx(1 - np.exp(-0.5), abs=0.015)
    assert (trips["outcome"][trips["arrive_min"].isna()] == "unserved").all()


ONE = ev.System([[2]], [0.06], [3], 60)


def test_one_station_matches_the_closed_form():
    run = ev.simulate(ONE, 6e6, warmup_min=600, engine="compiled", trips=False, sample_min=300)
    cars = np.arange(60)
    poisson = stats.poisson.pmf(cars, 3.6)
    assert_allclose(np.bincount(run.occupancy[:, 0], minlength=60) / len(run.occupancy), poisson, atol=0.012)
    waiting, row = poisson @ np.maximum(cars - 3, 0), run.stations.iloc[0]
    assert row["occupancy"] == pytest.approx(3.6, rel=0.01)
    assert row["utilisation"] == pytest.approx(poisson @ np.minimum(cars, 3) / 3, rel=0.01)
    assert row["wait_min"] == pytest.approx(waiting / 0.06, rel=0.02)
    assert row["unserved_share"] == pytest.approx(waiting / 3.6, rel=0.02)


def test_one_station_matches_ciw():
    import ciw

    # Exponential stays forget the time queued, so this is a queue with reneging at the service rate.
    stay = ciw.dists.Exponential(1 / 60)
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(0.06)],
        service_distributions=[stay],
        number_of_servers=[3],
        reneging_time_distributions=[stay],
    )
    ciw.seed(1)
    peer = ciw.Simulation(network)
    peer.simulate_until_max_time(1.5e6)
    records = pd.DataFrame(peer.get_all_records())
    ours = ev.simulate(ONE, 1.5e6).summary
    assert ours["wait_min"] == pytest.approx(records["waiting_time"].mean(), rel=0.05)
    assert ours["unserved_share"] == pytest.approx((records["record_type"] == "renege").mean(), rel=0.05)


def test_a_custom_driver_always_runs_on_mesa():
    system = random_system(1)
    run = ev.simulate(system, driver=Nearest, engine="compiled")
    assert run.engine == "mesa"
    assert (run.trips["station"] == system.travel_min.argmin(axis=1)[run.trips["corner"]]).all()


def test_a_driver_that_chooses_no_station_is_told():
    class Confused(ev.Driver):
        def choose_station(self):
            return "Dock"

    with pytest.raises(ev.InputError, match="choose_station returned 'Dock'"):
        ev.simulate(ONE, driver=Confused)


def test_stepping_with_a_data_collector_sees_the_same_run():
    system = random_system(1)
    model = ev.ChargingModel(system, duration_min=300, rng=4)
    model.datacollector = mesa.DataCollector(agenttype_reporters={ev.Station: {"cars": "occupancy"}})
    model.run_model()
    seen = model.datacollector.get_agenttype_vars_dataframe(ev.Station)["cars"].unstack().to_numpy()
    assert (seen == ev.simulate(system, 300, seed=4).occupancy[1:]).all()
    assert model.results().trips.equals(ev.simulate(system, 300, seed=4).trips)


def test_batch_run_works():
    parameters = {"system": [random_system(1)], "signal": ["arrival", "paper"], "duration_min": 200}
    if "rng" in inspect.signature(mesa.batch_run).parameters:
        rows = mesa.batch_run(ev.ChargingModel, parameters, rng=[1, 2], display_progress=False)
    else:
        rows = mesa.batch_run(ev.ChargingModel, {**parameters, "rng": [1, 2]}, display_progress=False)
    assert len(rows) == 4
    for row in rows:
        run = ev.simulate(row["system"], 200, seed=row["rng"], signal=row["signal"])
        assert row["occupancy"] == run.occupancy[int(row["time_min"] / 5)].sum() > 0


@pytest.mark.parametrize("finish", [True, False])
def test_models_are_freed(finish):
    model = ev.ChargingModel(random_system(1), rng=1)
    run = model.results() if finish else model.step()
    watcher = weakref.ref(model)
    del model
    gc.collect()
    assert watcher() is None
    assert not finish or len(run.trips) > 0


def test_memory_without_trips_does_not_grow_with_the_horizon():
    system, peaks = random_system(1, energy=ev.Energy([22] * 4)), []
    for duration in (1e5, 1e5, 1e7):
        tracemalloc.start()
        run = ev.simulate(system, duration, engine="compiled", trips=False)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]
    with pytest.raises(ev.InputError, match="trips=True"):
        _ = run.trips


def test_an_absurdly_long_drive_does_not_stall_the_engine():
    trips = ev.simulate(ev.System([[1e12]], [1], [5], 60), 50, engine="compiled").trips
    assert (trips["arrive_min"] > 1e12).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"travel": "drive"}, 'Did you mean "driven"'),
        ({"engine": "fast"}, "mesa, compiled"),
        ({"duration_min": -1}, "duration_min is -1"),
        ({"seed": 1.5}, "seed is 1.5"),
        ({"driver": int}, "subclass of evagents.Driver"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ev.InputError, match=message):
        ev.simulate(ONE, **options)


@pytest.mark.parametrize(("stations", "epsilon"), [(20, 1.0), (90, 0.02), (90, 5.0)])
def test_the_short_cut_changes_no_choice(stations, epsilon, monkeypatch):
    def chosen():
        system = random_system(3, corners=60, stations=stations, epsilon=epsilon)
        return ev.simulate(system, 3000, seed=1, engine="compiled").trips["station"]

    quick = chosen()
    monkeypatch.setattr("evagents.agents.rules.shortlists.heads_of", lambda *_: NO_HEADS)
    assert len(quick) > 1000 and quick.equals(chosen())


def test_shortlists_kept_from_another_epsilon_give_the_trips_of_new_ones(monkeypatch):
    monkeypatch.setattr("evagents.agents.rules.choice.LIST_ALL_PAIRS", 0)
    system = random_system(3, corners=200, stations=40, epsilon=0.3)
    for epsilon in (0.3, 0.35, 0.33, 0.2, 5.0, 6.5):
        kept = vary(system, epsilon_min=epsilon)
        new = vary(kept, travel_min=np.array(system.drive_times))
        assert kept.drive_times is system.drive_times is not new.drive_times
        trips = [ev.simulate(each, 200, engine="compiled").trips for each in (kept, new)]
        assert len(trips[0]) > 100
        assert trips[0].equals(trips[1])
