from datetime import UTC, date, datetime, timedelta, timezone

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lieopt


def line(times):
    """A curve whose value is the seconds since its first time."""
    exact = [(time - times[0]) / timedelta(seconds=1) for time in times]
    return lieopt.spline(times, exact, space=lieopt.Euclidean(1), order=1), exact


def between_2000_and_2020():
    times = np.array(["2000", "2020"], "datetime64[ns]")
    return lieopt.spline(times, [0, 1], space=lieopt.Euclidean(1))


@pytest.mark.parametrize("kind", [datetime, date])
@pytest.mark.parametrize("years", [(1700, 1850, 2020), (2300, 2301, 2310), (1, 2020, 9999)])
def test_python_dates_of_any_year(years, kind):
    times = [kind(year, 3, 1) for year in years]
    curve, exact = line(times)
    assert_allclose(curve(times), exact, atol=1e-12 * exact[-1])
    assert_allclose(curve(curve.times), exact, atol=1e-12 * exact[-1])
    assert curve.times.astype("datetime64[Y]").astype(int).tolist() == [y - 1970 for y in years]


def test_microseconds_and_time_zones_count():
    start = datetime(2300, 1, 1, 12, 0, 0, 999_999, UTC)
    later = (start + timedelta(microseconds=3)).astimezone(timezone(timedelta(hours=-5)))
    curve, _ = line([start, later])
    assert curve(start + timedelta(microseconds=2)) == pytest.approx(2e-6, rel=1e-12)


def test_nanoseconds_that_span_more_than_their_differences_can():
    times = np.array(["1700", "2200"], "datetime64[ns]")
    curve = lieopt.spline(times, [0, 1], space=lieopt.Euclidean(1))
    expected = (date(2020, 1, 1) - date(1700, 1, 1)) / (date(2200, 1, 1) - date(1700, 1, 1))
    assert curve(np.datetime64("2020")) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("t", [datetime(2590, 1, 1), np.datetime64("2590"), date(1420, 1, 1)])
def test_a_query_that_would_wrap_into_the_range(t):
    with pytest.raises(ValueError, match=r"t must be between 2000.*got (2590|1420)"):
        between_2000_and_2020()(t)


def test_extrapolation_beyond_the_range_of_nanoseconds():
    expected = (date(2590, 1, 1) - date(2000, 1, 1)) / (date(2020, 1, 1) - date(2000, 1, 1))
    value = between_2000_and_2020()(np.datetime64("2590"), extrapolate=True)
    assert value == pytest.approx(expected, rel=1e-9)


def test_a_missing_date_is_refused():
    with pytest.raises(ValueError, match=r"t\[1\] must be a time"):
        between_2000_and_2020()([date(2010, 1, 1), None])


@pytest.mark.parametrize("late", [np.datetime64("2600-01-01"), datetime(2600, 1, 1)])
def test_a_date_beyond_the_finest_unit_of_its_list_is_refused(late):
    times = [late, np.datetime64("2000-01-01T00:00:00.000000001")]
    with pytest.raises(ValueError, match=r"times\[0\] must be within the range of .*got 2600"):
        lieopt.spline(times, [0, 1], space=lieopt.Euclidean(1))
