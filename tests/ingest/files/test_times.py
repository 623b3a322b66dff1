"""Each row of a file gets the time that its writer meant."""

from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from strainwatch_ingest.files import FileError, ReadOptions, delimited, open_record

BERLIN = ZoneInfo("Europe/Berlin")


def us(iso):
    return round(datetime.fromisoformat(iso).timestamp() * 1e6)


@pytest.fixture(params=[8 << 20, 41], ids=["one block", "many blocks"])
def opened(request, tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK_BYTES", request.param)

    def opened(*files, header="Time", **options):
        paths = [tmp_path / f"part{i}.csv" for i in range(len(files))]
        for path, stamps in zip(paths, files, strict=True):
            path.write_text(f"{header};SG1\n" + "".join(f"{stamp};1.5\n" for stamp in stamps))
        return open_record(paths, ReadOptions(**options))

    return opened


def times(record):
    return np.concatenate([chunk.samples[0].times_us() for chunk in record.chunks()]).tolist()


@pytest.mark.parametrize(
    ("stamp", "options"),
    [
        ("2022-11-24 13:20:05.25", {}),
        ("2022-11-24T13:20:05.250000000Z", {}),
        ("2022-11-24T14:20:05.25+01:00", {"timezone": ZoneInfo("Asia/Tokyo")}),
        ("2022-11-24 09:50:05.25 -0330", {}),
        ("2022-11-24 14:20:05.25", {"timezone": BERLIN}),
        ("2022/11/24 13:20:05.25", {}),
        ("24.11.2022 13:20:05,25", {}),
        ("24/11/2022 13:20:05.25", {}),
        ("11/24/2022 1:20:05.25 PM", {}),
        ("24 Nov 2022 13:20:05.25", {}),
        ("Nov 24, 2022 13:20:05.25", {}),
        ("22/11/24 13:20:05.25", {"date_order": "ymd"}),
        ("24.11.2022;13:20:05.25", {"header": "Date;Time"}),
        ("1669296005.25", {}),
        ("1669296005250", {}),
        ("7", {"start": datetime.fromisoformat("2022-11-24T14:20:05.25"), "timezone": BERLIN}),
    ],
)
def test_each_spelling_of_a_moment_is_that_moment(opened, stamp, options):
    record = opened([stamp], **options)
    assert record.dated
    assert times(record) == [us("2022-11-24T13:20:05.25Z")]


@pytest.mark.parametrize(("order", "day"), [("dmy", "2022-11-04"), ("mdy", "2022-04-11")])
def test_day_and_month_are_never_guessed(opened, order, day):
    with pytest.raises(FileError, match=r"line 2: '04/11/2022 09:00'.*--date-order"):
        opened(["04/11/2022 09:00"])
    assert times(opened(["04/11/2022 09:00"], date_order=order)) == [us(f"{day}T09:00Z")]


@pytest.mark.parametrize(
    ("stamps", "message"),
    [
        (["2022-02-27 10:00", "2022-02-28 10:00", "2022-02-30 10:00"], "line 4: '2022-02-30"),
        (["2022-02-27 10:00", "", "2022-02-28 10:00"], "line 3: '' is not a time"),
        (["2022-03-27 01:30", "2022-03-27 02:30"], "line 3: .*does not exist in Europe/Berlin"),
        ([0, 1, 2, 3, 4, 5, 6, 0], "line 9: time runs backwards by 6 s.*--time-column none"),
        ([0, 1, "", 3], "line 4: 'Time' holds no usable time"),
        ([5, 5, 5], "3 rows have the same time.*--fs"),
    ],
)
def test_a_wrong_time_is_refused_and_a_rate_settles_it(opened, stamps, message):
    with pytest.raises(FileError, match=message):
        times(opened(stamps, timezone=BERLIN))
    assert np.diff(times(opened(stamps, fs=4))).tolist() == [250_000] * (len(stamps) - 1)


def test_the_hour_that_comes_twice_in_autumn_is_told_apart(opened):
    clock = ["01:30", "02:00", "02:30", "02:00", "02:30", "03:00"]
    record = opened([f"2022-10-30 {each}" for each in clock], timezone=BERLIN)
    assert times(record) == [us("2022-10-29T23:30Z") + i * 1_800_000_000 for i in range(6)]


def test_a_time_of_day_runs_on_past_midnight(opened):
    record = opened(["23:59:58", "23:59:59", "00:00:00", "00:00:01"])
    assert not record.dated
    assert np.diff(times(record)).tolist() == [1_000_000] * 3


@pytest.mark.parametrize("header", ["Time (ms)", "time_ms", "t [msec]"])
def test_the_unit_of_relative_time_is_read_from_the_header(opened, header):
    assert times(opened([0, 5, 10], header=header)) == [0, 5000, 10_000]


def test_rows_that_share_a_rounded_time_are_spread_over_it(opened):
    record = opened([0] * 4 + [1] * 4 + [5] * 4 + [6] * 2)
    quarters = [*range(8), *range(20, 26)]
    assert times(record) == [quarter * 250_000 for quarter in quarters]
    assert "10 rows repeat" in record.notes[-1]


def test_even_times_give_regular_samples_and_a_gap_keeps_its_length(opened):
    thirds = opened([f"{i / 3:.9f}" for i in range(30)])
    assert all(chunk.samples[0].irregular_us is None for chunk in thirds.chunks())
    assert times(thirds) == pytest.approx([i * 1e6 / 3 for i in range(30)], abs=1.5)
    assert times(opened([0, 1, 2, 60, 61])) == [s * 1_000_000 for s in (0, 1, 2, 60, 61)]


def test_files_are_one_record_in_the_order_of_their_times(opened):
    assert times(opened([0, 1], [2, 3])) == [0, 1_000_000, 2_000_000, 3_000_000]
    assert times(opened([2, 3], [0, 1])) == [0, 1_000_000, 2_000_000, 3_000_000]
