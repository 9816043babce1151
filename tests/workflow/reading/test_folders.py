"""Folders of Parquet files: no row is added or lost without a word."""

import gzip
import re

import pandas as pd
import polars as pl
import pytest

from jaxbounds.workflow.reading import folder
from tests.fuzzing import read
from tests.reports import written

ROWS = pd.DataFrame({"x": [0, 0, 1, 1], "y": [0, 1, 0, 1], "n": 25})


@pytest.mark.parametrize("inside", ["", "year=2024", ".."])
def test_a_delta_table_is_refused_with_the_way_to_read_it(inside, tmp_path):
    import deltalake

    path = tmp_path / "table"
    deltalake.write_deltalake(path, ROWS.assign(year=2024), partition_by="year")
    deltalake.DeltaTable(path).delete("x = 1 and y = 1")
    with pytest.raises(ValueError, match=r"Delta table.*polars.read_delta"):
        read(path / inside)
    assert read(pl.read_delta(str(path))).table.sum() == 75


@pytest.mark.parametrize("inside", ["", "data"])
def test_an_iceberg_table_is_refused(inside, tmp_path):
    for name in ("data", "metadata"):
        (tmp_path / name).mkdir()
    (tmp_path / "metadata" / "v1.metadata.json").write_text("{}")
    ROWS.to_parquet(tmp_path / "data" / "a.parquet")
    with pytest.raises(ValueError, match="Iceberg table.*pyiceberg"):
        read(tmp_path / inside)


def test_files_count_by_content_and_links_once(tmp_path):
    folder, elsewhere = tmp_path / "rows", tmp_path / "elsewhere"
    for path in (folder, elsewhere):
        path.mkdir()
        ROWS.to_parquet(path / "a.parquet")
    ROWS.to_parquet(folder / "b.parquet.gzip", compression="gzip")
    ROWS.to_parquet(folder / "_old.parquet")
    (folder / "c.gz").write_bytes(gzip.compress(written(ROWS.to_parquet)))
    (folder / "d.csv").write_text(ROWS.to_csv())
    (folder / "more").symlink_to(elsewhere)
    (folder / "loop").symlink_to(folder)
    (folder / "latest").symlink_to(folder / "a.parquet")
    found = read(folder)
    assert found.table.sum() == 400
    assert all(name in " ".join(found.notes) for name in ("d.csv", "_old", "loop", "latest"))
    (folder / "gone").symlink_to(tmp_path / "absent")
    with pytest.raises(ValueError, match="gone is a link to nothing"):
        read(folder)


def test_a_partition_named_null_is_a_word_unless_early_duckdb_wrote_it(tmp_path, monkeypatch):
    data = pd.concat(ROWS.assign(g=g) for g in ("a", "NULL", None))
    data.to_parquet(tmp_path, partition_cols=["g"])
    assert read(tmp_path, by="g").groups == ["g=a", "g=NULL"]
    assert folder._EARLY_DUCKDB.match("DuckDB version v1.1.3 (build 19864453f7)")
    monkeypatch.setattr(folder, "_EARLY_DUCKDB", re.compile("parquet-cpp"))
    assert read(tmp_path, by="g").groups == ["g=a"]
