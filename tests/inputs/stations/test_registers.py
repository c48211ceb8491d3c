"""The rules of each register. Every row here is invented, in the layout of the real register."""

import json

import pytest

import evagents as ev
from evagents.inputs.stations.read import plug_sites
from evagents.scenario import schema

IRVE = "nom_station,id_station_itinerance,id_pdc_itinerance,coordonneesXY,nbre_pdc,puissance_nominale,condition_acces"
SETTING, CLIENTS = IRVE.replace("condition_acces", "implantation_station"), "Parking privé réservé à la clientèle"
HERE, NEARBY, FAR = '"[5.005,47.005]"', '"[5.0051,47.005]"', '"[5.5,47.005]"'


def notes(stations):
    return " ".join(stations.attrs["warnings"])


def kinds(stations):
    """Each site's AC plugs and their power, then its DC plugs and theirs; 0 for no power."""
    table = stations.assign(ac_plugs=stations["plugs"] - stations["dc_plugs"])
    return table[["ac_plugs", "ac_power_kw", "dc_plugs", "dc_power_kw"]].fillna(0).values.tolist()


def lines(*rows):
    return "\n".join(rows)


def test_afdc_keeps_open_public_electric_rows_and_filters_plugs_by_power(read):
    text = """Fuel Type Code,Station Name,Status Code,Access Code,EV Level1 EVSE Num,EV Level2 EVSE Num,EV DC Fast Count,Latitude,Longitude,ID
ELEC,Mall,E,public,1,4,2,47.1,-122.1,1
ELEC,Mall 2,E,public,,2,,47.10001,-122.1,2
LPG,Gas,E,public,,,,47.2,-122.1,3
ELEC,Depot,E,private,,9,,47.3,-122.1,4
ELEC,Soon,P,public,,9,,47.4,-122.1,5"""
    found = read(text)
    assert found[["name", "plugs"]].values.tolist() == [["Mall", 9]]
    assert all(f"1 row {reason}" in notes(found) for reason in ("not electric", "not public", "not in service"))
    assert read(text, min_power_kw=40)[["plugs", "power_kw"]].values.tolist() == [[2, 50]]


def test_bundesnetzagentur_adds_the_units_of_a_site_and_skips_broken_rows(read):
    found = read("""Ladesäulenregister;;;;;;;;
;;;;;;;;
Betreiber;Status;Straße;Hausnummer;Breitengrad;Längengrad;Anzahl Ladepunkte;P1 [kW];P2 [kW]
Werke;In Betrieb;Weg;1;50,1;8,1;2;22;11
Werke;In Betrieb;Weg;1;50,1;8,1;1;3,0;
Werke;In Wartung;Weg;2;50,2;8,1;2;22;22
Werke;In Betrieb;Weg;3;50,3.;8,1;2;22;22
Werke;In Betrieb;Weg;4;50,4;8,1;zwei;22;22""")
    assert found[["name", "plugs", "power_kw", "lat"]].values.tolist() == [["Weg 1", 3, 12, 50.1]]
    assert "1 row without readable coordinates (first: row 7)" in notes(found)
    assert "1 row without a readable number of plugs" in notes(found)


def test_irve_v1_counts_a_row_as_a_plug_or_a_site(read):
    found = read("""id_station;n_station;Xlongitude;Ylatitude;nbre_pdc;id_pdc;puiss_max
A;By plug;2.1;48.1;2;A1;22 kW
A;By plug;2.1;48.1;2;A2;22.000
B;By site;2.2;48.2;4;B;3,7kW
C;No count;2.3;48.3;;C1;22 kva""")
    assert found[["plugs", "power_kw"]].values.tolist() == [[2, 22], [4, 3.7], [1, 22]]


def test_irve_v2_drops_repeats_two_wheelers_and_plugs_for_customers(read):
    found = read("""id_station_itinerance,nom_station,coordonneesXY,nbre_pdc,id_pdc_itinerance,puissance_nominale,station_deux_roues,implantation_station
A,Gare,"[2.1, 48.1]",3,A1,22000,false,Voirie
A,Gare,"[2.1, 48.1]",3,A1,22,false,Voirie
A,Gare,"[2.1, 48.1]",3,A2,22,FALSE,Voirie
A,Gare,"[2.1, 48.1]",3,A3,3,true,Voirie
B,Usine,"[2.2, 48.2]",1,B1,22,false,Parking privé réservé à la clientèle
Non concerné,Nord,"[3.0, 50.0]",1,Non concerné,7,false,Voirie
Non concerné,Sud,"[3.0, 43.0]",1,Non concerné,7,false,Voirie""")
    assert found[["name", "lon", "plugs", "power_kw"]].values.tolist() == [
        ["Gare", 2.1, 2, 22],
        ["Nord", 3, 1, 7],
        ["Sud", 3, 1, 7],
    ]


def test_belib_counts_rows_and_not_their_repeated_count(read):
    found = read("""ID PDC local;Statut du Point de charge;ID Station local;Nom station;Nombre point de recharge;Coordonnées géographiques;Stationnement 2 roues
1;En service;P1;Rue;4;48.8,2.3;False
2;En service;P1;Rue;4;48.8,2.3;
3;En service;P1;Rue;4;48.8,2.3;True
4;En test;P1;Rue;4;48.8,2.3;False""")
    assert found[["id", "lon", "lat", "plugs"]].values.tolist() == [["P1", 2.3, 48.8, 2]]


def test_open_charge_map_falls_back_on_its_connections(read):
    def record(k, connections, **more):
        return {
            "ID": k,
            "AddressInfo": {"Title": f"S{k}", "Latitude": 30 + k / 10, "Longitude": -97},
            "Connections": connections,
            **more,
        }

    two = [{"Quantity": 2, "PowerKW": 7}, {"Quantity": None, "PowerKW": 22}]
    found = read(
        [
            record(1, two),
            record(2, two, NumberOfPoints=2),
            record(3, []),
            record(4, two, StatusTypeID=150),
            record(5, two, UsageTypeID=2),
        ]
    )
    assert found["plugs"].tolist() == [3, 2, 1]
    assert found["power_kw"][0] == 12
    assert "each was given 1" in notes(found)


def test_osm_tags_give_plugs_power_and_exclusions(read):
    tags = [
        {"capacity": "4", "socket:type2:output": "11 kW;22 kW"},
        {"socket:type2": "2", "socket:typee": "2"},
        {},
        {"access": "private"},
        {"bicycle": "yes"},
        {"motorcar": "no"},
    ]
    found = read(
        {
            "elements": [
                {"type": "node", "id": k, "lat": 50 + k / 10, "lon": 8, "tags": {"amenity": "charging_station", **t}}
                for k, t in enumerate(tags, 1)
            ]
        }
    )
    assert found["plugs"].tolist() == [4, 2, 1]
    assert found["power_kw"][0] == 22
    assert "2 rows not for cars" in notes(found)


def test_afdc_counts_the_totals_of_its_rows_per_unit_once(read):
    header = (
        "Fuel Type Code,Station Name,City,EV Level2 EVSE Num,EV DC Fast Count,Latitude,Longitude,ID,"
        "EV J1772 Connector Count,EV J1772 Power Output (kW),EV CCS Connector Count,EV CCS Power Output (kW),"
        "EV CHAdeMO Connector Count,EV CHAdeMO Power Output (kW),EV J3400 Connector Count,EV J3400 Power Output (kW)"
    )
    library = ["ELEC,Library,Ely,2,,47.60,-122.33,1,1,6.5,0,,0,,0,"] * 2
    hub = ["ELEC,Hub,Ely,,12,47.61,-122.34,2,0,,0,,0,,1,250"] * 12
    mall = [
        f"ELEC,Ely Mall,Ely,1,2,47.7,-122.3,3,{unit}"
        for unit in ("0,,1,350,0,,0,", "0,,1,150,1,50,0,", "0,,0,,0,,1,16")
    ]
    found = read(lines(header, *library, *hub, *mall))
    assert kinds(found) == [[2, 6.5, 0, 0], [0, 0, 12, 250], [1, 16, 2, 250]]
    assert found["name"].tolist() == ["Library, Ely", "Hub, Ely", "Ely Mall"]
    assert found.attrs["warnings"][0].startswith("file.csv: 17 plugs (14 DC) at 3 sites")
    assert "assumed" not in notes(found)


def test_afdc_json_states_powers_and_only_the_rest_are_assumed(read):
    def unit(level, ports, **powers):
        connectors = {name: {"power_kw": kw, "port_count": 1} for name, kw in powers.items()}
        return {"charging_level": level, "port_count": ports, "connectors": connectors}

    station = {"id": 1, "fuel_type_code": "ELEC", "latitude": 47, "longitude": -122, "ev_level2_evse_num": 2}
    units = [unit("dc_fast", 1, J1772COMBO=150, CHADEMO=50), unit("dc_fast", 2, TESLA=300), unit("2", 2, J1772=None)]
    found = read({"fuel_stations": [station | {"ev_dc_fast_num": 3, "ev_charging_units": units}]})
    assert kinds(found) == [[2, 7.2, 3, 250]]
    assert "2 plugs of Level 2 without a stated power" in notes(found)


def test_bundesnetzagentur_limits_a_site_to_its_units_ratings(read):
    text = """Ladeeinrichtungs-ID;Betreiber;Ort;Anzahl Ladepunkte;Nennleistung Ladeeinrichtung [kW];Breitengrad;Längengrad;Steckertypen1;Nennleistung Stecker1;Steckertypen2;Nennleistung Stecker2
1;Werke;Au;2;22;50,1;8;AC Typ 2 Steckdose;22;AC Typ 2 Steckdose;22
2;Werke;Au;2;100;50,1;8;DC Kupplung Combo, DC CHAdeMO;"24; 20";AC Typ 2 Steckdose;22
3;Werke;Au;2;22;50,2;8;;;;"""
    found = read(text)
    assert kinds(found) == [[3, 22, 1, 24], [2, 11, 0, 0]]
    assert found["site_limit_kw"].fillna(0).tolist() == [22 + 24 + 22, 0]
    assert "site_limit_kw" not in read(text, min_power_kw=23)
    assert kinds(read(text.replace("Längengrad", "LÃ¤ngengrad"))) == kinds(found)


def test_equal_rows_without_ids_are_separate_units_unless_the_whole_file_repeats(read):
    header = "Betreiber;Breitengrad;Längengrad;Anzahl Ladepunkte"
    rows = [f"Werke;50,{k};8;2" for k in (1, 1, 2, 3, 4, 5)]
    assert read(lines(header, *rows))["plugs"].tolist() == [4, 2, 2, 2, 2]
    assert read(lines(header, *rows, *rows))["plugs"].tolist() == [4, 2, 2, 2, 2]


@pytest.mark.parametrize(
    ("rows", "plugs"),
    [
        pytest.param([f"Parc,FRZZZP{k},FRZZZE{k},{HERE},6" for k in range(6)], [6], id="a station id per plug"),
        pytest.param([f"Parc {k},FRZZZP{k},FRZZZE{k},{HERE},6" for k in range(6)], [6], id="and a name per plug"),
        pytest.param([f"Parc,FRZZZP{k},FRZZZE{k},{HERE},6" for k in range(4)], [6], id="and rows missing"),
        pytest.param([f"Parc,FRZZZP{k},FRZZZE{k},{HERE},2" for k in range(3)], [3], id="the total of each unit"),
        pytest.param([f"P{k},FRZZZP{k},FRZZZE{k},{HERE},2" for k in range(4)], [4], id="and a name each"),
        pytest.param([f"P{k},FRZZZP{k},FRZZZE{k},{HERE},{k + 1}" for k in range(3)], [1, 1, 1], id="unlike totals"),
        pytest.param([f"Parc,FRZZZP{k // 2},FRZZZE{k},{HERE},2" for k in range(4)], [2, 2], id="whole stations"),
        pytest.param([f"Halle,FRZZZP{k // 2},FRZZZE{k % 2},{HERE},2" for k in range(4)], [2], id="plugs twice"),
        pytest.param([f"A,FRZZZP1,FRZZZE1,{HERE},3", f"B,FRYYYP1,FR*ZZZ*E1,{NEARBY},3"], [3], id="and declared"),
        pytest.param([f"A,FRZZZP1,FRZZZE1,{HERE},1", f"B,FRYYYP1,FRZZZE1,{FAR},1"], [1], id="twice, far apart"),
        pytest.param([f"A,P1,1,{HERE},1", f"B,P2,1,{HERE},1", f"C,P3,1,{FAR},1"], [1, 1, 1], id="numbered plugs"),
        pytest.param([f"Cour,Non concernée,Non concernée,{HERE},"] * 3, [3], id="no ids"),
        pytest.param([f"Cour,Non concernÃ©,Non concernÃ©,{HERE},3"] * 3, [3], id="no ids, decoded twice"),
    ],
)
def test_irve_counts_each_plug_once(read, rows, plugs):
    assert read(lines(IRVE, *(f"{row},22,Accès libre" for row in rows)))["plugs"].tolist() == plugs


@pytest.mark.parametrize("code_page", ["cp1252", "latin-1", "mac_roman", "ascii"])
def test_irve_sees_plugs_for_customers_in_text_that_was_decoded_twice(read, code_page):
    text = lines(SETTING, f"Église,P1,E1,{HERE},1,22,Parking privé à usage public", f"Hôtel,P2,E2,{FAR},1,22,{CLIENTS}")
    found = read(text.encode().decode(code_page, "replace"))
    assert found["id"].tolist() == ["P1"]
    if code_page == "ascii":
        assert "letters were lost" in notes(found)
    else:
        assert (found["name"][0], "decoded twice" in notes(found)) == ("Église", True)


def test_irve_takes_the_latest_version_of_a_plug_and_its_kind_from_its_sockets(read, tmp_path):
    found = read(f"""{SETTING},date_maj,prise_type_2,prise_type_combo_ccs,adresse_station,id_pdc_local
Gare,FRZZZP1,FRZZZE1,{HERE},3,50,Voirie,2023-01-01,false,true,1 rue Basse 21000 Dijon,a
Gare,FRZZZP1,FRZZZE1,{HERE},3,24,Voirie,2024-01-01,false,true,1 rue Basse 21000 Dijon,a
Gare,FRZZZP1,FRZZZE2,{HERE},3,22,{CLIENTS},2024-01-01,true,false,1 rue Basse 21000 Dijon,b
Gare,FRZZZP1,FRZZZE2,{HERE},3,22,Voirie,2023-01-01,true,false,1 rue Basse 21000 Dijon,b
Gare,FRZZZP1,FRZZZE3,{HERE},3,22,Voirie,2023-01-01,true,true,1 rue Basse 21000 Dijon,c""")
    assert (kinds(found), found["name"][0]) == ([[1, 22, 1, 24]], "Gare, Dijon")
    sites = plug_sites(schema.Stations(file=tmp_path / "file.csv"))
    assert sites.loc[["FRZZZE1", "a", "FRZZZE3"]].values.tolist() == [["FRZZZP1", kind] for kind in ("dc", "dc", "ac")]


def ocm(number, points, *connections):
    keys = ("Quantity", "PowerKW", "ConnectionTypeID", "StatusTypeID")
    return {
        "ID": number,
        "AddressInfo": {"Title": f"S{number}", "Latitude": 50 + number / 100, "Longitude": 8},
        "NumberOfPoints": points,
        "Connections": [dict(zip(keys, connection, strict=True)) for connection in connections],
    }


def test_open_charge_map_gives_each_plug_its_own_power_in_either_case(read):
    sites = [
        ocm(1, 6, (4, 22, None, 50), (2, 150, None, 50)),
        ocm(2, None, (2, 22, 25, 100)),
        ocm(3, 2, (1, 50, 2, 50), (1, 50, 33, 50), (1, 43, 1036, 50)),
        ocm(4, 4, (3, 22, 25, 50), (1, 50, 33, 100)),
    ]
    assert kinds(read(sites)) == [[4, 22, 2, 150], [1, 43, 1, 50], [3, 22, 0, 0]]
    assert kinds(read(json.dumps(sites).lower())) == kinds(read(sites))
    assert read(sites, min_power_kw=100)[["name", "plugs", "power_kw"]].values.tolist() == [["S1", 2, 150]]


def test_open_charge_maps_csv_is_read_by_its_titles(read):
    found = read("""ID,UUID, LocationTitle,Town,Latitude,Longitude,ConnectionType,UsageType,NumberOfPoints,StatusType
1,a,Yard,X,47.0,5,Type 2 (Socket Only);,Public,2,Operational
2,b,Depot,X,47.1,5,Type 2,Private - Restricted Access,4,Operational
3,c,Farm,X,47.2,5,Type 2,Privately Owned - Notice Required,1,Operational
4,d,Soon,X,47.3,5,Type 2,Public,4,Planned For Future Date
5,e,Rapid,X,47.4,5,CHAdeMO; CCS (Type 2);,Public - Membership Required,1,Partly Operational (Mixed)""")
    assert found[["id", "plugs", "dc_plugs"]].values.tolist() == [["1", 2, 0], ["5", 1, 1]]


def test_ocpi_counts_evses_and_not_their_connectors(read, tmp_path):
    def location(name, party, lat, *evses, **more):
        place = {"latitude": lat, "longitude": "5.1"}
        return {"id": name, "party_id": party, "city": "Ee", "coordinates": place, "evses": list(evses), **more}

    def evse(uid, *connectors, status="AVAILABLE", **more):
        return {"uid": uid, "status": status, "connectors": list(connectors), **more}

    stated, rapid = {"max_electric_power": 11000}, {"power_type": "DC", "max_electric_power": 25000}
    to_neutral = {"power_type": "AC_3_PHASE", "max_voltage": 230, "max_amperage": 32}
    between_phases = {"power_type": "AC_3_PHASE", "voltage": 400, "amperage": 16}
    replaced = evse("3", stated, status="REMOVED", evse_id="NL*AAA*E1")
    pages = [
        location(
            "L1",
            "AAA",
            "52.1",
            evse("1", stated, evse_id="NL*AAA*E1"),
            evse("2", rapid, rapid | {"max_electric_power": 20}),
            replaced,
        ),
        location("L1", "BBB", "52.2", evse("1", to_neutral), evse("7", stated, parking_restrictions=["MOTORCYCLES"])),
        location("L2", "AAA", "52.3", evse("4", between_phases), evse("5", stated, status="PLANNED")),
        location("L3", "AAA", "52.4", evse("6", stated), publish=False),
    ]
    assert kinds(read([location("L", "A", "52", evse("1", {"max_electric_power": 22}))])) == [[1, 22, 0, 0]]
    found = read({"data": pages, "status_code": 1000})
    assert kinds(found) == [[1, 11, 1, 25], [1, 22.08, 0, 0], [1, 11.09, 0, 0]]
    sites = plug_sites(schema.Stations(file=tmp_path / "file.csv"))
    assert sites["site"].to_dict() == {"NL*AAA*E1": "L1", "2": "L1", "4": "L2"}  # uid 1 names two plugs


def test_the_uk_registry_counts_connectors_that_can_be_used_at_once(read):
    slots = ",".join(f"connector{k}Type,connector{k}RatedOutputKW,connector{k}Status" for k in (1, 2, 3))
    found = read(f"""chargeDeviceID,name,latitude,longitude,chargeDeviceStatus,accessRestrictionDetails,{slots}
a1,Yard,53.0,-1.5,In service,,Type 2,7,,Type 2,7,,,,
a2,Kiln,53.1,-1.5,Out of service,,Type 2,7,,,,,,,
a3,Quay,53.2,-1.5,In service,,Type 2,22,In service,Type 2,22,Out of service,,,
a4,Works,53.3,-1.5,In service,Staff only,Type 2,7,,,,,,,
a5,Rapid,53.4,-1.5,In service,,JEVS G105 (CHAdeMO) DC,50,,Type 2 Combo (IEC62196) DC,50,,Type 2 Mennekes (IEC62196),43,""")
    assert kinds(found) == [[2, 7, 0, 0], [1, 22, 0, 0], [1, 43, 1, 50]]
    connector = {"ConnectorType": "Type 2", "RatedOutputkW": "7.0", "ChargeMethod": "Single Phase AC"}
    device = {"ChargeDeviceId": "a", "ChargeDeviceLocation": {"Latitude": "53", "Longitude": "-1"}}
    assert kinds(read({"ChargeDevice": [device | {"Connector": [connector] * 2}]})) == [[2, 7, 0, 0]]


def test_a_register_whose_rows_are_all_left_out_says_why(read):
    with pytest.raises(ev.InputError, match=r"no usable station; read as IRVE v2.*1 row not public"):
        read(lines(SETTING, f"Hôtel,P2,E2,{FAR},1,22,{CLIENTS}"))


def test_irve_rows_that_lie_in_france_only_when_swapped_are_put_back(read):
    rows = ['A,1,"[2.35,48.85]",1', 'B,2,"[48.86,2.36]",1', 'Mayotte,3,"[45.2,-12.8]",1']
    stations = read("\n".join(["nom_station,id_station_local,coordonneesXY,nbre_pdc", *rows]))
    assert stations[["lon", "lat"]].to_numpy().tolist() == [[2.35, 48.85], [2.36, 48.86], [45.2, -12.8]]
    assert "swapped in 1 row" in " ".join(stations.attrs["warnings"])


def test_a_deleted_uk_device_is_left_out(read):
    rows = ["a,51.1,-1,In service,n/a", "b,51.2,-1,In service,2020-01-01 00:00:00", "c,51.3,-1,In service,0000-00-00"]
    stations = read("\n".join(["chargeDeviceID,latitude,longitude,chargeDeviceStatus,dateDeleted", *rows]))
    assert stations["id"].tolist() == ["a", "c"]


def test_open_charge_maps_level_tells_the_kind_that_a_connector_does_not(read):
    header = "ID,LocationTitle,Latitude,Longitude,ConnectionType,ChargerType,NumberOfPoints"
    assert read(f"{header}\n1,A,51,-1,Tesla (Model S/X),Level 3:  High (Over 40kW),8")["dc_plugs"].tolist() == [8]
