"""UTC agrees with LAL's, across every leap second."""

import numpy as np

from gwtopo.common.lalsuite import lal
from gwtopo.common.utc import utc


def by_lal(gps):
    return "{:04d}-{:02d}-{:02d}T{:02d}:{:02d}:{:02d}".format(*lal.GPSToUTC(int(gps))[:6])


def test_dates_are_lal_s_at_random_times_and_round_each_possible_leap():
    midnights = [
        lal.UTCToGPS((year, month, 1, 0, 0, 0, 0, 0, 0))
        for year in range(1981, 2030)
        for month in (1, 7)
    ]
    random = np.random.default_rng(0).integers(2 * 10**9, size=300)
    times = np.r_[np.add.outer(midnights, [-2, -1, 0, 1]).ravel(), random]
    expected = [by_lal(time) for time in times]
    assert sum(date.endswith(":60") for date in expected) == 18
    assert utc(times + 0.25, 2).tolist() == [f"{date}.25" for date in expected]


def test_rounding_carries_into_a_leap_second_and_out_of_it():
    assert utc(1167264016.9996) == "2016-12-31T23:59:60.000"
    assert utc(1167264017.9996) == "2017-01-01T00:00:00.000"
    assert utc(1126259462.423456, 6) == "2015-09-14T09:50:45.423456"


def test_a_time_without_a_date_is_empty():
    assert utc([np.nan, np.inf, -1e12, 0], 0).tolist() == ["", "", "", "1980-01-06T00:00:00"]
