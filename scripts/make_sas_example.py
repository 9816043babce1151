"""Write the SAS data set and catalogue in `tests/workflow/reading/sas`.

pyreadstat does not write these formats, so this calls ReadStat itself (`libreadstat1` in Debian).
"""

import ctypes
import ctypes.util
from collections.abc import Callable
from ctypes import c_char, c_double, c_long, c_size_t, c_ssize_t, c_void_p
from pathlib import Path

FOLDER = Path(__file__).parents[1] / "tests" / "workflow" / "reading" / "sas"
# "R" is SAS's special missing value .R, and None its plain one.
COUNTS = {(0, 0): 447, (0, 1): 152, (1, 0): 146, (1, 1): 255, (0, "R"): 7, (1, None): 3}
FORMATS = {"x": "ARM12.", "y": "BEST8."}
LABELS = {0: "Usual care", 1: "Program"}
DOUBLE = 5
READSTAT = ctypes.CDLL(ctypes.util.find_library("readstat"))


def make(name: str, *arguments: object) -> c_void_p:
    """Call a function that returns a pointer."""
    function = getattr(READSTAT, f"readstat_{name}")
    function.restype = c_void_p
    return c_void_p(function(*arguments))


def do(name: str, *arguments: object) -> None:
    """Call a function that returns an error code."""
    if code := getattr(READSTAT, f"readstat_{name}")(*arguments):
        raise RuntimeError(f"{name} failed with code {code}")


def data_set(writer: c_void_p) -> None:
    """One row for each person."""
    variables = [
        make("add_variable", writer, name.encode(), DOUBLE, c_size_t(8)) for name in FORMATS
    ]
    for variable, form in zip(variables, FORMATS.values(), strict=True):
        READSTAT.readstat_variable_set_format(variable, form.encode())
    do("begin_writing_sas7bdat", writer, None, c_long(sum(COUNTS.values())))
    for row in (row for row, count in COUNTS.items() for _ in range(count)):
        do("begin_row", writer)
        for variable, value in zip(variables, row, strict=True):
            if value is None:
                do("insert_missing_value", writer, variable)
            elif isinstance(value, str):
                do("insert_tagged_missing_value", writer, variable, c_char(value.encode()))
            else:
                do("insert_double_value", writer, variable, c_double(value))
        do("end_row", writer)


def catalogue(writer: c_void_p) -> None:
    """One format, since ReadStat cannot read back a second that it wrote."""
    labels = make("add_label_set", writer, DOUBLE, b"ARM")
    for code, label in LABELS.items():
        READSTAT.readstat_label_double_value(labels, c_double(code), label.encode())
    do("begin_writing_sas7bcat", writer, None)


def write(name: str, fill: Callable[[c_void_p], None]) -> None:
    """Save what `fill` gives a new writer."""
    with (FOLDER / name).open("wb") as file:

        @ctypes.CFUNCTYPE(c_ssize_t, c_void_p, c_size_t, c_void_p)
        def sink(start: int, length: int, _: int) -> int:
            return file.write(ctypes.string_at(start, length))

        writer = make("writer_init")
        do("set_data_writer", writer, sink)
        do("writer_set_file_timestamp", writer, c_long(0))
        fill(writer)
        do("end_writing", writer)


if __name__ == "__main__":
    write("trial.sas7bdat", data_set)
    write("formats.sas7bcat", catalogue)
