"""Registers as their publishers' schemas define them, and files that only resemble one. All values are invented."""

import gzip
import json
import re
import zipfile
from pathlib import Path

import pytest

import evagents as ev
from evagents.inputs.stations.read import plug_sites
from evagents.scenario import schema

CASES = Path(__file__).parents[2] / "cases"
MIXED = [[2, 22, 1, 150]]
XML = (CASES / "registers-unread/datex.xml").read_text(encoding="utf-8")


def notes(stations):
    return " ".join(stations.attrs["warnings"])


def kinds(stations):
    """Each site's AC plugs and their power, then its DC plugs and theirs; 0 for no power."""
    table = stations.assign(ac_plugs=stations["plugs"] - stations["dc_plugs"])
    return table[["ac_plugs", "ac_power_kw", "dc_plugs", "dc_power_kw"]].fillna(0).values.tolist()


def case(name):
    return json.loads((CASES / name).read_text(encoding="utf-8"))


@pytest.mark.parametrize(
    ("file", "sites", "note"),
    [
        ("bnetza-json/register.json", [[0, 0, 4, 150], [2, 11, 0, 0]], "Bundesnetzagentur.* 1 row not in service"),
        ("irve-acces-reserve/irve.csv", [[2, 22, 0, 0], [6, 7.4, 0, 0], [0, 0, 4, 300]], "2 rows not public.*10 rows"),
        ("irve-declared-per-unit/irve.csv", [[4, 22, 0, 0]], "IRVE v2"),
        ("ocpi-ccs-as-ac/locations.json", [[0, 0, 2, 60], [0, 0, 1, 30]], "OCPI"),
        ("ocpi-23-vehicle-types/locations.json", [[1, 11, 0, 0]], "4 plugs not for cars"),
        ("ncr-restrictions/ncr.csv", [[1, 7, 0, 0]], "November 2024.*OCPI.*2 rows not public"),
        ("ocm-delisted/poi.json", [[2, 7, 0, 0]], "3 rows delisted"),
        ("registers-unread/oicp.json", MIXED, "read as OICP"),
        ("registers-unread/datex.json", MIXED, "read as DATEX II"),
        ("registers-unread/datex.xml", MIXED, "read as DATEX II"),
        ("registers-unread/nobil.json", MIXED, "read as NOBIL"),
        ("registers-unread/evroam.csv", MIXED, "read as EVRoam"),
        ("registers-unread/outlets.json", [[2, 0, 0, 0]], 'no register that evagents knows. Each item of "outlets"'),
    ],
)
def test_each_case_gives_its_plugs(file, sites, note):
    found = ev.read_stations(CASES / file)
    assert kinds(found) == sites
    assert re.search(note, notes(found))


@pytest.mark.parametrize(
    ("file", "place"),
    [
        ("oicp.json", [8.1, 47.1]),
        ("datex.xml", [-2.1, 41.1]),
        ("nobil.json", [10.1, 60.1]),
        ("outlets.json", [9.1, 49.1]),
    ],
)
def test_each_layout_gives_lon_and_lat_in_order(file, place):
    assert ev.read_stations(CASES / "registers-unread" / file)[["lon", "lat"]].values.tolist() == [place]


def test_a_uk_restriction_closes_a_site_only_if_it_holds_at_all_hours(read):
    assert ev.read_stations(CASES / "ncr-restrictions/ncr.csv")["name"].tolist() == ["Open after hours"]
    closed = [
        *("Staff only", "Reserved for hotel guests", "Only for use by residents", "Not open to the public"),
        *("No public access", "Permit holders only", "Customers only during opening hours", "Private"),
    ]
    public = [
        *("Not available on public holidays", "Electric vehicles only", "Private car park, open to the public"),
        *("Staff only until 5pm", "Staff only by day. Public use at weekends", "Daytime only", "Max stay 2 hours"),
    ]
    rows = [f'd{k},"{text}",5{k / 10},-1,In service,"{text}"' for k, text in enumerate(closed + public)]
    header = "chargeDeviceID,name,latitude,longitude,chargeDeviceStatus,accessRestrictionDetails"
    assert read("\n".join([header, *rows]))["name"].tolist() == public


def test_ocpi_takes_one_phase_for_ccs_and_keeps_lorry_bays_that_cars_may_use(read):
    rapid = case("ocpi-ccs-as-ac/locations.json")["data"][1]
    del rapid["evses"][0]["connectors"][0]["max_electric_power"]
    assert kinds(read([rapid])) == [[0, 0, 1, 380 * 80 / 1000]]
    lorries = case("ocpi-23-vehicle-types/locations.json")["data"][1]
    lorries["parking_places"][0]["restricted_to_type"] = False
    assert kinds(read([lorries])) == [[0, 0, 1, 400]]


@pytest.mark.parametrize(
    ("number", "name"), [("0", "Ahornweg"), ("-", "Ahornweg"), ("o. Nr.", "Ahornweg"), ("10", "Ahornweg 10")]
)
def test_a_house_number_that_stands_for_none_is_dropped(read, number, name):
    text = f"Betreiber;Straße;Hausnummer;Breitengrad;Längengrad;Anzahl Ladepunkte\nWerke;Ahornweg;{number};50;8;2"
    assert read(text)["name"].tolist() == [name]


def test_the_german_layer_on_arcgis_has_its_powers_in_the_connectors(read):
    header = "Betreiber,Anzahl_Ladepunkte,max_electric_power_station,coordinates_latitude,coordinates_longitude"
    leads = "DC Fahrzeugkupplung Typ Combo 2 (CCS) (160 kw),AC CEE 5-polig (3.7 kw)"
    found = read(f"{header},Steckersystem_Ladepunkt1,Steckersystem_Ladepunkt2\nWerke,2,160,50,8,{leads}")
    assert kinds(found) == [[1, 3.7, 1, 160]]


def test_oicp_reads_every_form_of_place_and_leaves_out_closed_plugs(read):
    def evse(number, place, facilities=({"Power": 11},), **more):
        return {"EvseID": f"DE*ZZZ*E{number}", "GeoCoordinates": place, "ChargingFacilities": facilities, **more}

    here = {"Google": {"Coordinates": "50.1 8.1"}}
    found = read(
        {
            "content": [
                evse(1, here, Plugs=["Type 2 Outlet"]),
                evse(1, here, Plugs=["Type 2 Outlet"]),
                evse(2, here, Accessibility="Restricted access"),
                evse(3, here, Accessibility="Test Station"),
                evse(4, here, deltaType="delete"),
                evse(
                    5, {"DecimalDegree": {"Latitude": "50.2", "Longitude": "8.2"}}, {"Power": "50", "PowerType": "DC"}
                ),
                evse(
                    6,
                    {"DegreeMinuteSeconds": {"Latitude": "50°30'0''", "Longitude": "-8°15'0''"}},
                    ["230V, 1-Phase 16A"],
                ),
                evse(7, {"Google": "None None"}),
            ]
        }
    )
    assert kinds(found) == [[1, 11, 0, 0], [0, 0, 1, 50], [1, 3.68, 0, 0]]
    assert found[["lon", "lat"]].values.tolist() == [[8.1, 50.1], [8.2, 50.2], [-8.25, 50.5]]


def test_datex_reads_names_shared_power_and_ids_and_leaves_out_what_no_car_can_use(read, tmp_path):
    def words(text):
        return {"values": [{"lang": "de", "value": text}]}

    def point(name, *types, **more):
        sockets = [{"connectorType": {"value": kind}, "maxPowerAtSocket": 150_000} for kind in types]
        return {"aegiElectricChargingPoint": {"idG": name, "connector": sockets, **more}}

    lines = [
        {"type": {"value": "street"}, "text": words("Ring")},
        {"type": {"value": "houseNumber"}, "text": words("0")},
    ]
    place = {"coordinatesForDisplay": {"latitude": 50, "longitude": 8}}
    place["extension"] = {"address": {"city": words("Au"), "addressLine": lines}}
    points = [
        point("1", "iec62196T2COMBO", "chademo", externalIdentifier=[{"identifier": "DE*ZZZ*E1"}]),
        point("2", "iec62196T2COMBO"),
        point("3", "pantographTopDown"),
        point("4", "iec62196T2COMBO", usageType=[{"value": "electricBoat"}]),
        {"aegiDieselRefillPoint": {"idG": "5"}},
    ]
    unit = {"idG": "U", "totalMaximumPower": 200_000, "numberOfRefillPoints": 5, "refillPoint": points}
    depot = {"idG": "D", "applicableForVehicles": [{"vehicleType": [{"value": "lorry"}]}], "refillPoint": points}
    units = [part | {"locationReference": {"locAreaLocation": place}} for part in (unit, depot)]
    page = {"payload": [{"energyInfrastructureSite": [{"idG": "S", "energyInfrastructureStation": units}]}]}
    found = read(json.dumps(page) * 2)
    assert kinds(found) == [[0, 0, 2, 150]]
    assert found[["name", "site_limit_kw"]].values.tolist() == [["Ring, Au", 200]]
    assert plug_sites(schema.Stations(file=tmp_path / "file.csv")).loc["DE*ZZZ*E1"].tolist() == ["S", "dc"]


def test_a_page_of_datex_that_promises_more_gets_a_note(read):
    assert "1 of 40 records" in notes(read(case("registers-unread/datex.json") | {"meta": {"total": 40}}))


def test_datex_xml_may_be_packed_or_in_another_encoding(tmp_path):
    named = XML.replace('id="S1">', 'id="S1"><f:name><values><value lang="es">Peñón &amp; Co</value></values></f:name>')
    (tmp_path / "a.gz").write_bytes(gzip.compress(named.encode("utf-16")))
    (tmp_path / "b.xml").write_bytes(named.replace('"1.0"', '"1.0" encoding="ISO-8859-1"').encode("latin-1"))
    with zipfile.ZipFile(tmp_path / "c.zip", "w") as archive:
        archive.writestr("sites.xml", named)
    for file in ("a.gz", "b.xml", "c.zip"):
        found = ev.read_stations(tmp_path / file)
        assert (kinds(found), found["name"][0]) == (MIXED, "Peñón & Co")


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        (XML.replace("?>", '?><!DOCTYPE p [<!ENTITY name "Kai">]>', 1), "has a DOCTYPE"),
        (XML[:-200], "cut short"),
        (XML.replace("<e:refillPoint", "<a>" * 200 + "<e:refillPoint", 1), "nested over 100 deep"),
        (XML.replace("InfrastructureSite", "InfrastructureSiteStatus"), "lists no charging site"),
    ],
    ids=["doctype", "cut", "deep", "statuses"],
)
def test_xml_that_is_no_sound_list_of_sites_is_refused(read, text, problem):
    with pytest.raises(ev.InputError, match=problem):
        read(text)


def test_nobil_counts_connectors_with_one_evse_id_as_one_plug(read):
    def connector(name, rating, evse=""):
        return {"4": {"trans": name}, "5": {"trans": rating}, "28": {"attrval": evse}}

    def site(number, availability, *listed):
        details = {"id": number, "Position": f"(6{number}.0,10.0)", "Number_charging_points": len(listed)}
        details["Station_status"] = 1.0
        return {"csmd": details, "attr": {"st": {"2": {"attrvalid": availability}}, "conn": dict(enumerate(listed))}}

    slow = connector("Type 2", "3,6 kW - 230V 1-phase max 16A")
    rapid = [connector("CCS/Combo", "62,5 kW DC", "E1"), connector("CHAdeMO", "50 kW DC", "E1")]
    found = read({"chargerstations": [site(1, "1", slow, *rapid, connector("H2", "700 bar")), site(2, "3", slow)]})
    assert kinds(found) == [[1, 3.6, 1, 62.5]]


def test_evroam_counts_a_rapid_chargers_two_leads_once(read):
    groups = [("CHAdeMO", "Operative", 1), ("Type 2 CCS", "Operative", 2), ("Type 1 CCS", "Inoperative", 4)]
    listed = ",".join(f"{{DC, 50 kW, {name}, Status: {status}, Count:{n}}}" for name, status, n in groups)
    assert kinds(read(f'latitude,longitude,connectorsList\n-41,174,"{listed}"')) == [[0, 0, 2, 50]]


def test_a_feed_with_evses_of_its_own_kind_is_not_ocpi(read):
    evses = [{"uid": k, "connectors": [{"plugType": "CCS", "maxPower": 50}]} for k in range(2)]
    found = read([{"id": 1, "name": "Hof", "coordinates": {"latitude": 50, "longitude": 8}, "evses": evses}])
    assert kinds(found) == [[0, 0, 2, 50]]
    assert "OCPI" not in notes(found)


@pytest.mark.parametrize(
    "text",
    [
        "name,lon,lat,capacity,amenity\nHof,8,50,4,Library",
        "name,lon,lat,ports,amenity\nHof,8,50,4,charging_station",
        "Betreiber,lon,lat,Anzahl Ladepunkte,Status\nWerke,8,50,4,aktiv",
        "Betreiber,lon,lat,Anzahl Ladepunkte,power_kw\nWerke,8,50,4,22",
    ],
)
def test_an_own_list_that_shares_headers_with_a_register_is_still_an_own_list(read, text):
    found = read(text)
    assert found["plugs"].tolist() == [4]
    assert "read as" not in notes(found)


def test_openstreetmaps_car_parks_are_no_chargers(read):
    with pytest.raises(ev.InputError, match="1 row not a charger"):
        read("name,lon,lat,capacity,amenity\nHof,8,50,400,parking")


def test_a_register_with_its_powers_under_another_header_says_so(read):
    assert 'power_kw = "Puissance"' in notes(read("id_station,lon,lat,nbre_pdc,Puissance\nA,2,48,2,22"))
