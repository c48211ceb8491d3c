"""Single cells as publishers fill them."""

import math

import pytest

from evagents.inputs.stations.cells import kilowatts, kind_named

POWERS = {
    "22": 22,
    "22.000": 22,
    "3,7kW": 3.7,
    "22 kVA": 22,
    "7400 W": 7.4,
    "22 000 W": 22,
    "22,000 W": 22,
    "1.2 MW": 1200,
    "50;22 kW": 50,
    "7\u00a0360": 7360,
    "2.2E+01": 22,
    "22,000.0": 22_000,
    "11,22": 11.22,
    "11 kW,22 kW": 22,
    "24 x 11 kW": 11,
    "400 V, 32 A, 22 kW": 22,
    "Type 2": math.nan,
    "32 A": math.nan,
    "3x16A": math.nan,
    "0": math.nan,
    "-1": math.nan,
}
KINDS = {
    "ac": ["E/F-T2", "AC Steckdose Typ 2, AC Schuko", "Type 1 (J1772)", "3-pin Type G (BS1363)", "AC_3_PHASE"],
    "dc": ["Type 2 Combo (IEC62196) DC", "CCS (Type 2)", "IEC_62196_T2_COMBO", "J1772COMBO", "Chademo"],
    "": ["", "Unknown", "place", "fast"],
}


@pytest.mark.parametrize(("cell", "kw"), POWERS.items())
def test_a_power_is_read_in_its_unit(cell, kw):
    assert kilowatts(cell) == pytest.approx(kw, nan_ok=True)


@pytest.mark.parametrize("kind", KINDS)
def test_connectors_tell_the_kind_even_of_a_slow_plug(kind):
    assert {kind_named(words, 20) for words in KINDS[kind]} == {kind}
