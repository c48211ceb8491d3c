"""Files in the layouts of councils and operators give the right result, or a note. All values are invented."""

import json
import zipfile
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pytest
import shapely
from towns import load, said

import evagents as ev
from evagents.calibration.measured.events import stated_events
from evagents.city.city import roads_of
from evagents.files.reader import read_table
from evagents.inputs.observations import Known, read_observations
from evagents.planning.options.candidates import from_file
from evagents.planning.request import Request

CASES = Path(__file__).parents[1] / "cases"
WEST, EAST = shapely.box(-1.501, 52.499, -1.475, 52.519), shapely.box(-1.475, 52.499, -1.449, 52.519)


def city_of(case, scenario="city.toml", **keys):
    return load(CASES / case / scenario, **keys)


def names(city):
    return city.districts.table["name"].tolist()


def west_share(city):
    demand = city.system.demand_per_min
    return demand[city.corners["lon"].to_numpy() < -1.475].sum() / demand.sum()


def candidates(city, file, crs=None):
    notes = []
    return from_file(city, Request(add_plugs=2, candidates=file, candidates_crs=crs), notes), " ".join(notes)


def written(folder, text, name="file.csv"):
    (folder / name).write_text(text, encoding="utf-8")
    return folder / name


@pytest.mark.parametrize(
    ("file", "charges", "stay_min", "kwh", "hour", "note"),
    [
        ("log-plug-in-ignored/log.csv", 2, 720, 15, 18, 'start was taken from "Plug In Time", not "Start Time"'),
        ("log-plug-in-ignored/monta.json", 2, 240, 15, 18, 'start was taken from "cablePluggedInAt"'),
        ("log-idle-as-stay/log.csv", 2, 180, 16, 8, 'stay was taken from "Durée totale (s)", not "Durée inactivité'),
        ("log-zone-columns/log.csv", 2, 300, 15, 22, ""),
        ("log-credit-cdr/cdrs.json", 2, 360, 20, 8, "left out 1 credit CDR, and 1 that they cancel"),
        ("log-headers/easee.json", 2, 180, 16, 8, ""),
        ("log-headers/created.csv", 2, 180, 16, 8, 'start was taken from "created"'),
        ("log-headers/french.csv", 2, 180, 16, 8, ""),
    ],
)
def test_a_log_gives_the_time_plugged_in(file, charges, stay_min, kwh, hour, note):
    log = ev.read_log(CASES / file)
    assert (len(log.records), log.mean_stay_min, log.mean_kwh) == (charges, stay_min, kwh)
    assert log.records["start"][0].hour == hour
    assert note in " ".join(log.warnings)
    assert "differ from" not in " ".join(log.warnings)
    assert log.records["station"].nunique() == (2 if "headers" in file else 1)


def test_a_sessions_peak_is_not_its_plugs_rating():
    assert ev.read_log(CASES / "log-peak-power/log.csv").records["kind"].tolist() == ["dc", "dc"]


def test_ocpi_times_without_a_zone_are_utc():
    log = ev.read_log(CASES / "ocpi-cdrs/no_z.json", timezone="Europe/Amsterdam")
    assert log.records["start"].dt.hour.tolist() == [8, 8]


def test_zone_columns_yield_to_durations_that_contradict_them(tmp_path):
    text = "start,start tz,end,end tz,duration\n2025-03-14 08:00,PDT,2025-03-14 17:00,UTC,9:00"
    log = ev.read_log(written(tmp_path, text))
    assert (log.mean_stay_min, "time zones were not used" in log.warnings[0]) == (540, True)


@pytest.mark.parametrize(
    ("headers", "cells", "note"),
    [
        ("kWh,Energy charged", "{meter},{kwh}", 'from "Energy charged", not "kWh"'),
        ("Energy (kWh),Session kWh", "{small},{kwh}", 'from "Session kWh", not "Energy (kWh)"'),
        ("Energy,Start meter (kWh),End meter (kWh)", "{meter},100,{after}", "meter stop − meter start"),
    ],
)
def test_a_meters_reading_is_not_the_energy(tmp_path, headers, cells, note):
    rows = [
        f"2025-03-{k + 10} 08:00,3:00," + cells.format(kwh=kwh, meter=9000 + 10 * k, small=20 + 10 * k, after=100 + kwh)
        for k, kwh in enumerate([12, 8] * 4)
    ]
    log = ev.read_log(written(tmp_path, "\n".join([f"start,duration,{headers}", *rows])))
    assert (log.mean_kwh, note in " ".join(log.warnings)) == (10, True)


def test_an_error_in_a_guessed_code_page_advises_encoding():
    file, columns = CASES / "korean-text/log.csv", {"start": "시작", "end": "종료"}
    for named in ({}, columns):
        with pytest.raises(ev.InputError, match="set encoding"):
            ev.read_log(file, columns=named)
    assert ev.read_log(file, columns=columns, encoding="cp949").mean_stay_min == 120


@pytest.mark.parametrize(
    ("file", "columns", "plugs", "note"),
    [
        ("capacity-not-plugs/car-parks.csv", {}, [2, 4], 'from "chargers", not "capacity"'),
        ("capacity-not-plugs/kilowatts.csv", {}, [2, 4], 'from "no_of_chargers", not "capacity"'),
        ("council-list-gaps/unknown.csv", {"plugs": "points"}, [2], "left out 1 row without plugs"),
        ("council-list-gaps/planned.csv", {"plugs": "installed"}, [2], "left out 1 row without plugs"),
        ("council-list-gaps/row-per-plug.csv", {}, [2], "each row was counted as one"),
        ("council-list-gaps/row-per-plug.csv", {"plugs": "rows"}, [2], ""),
        ("reply-cut-short/arcgis.geojson", {}, [2, 2], "the server stopped at its limit"),
        ("reply-cut-short/wfs.geojson", {}, [2, 2], "the server stopped at 2 of 40"),
        ("reply-cut-short/ckan.json", {}, [2, 2], "the server stopped at 2 of 40"),
    ],
)
def test_a_councils_list_gives_its_plugs(file, columns, plugs, note):
    stations = ev.read_stations(CASES / file, columns=columns)
    assert stations["plugs"].tolist() == plugs
    assert note in " ".join(stations.attrs["warnings"])


@pytest.mark.parametrize(
    ("envelope", "records", "is_noted"),
    [
        ({"total_count": 3}, 2, True),
        ({"meta": {"pagination": {"total": "3"}}}, 2, True),
        ({"links": [{"rel": "next", "href": "x"}]}, 2, True),
        ({"count": 2, "next": "x"}, 2, True),
        ({"limit": 2}, 2, True),
        (None, 100, True),
        (None, 1000, True),
        (None, 99, False),
        ({"total": 100, "limit": 100, "_links": {"next": "x"}}, 100, False),
        ({"limit": 5, "next": None}, 2, False),
    ],
)
def test_a_reply_that_may_be_one_page_of_several_gets_a_note(tmp_path, envelope, records, is_noted):
    rows = [{"lon": 8, "lat": 50, "total": 5000}] * records
    file = written(tmp_path, json.dumps(rows if envelope is None else envelope | {"results": rows}))
    assert any("some are missing" in note for note in read_table(file, ["lon", "lat"]).notes) == is_noted


@pytest.mark.parametrize(
    ("case", "scenario", "expected", "note"),
    [
        ("districts-same-name", "city", ["Park (W1)", "Mill", "Park (E1)"], '"Park" stands for "Park (W1)" and'),
        ("districts-same-name", "kreise", ["Erlach (99001)", "Erlach (99002)"], 'kept apart by "AGS"'),
        ("geojson-loose-rings", "city", ["Alder", "Birch"], ""),
        ("korean-text", "city", ["가람동", "나래동"], ""),
        ("districts-small-faults", "overlap", ["Alder", "Birch"], "overlap, by 4%"),
        ("districts-small-faults", "unnamed", ["Alder", "Birch"], "left out 1 polygon without a name"),
        ("districts-small-faults", "one-column", ["1", "2"], 'taken from "Ward_No"'),
        *(
            ("districts-formats", form, ["Alder", "Birch"], "")
            for form in ("kml", "kmz", "topojson", "esri", "socrata", "opendatasoft")
        ),
    ],
)
def test_a_councils_layer_gives_its_districts(case, scenario, expected, note):
    city = city_of(case, f"{scenario}.toml")
    assert names(city) == expected
    assert note in " ".join(city.warnings)


def test_one_namesake_can_be_ours_and_a_coarser_column_still_joins():
    city = city_of("districts-same-name", districts__ours=["Park (W1)", "Mill"])
    assert city.districts.table["ours"].tolist() == [True, True, False]
    councils = city_of("districts-same-name", districts__column="council", districts__ours=["Westby"])
    assert names(councils) == ["Westby", "Eastby"]


def esri(layer):
    shapes = layer.to_crs(27700).orient_polygons(exterior_cw=True)
    features = [
        {"attributes": {"WD23NM": name}, "geometry": {"rings": [list(shape.exterior.coords)]}}
        for name, shape in zip(layer["name"], shapes, strict=True)
    ]
    return json.dumps({"spatialReference": {"wkid": 27700}, "features": features})


def folders(layer):
    marks = [
        f"<Folder><name>{name}</name><Placemark><name>{name}</name><Polygon><outerBoundaryIs><LinearRing><coordinates>"
        f"{' '.join(f'{x},{y}' for x, y in shape.exterior.coords)}"
        "</coordinates></LinearRing></outerBoundaryIs></Polygon></Placemark></Folder>"
        for name, shape in zip(layer["name"], layer.geometry, strict=True)
    ]
    return f'<kml xmlns="http://www.opengis.net/kml/2.2"><Document>{"".join(marks)}</Document></kml>'


def nested(layer):
    return json.dumps([{"name": row.name, "the_geom": row.geometry.__geo_interface__} for row in layer.itertuples()])


def beside_centres(layer):
    return layer.to_wkt().rename(columns={"geometry": "Outline"}).assign(lon=-1.49, lat=52.5).to_csv(index=False)


def as_wkb(layer):
    return layer.to_wkb(hex=True).rename(columns={"geometry": "geom"}).to_csv(index=False)


@pytest.mark.parametrize("form", [esri, folders, nested, beside_centres, as_wkb])
def test_other_forms_of_shapes_give_the_same_districts(tmp_path, form):
    layer = gpd.GeoDataFrame({"name": ["Alder", "Birch"]}, geometry=[WEST, EAST], crs=4326)
    city = city_of("geojson-loose-rings", districts__file=written(tmp_path, form(layer), "wards.txt"))
    assert names(city) == ["Alder", "Birch"]
    assert city.districts.table.total_bounds == pytest.approx(layer.total_bounds, abs=1e-6)


def test_two_files_of_one_name_in_an_archive_are_told_apart_by_path():
    with pytest.raises(ev.InputError, match=r"2 files: 2024/wards.shp, 2011/wards.shp. Name one with layer"):
        city_of("zip-same-name-twice")
    old, new = (names(city_of("zip-same-name-twice", districts__layer=f"{year}/wards.shp")) for year in (2011, 2024))
    assert old != new


def test_an_archives_other_tables_are_named_and_can_be_chosen(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("a.json", '[{"plugs": 1}]')
        archive.writestr("b.csv", "plugs\n2")
    assert "read a.json, not b.csv" in read_table(tmp_path / "a.zip").notes[0]
    assert read_table(tmp_path / "a.zip", layer="b.csv").numbers("plugs").tolist() == [2]


def test_an_unknown_datum_is_that_of_the_system_that_agrees_in_all_else():
    city, told = city_of("prj-unknown-datum"), city_of("prj-unknown-datum", districts__crs="EPSG:27700")
    assert city.districts.table.total_bounds == pytest.approx(told.districts.table.total_bounds, abs=1e-9)
    assert said(city, "is unknown; it was read as EPSG:27700")


def test_a_shapefile_without_a_code_page_advises_encoding():
    assert said(city_of("shapefile-gbk"), "set encoding")
    assert names(city_of("shapefile-gbk", districts__encoding="gbk")) == ["东区", "西区"]


@pytest.mark.parametrize(
    ("case", "scenario", "share", "note"),
    [
        ("demand-overlapping-polygons", "years", 0.5, "added 2 rows to an earlier polygon"),
        ("demand-overlapping-polygons", "levels", 0.7, "added 1 row to an earlier polygon"),
        ("reply-cut-short", "city", 1, "the server stopped"),
        ("csv-quoted-line-break", "city", 0.9, ""),
        ("demand-row-per-car", "city", 2 / 3, "every row weighs the same"),
        ("demand-row-per-car", "wkt", 2 / 3, "every row weighs the same"),
        ("demand-suppressed", "city", 1, "2 rows with a suppressed evs"),
    ],
)
def test_demand_is_read_with_its_doubts(case, scenario, share, note):
    city = city_of(case, f"{scenario}.toml")
    assert west_share(city) == pytest.approx(share)
    assert note in " ".join(city.warnings)


def test_other_marks_of_suppression_count_as_0_and_rows_can_be_counted(tmp_path):
    marks = "".join(f"-1.46,52.506,{mark}\n" for mark in ("*", "..", ":", "<5"))
    file = written(tmp_path, f"lon,lat,evs\n-1.49,52.506,7\n{marks}")
    assert west_share(city_of("demand-suppressed", demand__file=file)) == pytest.approx(1)
    assert west_share(city_of("demand-suppressed", demand__file=file, demand__column="rows")) == pytest.approx(0.2)


def test_a_lamps_watts_are_no_chargers():
    sites, notes = candidates(city_of("candidates-lamp-watts"), CASES / "candidates-lamp-watts/lamps.csv")
    assert (sites["power_kw"].isna().all(), "below 1 kW" in notes) == (True, True)


@pytest.mark.parametrize(("file", "most", "note"), [("units.csv", 2, ""), ("bays.csv", 10**6, '"bays" was not used')])
def test_a_candidates_costs_and_limits_count_under_headers_with_units(file, most, note):
    sites, notes = candidates(city_of("candidates-limits", "town.toml"), CASES / "candidates-limits" / file)
    assert sites[["cost", "grid_kw", "max_plugs"]].to_numpy().tolist() == [[1500, 22, most], [12000, 22, most]]
    assert note in notes


@pytest.mark.parametrize(("unit", "kw"), [("kVA", 44), ("k W", 44), ("W", 0.044), ("MVA", 44_000)])
def test_a_grid_limit_is_in_its_headers_unit(tmp_path, unit, kw):
    file = written(tmp_path, f"lon,lat,Grid capacity ({unit})\n-1.46,52.512,44")
    assert candidates(city_of("candidates-beyond-map"), file)[0]["grid_kw"][0] == pytest.approx(kw)


def test_a_candidate_beyond_the_map_is_left_out():
    sites, notes = candidates(city_of("candidates-beyond-map"), CASES / "candidates-beyond-map/car-parks.csv")
    assert (sites["name"].tolist(), "Village car park" in notes) == (["Quay car park"], True)


def test_a_councils_car_parks_serve_as_candidates():
    city, folder = city_of("candidates-council-columns"), CASES / "candidates-council-columns"
    for file in ("header.csv", "metres.csv"):
        with pytest.raises(ev.InputError, match=r"looks like metres.*--candidates-crs"):
            candidates(city, folder / file)
    assert len(candidates(city, folder / "header.csv", "EPSG:27700")[0]) == 2
    sites, notes = candidates(city, folder / "cost.csv")
    assert (sites["cost"].tolist(), '"Free"' in notes) == ([0], True)


def test_advice_on_candidates_can_be_followed_under_plan(tmp_path):
    text = "地点;O;N;Bau;Netz (MVA)\n东区;-1,46;52,512;1.500;0,05"
    (tmp_path / "sites.csv").write_text(text, encoding="gbk")
    with pytest.raises(ev.InputError, match=r"\[plan\] candidates_columns = .*\[plan\] candidates_encoding = "):
        candidates(city_of("candidates-beyond-map"), tmp_path / "sites.csv")
    columns = {"name": "地点", "lon": "O", "lat": "N", "cost": "Bau", "grid_kw": "Netz (MVA)"}
    keys = {"plan__candidates_columns": columns, "plan__candidates_encoding": "gbk", "plan__candidates_decimal": ","}
    sites, _ = candidates(city_of("candidates-beyond-map", **keys), tmp_path / "sites.csv")
    assert sites[["name", "cost", "grid_kw"]].to_numpy().tolist() == [["东区", 1500, 50]]


@pytest.mark.parametrize("cost", ["$1500", '"1,500"', '"£1,500"', "1500 €", "EUR 1 500", '"1.500,00 €"'])
def test_a_cost_may_have_its_currency_on_either_side(tmp_path, cost):
    sites, notes = candidates(city_of("candidates-beyond-map"), written(tmp_path, f"lon,lat,cost\n-1.46,52.512,{cost}"))
    assert (sites["cost"].tolist(), notes) == ([1500], "")


def test_events_take_a_tables_keys_and_dates_in_words(tmp_path):
    (tmp_path / "events.csv").write_text("站,Down,Up\nMill Yard,23 Mar 2025,2 April 2025 09:30", encoding="gbk")
    columns = {"station": "站", "start": "Down", "end": "Up"}
    keys = {"file": tmp_path / "events.csv", "encoding": "gbk", "columns": columns}
    (event,) = stated_events(city_of("candidates-beyond-map", **{f"calibration__{k}": v for k, v in keys.items()}), [])
    assert event == ("outage", 0, pd.Timestamp("2025-03-23"), pd.Timestamp("2025-04-02 09:30"))


@pytest.mark.parametrize(
    ("case", "observed", "stations"),
    [("ocpp201-station-id", "ocpp201.csv", 3), ("status-feeds", "chargeplace", 4), ("status-feeds", "oicp", 4)],
)
def test_status_feeds_find_their_stations(case, observed, stations):
    city = city_of(case)
    known = Known(city.stations, roads_of(city).plane, city.scenario.log, city.scenario.stations)
    # OCPP's first sample, of 49, falls between the first reports of two plugs.
    assert read_observations(CASES / case / observed, known).utilisation() == pytest.approx([0.5] * stations, abs=0.006)
