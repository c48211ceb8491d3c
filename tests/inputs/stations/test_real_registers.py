"""Real cities, registers and logs, as downloaded. These skip without EVAGENTS_TEST_DATA."""

import pytest

import evagents as ev


@pytest.mark.parametrize(
    ("file", "plugs"),
    [
        ("paris/belib_stations.csv.gz", 1939),
        ("heidelberg/bnetza_germany_2022.xlsx", 49_971 - 2),  # one row's latitude is unreadable
        ("registries/afdc_wa.csv", 600),
        ("registries/bnetza_2026-02-27_utf8bom.csv", 36),
        ("registries/bnetza_koeln_no_preamble.csv", 521),
        ("registries/irve_v1_small.csv", 620),
        ("registries/ocm_austin.json.gz", 474),
        ("registries/osm_paris_region.geojson", 1276),
    ],
)
def test_registers_give_their_known_plugs(data, file, plugs):
    assert ev.read_stations(data / file)["plugs"].sum() == plugs


@pytest.mark.parametrize(
    ("file", "kind", "least", "most"),
    [
        ("irve_v1_small.csv", "IRVE v1", 225, 231),
        ("ocm_austin.json.gz", "Open Charge Map", 130, 150),
        ("osm_paris_region.geojson", "OpenStreetMap", 450, 706),
    ],
)
def test_the_other_registers_are_recognised(data, file, kind, least, most):
    stations = ev.read_stations(data / "registries" / file)
    assert f"read as {kind}" in stations.attrs["warnings"][0]
    assert least <= len(stations) <= most
    assert stations["id"].is_unique
