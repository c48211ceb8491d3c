"""Measurements in the layouts of real publishers. All values are invented."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from evagents import InputError
from evagents.inputs.geography import Plane
from evagents.inputs.observations import Known, read_observations
from evagents.scenario.log_keys import Log
from evagents.scenario.schema import Stations

SITES = pd.DataFrame(
    {
        "id": ["A", "B", "C"],
        "name": ["Abbey, Exton", "Bridge", "Castle"],
        "town": "Exton",
        "lon": [8.0, 8.01, 8.02],
        "lat": 50.0,
        "plugs": 2,
        "power_kw": 22.0,
    }
)
BOTH_KINDS = pd.concat(
    [
        SITES.assign(site=SITES["id"], id=["A-ac", "B", "C"], kind="ac"),
        SITES[:1].assign(site="A", id="A-dc", kind="dc", plugs=1, power_kw=150.0),
    ],
    ignore_index=True,
)


@pytest.fixture
def observe(tmp_path):
    def read(files, stations=SITES, register=None, **log):
        folder = tmp_path / f"seen{len(list(tmp_path.iterdir()))}"
        folder.mkdir()
        for name, text in ({"seen.csv": files} if isinstance(files, str) else files).items():
            (folder / name).write_text(text, encoding="utf-8")
        return read_observations(folder, Known(stations, Plane(SITES["lon"], SITES["lat"]), Log(**log), register))

    return read


def test_dates_under_any_header_are_periods_if_they_differ_within_a_station(observe):
    rows = [f"{site},2019-0{k + 1}-01,2024-01-0{day},0.3" for k, site in enumerate("ABC") for day in (1, 8)]
    seen = observe("\n".join(["station,opened,week_start,utilization_rate", *rows]))
    assert seen.times.tolist() == [pd.Timestamp("2024-01-01"), pd.Timestamp("2024-01-08")]
    assert 'taken from "week_start"' in seen.notes[0]


@pytest.mark.parametrize(
    ("header", "labels"),
    [
        ("time", ["2024-01-15", "2024-02-03", "2024-03-02"]),
        ("Date", ["15.01.2024", "03.02.2024", "02.03.2024"]),
        ("time", ["2023-12", "2024-01", "2024-02"]),
        ("month", ["12/2023", "1/2024", "2/2024"]),
        ("month", ["Dec 2023", "Jan 2024", "Feb 2024"]),
        ("period", ["2023-Q4", "2024-Q1", "2024-Q2"]),
        ("time", ["1", "2", "10"]),
        ("week", ["2023-W52", "2024-W2", "2024-W10"]),
        ("year", ["2022", "2023", "2024"]),
        ("year,month", ["2023,12", "2024,2", "2024,10"]),
        ("date,time", ["2024-01-15,09:00", "2024-01-15,10:00", "2024-01-16,09:00"]),
    ],
)
def test_periods_stay_apart_and_in_order_however_they_are_written(observe, header, labels):
    rows = [f"{station},{labels[k]},0.{k + 1}" for k in (1, 2, 0) for station in "ABC"]
    seen = observe("\n".join([f"station,{header},utilisation", *rows]))
    assert_allclose(seen.busy / seen.seen, [[0.1] * 3, [0.2] * 3, [0.3] * 3])
    assert seen.notes == []


@pytest.mark.parametrize(
    ("state", "words"),
    [
        ("busy", "Preparing Charging SuspendedEV SuspendedEVSE Finishing Reserved Occupied CHARGING Occupé réservé"),
        ("free", "Available AVAILABLE Disponible libre"),
        ("broken", "Faulted Unavailable INOPERATIVE OUTOFORDER BLOCKED OutOfService hors_service En_maintenance"),
        ("unknown", "UNKNOWN PLANNED REMOVED Inconnu purple"),
    ],
)
def test_each_status_has_its_meaning(observe, state, words):
    rows = [f"A,{word}" for word in words.split()] + [f"{station},Available" for station in "ABC"]
    seen = observe("\n".join(["station_id,status", *rows]))
    assert set(seen.statuses["state"][:-3]) == {state}
    assert any('"purple"' in note for note in seen.notes) == (state == "unknown")


def test_irves_feed_is_one_snapshot_joined_by_plug_id_whose_broken_plugs_are_not_free(observe, tmp_path):
    static = ["nom_station,id_station_itinerance,coordonneesXY,nbre_pdc,id_pdc_itinerance,puissance_nominale"]
    feed = ["id_pdc_itinerance,etat_pdc,occupation_pdc,horodatage", "FRAAAE00,en_service,libre,2026-01-04T10:00:00Z"]
    for k in range(3):
        static += [f'Place {k},FRAAAP{k},"[8.0{k},50.0]",2,FRAAAE{k}{plug},22' for plug in (0, 1)]
        feed += [f"FR*AAA*E{k}0,en_service,occupe,2026-01-05T0{k + 7}:10:00Z"] if k else []
        feed += [f"FRAAAE{k}1,hors_service,libre,2026-01-0{k + 1}T10:00:00Z"]
    feed += ["FRAAAE00,en_service,occupe,2026-01-05T08:00:00Z"]
    (tmp_path / "static.csv").write_text("\n".join(static), encoding="utf-8")
    stations = SITES.assign(id=[f"FRAAAP{k}" for k in range(3)])
    seen = observe("\n".join(feed), stations, Stations(file=tmp_path / "static.csv"), timezone="Europe/Paris")
    assert (seen.busy.tolist(), seen.seen.tolist(), seen.hours.tolist()) == ([[1, 1, 1]], [[1, 1, 1]], [10])
    assert seen.statuses["state"].value_counts().to_dict() == {"busy": 3, "broken": 3}


def test_ocpi_locations_give_a_status_per_evse_and_kind(observe):
    def snapshot(fast):
        def evse(uid, status, current):
            connectors = [{"power_type": current}] * 2
            return {"uid": uid, "status": status, "connectors": connectors, "last_updated": "2020-01-01T00:00:00Z"}

        locations = [
            {
                "id": site.id,
                "state": "Hesse",
                "coordinates": {"latitude": f"{site.lat}", "longitude": f"{site.lon}"},
                "evses": [evse("1", "CHARGING", "AC_3_PHASE"), evse("2", "AVAILABLE", "AC_3_PHASE")],
            }
            for site in SITES.itertuples()
        ]
        locations[0]["evses"].append(evse("3", fast, "DC"))
        return json.dumps({"data": locations, "status_code": 1000})

    files = {"2025-03-03T1200.json": snapshot("CHARGING"), "2025-03-04T0800.json": snapshot("OUTOFORDER")}
    seen = observe(files, BOTH_KINDS)
    assert (seen.utilisation().tolist(), seen.hours.tolist()) == ([0.5, 0.5, 0.5, 1], [12, 32])
    assert seen.statuses.query("station == 3")[["period", "state"]].to_numpy().tolist() == [[0, "busy"], [1, "broken"]]


def test_ocpp_notifications_weigh_as_long_as_they_hold(observe):
    day = [("00:00", "Available"), ("06:00", "Preparing"), ("06:01", "Charging"), ("08:00", "SuspendedEV")]
    day += [("11:59", "Finishing"), ("12:00", "Available")]
    rows = ["chargePointId,connectorId,status,timestamp", "A,1,Available,2025-03-13 00:00"]
    for k, charger in enumerate("ABC"):
        rows.append(f"{charger},0,Available,2025-03-03 00:00")
        rows += [f"{charger},1,{status},2025-03-{d:02} {at}:0{k}" for d in range(3, 13) for at, status in day]
    assert_allclose(observe("\n".join(rows)).utilisation(), 0.25, atol=0.002)


@pytest.mark.parametrize(
    ("header", "slow", "fast"),
    [
        ("station", "A-ac", "A-dc"),
        ("station,connector_type", "A,Type 2", "A,CHAdeMO"),
        ("site,power_kw", "Abbey,22", "Abbey,150"),
        ("station", "A", "A"),
    ],
)
def test_a_logs_records_go_to_their_sites_ac_or_dc_station(observe, header, slow, fast):
    others = [slow.replace("A-ac", "A").replace("Abbey", name).replace("A", name[0]) for name in ("Bridge", "Castle")]
    rows = [f"2024-03-0{k + 1} 10:00,1:00,{40 if k == 1 else 9},{row}" for k, row in enumerate([slow, fast, *others])]
    top = f"start,duration,kwh,{header}\n"
    seen = observe({"late.csv": top + "\n".join(rows[2:]), "soon.csv": top + "\n".join(rows[:2])}, BOTH_KINDS)
    assert seen.records["station"].tolist() == [0, 3, 1, 2]
    assert any("state no kind" in note for note in seen.notes) == (slow == fast)


def test_snapshots_without_times_follow_the_numbers_in_their_names(observe):
    files = {
        f"snapshot{k}.csv": "id,status\n" + "".join(f"{s},{word}\n" for s in "ABC")
        for k, word in [(10, "busy"), (9, "free")]
    }
    seen = observe(files)
    assert (seen.busy[:, 0].tolist(), np.isnan(seen.hours).all()) == ([0, 1], True)
    with pytest.raises(InputError, match="different sorts"):
        observe(files | {"shares.csv": "id,utilisation\nA,0.5"})
