"""Damage files at random. The reader must return a table or raise `ValueError`."""

import gzip
import io
from types import SimpleNamespace

import numpy as np
import pandas as pd

from jaxbounds.workflow.data.counts import count
from jaxbounds.workflow.data.strata import Groups, tabulate
from jaxbounds.workflow.options import Options
from jaxbounds.workflow.reading.reader import notes_of, opened

PIECES = [
    *(bytes([b]) for b in b'",;\t\n\r\x00 .-e9\xe9\xff'),
    b"1e999",
    b"NA",
    b"\xef\xbb\xbf",
    b"x,y,n\n",
    b"9" * 400,
]


def read(data, **given):
    """Go as far as the table, which needs no solver."""
    options = Options.of({"treatment": "x", "outcome": "y", "weights": "n"} | given)
    with opened(data, options.roles.columns, given.get("encoding"), given.get("sheet")) as reader:
        counted = count(reader, options)
        notes = [*notes_of(reader, counted.labels("x")), *counted.notes]
    groups = Groups.of(counted, options.roles.by)
    return SimpleNamespace(
        table=tabulate(counted, options.roles, groups),
        groups=groups.labels,
        treatments=counted.labels("x"),
        outcomes=counted.labels("y"),
        are_counts=counted.are_counts,
        notes=notes,
        counted=counted,
        options=options,
    )


def _samples():
    frame = pd.DataFrame(
        {
            "x": list("aabbé"),
            "y": [0, 1, 0, 1, 1],
            "n": [1, 2.5, 3000, 4, 5],
            "g": [1.5, 2, 3, 4, 5],
        }
    )
    text = frame.to_csv(index=False)
    samples = [text.encode(), text.encode("utf-16"), gzip.compress(text.encode(), mtime=0)]
    samples += [frame.to_csv(sep=";", decimal=",").encode("cp1252"), text.encode()]
    for write in (frame.to_excel, frame.to_parquet, frame.to_stata):
        write(buffer := io.BytesIO())
        samples.append(buffer.getvalue())
    return samples


def search(files, seed):
    """How many files were read, and how many refused."""
    rng, samples, accepted = np.random.default_rng(seed), _samples(), 0
    roles = [
        {},
        {"by": ("g",)},
        {"adjust": ("g",), "cut": {"g": [3]}},
        {"benchmark": ("g",), "missing": ("NA",)},
    ]
    for _ in range(files):
        content = bytearray(samples[rng.integers(len(samples))])
        for _ in range(rng.integers(1, 4)):
            at, piece = rng.integers(len(content) + 1), PIECES[rng.integers(len(PIECES))]
            content[at : at + rng.choice([0, len(piece), len(piece), 30])] = piece
        try:
            table = read(io.BytesIO(content), **roles[rng.integers(len(roles))]).table
        except ValueError:
            continue
        assert np.isfinite(table).all() and table.min() >= 0 and table.sum() > 0
        accepted += 1
    return accepted, files - accepted
