"""Excel workbooks, which are read whole."""

import zipfile
from collections.abc import Iterator, Sequence
from typing import Any, BinaryIO

from jaxbounds.support.extras import require
from jaxbounds.support.labels import listing
from jaxbounds.workflow.reading import damage
from jaxbounds.workflow.reading.column import Column
from jaxbounds.workflow.reading.frames import from_series
from jaxbounds.workflow.reading.header import find_header


def _sheets(stream: BinaryIO, engine: Any) -> dict[str, Any]:
    import pandas as pd

    if engine == "openpyxl":
        with damage.reported("Excel"), zipfile.ZipFile(stream) as archive:
            is_workbook = "[Content_Types].xml" in archive.namelist()
        if not is_workbook:
            raise ValueError(
                "the file is a zip archive but no Excel workbook; unpack it, or save it as CSV"
            )
    require(engine, "files")
    with damage.reported("Excel"):
        book = pd.read_excel(
            stream, None, header=None, dtype=object, engine=engine, keep_default_na=False
        )
    return {str(name): sheet for name, sheet in book.items() if len(sheet)}


class Workbook:
    """The sheet that has the `wanted` columns."""

    def __init__(
        self, stream: BinaryIO, engine: str, wanted: Sequence[str], sheet: str | None
    ) -> None:
        if not (sheets := _sheets(stream, engine)):
            raise ValueError("the workbook is empty")
        if sheet is not None:
            if sheet not in sheets:
                raise ValueError(f"no sheet {sheet!r}; the sheets are {listing(list(sheets))}")
            sheets = {sheet: sheets[sheet]}
        found = {k: find_header(v.itertuples(index=False), wanted) for k, v in sheets.items()}
        fitting = [name for name, (score, _) in found.items() if score[0] == len(wanted)]
        if len(fitting) > 1:
            raise ValueError(
                f"sheets {listing(fitting)} all have these columns; choose with --sheet"
            )
        name = max(found, key=lambda name: found[name][0])
        header = sheets[name].iloc[found[name][1]]
        rows = sheets[name].iloc[found[name][1] + 1 :]
        self.header = list(header)
        self.rows = rows[~(rows == header).all(axis=1)]

    def chunks(self, positions: Sequence[int]) -> Iterator[list[Column]]:
        """The columns at these positions."""
        yield [from_series(self.rows.iloc[:, i].replace("", None)) for i in positions]
