import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from ssfactor.exceptions import DataWarning

pytestmark = pytest.mark.filterwarnings("error")


def hours(start, zone):
    index = pd.date_range(start, periods=30, freq="h", tz=zone, name="date")
    return pd.DataFrame({"a": np.arange(30.0), "b": -np.arange(30.0)}, index)


AUTUMN, SPRING = hours("2021-10-30 12:00", "Europe/Brussels"), hours("2021-03-27 12:00", "Europe/Brussels")


@pytest.mark.parametrize("frame", [AUTUMN, SPRING, hours("2020-10-31 12:00", "America/New_York")])
def test_offsets_that_change_keep_local_time(read, advice, frame):
    with pytest.warns(DataWarning, match="time zone was used") as caught:
        assert_frame_equal(read(frame.to_csv()), frame)
    assert_frame_equal(read(frame.to_csv(), **advice(caught[0].message)), frame)


def test_offsets_of_a_rare_zone_need_its_name(read):
    frame = hours("2021-04-03 12:00", "Pacific/Chatham")
    with pytest.warns(DataWarning, match="converted to UTC.*Set tz"):
        assert (read(frame.to_csv()).index == frame.index).all()
    assert_frame_equal(read(frame.to_csv(), tz="Pacific/Chatham"), frame)


def test_utc_is_converted_on_request(read):
    assert_frame_equal(read(AUTUMN.tz_convert("UTC").to_csv(), tz="Europe/Brussels"), AUTUMN)


@pytest.mark.parametrize("long", [False, True])
def test_a_repeated_hour_asks_for_the_zone(read, refusal, advice, long):
    local = AUTUMN.tz_localize(None)
    content = local.reset_index().melt("date").to_csv(index=False) if long else local.to_csv()
    assert_frame_equal(read(content, **advice(refusal(content))), AUTUMN)


def test_a_repeated_hour_with_the_newest_row_first(read):
    with pytest.warns(DataWarning, match="reversed"):
        assert_frame_equal(read(AUTUMN.tz_localize(None)[::-1].to_csv(), tz="Europe/Brussels"), AUTUMN)


def test_a_skipped_hour_is_no_gap_in_its_zone(read):
    assert_frame_equal(read(SPRING.tz_localize(None).to_csv(), tz="Europe/Brussels"), SPRING)


@pytest.mark.parametrize("name", ["Time (CET/CEST)", "time Europe/Brussels"])
def test_the_header_may_name_the_zone(read, refusal, advice, name):
    assert_frame_equal(read(AUTUMN.tz_localize(None).to_csv(index_label=name)), AUTUMN)
    gapless = SPRING.tz_localize(None).asfreq("h")
    assert_frame_equal(read(gapless.to_csv(index_label=name)), SPRING)
    filled = gapless.fillna(0).to_csv(index_label=name)
    assert len(read(filled, **advice(refusal(filled)))) == len(gapless)


def test_an_unknown_zone(refusal):
    assert "tz='Paris' is not valid" in refusal(AUTUMN.to_csv(), tz="Paris")
