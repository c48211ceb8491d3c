"""However a register's rows are repeated, ordered or split, it has the plugs that it was made from."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from evagents.files.table import from_frame
from evagents.inputs.stations.read import stations_of
from evagents.scenario import schema

AC, DC = (3.7, 11, 22), (24, 50, 300)
TOWNS = st.lists(st.lists(st.sampled_from(AC + DC), min_size=1, max_size=6), min_size=1, max_size=4)
"""Sites, each as the powers of its plugs."""


# Each writer gives the rows for one part of a site: `part` holds its plugs as (number, kW), and `whole` all its powers.
def afdc(site, part, whole):
    totals = {"EV Level2 EVSE Num": sum(kw in AC for kw in whole), "EV DC Fast Count": sum(kw in DC for kw in whole)}
    for _, kw in part:
        name = "CCS" if kw in DC else "J1772"
        unit = {f"EV {name} Connector Count": 1, f"EV {name} Power Output (kW)": kw}
        yield {"Fuel Type Code": "ELEC", "ID": site, "Latitude": site, "Longitude": 8, **totals, **unit}


def bnetza(site, part, whole):
    row = {"Ladeeinrichtungs-ID": f"{site}-{part[0][0]}", "Betreiber": "Werke", "Anzahl Ladepunkte": len(part)}
    for slot, (_, kw) in enumerate(part, 1):
        row |= {f"P{slot} [kW]": kw, f"Steckertypen{slot}": "DC Kupplung Combo" if kw in DC else "AC Steckdose Typ 2"}
    yield row | {"Breitengrad": site, "Längengrad": 8}


def irve(site, part, whole):
    for number, kw in part:
        ids = {"id_station_itinerance": f"FRZZZP{site}{part[0][0]}", "id_pdc_itinerance": f"FRZZZE{site}{number}"}
        plug = {"puissance_nominale": kw, "prise_type_combo_ccs": kw in DC, "prise_type_2": kw in AC}
        yield {"nom_station": "Gare", "coordonneesXY": f"[8,{site}]", "nbre_pdc": len(whole), **ids, **plug}


def belib(site, part, whole):
    for number, kw in part:
        ids = {"ID Station local": f"P{site}", "ID PDC local": f"FR*V75*E{site}*{number}", "statut_pdc": "En service"}
        yield {"Coordonnées géographiques": f"{site},8", "Puissance max KW": kw, "Prise type Chademo": kw in DC, **ids}


def ocm(site, part, whole):
    connections = [{"Quantity": 1, "PowerKW": kw, "CurrentTypeID": 30 if kw in DC else 20} for _, kw in part]
    place = {"AddressInfo.Latitude": site, "AddressInfo.Longitude": 8}
    yield {"ID": f"{site}{part[0][0]}", "NumberOfPoints": len(part), "Connections": connections, **place}


def ocpi(site, part, whole):
    def connector(kw):
        return {"max_electric_power": 1000 * kw, "power_type": "DC" if kw in DC else "AC_3_PHASE"}

    evses = [{"uid": str(number), "connectors": [connector(kw)]} for number, kw in part]
    yield {"id": site, "party_id": "ZZZ", "coordinates.latitude": site, "coordinates.longitude": 8, "evses": evses}


def ncr(site, part, whole):
    row = {"chargeDeviceID": f"{site}-{part[0][0]}", "latitude": site, "longitude": 8}
    for slot, (_, kw) in enumerate(part, 1):
        row |= {f"connector{slot}RatedOutputKW": kw, f"connector{slot}Type": "CCS" if kw in DC else "Type 2"}
    yield row


def oicp(site, part, whole):
    for number, kw in part:
        plug = {"Plugs": ["CHAdeMO" if kw in DC else "Type 2 Outlet"], "ChargingFacilities": [{"Power": kw}]}
        yield {"EvseID": f"CH*ZZZ*E{site}*{number}", "GeoCoordinates.Google": f"{site} 8", **plug}


def bnetza_json(site, part, whole):
    def connector(kw):
        return {"connector_type": "DC CHAdeMO" if kw in DC else "AC Schuko", "max_electric_power_connector": kw}

    place = {"coordinates.latitude": site, "coordinates.longitude": 8, "status.operational": "In Betrieb"}
    yield {"id": f"{site}{part[0][0]}", "evses": [{"connectors": [connector(kw)]} for _, kw in part], **place}


def evroam(site, part, whole):
    groups = (f"{{{'DC' if kw in DC else 'AC'}, {kw} kW, Lead, Status: Operative, Count:1}}" for _, kw in part)
    yield {"GlobalID": f"{site}-{part[0][0]}", "latitude": site, "longitude": 8, "connectorsList": ",".join(groups)}


def osm(site, part, whole):
    by_power = Counter(kw for _, kw in part)
    for kw, plugs in by_power.items():
        socket = "socket:chademo" if kw in DC else "socket:type2"
        tags = {"amenity": "charging_station", socket: plugs, f"{socket}:output": f"{kw} kW"}
        yield {"id": f"node/{site}{part[0][0]}{kw}", "lat": site, "lon": 8, **tags}


def read(rows):
    sites = stations_of(from_frame("register", pd.DataFrame(rows)), schema.Stations()).table
    return sites.sort_values("lat")[["plugs", "dc_plugs", "ac_power_kw", "dc_power_kw"]].fillna(0).to_numpy()


@pytest.mark.parametrize("write", [afdc, bnetza, bnetza_json, irve, belib, ocm, ocpi, oicp, evroam, ncr, osm])
@settings(max_examples=10, deadline=None, derandomize=True, database=None)
@given(town=TOWNS, random=st.randoms(use_true_random=False))
def test_repeating_shuffling_and_splitting_rows_never_changes_the_plugs(write, town, random):
    rows, expected = [], []
    for site, powers in enumerate(town, 1):
        plugs, cut = list(enumerate(powers)), random.randint(0, len(powers))
        rows += [row for part in (plugs[:cut], plugs[cut:]) if part for row in write(site, part, powers)]
        ac, dc = [kw for kw in powers if kw in AC], [kw for kw in powers if kw in DC]
        expected += [len(powers), len(dc), sum(ac) / max(len(ac), 1), sum(dc) / max(len(dc), 1)]
    repeated = rows * random.randint(1, 2)
    random.shuffle(repeated)
    assert read(repeated).ravel() == pytest.approx(expected)

    # AFDC's units have no ids, so a repeat of only some keeps the counts, but weighs in the mean power.
    repeated += random.choices(rows, k=3)
    columns = 2 if write is afdc else 4
    assert read(repeated)[:, :columns] == pytest.approx(np.reshape(expected, (-1, 4))[:, :columns])
