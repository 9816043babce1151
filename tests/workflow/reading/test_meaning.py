"""Labelled and exported data is read as its owner means it."""

import io
import re
import shutil
from pathlib import Path

import duckdb
import jax.numpy as jnp
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest

import jaxbounds as jb
from jaxbounds.workflow.data.contrast import choose
from jaxbounds.workflow.options import Options
from jaxbounds.workflow.reading import delimited
from tests import fuzzing
from tests.cases import COUNTS
from tests.reports import written

ROWS = pd.DataFrame(np.repeat(list(np.ndindex(2, 2)), COUNTS.ravel(), 0), columns=["x", "y"])
ARMS = {0: "Usual care", 1: "Program"}


def read(data, **options):
    """The table with the control and the absent outcome first, and the notes."""
    data = io.BytesIO(data) if isinstance(data, bytes) else data
    found = fuzzing.read(data, **({"weights": None} | options))
    chosen = choose(found.counted, found.options.roles, found.options.request)
    table, event = found.table[0, 0, [chosen.control, chosen.treated]], chosen.event[0]
    found.table = np.stack([table.sum(1) - table[:, event], table[:, event]], 1)
    found.notes = " ".join(found.notes + chosen.notes)
    return found


def assert_right(data, **options):
    found = read(data, **options)
    np.testing.assert_array_equal(found.table, COUNTS)
    return found


def stata(frame, version=118, **labels):
    return written(frame.to_stata, write_index=False, version=version, value_labels=labels)


def text(frame):
    return frame.to_csv(index=False).encode()


def named(first, second, column="x"):
    return ROWS.assign(**{column: ROWS[column].map({0: first, 1: second})})


def test_declared_order(tmp_path):
    words, order = named(*ARMS.values()), list(ARMS.values())
    ordered = words.astype({"x": pd.CategoricalDtype(order, ordered=True)})[::-1]
    enum = pl.from_pandas(words[::-1]).cast({"x": pl.Enum(order)})
    cut = ROWS.assign(x=pd.cut(7 + 10 * ROWS.x, [5, 10, 30]))
    for data in (
        *(stata(ROWS, x=ARMS), ordered, pa.table(ordered), written(ordered.to_parquet)),
        *(enum, enum.lazy(), enum.to_arrow(), written(enum.write_parquet), duckdb.from_df(ordered)),
        *(cut, text(cut), written(cut.astype({"x": "interval[int64, right]"}).to_parquet)),
        *(text(named("5-9", "10-14")), text(named("under 65", "65+"))),
    ):
        assert assert_right(data).notes == ""
    assert "by its order in the source" in assert_right(stata(ROWS, x={0: "yes", 1: "no"})).notes


@pytest.mark.parametrize(
    "labels",
    [
        *(("No drug", "Drug"), ("Uninsured", "Insured"), ("no event", "event")),
        *(("non-smoker", "Daily smoker"), ("Inactive", "Active"), ("did not die", "died")),
        *(("without_tumour", "tumour"), ("NoShow", "Arrived"), ("Didn't", "Did")),
    ],
)
def test_a_negation_comes_first(labels):
    for column in ("x", "y"):
        assert assert_right(named(*labels, column)).notes == ""


def test_the_alphabet_alone_is_reported():
    assert "alphabet alone. To turn that round, give --treated 'a'" in read(named("a", "b")).notes
    assert "--event 'Index'" in read(named("Index", "University", "y")).notes
    assert read(named("a", "b"), treated="b").notes == ""


def test_a_code_or_its_label():
    more = pd.concat([ROWS, pd.DataFrame({"x": [0, 1] * 50, "y": 9})])
    data = stata(more, x=ARMS, y={0: "well", 1: "ill", 9: "Refused"})
    for options in (
        {"missing": [9], "treated": 1, "event": 1},
        {"missing": "refused", "treated": "program", "control": "0", "event": "ill"},
        {"missing": "Refused", "cut": {"x": ["Program"], "y": [1]}},
    ):
        assert "100 in 'y'" in assert_right(data, **options).notes
    assert "'refsued' matches no cell in the columns used; the nearest value is 'Refused'" in (
        read(data, missing=["refsued"]).notes
    )
    assert "'ill' is taken as the event" in read(data).notes
    ordered = named("low", "high").astype({"x": pd.CategoricalDtype(["low", "high"], True)})
    assert_right(ordered, cut={"x": "high"})


def test_totals():
    for name in ("All", "Grand Total"):
        wide = pd.crosstab(ROWS.x, ROWS.y, margins=True, margins_name=name)
        stacked = wide.stack().rename("n").reset_index()
        for data in (stacked, text(stacked)):
            assert assert_right(data, weights="n").notes.count("dropped as a total") == 2
    doses = "x,y,n\nNone,0,20\nNone,1,5\nSome,0,15\nSome,1,10\nAll,0,20\nAll,1,30\n"
    assert len(read(doses.encode(), weights="n").treatments) == 3
    with pytest.warns(UserWarning, match="sum of the other levels"):
        assert jb.tian_pearl(wide, jb.ATE()).lower == pytest.approx(-0.298)


@pytest.mark.parametrize("marker", ["NA", "NaN", "n/a", "#N/A", "."])
def test_missing_markers(marker):
    more = text(ROWS) + f"1,{marker}\n".encode() * 100
    for data in (more, more.replace(b",", b";")):
        for options in ({}, {"cut": {"y": [0.5]}}):
            notes = assert_right(data, **options).notes
            assert "100 in 'y'" in notes and f"{marker!r} stands among numbers" in notes
    assert marker in read(text(named("UK", "US")) + f"{marker},1\n".encode()).treatments


def test_equal_values_of_other_types():
    assert_right(ROWS, treated=True, event=np.float32(1))
    assert_right(ROWS.astype(bool), treated=jnp.array(1), control=0)
    assert (
        Options.of({"treatment": "x", "outcome": "y", "theta": jnp.array(0.1)}).request.theta == 0.1
    )


def test_narrow_and_large_numbers():
    narrow = pd.concat([named(5.0, 5.7), pd.DataFrame({"x": [9.9], "y": 0})]).astype("float32")
    for data in (narrow, pl.from_pandas(narrow), written(narrow.to_parquet), stata(narrow)):
        assert assert_right(data, missing=[9.9]).treatments == ["5", "5.7"]
        assert_right(data, cut={"x": [5.7]}, missing=np.float32(9.9))
    large = pl.DataFrame({"x": [*(2**60 + ROWS.x), None], "y": [*ROWS.y, 0]})
    for data in (
        large,
        written(large.write_parquet),
        large.to_pandas(use_pyarrow_extension_array=True),
    ):
        assert assert_right(data).treatments == [str(2**60), str(2**60 + 1)]
        assert_right(data, cut={"x": [2**60 + 1]})


def test_repeated_labels_and_unused_columns():
    repeated = {0: "other", 1: "other", 2: "main"}
    assert_right(stata(ROWS.assign(z=ROWS.index % 3), z=repeated))
    assert assert_right(stata(ROWS, x=repeated)).treatments == ["other (0)", "other (1)"]
    assert_right(written(ROWS.assign(z=[[1]] * 1000).to_parquet))
    assert_right(text(ROWS.assign(z=["a\nb" * 50_000, *"c" * 999])))


def test_the_encoding_of_an_old_stata_file():
    labels = {k: v.encode("cp1251").decode("latin-1") for k, v in {0: "нет", 1: "да"}.items()}
    data = stata(ROWS, 117, x=labels)
    assert assert_right(data, encoding="cp1251").treatments == ["нет", "да"]
    assert "'нет' in cp1251" in read(data).notes


@pytest.mark.parametrize(
    ("page", "words"),
    {
        "cp1251": ("контроль", "лечение"),
        "koi8_r": ("нет", "да"),
        "cp1253": ("όχι", "ναι"),
        "cp1255": ("ביקורת", "טיפול"),
        "cp1256": ("لا", "نعم"),
        "cp874": ("ควบคุม", "รักษา"),
        "cp932": ("対照", "治療あり"),
        "gb18030": ("对照", "治疗"),
        "cp950": ("對照", "治療"),
        "cp949": ("대조군", "치료군"),
        "cp1250": ("léčba", "žádná"),
        "cp1254": ("hayır", "başarı"),
    }.items(),
)
def test_a_code_page_is_right_or_offered(page, words):
    found = read(text(named(*words)).decode().encode(page))
    assert set(found.treatments) == set(words) or any(f"{w!r} in " in found.notes for w in words)


def test_a_folder_of_parquet_files(tmp_path):
    ROWS.to_parquet(tmp_path / "rows", partition_cols=["x"])
    (tmp_path / "rows" / "_SUCCESS").touch()
    assert "2 Parquet files were joined" in assert_right(tmp_path / "rows").notes


def test_spss_declared_missing_values(tmp_path):
    more = pd.concat([ROWS, pd.DataFrame({"x": [1] * 100, "y": 9})])
    pyreadstat.write_sav(more, tmp_path / "a", missing_ranges={"y": [9]})
    assert "100 in 'y'" in assert_right(tmp_path / "a").notes


def test_sas_labels_and_special_missing_values(tmp_path):
    data = Path(__file__).parent / "sas" / "trial.sas7bdat"  # from scripts/make_sas_example.py
    for options in ({}, {"treated": 1}, {"treated": "program"}):
        found = assert_right(data, **options)
        assert found.treatments == list(ARMS.values()) and "10 in 'y'" in found.notes
    assert "formats.sas7bcat" in found.notes
    assert assert_right(shutil.copy(data, tmp_path)).treatments == ["0", "1"]


def test_a_wide_table_has_named_levels():
    wide = pd.crosstab(named("placebo", "drug").x, named("well", "ill", "y").y)
    assert jb.tian_pearl(wide, jb.ATE("drug", "placebo", (1, 0))).upper == pytest.approx(0.702)
    assert jb.tian_pearl(wide, jb.ATE(values=(1, 0))).upper == pytest.approx(0.298)
    assert jb.tian_pearl(wide, jb.Probability("drug", ["ill"])).lower == pytest.approx(0.255)
    for function in (jb.bounds, jb.witness, jb.confidence_interval):
        with pytest.raises(ValueError, match="ATE.treated is 'dug', but must be one of 'drug'"):
            function(wide, 0.1, jb.ATE("dug"))
    with pytest.raises(ValueError, match="has no labels"):
        jb.breakdown(COUNTS, jb.ATE("drug"))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_every_format_gives_one_report(seed, tmp_path):
    rng = np.random.default_rng(seed)
    codes = {name: np.sort(rng.choice(90, 2, replace=False)) for name in "xy"}
    words = {
        name: rng.choice(["Zeta", "alpha", "Müll", "yes", "no"], 2, False).tolist() for name in "xy"
    }
    labels = {name: dict(zip(codes[name].tolist(), words[name], strict=True)) for name in "xy"}
    kind = rng.choice(["int16", "int32", "float32", "float64"])
    coded = (
        pd.DataFrame({n: codes[n][ROWS[n]] for n in "xy"})
        .astype(kind)
        .sample(frac=1, random_state=seed)
    )
    ordered = pd.DataFrame(
        {n: pd.Categorical(coded[n].map(labels[n]), words[n], True) for n in "xy"}
    )
    pyreadstat.write_sav(coded, tmp_path / "sav", variable_value_labels=labels)
    pyreadstat.write_xport(coded, tmp_path / "xpt", file_format_version=5 + 3 * (seed % 2))
    files = [
        text(coded),
        written(coded.to_excel),
        written(ordered.to_parquet),
        stata(coded, **labels),
    ]
    frames = [coded, ordered, pa.table(ordered), pl.from_pandas(coded), duckdb.from_df(ordered)]
    reports = [
        jb.analyze(data, "x", "y", 0.1).to_frame().select_dtypes("number")
        for data in (*map(io.BytesIO, files), *frames, tmp_path / "sav", tmp_path / "xpt")
    ]
    assert reports[0].observed.iloc[-1] == pytest.approx(0.382154, abs=1e-6)
    assert all(report.equals(reports[0]) for report in reports)


def test_a_stray_quote():
    content = b'x,y,n\n0,1,a\n1,0,b\n1,1,"5 ft\n0,0,c\n0,0\n1,1,d\n0,1,e\n'
    for data in (content, content.replace(b"d\n", b'6 in"\n')):
        with pytest.raises(ValueError, match="line 4 opens a quote"):
            read(data)


@pytest.mark.slow
def test_every_row_of_a_damaged_file_is_counted_dropped_or_refused(monkeypatch):
    rng, accepted = np.random.default_rng(0), 0
    for _ in range(1500):
        monkeypatch.setattr(delimited, "BLOCK_CHARACTERS", rng.choice([90, 4000]))
        order = rng.permutation(3)
        rows = [
            np.array([*map(str, rng.integers(0, 2, 2)), "abc"[i % 3]], object)[order].tolist()
            for i in range(30)
        ]
        for row in (rows[i] for i in rng.integers(0, 30, rng.integers(1, 5))):
            i, damage = rng.integers(len(row)), rng.integers(4)
            row[i] = [f'"{row[i]}', f'{row[i]}"', f'"{row[i]}"', row[i]][damage]
            del row[i + 1 if damage == 3 else 3 :]
        content = "\n".join(map(",".join, [np.array(list("xyn"))[order], *rows]))
        try:
            found = fuzzing.read(io.StringIO(content), weights=None)
        except ValueError as error:
            assert "line" in str(error)
            continue
        dropped = re.search(r"missing cell: (\d+)", " ".join(found.notes))
        assert found.table.sum() + int(dropped[1] if dropped else 0) == 30, content
        accepted += 1
    assert 300 < accepted < 1400


def test_like_notes_on_one_column_are_folded_into_one():
    towns = ["Abu Gamra", "Bir Dagig", "Kornoi", "Tine", "Um Baru", "Shegeg Karo", "Anka"]
    names = np.repeat([*towns, *map(str.upper, towns)], [8] * 7 + [2] * 7)
    data = pd.DataFrame({"x": np.arange(70) % 2, "y": np.arange(70) // 2 % 2, "n": 1, "g": names})
    note = read(data, adjust="g").notes
    assert note.count("'g'") == 1
    assert "'ANKA' into 'Anka' (rows: 2); " in note and note.endswith("and 2 more.")
