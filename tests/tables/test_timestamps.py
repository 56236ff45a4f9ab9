"""Timestamps in the spellings of spreadsheets and publishers, against the standard library."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from misnash_pyomo.tables.timestamps import (
    AmbiguousDateError,
    match_periods,
    parse_timestamps,
    written,
)

MOMENTS = [datetime(2031, 1, 1) + timedelta(minutes=1745 * k) for k in range(400)]
HOURS = [datetime(2020, 1, 1) + timedelta(hours=k) for k in range(24 * 40)]
SPELLINGS = [
    "%Y-%m-%d %H:%M", "%Y-%m-%dT%H:%M:%S", "%Y-%m-%dT%H:%M:%S.000Z", "%Y/%m/%d %H:%M:%S",
    "%d.%m.%Y %H:%M", "%d.%m.%y %H.%M", "%d/%m/%Y %H:%M", "%d-%m-%Y %H:%M", "%m/%d/%y %H:%M",
    "%m/%d/%Y %I:%M:%S %p", "%b %d, %Y %I:%M %p", "%d-%b-%Y %H:%M", "%A, %d %B %Y %H:%M",
    "%d%b%Y:%H:%M:%S", "%Y%m%dT%H%M", "%a %Y-%m-%d %Hh%M", "%Y年%m月%d日 %H:%M",
]  # fmt: skip


def spelled(moments, spelling):
    return [moment.strftime(spelling) for moment in moments]


def without_zeros(moments):
    return [f"{m.month}/{m.day}/{m.year} {m.hour}:{m.minute:02}" for m in moments]


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_each_spelling_gives_the_same_times(spelling):
    expected = [moment.replace(tzinfo=UTC).timestamp() for moment in MOMENTS]
    assert parse_timestamps(spelled(MOMENTS, spelling)).clock.tolist() == expected


@pytest.mark.parametrize(
    ("label", "clock", "offset", "minutes"),
    [
        ("2031-10-26 02:00:00+02:00", "2031-10-26 02:00", 2, None),
        ("2031-10-26 02:00-05:00", "2031-10-26 02:00", -5, None),
        ("2031-10-26T02:00+0530", "2031-10-26 02:00", 5.5, None),
        ("2031-10-26T02Z", "2031-10-26 02:00", 0, None),
        ("26.10.2031 02:00 MESZ", "2031-10-26 02:00", 2, None),
        ("26.10.2031 02:00 - 26.10.2031 03:00", "2031-10-26 02:00", None, 60),
        ("26/10/2031 02:45:00 (CEST) - 26/10/2031 02:00:00 (CET)", "2031-10-26 02:45", 2, 15),
        ("26.10.2031 23:00-00:00", "2031-10-26 23:00", None, 60),
        ("26-10-2031 07\u00a0-\u00a008", "2031-10-26 07:00", None, 60),
        ("2031-10-26T00:00Z/2031-10-26T00:30Z", "2031-10-26 00:00", 0, 30),
        ("2031-12-31 24:00", "2032-01-01 00:00", None, None),
        ("2031-10-26 00:59:59.999997", "2031-10-26 01:00", None, None),
        ("10/26/2031 12 a.m.", "2031-10-26 00:00", None, None),
        ("3. März 2031", "2031-03-03 00:00", None, None),
        ("1880-01-04", "1880-01-04 00:00", None, None),
        ("Oct-31", "2031-10-01 00:00", None, None),
        ("2031-10", "2031-10-01 00:00", None, None),
    ],
)
def test_offsets_spans_and_rarer_spellings(label, clock, offset, minutes):
    found = parse_timestamps([label])
    assert written(found.clock[0]) == clock
    np.testing.assert_equal(found.offset[0] / 3600, np.nan if offset is None else offset)
    np.testing.assert_equal(found.length[0] / 60, np.nan if minutes is None else minutes)


def test_other_text_is_no_timestamp():
    labels = ["", "winter", "7", "1.5", "2031", "2031-02-30", "2031-01-01 25:00", "13/13/2031"]
    assert not parse_timestamps([*labels, "t01", "0000-01-01", "1" * 500]).valid.any()
    assert len(parse_timestamps([]).clock) == 0


def test_an_ambiguous_date_is_refused_until_the_order_is_given():
    with pytest.raises(
        AmbiguousDateError, match=r"'01/02/2031' is ambiguous.*2031-02-01 or 2031-01"
    ):
        parse_timestamps(["01/01/2031", "01/02/2031"])
    with pytest.raises(AmbiguousDateError, match="'13/01/2031' has the day first"):
        parse_timestamps(["13/01/2031", "01/14/2031"])
    assert written(parse_timestamps(["01/02/2031"], day_first=False).clock[0])[:10] == "2031-01-02"


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_periods_match_however_they_are_respelled(spelling):
    labels = [*spelled(HOURS, spelling)[::-1], "winter"]
    for periods in spelled(HOURS, "%d/%m/%Y %H:%M"), without_zeros(HOURS):
        assert match_periods(labels, periods).tolist() == [*range(len(HOURS))[::-1], -1]


def test_the_periods_settle_an_ambiguity_if_they_can():
    periods = spelled(HOURS, "%Y-%m-%d %H:%M")
    assert match_periods(["1/5/2020 0:00"], periods).tolist() == [96]
    assert match_periods(["5/1/2020"], periods).tolist() == [96]
    with pytest.raises(AmbiguousDateError, match="whether the day or the month"):
        match_periods(["1/2/2020 0:00"], periods)


def test_numbers_times_of_day_and_unformatted_dates_match():
    assert match_periods(["2", "1.0", "3"], ["01", "02"]).tolist() == [1, 0, -1]
    assert match_periods(["1:00:00 PM", "0:00"], ["00:00", "13:00"]).tolist() == [1, 0]
    assert match_periods(["43831,0416667"], spelled(HOURS, "%Y-%m-%d %H:%M")).tolist() == [1]


def test_the_repeated_hour_matches_by_offset_or_in_order():
    periods = ["2031-10-26 02:00+02:00", "2031-10-26 02:00+01:00"]
    assert match_periods(["2031-10-26T01:00Z", "2031-10-26T00:00Z"], periods).tolist() == [1, 0]
    assert match_periods(["26.10.2031 02:00"] * 2, periods).tolist() == [0, 1]
