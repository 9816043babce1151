"""Files as people save them give the same table as clean ones, or a message."""

import gzip
import io

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from jaxbounds.workflow.reading import delimited, frames
from tests import fuzzing
from tests.cases import COUNTS
from tests.fuzzing import read
from tests.reports import written

CLEAN = "x,y,n\nné,0,447\nné,1,152\noui,0,146\noui,1,255\n"
FRAME = pd.read_csv(io.StringIO(CLEAN))


FORMS = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "cp1252": CLEAN.encode("cp1252"),
    "two encodings": CLEAN.encode().replace(b"\xc3\xa9", b"\xe9", 1),
    "gzip": gzip.compress(CLEAN.encode()),
    "old mac": CLEAN.replace("\n", "\r"),
    "decimal commas": "x;y;n\nné;0,0;447,0\nné;1,0;152\noui;0;146\noui;1;255,00\n",
    "titles": "sep=,\nDeaths by x, 2024\n\n" + CLEAN + "\n,,\nSource: a registry\n",
    "spelling": ' X , Y,N\nné,0,447\n Ne\u0301 ,1.0,152\n"oui",0E+00,146\noui\u00a0,１,255,\n',
    "joined files": CLEAN.replace("oui,0", "x,y,n\noui,0"),
    "excel": written(FRAME.to_excel, startrow=2, startcol=1),
    "parquet": written(FRAME.astype({"x": "category"}).to_parquet),
    "stata": written(FRAME.astype({"x": "category"}).to_stata, version=118),
    "old stata": written(FRAME.to_stata, version=114),
}


def assert_clean(found):
    np.testing.assert_array_equal(found.table[0, 0], COUNTS)
    assert [x.lower() for x in found.treatments] == ["né", "oui"] and found.outcomes == ["0", "1"]
    assert found.are_counts


@pytest.mark.parametrize("form", FORMS)
def test_files(form, tmp_path):
    content = FORMS[form]
    (tmp_path / "data").write_bytes(content if isinstance(content, bytes) else content.encode())
    assert_clean(read(tmp_path / "data"))


@pytest.mark.parametrize(
    "frame",
    [
        FRAME.set_index("x"),
        pl.from_pandas(FRAME),
        pl.from_pandas(FRAME).lazy(),
        pa.table(FRAME),
        duckdb.from_df(FRAME),
        FRAME.to_dict("list"),
        FRAME.astype(object).assign(y=[0, "1", 0.0, 1]),
    ],
)
def test_frames(frame):
    assert_clean(read(frame))


def test_rows_over_many_chunks(monkeypatch):
    monkeypatch.setattr(frames, "CHUNK_ROWS", 64)
    monkeypatch.setattr(delimited, "BLOCK_CHARACTERS", 500)
    people = FRAME.loc[FRAME.index.repeat(FRAME.n)].iloc[::-1]
    assert_clean(read(people, weights=None))
    assert_clean(read(io.StringIO(people.to_csv()), weights=None))
    assert_clean(read(io.StringIO(people.assign(n="two\nlines").to_csv()), weights=None))
    with pytest.raises(ValueError, match="line 1002 has 5 cells"):
        read(io.StringIO(people.to_csv() + "1,2,3,4,5\n"), weights=None)


def test_another_code_page():
    text = CLEAN.replace("né", "не курит никогда").replace("oui", "курит каждый день")
    for options in ({}, {"encoding": "cp1251"}):
        assert (
            read(io.BytesIO(text.encode("cp1251")), **options).treatments[0] == "курит каждый день"
        )


def test_nothing_is_dropped_or_merged_silently():
    text = CLEAN + "None,0,5\nNA,1,6\n,1,7\noui,,8\nOUI,1,9\n"
    found = read(io.StringIO(text))
    assert found.treatments == ["NA", "None", "né", "oui"] and found.table.sum() == 1020
    for part in (
        "missing cell: 2 (1 in 'x', 1 in 'y')",
        "merged 'OUI' into 'oui' (rows: 1)",
        "'NA' is kept",
    ):
        assert part in " ".join(found.notes)
    assert read(io.StringIO(text), missing=("na",)).table.sum() == 1014


@pytest.mark.parametrize(
    ("cells", "decimal", "total"),
    [
        (("1.234", "5"), ",", 1239),
        (("1.234", "5"), ".", 6.234),
        (("1.234", "0,5"), None, 1234.5),
        (("1 234", "1'000"), None, 2234),
    ],
)
def test_digit_groups(cells, decimal, total):
    text = "x;y;n\na;0;{}\nb;1;{}\n".format(*cells)
    assert read(io.StringIO(text), decimal=decimal).table.sum() == pytest.approx(total)


def test_cutting_and_subgroups():
    frame = pd.DataFrame(
        {"x": [1, 39.9, 40, 65, 70, None], "y": list("ababab"), "g": [10, 10, 9, 9, 9, 9]}
    )
    found = read(frame, weights=None, cut={"X": [40, 65]}, by=("g",))
    assert found.treatments == ["<40", "40 to <65", ">=65"] and found.groups == ["g=9", "g=10"]
    assert found.table[:, 0].tolist() == [[[0, 0], [1, 0], [1, 1]], [[1, 1], [0, 0], [0, 0]]]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "empty"),
        ("x,y,n\n", {}, "no rows"),
        ("A title\nx,y,counts\na,0,1\n", {"weights": "count"}, "did you mean 'counts'"),
        ("x,y,y,n\n", {}, "2 columns are called 'y'"),
        (CLEAN + "a,b,1,2\n", {}, "line 6 has 4 cells"),
        (CLEAN.replace("né,1", '"né,1'), {}, "line 3 opens a quote"),
        (CLEAN + "a,0,-1\n", {}, "weight -1"),
        (CLEAN + "a,0,many\n", {}, "'many' in column 'n' is not a number"),
        ("x;y;n\na;0;1.234\n", {}, "could be 1.234 or 1234"),
        ("x\ty\tn\na\t0\t1.234\nb\t0\t17\n", {}, "could be 1.234 or 1234"),
        ("x;y;n\na;0;1,5\na;1;1.5\n", {}, "with the decimal mark ','"),
        (
            "x,y,n\n" + "".join(f"p{i},0,1\n" for i in range(60)),
            {},
            "more than 50 levels.*identifier",
        ),
        ("x,y,n\n" + "".join(f"{i / 2},0,1\n" for i in range(61)), {}, "--cut x=10,20"),
        (gzip.compress(CLEAN.encode())[:-9], {}, "gzip file is damaged"),
        (FORMS["parquet"][:200], {}, "looks like Parquet"),
        (bytes(range(256)), {}, "not text"),
        (FORMS["cp1252"], {"encoding": "utf-8"}, "give --encoding"),
        (FORMS["excel"], {"sheet": "other"}, "no sheet 'other'"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) and "\n" not in value else "",
)
def test_refusals(content, options, message):
    with pytest.raises(ValueError, match=message):
        read(io.BytesIO(content if isinstance(content, bytes) else content.encode()), **options)


def test_too_many_strata():
    a, b = np.indices((40, 40)).reshape(2, -1)
    with pytest.raises(ValueError, match="more than 1,000 strata"):
        read(pd.DataFrame({"x": 0, "y": 0, "n": 1, "a": a, "b": b}), adjust=("a", "b"))


def test_too_many_cells():
    row = np.arange(100)
    with pytest.raises(ValueError, match="250,000, over the limit"):
        read(pd.DataFrame({"x": row % 50, "y": row // 2, "n": 1, "a": row}), adjust=("a",))


def test_damaged_files_never_give_a_traceback():
    accepted, refused = fuzzing.search(600, seed=0)
    assert accepted > 50 and refused > 50
