"""Records are found whatever a server wraps them in. All values are invented."""

import json

import pandas as pd
import pytest

import evagents as ev

SITES = [
    {"name": "Abbey", "lon": 8.0, "lat": 50.0, "plugs": 2},
    {"name": "Dock", "lon": 8.1, "lat": 50.1, "plugs": 6},
]
FIELDS = [{"id": name, "name": name} for name in "abcde"]
POSTS = [{"id": 1, "name": "Post", "kind": "ac", "power_kw": 22, "price": 1, "status": "free"}] * 3


def without_place(site):
    return {"name": site["name"], "plugs": site["plugs"]}


def feature(site):
    point = {"type": "Point", "coordinates": [site["lon"], site["lat"]]}
    return {"type": "Feature", "geometry": point, "properties": {"tags": without_place(site)}}


REPLIES = {
    "pages": [{"data": [site], "timestamp": "2025-01-01"} for site in SITES],
    "lists": [[site] for site in SITES],
    "by id": {site["name"]: site for site in SITES},
    "each wrapped": [{"location": site} for site in SITES],
    "CKAN": {"success": True, "result": {"fields": FIELDS, "records": SITES}},
    "ArcGIS": {
        "fields": FIELDS,
        "features": [{"attributes": without_place(s), "geometry": {"x": s["lon"], "y": s["lat"]}} for s in SITES],
    },
    "Opendatasoft": {
        "results": [without_place(s) | {"geo_point_2d": {"lon": s["lon"], "lat": s["lat"]}} for s in SITES]
    },
    "GeoJSON with tags": {"type": "FeatureCollection", "features": [feature(site) for site in SITES]},
    "GeoJSON in pages": [{"type": "FeatureCollection", "features": [feature(site)]} for site in SITES],
    "lists of their own": [site | {"posts": POSTS} for site in SITES],
}
TEXTS = {name: json.dumps(reply) for name, reply in REPLIES.items()} | {"lines": "\n".join(map(json.dumps, SITES))}


def read(folder, text):
    (folder / "sites.json").write_text(text, encoding="utf-8")
    return ev.read_stations(folder / "sites.json")


@pytest.mark.parametrize("layout", TEXTS)
def test_records_are_found_in_any_wrapper(tmp_path, layout):
    assert read(tmp_path, TEXTS[layout])[["name", "lon", "lat", "plugs"]].to_dict("records") == SITES


def test_a_reply_without_results_has_no_rows(tmp_path):
    with pytest.raises(ev.InputError, match="no rows of data"):
        read(tmp_path, json.dumps({"data": [], "status_code": 2001}))


def test_a_reply_that_the_server_cut_short_does_not_pass_for_whole(tmp_path):
    charger = {"type": "node", "id": 1, "lon": 8, "lat": 50, "tags": {"amenity": "charging_station"}}
    with pytest.raises(ev.InputError, match="is incomplete"):
        read(tmp_path, json.dumps({"elements": [charger], "remark": "runtime error: Query timed out"}))
    stations = read(tmp_path, json.dumps(REPLIES["ArcGIS"] | {"exceededTransferLimit": True}))
    assert "some are missing" in stations.attrs["warnings"][0]


def test_parquet_may_nest_its_fields_as_json_does(tmp_path):
    pd.DataFrame(REPLIES["Opendatasoft"]["results"]).to_parquet(tmp_path / "sites.parquet")
    assert ev.read_stations(tmp_path / "sites.parquet")["lat"].tolist() == [50.0, 50.1]
