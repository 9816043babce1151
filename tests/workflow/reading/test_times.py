"""Dates, periods, intervals and long integers: no row moves to another level."""

import datetime
import io
import subprocess
import sys

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.cases import ROOT
from tests.fuzzing import read
from tests.reports import written

pytestmark = pytest.mark.newest
ROWS = pd.DataFrame({"x": [0, 1, 0, 1], "y": [0, 1, 1, 0], "n": [1, 10, 100, 1000]})


def sizes(data, *edges):
    found = read(data, by="g", cut={"g": edges} if edges else None)
    return dict(zip(found.groups, found.table.sum((1, 2, 3)), strict=True))


def forms(cells):
    """A pandas column as a frame, an Arrow table and a Parquet file."""
    frame = ROWS.assign(g=cells)
    return [frame, pa.Table.from_pandas(frame), io.BytesIO(written(frame.to_parquet))]


def test_sparks_dates_far_from_now():
    days = [datetime.datetime(year, 1, 1) for year in (1500, 2020, 2300, 9999)]
    table = pa.Table.from_pandas(ROWS).append_column("g", pa.array(days))
    options = {"use_deprecated_int96_timestamps": True, "store_schema": False}
    file = io.BytesIO(written(lambda to: pq.write_table(table, to, **options)))
    assert list(sizes(file, "1600-01-01", "2022-01-01").values()) == [1, 10, 1100]


@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/Los_Angeles", "+05:30", "-08:00"])
def test_a_date_is_cut_where_its_own_clock_says(zone):
    times = pd.to_datetime(["2021-12-31 23:30"] + ["2022-01-01 00:00"] * 3).tz_localize(zone)
    for data in [*forms(times), io.StringIO(ROWS.assign(g=times).to_csv())]:
        assert list(sizes(data, "2022-01-01").values()) == [1, 1110]
    assert list(sizes(ROWS.assign(g=times), times[1].tz_convert("UTC")).values()) == [1, 1110]


@pytest.mark.parametrize("period", ["M", "Q", "Q-MAR", "W", "D", "h"])
def test_periods(period):
    days = pd.to_datetime(["2021-09-15", "2022-01-10", "2022-02-01", "2024-01-01"])
    for data in forms(days.to_period(period)):
        assert list(sizes(data, "2022-01-01").values()) == [1, 1110]


@pytest.mark.parametrize("closed", ["left", "right", "both"])
def test_intervals_keep_their_brackets(closed):
    bands = pd.IntervalIndex.from_tuples([(10, 20), (5, 9), (5, 9), (10, 20)], closed)
    for data in forms(bands):
        assert list(sizes(data).items()) == [(f"g={bands[1]}", 110), (f"g={bands[0]}", 1001)]


def test_periods_before_pandas_has_told_arrow_of_them(tmp_path):
    ROWS.assign(g=pd.PeriodIndex(["2020-01"] * 4, freq="M")).to_parquet(tmp_path / "a")
    code = f"from tests.fuzzing import read; print(read({str(tmp_path)!r}, by='g').groups)"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=ROOT) == b"['g=2020-01']\n"


def test_calendar_intervals_are_days(tmp_path):
    stays = duckdb.from_df(ROWS).select("*, to_days(n::int) + to_months(x::int) as g")
    stays.write_parquet(str(tmp_path / "a"))
    for data in (stays, tmp_path / "a"):
        assert list(sizes(data, 40, 99.5).values()) == [1, 10, 1100]


def test_128_bit_numbers():
    big = [2**100, 2**100 + 1, 2**100 + 1, 2**100 + 2]
    wide = pl.from_pandas(ROWS).with_columns(g=pl.Series(big, dtype=pl.Int128))
    unsigned = duckdb.from_df(ROWS).select(f"*, {2**128 - 2}::uhugeint + x::uhugeint as g")
    assert list(sizes(wide).values()) == [1, 110, 1000]
    assert list(sizes(wide, big[1]).values()) == [1, 1110]
    assert list(sizes(unsigned)) == [f"g={2**128 - 2}", f"g={2**128 - 1}"]
    assert list(sizes(ROWS.assign(g=ROWS.n.astype(np.longdouble)), 50).values()) == [11, 1100]
    with pytest.raises(ValueError, match="polars.read_parquet"):
        read(io.BytesIO(written(wide.write_parquet)))
