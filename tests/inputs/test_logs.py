"""Daily demand, stays, energy and logs."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import evagents as ev


def log(tmp_path, text, **options):
    (tmp_path / "log.csv").write_text(text, encoding="utf-8")
    return ev.read_log(tmp_path / "log.csv", **options)


@pytest.mark.parametrize(
    "text",
    [
        "start,end,kwh\n2024-03-04 18:30,2024-03-04 20:00,5\n2024-03-25T08:00:00,2024-03-25T08:30:00,7.5",
        "Start;End;kWh\n04.03.2024 18:30;04.03.2024 20:00;5\n25.03.2024 08:00;25.03.2024 08:30;7,5",
        "start,duration,Energy (kWh)\n3/4/24 6:30 PM,1:30:00,5\n3/25/24 8:00 AM,0:30,7.5",
        "Start Date,Start Time,Duration (min),kWh\n04/03/2024,18:30,90,5\n25/03/2024,08:00,30,7.5",
        "start,end,kwh\n4 Mar 2024 18:30,4 Mar 2024 20:00,5\n25 March 2024 08:00,25 March 2024 08:30,7.5",
        "start,end,kwh\n2024-03-04T18:30+01:00,2024-03-04T19:00Z,5\n2024-03-25T08:00+01:00,2024-03-25T08:30+0100,7.5",
    ],
)
def test_logs_in_many_forms_read_alike(tmp_path, text):
    found = log(tmp_path, text)
    assert found.records["start"].tolist() == [pd.Timestamp("2024-03-04 18:30"), pd.Timestamp("2024-03-25 08:00")]
    assert (found.mean_stay_min, found.mean_kwh) == (60, 6.25)
    assert np.flatnonzero(found.hourly_shares(week=True)).tolist() == [8, 18]


def test_dates_that_could_be_either_way_are_refused_until_the_user_says(tmp_path):
    text = "start,duration\n03/04/2024 10:00,1:00\n05/06/2024 10:00,1:00"
    with pytest.raises(ev.InputError, match=r"row 2.*day-first or month-first"):
        log(tmp_path, text)
    assert log(tmp_path, text, dates="month-first").records["start"].dt.month.tolist() == [3, 5]
    with pytest.raises(ev.InputError, match="mixes"):
        log(tmp_path, "start,duration\n13/04/2024 10:00,1:00\n04/13/2024 10:00,1:00")


def test_open_negative_and_absurd_records_are_counted_and_skipped(tmp_path):
    ends = [
        "2024-01-01 11:00,5",
        ",5",
        "2024-01-01 09:00,5",
        "2024-06-01 11:00,5",
        "2024-01-01 11:00,-2",
        "2024-01-01 11:00,9000",
    ]
    found = log(tmp_path, "start,end,kwh\n" + "\n".join(f"2024-01-01 10:00,{end}" for end in ends))
    assert len(found.records) == 1
    reasons = ["still open", "with a stay of zero", "with a stay of over", "with negative", "with over 500"]
    for reason, note in zip(reasons, found.warnings, strict=True):
        assert f"skipped 1 record {reason}" in note


def test_a_duration_that_wraps_at_a_day_yields_to_the_two_times(tmp_path):
    found = log(tmp_path, "start,end,duration\n2024-01-01 10:00,2024-01-02 11:00,01:00:00")
    assert found.mean_stay_min == 25 * 60
    assert "differ from end − start" in found.warnings[0]


def test_utc_times_are_flagged_and_can_be_moved(tmp_path):
    text = "start,duration\n2024/01/12 15:00:00+00,1:00\n2024/07/12 15:00:00+00,1:00"
    assert "UTC" in log(tmp_path, text).warnings[0]
    assert log(tmp_path, text, timezone="America/Denver").records["start"].dt.hour.tolist() == [8, 9]


@pytest.mark.parametrize(
    ("file", "columns", "form"),
    [
        (
            "boulder_2018_to_2021-03.csv.gz",
            ["Start_Date___Time", "End_Date___Time", "Energy__kWh_"],
            "%Y/%m/%d %H:%M:%S+00",
        ),
        ("dundee_2021_h2.csv.gz", ["Start", "End", "Consum(kWh)"], "%d/%m/%Y %H:%M"),
    ],
)
def test_logs_equal_a_direct_pandas_calculation(data, file, columns, form):
    rows = pd.read_csv(data / "sessions" / file)
    start, end = (pd.to_datetime(rows[name], format=form, errors="coerce") for name in columns[:2])
    stay = (end - start).dt.total_seconds() / 60
    sound = (stay > 0) & (stay <= 168 * 60)
    log = ev.read_log(data / "sessions" / file)
    assert log.mean_stay_min == pytest.approx(stay[sound].mean())
    assert log.mean_kwh == pytest.approx(rows[columns[2]][sound].mean())
    assert_allclose(log.hourly_shares(), np.bincount(start[sound].dt.hour) / sound.sum())


@pytest.mark.parametrize(
    "text",
    [
        "Date,Start,End,kWh\n2024-03-04,23:30,01:00,5\n2024-03-25,08:00,08:30,7.5",
        "Datum;Von;Bis;Lademenge (kWh)\n04.03.24;23:30;01:00;5\n25.03.24;08:00;08:30;7,5",
        "Startdatum;Startzeit;Dauer (s);Energie [Wh]\n04.03.2024;23:30;5400;5000\n25.03.2024;8:00;1800;7500",
        "date,start_time,duration,energy\n20240304,2330,1h 30m,5000 Wh\n20240325,0800,PT30M,7.5 kWh",
        "StartDate,StartTime,EndDate,EndTime,Energy\n4-Mar-24,11:30 PM,5-Mar-24,1:00 AM,5000\n"
        "25-Mar-24,8:00 AM,25-Mar-24,8:30 AM,7500",
        "Start Date,Start Time,Duration (h),MWh delivered energy\n45355,0.979167,1.5,0.005\n45376,0.333333,0.5,0.0075",
        "Start Date,Start Time,Duration,energyWh\n2024-03-04 00:00,1899-12-30 23:30,1:30,5000\n"
        "2024-03-25 00:00,1899-12-30 08:00,0:30,7500",
        "Start Date,Start Time,Duration,kWh\n03/04/2024 12:00:00 AM,23:30,1:30,5\n03/25/2024 12:00:00 AM,8:00,0:30,7.5",
        "Start Date,Start Time,Duration,kWh\n2024-03-04T00:00+01:00,23:30,1:30,5\n2024-03-25T00:00+01:00,8:00,0:30,7.5",
        "Date,Time,Duration (min),Energy (watt hours)\n2024-03-04,23:30,90,5000\n2024-03-25,08:00,30,7500",
        "Date;Start;End;Energy (kilowatt-hours)\n04.03.2024;23.30;1.00;5\n25.03.2024;8.00;8.30;7,5",
        "startTimestamp,stopTimestamp,meterStart,meterStop\n1709595000000,1709600400000,100,5100\n"
        "1711353600000,1711355400000,5100,12600",
        "Charge start,Charge end,Plugged in at,Unplugged at,totalKWh\n"
        "2024-03-04 23:40,2024-03-04 23:50,2024-03-04 23:30,2024-03-05 01:00,5\n"
        "2024-03-25 08:10,2024-03-25 08:20,2024-03-25 08:00,2024-03-25 08:30,7.5",
        'start,Duration (mm:ss),kwh\n"Mon, March 4, 2024 11:30 PM",90:00,5\n"Mon, March 25, 2024 8:00 AM",30:00,7.5',
    ],
)
def test_split_times_and_other_units_read_alike(tmp_path, text):
    found = log(tmp_path, text)
    assert found.records["start"].tolist() == [pd.Timestamp("2024-03-04 23:30"), pd.Timestamp("2024-03-25 08:00")]
    assert (found.mean_stay_min, found.mean_kwh) == pytest.approx((60, 6.25))


def test_columns_of_any_name_can_be_named_and_a_duration_gives_the_day_of_the_end(tmp_path):
    columns = {"start": "Dag", "start_time": "Van", "end_time": "Tot", "duration": "Duur (h)", "kwh": "Volume (Wh)"}
    found = log(tmp_path, "Dag,Van,Tot,Duur (h),Volume (Wh)\n2024-03-04,10:00,11:00,25,400", columns=columns)
    assert (found.mean_stay_min, found.mean_kwh, found.warnings) == (25 * 60, 0.4, [])


def council_log(first, last, hours):
    starts = [day + pd.Timedelta(hours=hour) for day in pd.date_range(first, last) for hour in hours]
    return pd.DataFrame({"start": starts, "end": [t + pd.Timedelta(hours=12 if t.hour > 12 else 1) for t in starts]})


def through_a_spreadsheet(times):
    return times.map(lambda t: f"{t:%Y-%d-%m %H:%M}" if t.day <= 12 else f"{t:%Y-%m-%d %H:%M}")


@pytest.mark.parametrize(
    ("first", "last", "hours", "columns", "rows"),
    [
        ("2024-03-01", "2024-03-28", (10, 20), ["start", "end"], slice(None)),
        ("2024-03-01", "2024-03-10", (10, 20), ["start", "end"], slice(None)),
        ("2024-03-01", "2024-05-28", (10,), ["start", "end"], slice(None)),
        ("2023-01-01", "2023-12-31", (10,), ["start", "end"], slice(None)),
        ("2023-01-01", "2023-12-31", (10, 20), ["start", "end"], slice(None)),
        ("2024-03-01", "2024-04-28", (10, 20), ["start"], slice(None)),
        ("2024-03-01", "2024-04-28", (10, 20), ["end"], slice(None)),
        ("2023-01-01", "2023-12-31", (10, 20), ["start", "end"], slice(0, 230)),
    ],
)
def test_days_and_months_that_a_spreadsheet_swapped_are_put_back(tmp_path, first, last, hours, columns, rows):
    truth = council_log(first, last, hours)
    saved = truth.astype(str)
    assert log(tmp_path, saved.to_csv(index=False)).warnings == []
    for column in columns:
        saved.loc[rows, column] = through_a_spreadsheet(truth[column])
    found = log(tmp_path, saved.to_csv(index=False))
    assert found.records["start"].tolist() == truth["start"].tolist()
    assert found.mean_stay_min == (390 if 20 in hours else 60)
    assert "day and month were swapped" in found.warnings[0]


@pytest.mark.parametrize("seed", range(4))
def test_a_sparse_log_with_month_long_stays_keeps_its_dates(tmp_path, seed):
    rng = np.random.default_rng(seed)
    start = pd.Timestamp("2023-01-01 10:00") + pd.to_timedelta(rng.integers(0, 100 * (seed + 1), 60), unit="D")
    days = np.where(np.arange(60) < 10, rng.integers(28, 33, 60), 0.1)
    rows = pd.DataFrame({"start": start, "end": start + pd.to_timedelta(days, unit="D")})
    assert log(tmp_path, rows.to_csv(index=False)).records["start"].tolist() == start[10:].tolist()


@pytest.mark.parametrize(
    "text",
    [
        "UTCTransactionStart,UTCTransactionStop\n2024-07-10 06:00:00,2024-07-10 09:00:00",
        "Start (UTC),duration\n2024-07-10 06:00,3:00",
        "date,start_time_utc,end_time_utc\n2024-07-10,06:00,09:00",
        "start,end,time zone\n2024-07-10 06:00,2024-07-10 09:00,UTC",
    ],
)
def test_utc_may_be_named_in_the_header(tmp_path, text):
    assert "UTC" in log(tmp_path, text).warnings[0]
    moved = log(tmp_path, text, timezone="Europe/Amsterdam")
    assert (moved.hourly_shares().argmax(), moved.mean_stay_min, moved.warnings) == (8, 180, [])


def test_dates_without_a_clock_give_stays_but_no_hours(tmp_path):
    found = log(tmp_path, "start,duration_min\n2024-03-04,90\n2024-03-05,30")
    assert (found.mean_stay_min, "no clock times" in found.warnings[0]) == (60, True)
    with pytest.raises(ev.InputError, match="no clock times"):
        found.hourly_shares()
    for clock in ("", "T00:00:00"):
        with pytest.raises(ev.InputError, match="without clock times"):
            log(tmp_path, "start,end\n" + f"2024-03-04{clock},2024-03-05{clock}\n" * 5)


@pytest.mark.parametrize(
    ("more", "options", "said"),
    [
        ("Energy,Total kWh", {}, 'energy was taken from "Total kWh", not "Energy"'),
        ("Volume", {}, '"Volume" was not used'),
        ("Charger No", {}, '"Charger No" was not used'),
        ("User type", {}, '"User type" was not used'),
        ("x", {"timezone": "Europe/Paris"}, "timezone has no effect"),
        ("x", {"dates": "day-first"}, "dates has no effect"),
        ("x", {"columns": {"duration": "x"}}, '"x" was not used'),
    ],
)
def test_an_unused_column_or_key_is_named(tmp_path, more, options, said):
    (note,) = log(
        tmp_path, f"start,end,{more}\n2024-03-04 10:00,2024-03-04 11:00,5{',5' * more.count(',')}", **options
    ).warnings
    assert said in note


def test_a_dates_key_that_the_file_contradicts_is_refused(tmp_path):
    with pytest.raises(ev.InputError, match=r"row 3: .25/03/2024 10:00. is day-first"):
        log(tmp_path, "start,duration\n04/03/2024 10:00,1:00\n25/03/2024 10:00,1:00", dates="month-first")


def test_records_carry_kind_power_and_group_only_where_the_file_has_them(tmp_path):
    assert list(log(tmp_path, "start,duration\n2024-03-04 10:00,1:00").records) == [
        "start",
        "stay_min",
        "kwh",
        "station",
    ]
    plugs = ["Level 2,", "DC Fast,", "rapid,", "Rapid AC,43", "CCS Type 2,", "AC_3_PHASE,", ",150", ",11", "fast,"]
    text = "start,duration,group,Connector Type,power_kw\n" + "".join(
        f"2024-03-04 10:00,1:00,taxi,{p}\n" for p in plugs
    )
    records = log(tmp_path, text).records
    assert records["kind"].tolist() == ["ac", "dc", "dc", "ac", "dc", "ac", "dc", "ac", ""]
    assert (records["power_kw"].dropna().tolist(), set(records["group"])) == ([43, 150, 11], {"taxi"})
