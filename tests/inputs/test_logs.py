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
    assert [note.split("skipped 1 record ")[1][:13] for note in found.warnings] == [
        "still open, o", "with a stay o", "with a stay o", "with negative", "with over 500",
    ]  # fmt: skip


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
