"""Logs under the headers of several publishers give the same charges. All values are invented."""

import pandas as pd
import pytest

import evagents as ev

STARTS = pd.date_range("2024-03-13 08:15", periods=6, freq="17h")
HOUR = pd.Timedelta(hours=1)
LAYOUTS = {
    "plug_start_datetime,plug_end_datetime,charge_start_datetime,charge_end_datetime,kwh": (
        "{start},{end},{start},{full},12.5"
    ),
    "ChargingStartDateTime,ChargingEndDateTime,ConnectionStartDateTime,ConnectionEndDateTime,kwh": (
        "{start},{full},{start},{end},12.5"
    ),
    "Beginn Ladevorgang;Ende Ladevorgang;Energie [Wh]": "{start:%d.%m.%Y %H:%M};{end:%d.%m.%Y %H:%M};12.500",
    "Starttijd;Eindtijd;Verbruik": "{start:%d-%m-%Y %H:%M};{end:%d-%m-%Y %H:%M};12,5",
    "Start,End,Energy Wh": '{start},{end},"12,500"',
    "Start,End,Energy (Wh)": "{start},{end},12500.000",
    "Start,Stop,Meter Start (kWh),Meter Stop (kWh)": "{start},{end},100,112.5",
    "Start (UTC+1),End (UTC+1),kWh": "{start},{end},12.5",
    "Start (Z),End (Z),kWh": "{utc_start},{utc_end},12.5",
    "Start (UTC),End,kWh": "{utc_start},{utc_end},12.5",
    "start_local,end_utc,kwh": "{start},{utc_end},12.5",
    "start,end,kwh": "{start}+01:00,{end},12.5",
}


def write(folder, header):
    rows = [
        LAYOUTS[header].format(start=t, end=t + 2.5 * HOUR, full=t + HOUR, utc_start=t - HOUR, utc_end=t + 1.5 * HOUR)
        for t in STARTS
    ]
    (folder / "log.csv").write_text("\n".join([header, *rows]), encoding="utf-8")
    return folder / "log.csv"


@pytest.mark.parametrize("header", LAYOUTS)
def test_each_layout_gives_the_local_start_the_time_plugged_in_and_the_kwh(tmp_path, header):
    log = ev.read_log(write(tmp_path, header), timezone="Europe/Berlin")
    assert log.records["start"].tolist() == STARTS.tolist()
    assert (log.mean_stay_min, log.mean_kwh) == pytest.approx((150, 12.5))


def test_a_local_start_and_an_end_in_utc_need_the_timezone(tmp_path):
    with pytest.raises(ev.InputError, match='only "start_local" is in local time'):
        ev.read_log(write(tmp_path, "start_local,end_utc,kwh"))


def test_a_start_that_is_no_date_is_shown(tmp_path):
    (tmp_path / "log.csv").write_text("Start,End\nearly,late\n", encoding="utf-8")
    with pytest.raises(ev.InputError, match='row 2: Start is "early"'):
        ev.read_log(tmp_path / "log.csv")
