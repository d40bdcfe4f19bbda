"""Dates that are split, coded or incomplete, and rows that need no dates."""

import numpy as np
import pandas as pd
import pytest

import bayesvine as bv

HOURS = pd.date_range("2019-12-31 21:00", periods=30, freq="h")
DAYS = pd.date_range("1999-12-20", periods=30)
MONTHS = pd.date_range("1659-01-01", periods=30, freq="MS", unit="s")


def dated(header, spelling, times):
    return f"{header}\n" + "".join(
        f"{t.strftime(spelling)}\n".format(i) for i, t in enumerate(times)
    )


def notes(table):
    return " | ".join(table.attrs["notes"])


@pytest.mark.parametrize(
    ("header", "spelling", "times"),
    [
        ("Tag;Monat;Jahr;a", "%d;%m;%Y;{}", DAYS),
        ("a,Año,Mes,Día", "{},%Y,%m,%d", DAYS),
        ("YR MO DA a", "%y %m %d {}", DAYS),
        ("Y,M,D,a", "%Y,%m,%d,{}", DAYS),
        ("Date,Year,Month,Day,a", "%Y-%m-%d,%Y,%m,%d,{}", DAYS),
        ("Год;Месяц;День;a", "%Y;%m;%d;{}", DAYS),
        ("Vuosi,Kk,Pv,Klo,a", "%Y,%m,%d,%H,{}", pd.date_range("2020", periods=30, freq="12h")),
        ("Pv,Kk,Vuosi,a", "%d,%m,%Y,{}", DAYS),
        ("Date,Hour Ending,a", "%m/%d/%Y,%H,{}", HOURS),
        ("Data;Hora UTC;a", "%Y/%m/%d;%H%M UTC;{}", HOURS),
        ("a;AAAAMM", "{};%Y%m", pd.date_range("2020", periods=30, freq="MS")),
        ("YEAR,DOY,a", "%Y,%j,{}", DAYS),
        ("Year,Month,a", "%Y,%b,{}", MONTHS),
        ("année\tmois\ta", "%Y\t%m\t{}", MONTHS),
        ("year,month,day,hour,minute,a", "%Y,%m,%d,%H,%M,{}", HOURS),
        ("year,month,day,time,a", "%Y,%m,%d,%H:%M,{}", HOURS),
        ("Year,Day,Hour,a", "%Y,%j,%H%M,{}", HOURS),
        ("YYYYMMDD,HH,a", "%Y%m%d,%H,{}", HOURS),
        ("a,TIMESTAMP_START", "{},%Y%m%d%H%M", HOURS),
        ("Datum;a", "%Y%m%d%H:%M;{}", HOURS),
        *(
            ("when,a", spelling + ",{}", HOURS)
            for spelling in (
                *("%Y%m%d%H", "%Y%m%d%H%M%S", "%Y-%m-%d-%H", "%Y-%m-%d %H", "%Y-%m-%dT%H"),
                *("%Y/%m/%d_%H", "%d.%m.%Y %Hh", "%Y%m%dT%H%M", "%Y%m%d:%H%M", "%Y-%m-%d-%H-%M"),
            )
        ),
    ],
)
def test_split_and_coded_dates_are_the_index(read, header, spelling, times):
    table = read(dated(header, spelling, times))
    assert list(table.index) == list(times)
    assert table.to_dict("list") == {"a": list(range(30))}
    assert table.attrs["notes"]


@pytest.mark.parametrize(
    "content",
    [
        "date,hour,a\n2020-01-31,23,1\n2020-01-31,24,2\n",
        "date,a\n2020013123,1\n2020013124,2\n",
        "date,a\n2020-01-31 23:00,1\n2020-01-31 24:00,2\n",
    ],
)
def test_hour_24_ends_the_day(read, content):
    assert read(content).index[1] == pd.Timestamp("2020-02-01")


def test_a_part_that_is_asked_for_is_also_a_variable(read):
    table = read(dated("Year,Month,Day,a", "%Y,%m,%d,{}", DAYS), columns=["a", "Month", "Year"])
    assert list(table.index) == list(DAYS)
    np.testing.assert_array_equal(table.T, [range(30), DAYS.month, DAYS.year])


def test_names_of_parts_do_not_make_dates_of_other_numbers(read):
    assert list(read("year,mm,min\n2001,830,3\n2002,790,4\n")) == ["mm", "min"]
    assert list(read("yr,month,a\n3,1,5\n4,2,6\n")) == ["yr", "month", "a"]
    shared = read("year,month,a\n2020,1,5\n2020,1,6\n")
    assert list(shared) == ["year", "month", "a"]
    assert "rows share a date" in notes(shared)
    assert "'2021, 2, 30' in row 3" in notes(read("year,month,day,a\n2021,2,28,5\n2021,2,30,6\n"))


def test_a_gap_in_a_split_date_is_pointed_out_but_a_row_of_dashes_is_skipped(read):
    assert "'2020, ' in row 3" in notes(read("year,month,a\n2020,1,5\n2020,,6\n"))
    assert list(read("year,month,a\n-,-,-\n2020,1,5\n2020,2,6\n").index.month) == [1, 2]


def test_stations_with_split_dates_take_a_field(read):
    rows = "".join(f"{s},2020,1,{d},{d * k},9\n" for k, s in enumerate("AB", 1) for d in (1, 2))
    table = read("station,year,month,day,rain,wind\n" + rows, field="rain")
    assert table.to_dict("list") == {"A": [1, 2], "B": [2, 4]}


def test_stations_are_not_called_assets_and_both_pieces_of_advice_work(read):
    rows = "".join(f"{s},2020-01-0{d},{d},9\n" for s in "AB" for d in (1, 2))
    content = "station,date,rain,wind\n" + rows
    with pytest.raises(bv.DataError, match=r"'rain' and 'wind'.*field.*columns") as caught:
        read(content)
    assert "asset" not in str(caught.value)
    assert list(read(content, field="rain")) == ["A", "B"]
    assert read(content, columns=["rain", "wind"]).shape == (4, 2)


@pytest.mark.parametrize("spelling", ["%d-%b", "%d %B", "%b %d"])
def test_days_without_a_year_are_not_years(read, spelling):
    content = dated("date,a", spelling + ",{}", DAYS)
    for text in (content, content.replace("\n0", "\n") if spelling == "%d-%b" else content):
        table = read(text)
        assert list(table.index.strftime("%m-%d")) == list(DAYS.strftime("%m-%d"))
        assert list(table["a"]) == list(range(30))
        assert "a day without a year" in notes(table)


def test_a_number_beside_a_month_can_be_settled(read):
    days, years = "date,a\n02-Mar,1\n03-Mar,2\n", "date,a\nMar-02,1\nMar-03,2\n"
    assert list(read(days).index.day) == list(read(years, date_order="mdy").index.day) == [2, 3]
    assert list(read(years).index.year) == list(read(days, date_order="ymd").index.year)
    assert list(read("date,a\n02-Mar,1\n02-Apr,2\n").index.year) == [2002, 2002]


def test_peaks_are_dated_by_their_first_column(read):
    rows = "1935-00-00,,5,\n1936-06-00,,6,1936-06-02\n1937-04-14,14:30,7,1937-04-15\n"
    table = read("peak_dt,peak_tm,flow,ag_dt\n" + rows)
    assert list(table.index.astype(str)) == ["1935-01-01", "1936-06-01", "1937-04-14"]


def patients(*names):
    rng = np.random.default_rng(1)
    seen = pd.Timestamp("2021-01-01") + pd.to_timedelta(rng.integers(60, size=40), "D")
    columns = {
        "patient_id": [f"P{i}" for i in range(40)],
        "site": rng.choice(["north", "south"], 40),
        "seen": seen,
        "born": seen - pd.to_timedelta(rng.integers(9000, 20000, 40), "D"),
        "died": seen.where(np.arange(40) % 3 == 1),
    }
    measured = {"bmi": rng.normal(26, 3, 40).round(1), "sbp": rng.normal(130, 9, 40).round()}
    return pd.DataFrame({name: columns[name] for name in names} | measured)


@pytest.mark.parametrize(
    "names",
    [
        ("seen",),
        ("born", "seen"),
        ("patient_id", "seen"),
        ("site", "seen", "born"),
        ("patient_id", "died", "born"),
        ("died", "born"),
    ],
)
def test_patients_need_no_dates(read, names):
    frame = patients(*names)
    table = read(frame.to_csv(index=False, date_format="%d/%m/%Y"))
    pd.testing.assert_frame_equal(table, frame[["bmi", "sbp"]])
    assert "left out the dates" in notes(table)


def test_patients_can_be_dated_as_the_note_advises(read):
    frame = patients("patient_id", "born", "seen")
    table = read(frame.to_csv(index=False), columns=["seen", "bmi"])
    assert list(table.index) == sorted(frame["seen"])


def test_many_events_may_share_a_day_but_copies_of_rows_are_refused(read):
    events = dated("date,a", "%Y-%m-%d,{}", DAYS.repeat(2))
    assert list(read(events).index) == list(DAYS.repeat(2))
    with pytest.raises(bv.DataError, match="repeats '1999-12-20' in rows 2 and 3"):
        read(dated("date,a", "%Y-%m-%d,%j", DAYS.repeat(2)))


def test_series_with_their_own_calendars_are_still_refused(read):
    sides = "Date,a,Date,b\n2023-01-03,1,2023-01-04,2\n2023-01-04,3,2023-01-05,4\n"
    with pytest.raises(bv.DataError, match="as if each series had its own"):
        read(sides)


def test_a_last_row_without_a_date_is_skipped_in_a_series(read):
    table = read("n,date,a\n1,2020-01-01,5\n2,2020-01-02,6\n3,,11\n")
    assert list(table["a"]) == [5, 6]
    assert "skipped row 4" in notes(table)


def test_visits_of_patients_are_not_series(read):
    days = np.r_[np.random.default_rng(0).permutation(29), 3]
    rows = "".join(f"P{i // 3},{DAYS[day]:%Y-%m-%d},{i}\n" for i, day in enumerate(days))
    assert read("patient_id,seen,sbp\n" + rows).to_dict("list") == {"sbp": list(range(30))}


def test_numbers_in_the_ranges_of_a_date_are_not_one_unless_they_count_days(read):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.integers([1990, 1, 1], [1992, 13, 29], (200, 3)), columns=[*"abc"])
    assert list(read(frame.to_csv(index=False))) == ["a", "b", "c"]


def test_one_faulty_hour_does_not_make_unix_times_of_the_others(read):
    content = dated("date,a", "%Y%m%d%H,{}", HOURS).replace("2020010105", "2020010199")
    with pytest.raises(bv.DataError, match="in row 10, which is not a time of day"):
        read(content)


def test_times_as_sas_writes_them(read):
    assert list(read(dated("when,a", "%d%b%Y:%H:%M:%S,{}", HOURS)).index) == list(HOURS)
