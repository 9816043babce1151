"""Dates, blanks, ids and Parquet's categories."""

import io
import uuid
from decimal import Decimal

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import jaxbounds as jb
from jaxbounds.workflow.data.contrast import choose
from tests.fuzzing import read
from tests.populations import doubly_robust, fitted, gathered
from tests.reports import people, written

pytestmark = pytest.mark.newest
DAYS = np.arange(40) * 17 + 18_000
DATES, SPANS = pd.to_datetime(DAYS, unit="D"), pd.to_timedelta(np.arange(40) * 30, "min")
ROWS = pd.DataFrame({"x": np.arange(40) % 2, "y": np.arange(40) // 2 % 2})
FORMS = ("%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%d%b%Y", "%b %d, %Y", "%d%b%Y:00:00:00")
TIMES = {
    "timestamps": (DATES, DAYS),
    "dates": (DATES.date, DAYS),
    "a zone": (
        (DATES + SPANS).tz_localize("Asia/Kolkata"),
        DAYS + np.arange(40) / 48,
    ),
    "durations": (SPANS * 4, np.arange(40) / 12),
    "iso durations": ([span.isoformat() for span in SPANS], np.arange(40) / 48),
    "times": ((DATES + SPANS).time, np.arange(40) / 2),
    "am and pm": ((DATES + SPANS).strftime("%I:%M %p"), np.arange(40) / 2),
} | {form: (DATES.strftime(form), DAYS) for form in FORMS}


def csv(frame):
    return io.StringIO(frame.to_csv(index=False))


@pytest.mark.parametrize("name", TIMES)
def test_dates_times_and_durations_are_numbers(name):
    cells, numbers = TIMES[name]
    for data in (frame := ROWS.assign(a=cells), csv(frame)):
        np.testing.assert_allclose(gathered(data, adjust="a")[0].columns["a"], numbers, rtol=1e-12)


def test_an_ambiguous_date_and_a_cut_at_a_date():
    with pytest.raises(ValueError, match="'01/02/2020' in column 'a' is ambiguous"):
        gathered(csv(ROWS.assign(a=["01/02/2020", "03/04/2020"] * 20)), adjust="a")
    found = read(csv(ROWS.assign(a=DATES)), weights=None, by="a", cut={"a": DATES[10].date()})
    assert found.table.sum((1, 2, 3)).tolist() == [10, 30]
    with pytest.raises(ValueError, match="needs dates"):
        read(ROWS.assign(a=DATES), weights=None, by="a", cut={"a": 2020})


def test_stata_years_and_a_stray_byte_in_an_unused_strl():
    options = {"convert_dates": {"a": "ty"}, "convert_strl": ["s"], "version": 118}
    content = written(ROWS.assign(a=DATES, s="caf?").to_stata, **options).replace(
        b"caf?", b"caf\xe9"
    )
    found = read(io.BytesIO(content), weights=None, by="a", cut={"a": 2020})
    assert found.table.sum((1, 2, 3))[0] == (DATES.year < 2020).sum()


def test_blank_covariates_can_be_kept():
    data = people(2000).assign(y=lambda f: f.y + 2 * f.x * f.a, lab=lambda f: f.b.where(f.a < 0))
    data["site"] = np.where(data.b > 1, None, np.where(data.b > 0, "north", "south"))
    given = {"adjust": ["a", "b", "lab", "site"]}
    warning = gathered(data, **given)[0].notes[1]
    assert "--keep-incomplete" in warning and "at random" not in warning
    kept = fitted(data, (-99, 99), keep_incomplete=True, **given)
    assert len(kept.outcome) == 2000 and doubly_robust(kept) == pytest.approx(2, abs=0.2)
    strata = read(data.assign(y=data.y > 1), weights=None, adjust="site", keep_incomplete=True)
    assert strata.table.sum((0, 2, 3))[-1] == (data.b > 1).sum()


@pytest.mark.parametrize(
    ("levels", "options"),
    [
        ([2, 1], {}),
        (["b", "a"], {"use_dictionary": False}),
        (["b", "a"], {"partition_cols": ["x"]}),
    ],
)
def test_parquet_keeps_a_categorys_kind_and_owns_up_to_its_order(levels, options, tmp_path):
    frame = ROWS.assign(
        x=pd.Categorical.from_codes(1 - ROWS.x, levels, True), a=pd.Categorical(DAYS % 3)
    )
    frame.to_parquet(tmp_path / "rows", **options)
    data, given = gathered(tmp_path / "rows", adjust="a")
    assert data.labels("a") == ["0", "1", "2"]
    assert "has not kept the order" in choose(data, given.roles, given.request).notes[0]


def test_folders_from_polars_and_duckdb(tmp_path):
    frame = ROWS.assign(site=["a/b", "new york", None, "c"] * 10)
    pl.from_pandas(frame).write_parquet(tmp_path / "polars", partition_by=["site", "x"])
    duckdb.sql(f"copy frame to '{tmp_path}/duck' (format parquet, partition_by (site, x))")
    truth = read(frame, weights=None, by="site")
    for name in ("polars", "duck"):
        found = read(tmp_path / name, weights=None, by="site")
        assert found.groups == truth.groups and (found.table == truth.table).all()


@pytest.mark.parametrize(
    "ids",
    [
        pa.array([uuid.UUID(int=i).bytes for i in range(40)], pa.uuid()),
        pa.array([bytes([3 * i]) for i in range(40)]),
    ],
    ids=["uuid", "bytes"],
)
def test_binary_ids_stay_apart(ids):
    data, _ = gathered(pa.Table.from_pandas(ROWS).append_column("g", ids), cluster="g")
    assert len(data.levels["g"]) == 40


def test_lists_are_refused_by_name():
    for data in (frame := ROWS.assign(tags=[[1]] * 40), pl.from_pandas(frame)):
        with pytest.raises(ValueError, match="column 'tags' holds lists"):
            read(data, weights=None, by="tags")


def test_slips_in_labels():
    found = read(ROWS.assign(g=["North."] + ["North"] * 38 + ["Nrth"]), weights=None, by="g")
    assert found.groups == ["g=North", "g=Nrth"]
    assert (
        "merged 'North.'" in found.notes[0] and "'Nrth' (rows: 1) is kept apart" in found.notes[1]
    )


def test_a_spreadsheets_serial_numbers_are_not_cut_at_a_date():
    data = pd.DataFrame({"x": [0, 1], "y": [0, 1], "start": [45306, 45342]})
    with pytest.raises(ValueError, match="'start' holds numbers"):
        jb.analyze(data, "x", "y", adjust="start", cut={"start": ["2024-02-01"]})


@pytest.mark.parametrize("lazy", [False, True])
def test_polars_objects_are_read_by_value(lazy):
    data = pl.DataFrame(
        {**ROWS.assign(n=1), "g": np.array([1.5, 1.5, 2.5, 1.5] * 10).astype(object)}
    )
    assert data.schema["g"] == pl.Object
    assert read(data.lazy() if lazy else data, by="g").groups == ["g=1.5", "g=2.5"]


@pytest.mark.parametrize("kind", [pa.decimal32(5, 1), pa.decimal64(5, 1), pa.decimal256(5, 1)])
def test_decimals_of_any_width(kind):
    data = pa.table({**ROWS.assign(n=1), "g": pa.array(map(Decimal, [1, 1, 2, 1] * 10), kind)})
    assert read(data, by="g").groups == ["g=1", "g=2"]
